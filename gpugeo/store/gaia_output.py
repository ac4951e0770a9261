"""GAIA's output files, binary and ASCII, as its manual describes them."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gpugeo.config.parsing.files import read_text
from gpugeo.config.parsing.tables import LARGEST_TABLE, read_table
from gpugeo.errors import InputError
from gpugeo.store.atomic import replacing
from gpugeo.store.gaia_grid import Grid, read_grid
from gpugeo.store.records import Records, read_bytes

MAGIC = b"GP2OUT"


def write_output(
    path: Path,
    grid: Grid,
    time: float,
    fields: Mapping[str, np.ndarray],
    parameters: Mapping[str, Any],
    as_text: bool,
) -> None:
    """fields, by code: (nodes,), or (nodes, dim) for a vector, which is given three components."""
    padded = {
        code: values if values.ndim == 1 else np.pad(values, ((0, 0), (0, 3 - grid.dim)))
        for code, values in fields.items()
    }
    with replacing(path) as file:
        if as_text:
            names = [c + x for c, v in padded.items() for x in ("xyz" if v.ndim > 1 else [""])]
            table = np.column_stack([grid.nodes, *padded.values()])
            np.savetxt(file, table, "%.17g", header=" ".join(["X Y Z", *names]), comments="")
            return
        name = os.fsencode(parameters["GridFile"])
        file.write(MAGIC + np.int32(len(name)).tobytes() + name + np.float64(time).tobytes())
        for code, values in padded.items():
            file.write(
                code.encode() + np.int32(values.size).tobytes() + np.float64(values).tobytes()
            )
        file.write(b"I" + os.fsencode("".join(f"{k}={v}\n" for k, v in parameters.items())))


def read_temperature(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """The nodes (n, 3) of an output file, and the temperature at them."""
    data = read_bytes(path)
    nodes, fields = _binary(path, data) if data.startswith(MAGIC) else _text(path)
    if (
        "T" not in fields
        or len(fields["T"]) != len(nodes)
        or not (np.abs(fields["T"]) < 1e100).all()
    ):
        raise InputError("holds no temperature for each node. Put T in OutputType.", "", str(path))
    return nodes, fields["T"]


def _binary(path: Path, data: bytes) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    is_little = int.from_bytes(data[6:10], "little") <= int.from_bytes(data[6:10], "big")
    records, fields = Records(path, data, len(MAGIC), "<" if is_little else ">"), {}
    name = os.fsdecode(records.take(records.count("letters"), "u1", "letters").tobytes())
    records.take(1, "f8", "time")
    while records.position < len(data) and (code := chr(records.take(1, "u1", "code")[0])) != "I":
        if code in fields:
            raise records.damaged(f"it holds the field {code!r} twice")
        fields[code] = records.take(records.count("values"), "f8", "values").astype(np.float64)
    for place in (path.parent / Path(name).name, path.parent / name, Path(name)):
        if os.path.isfile(place):
            return read_grid(place).nodes, fields
    raise InputError(f"its grid, {name[:200]}, is missing. Put that beside it.", "", str(path))


def _text(path: Path) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    codes = re.findall(r"\w+", read_text(path, LARGEST_TABLE).lstrip().partition("\n")[0])
    if [code.upper() for code in codes[:3]] != ["X", "Y", "Z"]:
        raise InputError(
            "is neither a run's folder nor GAIA's output. Check the path.", "", str(path)
        )
    table = read_table(path)
    if len(codes) < table.shape[1]:
        codes = [code for code in codes for _ in range(3 if code in ("v", "B") else 1)]
    if len(codes) != table.shape[1]:
        raise InputError("line 1 does not name each column. Correct it.", "", str(path))
    return table[:, :3], dict(zip(codes[3:], table.T[3:], strict=True))
