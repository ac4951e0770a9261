"""Export for ParaView and pyvista: a `.pvd` time series of rectilinear grids through the nodes."""

import struct
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from gpugeo.store.atomic import replace_text, replacing, writing
from gpugeo.store.fields import FieldReader, Snapshot


def export_series(fields: Path, target: Path) -> Path:
    """Write every snapshot of a store into the folder `target`; return the `.pvd` file."""
    reader = FieldReader(fields)
    with writing(target):
        target.mkdir(parents=True, exist_ok=True)
    entries = []
    for index in range(reader.count):
        snapshot, name = reader.snapshot(index), f"fields_{index:05d}.vtr"
        _write_grid(target / name, snapshot)
        entries.append(f'<DataSet timestep="{snapshot.time!r}" file="{name}"/>')
    lines = ['<VTKFile type="Collection" version="1.0">', "<Collection>", *entries]
    replace_text(target / "fields.pvd", "\n".join([*lines, "</Collection>", "</VTKFile>", ""]))
    return target / "fields.pvd"


def _write_grid(path: Path, snapshot: Snapshot) -> None:
    """A 2-D model lies in the x-y plane, where ParaView looks first."""
    axes = [axis for axis in "xyz" if axis in snapshot.coordinates]
    lines = [*(snapshot.coordinates[axis] for axis in axes), np.zeros(1)][:3]
    at_nodes = {n: v for n, (dims, v) in snapshot.fields.items() if dims[-1] == "x"}
    velocity = [at_nodes.pop(f"velocity_{axis}") for axis in axes]
    at_nodes["velocity"] = np.stack([*velocity, 0 * velocity[0]][:3], axis=-1)
    # Each cell spans two intervals between nodes along every axis.
    halves = np.ones((2,) * len(axes))
    in_cells = {
        n: np.kron(v, halves) for n, (dims, v) in snapshot.fields.items() if dims[-1] != "x"
    }

    blocks: list[bytes] = []

    def section(tag: str, arrays: Mapping[str, np.ndarray]) -> str:
        text = f"<{tag}>\n"
        for name, values in arrays.items():
            width, offset = 3 if name == "velocity" else 1, sum(map(len, blocks))
            text += (
                f'<DataArray type="Float64" Name="{name}" format="appended" '
                f'NumberOfComponents="{width}" offset="{offset}"/>\n'
            )
            blocks.append(struct.pack("<Q", 8 * values.size) + values.astype("<f8").tobytes())
        return f"{text}</{tag}>\n"

    extent = " ".join(f"0 {len(line) - 1}" for line in lines)
    header = (
        '<VTKFile type="RectilinearGrid" version="1.0" byte_order="LittleEndian" '
        f'header_type="UInt64">\n<RectilinearGrid WholeExtent="{extent}">\n'
        f'<Piece Extent="{extent}">\n'
        + section("PointData", at_nodes)
        + section("CellData", in_cells)
        + section("Coordinates", dict(zip("xyz", lines, strict=True)))
        + '</Piece>\n</RectilinearGrid>\n<AppendedData encoding="raw">\n_'
    )
    with replacing(path) as file:
        file.writelines([header.encode(), *blocks, b"\n</AppendedData>\n</VTKFile>\n"])
