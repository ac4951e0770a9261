"""Reading and writing the output files of the convection code GAIA, as its manual describes them.

Each field has a one-letter code, such as T for temperature. An ASCII file is a table with a row for
each node, under the headings X Y Z and the codes. A binary file holds:

    the signature GP2OUT
    the name of the grid's file, after its length
    the time
    for each field its code, its number of values, and the values
    the code I, and then the parameters as lines of KEY=VALUE
"""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from gpugeo.config.parsing.files import read_text
from gpugeo.config.parsing.tables import LARGEST_TABLE, read_table
from gpugeo.errors import InputError
from gpugeo.store.atomic import open_atomic
from gpugeo.store.gaia_grid import Grid, read_grid
from gpugeo.store.records import LARGEST_VALUE, RecordReader, guess_byte_order, read_bytes

SIGNATURE = b"GP2OUT"
PARAMETERS_CODE = "I"
"""The code that ends the fields of a binary file."""
VECTOR_CODES = ("v", "B")
"""The fields that may have three columns under one heading in an ASCII file."""
MAX_QUOTED_NAME = 200
"""The most characters of a grid's name, which may be garbage, that an error message shows."""


def write_output(
    path: Path,
    grid: Grid,
    time: float,
    fields: Mapping[str, np.ndarray],
    parameters: Mapping[str, Any],
    as_text: bool,
) -> None:
    """Write an output file in ASCII or in binary. Only the latter holds `time` and `parameters`.

    `fields` maps each code to a scalar (nodes,) or a vector (nodes, dim). A vector is always
    written with three components.
    """
    padded = {
        code: values if values.ndim == 1 else np.pad(values, ((0, 0), (0, 3 - grid.dim)))
        for code, values in fields.items()
    }
    with open_atomic(path) as file:
        if as_text:
            _write_text(file, grid, padded)
        else:
            _write_binary(file, time, padded, parameters)


def _write_text(file: BinaryIO, grid: Grid, fields: Mapping[str, np.ndarray]) -> None:
    headings = ["X", "Y", "Z"]
    for code, values in fields.items():
        if values.ndim == 1:
            headings.append(code)
        else:
            headings.extend(code + axis for axis in "xyz")
    table = np.column_stack([grid.nodes, *fields.values()])
    np.savetxt(file, table, "%.17g", header=" ".join(headings), comments="")


def _write_binary(
    file: BinaryIO, time: float, fields: Mapping[str, np.ndarray], parameters: Mapping[str, Any]
) -> None:
    grid_name = os.fsencode(parameters["GridFile"])
    file.write(SIGNATURE)
    file.write(np.int32(len(grid_name)).tobytes())
    file.write(grid_name)
    file.write(np.float64(time).tobytes())
    for code, values in fields.items():
        file.write(code.encode())
        file.write(np.int32(values.size).tobytes())
        file.write(np.float64(values).tobytes())
    file.write(PARAMETERS_CODE.encode())
    file.write(os.fsencode("".join(f"{key}={value}\n" for key, value in parameters.items())))


def read_temperature(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes (n, 3) of a binary or ASCII output file, and their temperatures (n,)."""
    data = read_bytes(path)
    if data.startswith(SIGNATURE):
        nodes, fields = _read_binary(path, data)
    else:
        nodes, fields = _read_table(path)
    temperature = fields.get("T")
    if (
        temperature is None
        or len(temperature) != len(nodes)
        or not (np.abs(temperature) < LARGEST_VALUE).all()
    ):
        raise InputError("holds no temperature for each node. Put T in OutputType.", "", str(path))
    return nodes, temperature


def _read_binary(path: Path, data: bytes) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return the nodes (n, 3) of the grid that a binary file names, and its fields by code."""
    start = len(SIGNATURE)
    reader = RecordReader(path, data, start, guess_byte_order(data[start : start + 4]))
    name_length = reader.read_count("letters")
    grid_name = os.fsdecode(reader.read(name_length, "u1", "letters").tobytes())
    reader.read(1, "f8", "time")

    fields = {}
    while reader.position < len(data):
        code = chr(reader.read(1, "u1", "code")[0])
        if code == PARAMETERS_CODE:
            break
        if code in fields:
            raise reader.damage_error(f"it holds the field {code!r} twice")
        value_count = reader.read_count("values")
        fields[code] = reader.read(value_count, "f8", "values").astype(np.float64)
    return read_grid(_find_grid_file(path, grid_name)).nodes, fields


def _find_grid_file(output: Path, name: str) -> Path:
    """Return the grid's file: beside `output`, or relative to it or to the working folder."""
    for candidate in (output.parent / Path(name).name, output.parent / name, Path(name)):
        if os.path.isfile(candidate):
            return candidate
    problem = f"its grid, {name[:MAX_QUOTED_NAME]}, is missing. Put that beside it."
    raise InputError(problem, "", str(output))


def _read_table(path: Path) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return the nodes (n, 3) of an ASCII file, and its other columns by heading."""
    first_line = read_text(path, LARGEST_TABLE).lstrip().partition("\n")[0]
    headings = re.findall(r"\w+", first_line)
    if [heading.upper() for heading in headings[:3]] != ["X", "Y", "Z"]:
        raise InputError(
            "is neither a run's folder nor GAIA's output. Check the path.", "", str(path)
        )
    table = read_table(path)
    column_count = table.shape[1]
    if len(headings) < column_count:
        headings = _repeat_vector_headings(headings)
    if len(headings) != column_count:
        raise InputError("line 1 does not name each column. Correct it.", "", str(path))
    return table[:, :3], dict(zip(headings[3:], table.T[3:], strict=True))


def _repeat_vector_headings(headings: list[str]) -> list[str]:
    """Return the headings with that of each vector repeated for its three columns."""
    repeated = []
    for heading in headings:
        columns = 3 if heading in VECTOR_CODES else 1
        repeated += [heading] * columns
    return repeated
