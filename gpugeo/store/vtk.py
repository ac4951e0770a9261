"""Export of snapshots to VTK's XML formats, for ParaView and pyvista.

A uniform box becomes a rectilinear grid through its nodes (`.vtr`), and any other mesh an
unstructured grid of quadratic cells (`.vtu`). Particles and surfaces become polygonal data
(`.vtp`). A `.pvd` file lists the snapshots as a time series. A 2-D model lies in the x-y plane.
"""

import math
import struct
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gpugeo.store.atomic import open_atomic, replace_text, reporting_write_errors
from gpugeo.store.fields import FieldReader, Snapshot

Sections = Mapping[str, Mapping[str, np.ndarray]]
"""The arrays of a file, by the XML element that holds them (such as PointData) and by name."""


@dataclass(frozen=True)
class _CellType:
    """A VTK cell type that has the nodes of a Q2 cell."""

    code: int
    node_order: list[int]
    """For each node in VTK's order, its index in ours, which runs x fastest"""


_BIQUADRATIC_QUAD = _CellType(28, [0, 2, 8, 6, 1, 5, 7, 3, 4])
_TRIQUADRATIC_HEXAHEDRON = _CellType(
    29,
    [
        0, 2, 8, 6, 18, 20, 26, 24,  # corners
        1, 5, 7, 3, 19, 23, 25, 21, 9, 11, 17, 15,  # edges
        12, 14, 10, 16, 4, 22,  # faces
        13,  # centre
    ],
)  # fmt: skip
_CELL_TYPE_BY_NODE_COUNT = {9: _BIQUADRATIC_QUAD, 27: _TRIQUADRATIC_HEXAHEDRON}
_TYPE_NAME_BY_DTYPE_KIND = {"f": "Float", "i": "Int", "u": "UInt"}


def export_series(store: Path, target: Path) -> Path:
    """Write every snapshot of a zarr store into the folder `target`; return the `.pvd` file."""
    reader = FieldReader(store)
    with reporting_write_errors(target):
        target.mkdir(parents=True, exist_ok=True)
    lines = ['<VTKFile type="Collection" version="1.0">', "<Collection>"]
    for index in range(reader.count):
        snapshot = reader.snapshot(index)
        file = write_snapshot(target / f"{store.stem}_{index:05d}", store.stem, snapshot)
        lines.append(f'<DataSet timestep="{snapshot.time!r}" file="{file.name}"/>')
    lines += ["</Collection>", "</VTKFile>"]
    collection = target / f"{store.stem}.pvd"
    replace_text(collection, "\n".join(lines) + "\n")
    return collection


def write_snapshot(stem: Path, store: str, snapshot: Snapshot) -> Path:
    """Write a snapshot of the store named `store`; return the file, `stem` with its suffix."""
    write, suffix = _writer_and_suffix(store, snapshot)
    path = stem.with_suffix(suffix)
    write(path, snapshot)
    return path


def _writer_and_suffix(
    store: str, snapshot: Snapshot
) -> tuple[Callable[[Path, Snapshot], None], str]:
    if store == "particles":
        return _write_particles, ".vtp"
    if store == "surfaces":
        return _write_surfaces, ".vtp"
    if store == "topography":
        return _write_topography, ".vtr"
    if "cell_nodes" in snapshot.geometry:
        return _write_unstructured_fields, ".vtu"
    return _write_rectilinear_fields, ".vtr"


def _vectors(components: list[np.ndarray]) -> np.ndarray:
    """Return two or three components as vectors (n, 3), since VTK has no 2-D vectors."""
    if len(components) == 2:
        components = [*components, 0 * components[0]]
    return np.stack(components, axis=-1).reshape(-1, 3)


def _coordinates(snapshot: Snapshot) -> list[np.ndarray]:
    """Return the snapshot's arrays x, y and z, or the two of them that it has."""
    return [snapshot.geometry[axis][1] for axis in "xyz" if axis in snapshot.geometry]


def _point_and_cell_data(snapshot: Snapshot) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Return the nodal fields, flattened and with velocity as one vector, and the cell fields."""
    point_data = {}
    cell_data = {}
    for name, (dimensions, values) in snapshot.fields.items():
        if dimensions[-1].endswith("cell"):
            cell_data[name] = values
        else:
            point_data[name] = values.ravel()
    velocity = [point_data.pop(f"velocity_{axis}") for axis in "xyz" if axis in snapshot.geometry]
    point_data["velocity"] = _vectors(velocity)
    return point_data, cell_data


def _write_rectilinear_fields(path: Path, snapshot: Snapshot) -> None:
    point_data, cell_data = _point_and_cell_data(snapshot)
    # A Q2 cell spans two of the grid's intervals along every axis, so its value is repeated.
    cell_data = {
        name: np.kron(values, np.ones((2,) * values.ndim)).ravel()
        for name, values in cell_data.items()
    }
    _write_rectilinear_grid(path, _coordinates(snapshot), point_data, cell_data)


def _write_unstructured_fields(path: Path, snapshot: Snapshot) -> None:
    point_data, cell_data = _point_and_cell_data(snapshot)
    _, cell_data["level"] = snapshot.geometry["level"]
    _, cell_nodes = snapshot.geometry["cell_nodes"]
    cell_count, nodes_per_cell = cell_nodes.shape
    cell_type = _CELL_TYPE_BY_NODE_COUNT[nodes_per_cell]
    points = _vectors(_coordinates(snapshot))
    sections = {
        "PointData": point_data,
        "CellData": cell_data,
        "Points": {"points": points},
        "Cells": {
            "connectivity": cell_nodes[:, cell_type.node_order].ravel(),
            "offsets": nodes_per_cell * np.arange(1, cell_count + 1),
            "types": np.full(cell_count, cell_type.code, np.uint8),
        },
    }
    counts = f'NumberOfPoints="{len(points)}" NumberOfCells="{cell_count}"'
    _write_dataset(path, "UnstructuredGrid", counts, sections)


def _write_particles(path: Path, snapshot: Snapshot) -> None:
    points = _vectors(_coordinates(snapshot))
    count = len(points)
    sections = {
        "PointData": {name: values for name, (_, values) in snapshot.fields.items()},
        "Points": {"points": points},
        "Verts": {"connectivity": np.arange(count), "offsets": np.arange(1, count + 1)},
    }
    counts = f'NumberOfPoints="{count}" NumberOfVerts="{count}"'
    _write_dataset(path, "PolyData", counts, sections)


def _write_surfaces(path: Path, snapshot: Snapshot) -> None:
    arrays = snapshot.arrays()
    axes = [axis for axis in "xyz" if axis in arrays]
    facets = arrays["facets"]
    facet_element = "Lines" if len(axes) == 2 else "Polys"
    sections = {
        "PointData": {"normal": _vectors([arrays[f"normal_{axis}"] for axis in axes])},
        "CellData": {"surface": arrays["surface"]},
        "Points": {"points": _vectors([arrays[axis] for axis in axes])},
        facet_element: {
            "connectivity": facets.ravel(),
            "offsets": len(axes) * np.arange(1, len(facets) + 1),
        },
    }
    counts = f'NumberOfPoints="{len(arrays["x"])}" NumberOf{facet_element}="{len(facets)}"'
    _write_dataset(path, "PolyData", counts, sections)


def _write_topography(path: Path, snapshot: Snapshot) -> None:
    arrays = snapshot.arrays()
    lines = [arrays[axis] for axis in "xy" if axis in arrays]
    point_data = {"topography": arrays["topography"].ravel()}
    _write_rectilinear_grid(path, lines, point_data, cell_data={})


def _write_rectilinear_grid(
    path: Path,
    lines: list[np.ndarray],
    point_data: dict[str, np.ndarray],
    cell_data: dict[str, np.ndarray],
) -> None:
    """Write a grid with the coordinates `lines` along one to three axes, and 0 along the rest."""
    coordinates = dict(zip("xyz", [*lines, np.zeros(1), np.zeros(1)], strict=False))
    extent = " ".join(f"0 {len(line) - 1}" for line in coordinates.values())
    sections = {"PointData": point_data, "CellData": cell_data, "Coordinates": coordinates}
    _write_dataset(path, "RectilinearGrid", f'Extent="{extent}"', sections, whole_extent=extent)


def _write_dataset(
    path: Path, kind: str, piece_attributes: str, sections: Sections, whole_extent: str = ""
) -> None:
    """Write a VTK file of one piece, whose dataset element is `kind`.

    The XML only describes the arrays. Their raw bytes are appended, each block after its length.
    """
    lines = [
        f'<VTKFile type="{kind}" version="1.0" byte_order="LittleEndian" header_type="UInt64">',
        f'<{kind} WholeExtent="{whole_extent}">' if whole_extent else f"<{kind}>",
        f"<Piece {piece_attributes}>",
    ]
    blocks: list[bytes] = []
    offset = 0
    for element, arrays in sections.items():
        lines.append(f"<{element}>")
        for name, values in arrays.items():
            type_name = f"{_TYPE_NAME_BY_DTYPE_KIND[values.dtype.kind]}{8 * values.itemsize}"
            components = math.prod(values.shape[1:])
            lines.append(
                f'<DataArray type="{type_name}" Name="{name}" format="appended" '
                f'NumberOfComponents="{components}" offset="{offset}"/>'
            )
            blocks.append(struct.pack("<Q", values.nbytes) + values.tobytes())
            offset += len(blocks[-1])
        lines.append(f"</{element}>")
    # The underscore marks where the appended bytes begin.
    lines += ["</Piece>", f"</{kind}>", '<AppendedData encoding="raw">', "_"]
    with open_atomic(path) as file:
        file.writelines(["\n".join(lines).encode(), *blocks, b"\n</AppendedData>\n</VTKFile>\n"])
