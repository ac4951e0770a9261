"""Export for ParaView and pyvista: a `.pvd` time series. A 2-D model lies in the x-y plane.

A uniform box is a rectilinear grid through its nodes, and any other mesh has quadratic cells.
"""

import math
import struct
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from gpugeo.store.atomic import replace_text, replacing, writing
from gpugeo.store.fields import FieldReader, Snapshot

Sections = Mapping[str, Mapping[str, np.ndarray]]

# By nodes a cell: VTK's cell type, and our node numbers in its order.
_QUADRATIC = {
    9: (28, [0, 2, 8, 6, 1, 5, 7, 3, 4]),
    27: (29, [0, 2, 8, 6, 18, 20, 26, 24, 1, 5, 7, 3, 19, 23, 25, 21, 9, 11, 17, 15, 12, 14, 10, 16,
              4, 22, 13]),
}  # fmt: skip


def export_series(fields: Path, target: Path) -> Path:
    """Write every snapshot of a store into the folder `target`; return the `.pvd` file."""
    reader = FieldReader(fields)
    with writing(target):
        target.mkdir(parents=True, exist_ok=True)
    entries = []
    for index in range(reader.count):
        snapshot = reader.snapshot(index)
        name = write_snapshot(target / f"{fields.stem}_{index:05d}", fields.stem, snapshot).name
        entries.append(f'<DataSet timestep="{snapshot.time!r}" file="{name}"/>')
    lines = ['<VTKFile type="Collection" version="1.0">', "<Collection>", *entries]
    replace_text(
        target / f"{fields.stem}.pvd", "\n".join([*lines, "</Collection>", "</VTKFile>", ""])
    )
    return target / f"{fields.stem}.pvd"


def write_snapshot(stem: Path, store: str, snapshot: Snapshot) -> Path:
    """Returns the file, whose suffix depends on the kind of mesh."""
    write, suffix = _writer_for(store, snapshot)
    write(path := stem.with_suffix(f".{suffix}"), snapshot)
    return path


def _writer_for(store: str, snapshot: Snapshot) -> tuple[Callable[[Path, Snapshot], None], str]:
    on_mesh = (_write_cells, "vtu") if "cell_nodes" in snapshot.geometry else (_write_grid, "vtr")
    others = {"particles": (_write_particles, "vtp"), "surfaces": (_write_surfaces, "vtp")}
    return (others | {"topography": (_write_topography, "vtr")}).get(store, on_mesh)


def _write_surfaces(path: Path, snapshot: Snapshot) -> None:
    arrays = snapshot.arrays()
    axes, facets = [axis for axis in "xyz" if axis in arrays], arrays["facets"]
    kind, offsets = (
        "Lines" if len(axes) == 2 else "Polys",
        len(axes) * np.arange(1, len(facets) + 1),
    )
    sections = {
        "PointData": {"normal": _vectors([arrays[f"normal_{axis}"] for axis in axes])},
        "CellData": {"surface": arrays["surface"]},
        "Points": {"points": _vectors([arrays[axis] for axis in axes])},
        kind: {"connectivity": facets.ravel(), "offsets": offsets},
    }
    _write(
        path,
        "PolyData",
        "",
        f'NumberOfPoints="{len(arrays["x"])}" NumberOf{kind}="{len(facets)}"',
        sections,
    )


def _write_topography(path: Path, snapshot: Snapshot) -> None:
    arrays = snapshot.arrays()
    _write_lattice(
        path,
        [arrays[a] for a in "xy" if a in arrays],
        {"topography": arrays["topography"].ravel()},
        {},
    )


def _vectors(components: list[np.ndarray]) -> np.ndarray:
    return np.stack([*components, 0 * components[0]][:3], axis=-1).reshape(-1, 3)


def _split(
    snapshot: Snapshot,
) -> tuple[list[np.ndarray], dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Each axis's coordinates, the flat fields at nodes, and those in cells."""
    axes = [axis for axis in "xyz" if axis in snapshot.geometry]
    in_cells = {n: v for n, (dims, v) in snapshot.fields.items() if dims[-1].endswith("cell")}
    at_nodes = {n: v.ravel() for n, (_, v) in snapshot.fields.items() if n not in in_cells}
    at_nodes["velocity"] = _vectors([at_nodes.pop(f"velocity_{axis}") for axis in axes])
    return [snapshot.geometry[axis][1] for axis in axes], at_nodes, in_cells


def _write_grid(path: Path, snapshot: Snapshot) -> None:
    lines, at_nodes, in_cells = _split(snapshot)
    # Each cell spans two intervals between nodes along every axis.
    in_cells = {name: np.kron(v, np.ones((2,) * v.ndim)).ravel() for name, v in in_cells.items()}
    _write_lattice(path, lines, at_nodes, in_cells)


def _write_lattice(
    path: Path,
    lines: list[np.ndarray],
    at_nodes: dict[str, np.ndarray],
    in_cells: dict[str, np.ndarray],
) -> None:
    coordinates = dict(zip("xyz", [*lines, np.zeros(1), np.zeros(1)], strict=False))
    extent = '"' + " ".join(f"0 {len(line) - 1}" for line in coordinates.values()) + '"'
    sections = {"PointData": at_nodes, "CellData": in_cells, "Coordinates": coordinates}
    _write(path, "RectilinearGrid", f" WholeExtent={extent}", f"Extent={extent}", sections)


def _write_cells(path: Path, snapshot: Snapshot) -> None:
    coordinates, at_nodes, in_cells = _split(snapshot)
    nodes = snapshot.geometry["cell_nodes"][1]
    kind, order = _QUADRATIC[nodes.shape[1]]
    cells = {
        "connectivity": nodes[:, order].ravel(),
        "offsets": len(order) * np.arange(1, len(nodes) + 1),
        "types": np.full(len(nodes), kind, np.uint8),
    }
    in_cells["level"] = snapshot.geometry["level"][1]
    sections = {
        "PointData": at_nodes,
        "CellData": in_cells,
        "Points": {"points": _vectors(coordinates)},
        "Cells": cells,
    }
    _write(
        path,
        "UnstructuredGrid",
        "",
        f'NumberOfPoints="{len(coordinates[0])}" NumberOfCells="{len(nodes)}"',
        sections,
    )


def _write_particles(path: Path, snapshot: Snapshot) -> None:
    points = _vectors([snapshot.geometry[axis][1] for axis in "xyz" if axis in snapshot.geometry])
    vertices = {"connectivity": np.arange(len(points)), "offsets": np.arange(1, len(points) + 1)}
    columns = {name: values for name, (_, values) in snapshot.fields.items()}
    sections = {"PointData": columns, "Points": {"points": points}, "Verts": vertices}
    counts = f'NumberOfPoints="{len(points)}" NumberOfVerts="{len(points)}"'
    _write(path, "PolyData", "", counts, sections)


def _write(path: Path, kind: str, about_all: str, about_piece: str, sections: Sections) -> None:
    lines = [
        f'<VTKFile type="{kind}" version="1.0" byte_order="LittleEndian" header_type="UInt64">'
    ]
    lines += [f"<{kind}{about_all}>", f"<Piece {about_piece}>"]
    blocks: list[bytes] = []
    for tag, arrays in sections.items():
        lines.append(f"<{tag}>")
        for name, values in arrays.items():
            number = {"f": "Float", "i": "Int", "u": "UInt"}[values.dtype.kind] + str(
                8 * values.itemsize
            )
            lines.append(
                f'<DataArray type="{number}" Name="{name}" format="appended" '
                f'NumberOfComponents="{math.prod(values.shape[1:])}" '
                f'offset="{sum(map(len, blocks))}"/>'
            )
            blocks.append(struct.pack("<Q", values.nbytes) + values.tobytes())
        lines.append(f"</{tag}>")
    lines += ["</Piece>", f"</{kind}>", '<AppendedData encoding="raw">', "_"]
    with replacing(path) as file:
        file.writelines(["\n".join(lines).encode(), *blocks, b"\n</AppendedData>\n</VTKFile>\n"])
