"""Reading Gmsh's MSH format: version 4.1 as text or binary, and 2.2 as text.

Gmsh's own reader is no help here: it runs scripts, and is under the GPL.
"""

import re
from dataclasses import dataclass, field

import numpy as np

from gpugeo.errors import InputError

KINDS = {
    15: ("point", 0, 1),
    1: ("line", 1, 2),
    8: ("line", 1, 3),
    3: ("quadrilateral", 2, 4),
    10: ("quadrilateral", 2, 9),
    16: ("8-node quadrilateral", 2, 8),
    5: ("hexahedron", 3, 8),
    12: ("hexahedron", 3, 27),
    17: ("20-node hexahedron", 3, 20),
    2: ("triangle", 2, 3),
    9: ("triangle", 2, 6),
    4: ("tetrahedron", 3, 4),
    11: ("tetrahedron", 3, 10),
    6: ("prism", 3, 6),
    13: ("prism", 3, 18),
    7: ("pyramid", 3, 5),
    14: ("pyramid", 3, 14),
}
"""By Gmsh's element type: its name, dimension and nodes."""


@dataclass(frozen=True)
class Block:
    """Elements of one type on one surface, volume or curve."""

    kind: int
    groups: tuple[int, ...]
    """The physical groups that it is in"""
    tags: np.ndarray
    nodes: np.ndarray
    """(elements, nodes an element), as tags"""


@dataclass
class MshFile:
    names: dict[tuple[int, int], str] = field(default_factory=dict)
    """Of physical groups, by dimension and number"""
    node_tags: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    coordinates: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)))
    blocks: list[Block] = field(default_factory=list)


class _Numbers:
    """The numbers of one section, in turn. No count is believed beyond what the section holds."""

    def __init__(self, data: bytes, name: str, binary: bool) -> None:
        start = re.search(rb"^\$%b\r?\n" % name.encode(), data, re.MULTILINE)
        if not start:
            raise InputError(f"has no ${name} section. It may be cut off: save the mesh again.")
        end, self.where = (
            data.find(b"$End" + name.encode(), start.end()),
            _line(data, start.start()),
        )
        self.name, self.binary, self.next = name, binary, 0
        if end < 0:
            raise InputError(
                f"is cut off at {_line(data, len(data))}, in the ${name} section that starts at "
                f"{self.where}. Save or copy the mesh again."
            )
        self.body = data[start.end() : end]
        try:
            self.values = np.zeros(0) if binary else np.array(self.body.split(), dtype=float)
        except ValueError:
            raise self.fault("holds something that is not a number") from None

    def fault(self, problem: str) -> InputError:
        return InputError(
            f"the ${self.name} section at {self.where} {problem}. Save the mesh again."
        )

    def take(self, count: int, dtype: str = "<i8") -> np.ndarray:
        width = np.dtype(dtype).itemsize if self.binary else 1
        end = self.next + count * width
        if count < 0 or end > len(self.body if self.binary else self.values):
            raise self.fault("ends before the count that it gives")
        start, self.next = self.next, end
        values = (
            np.frombuffer(self.body[start:end], dtype) if self.binary else self.values[start:end]
        )
        if not (np.abs(values) < (1e300 if dtype == "<f8" else 2**53)).all():
            raise self.fault("holds a number that is out of range")
        return values.astype(float if dtype == "<f8" else np.int64)

    def one(self, dtype: str = "<i8") -> int:
        return int(self.take(1, dtype)[0])

    def nodes_of(self, kind: int) -> int:
        if kind not in KINDS:
            raise InputError(f"has elements of Gmsh's type {kind}. Use an element order of 1 or 2.")
        return KINDS[kind][2]


def _line(data: bytes, offset: int) -> str:
    return f"byte {offset}" if b"\0" in data[:200] else f"line {data[:offset].count(10) + 1}"


def parse_msh(data: bytes) -> MshFile:
    header = re.search(rb"\$MeshFormat\s+(\S+)\s+([01])\s+8\s", data[:4096])
    if not header:
        raise InputError("is not a Gmsh mesh: it has no $MeshFormat. Give a .msh file.")
    version, binary = header[1], header[2] == b"1"
    if (version, binary) not in ((b"4.1", False), (b"4.1", True), (b"2.2", False)):
        raise InputError("is in a version of the format that is not read. Save it as msh41.")
    section = data.partition(b"$PhysicalNames")[2].partition(b"$End")[0].decode(errors="replace")
    listed = re.findall(r'^\s*(\d)\s+(\d{1,9})\s+"(.*)"', section, re.MULTILINE)
    file = MshFile({(int(dim), int(number)): name for dim, number, name in listed})
    nodes, elements = _Numbers(data, "Nodes", binary), _Numbers(data, "Elements", binary)
    if version == b"2.2":
        _read_version_2(file, nodes, elements)
    else:
        groups = _read_entities(_Numbers(data, "Entities", binary)) if b"$Entities" in data else {}
        _read_version_4(file, nodes, elements, groups)
    return file


def _read_entities(numbers: _Numbers) -> dict[tuple[int, int], tuple[int, ...]]:
    groups = {}
    for dim, count in enumerate(numbers.take(4).tolist()):
        for _ in range(count):
            tag = numbers.one("<i4")
            numbers.take(6 if dim else 3, "<f8")
            groups[dim, tag] = tuple(np.abs(numbers.take(numbers.one(), "<i4")).tolist())
            numbers.take(numbers.one() if dim else 0, "<i4")
    return groups


def _read_version_4(
    file: MshFile,
    nodes: _Numbers,
    elements: _Numbers,
    groups: dict[tuple[int, int], tuple[int, ...]],
) -> None:
    tags, coordinates = [file.node_tags], [file.coordinates]
    for _ in range(nodes.take(4)[0]):
        (dim, _, parametric), count = nodes.take(3, "<i4").tolist(), nodes.one()
        width = 3 + min(max(dim, 0), 3) * bool(parametric)
        tags.append(nodes.take(count))
        coordinates.append(nodes.take(count * width, "<f8").reshape(count, width)[:, :3])
    file.node_tags, file.coordinates = np.concatenate(tags), np.concatenate(coordinates)
    for _ in range(elements.take(4)[0]):
        (dim, entity, kind), count = elements.take(3, "<i4").tolist(), elements.one()
        width = 1 + elements.nodes_of(kind)
        rows = elements.take(count * width).reshape(count, width)
        file.blocks.append(Block(kind, groups.get((dim, entity), ()), rows[:, 0], rows[:, 1:]))


def _read_version_2(file: MshFile, nodes: _Numbers, elements: _Numbers) -> None:
    """Each element has its own line, which starts with its type, physical group and entity."""
    rows = nodes.take(4 * nodes.one(), "<f8").reshape(-1, 4)
    file.node_tags, file.coordinates = rows[:, 0].astype(np.int64), rows[:, 1:]
    blocks: dict[tuple[int, ...], list[list[int]]] = {}
    for _ in range(elements.one()):
        tag, kind, labels = elements.take(3).tolist()
        group, entity = np.pad(elements.take(labels), (0, 2))[:2].tolist()
        blocks.setdefault((kind, group, entity), []).append(
            [tag, *elements.take(elements.nodes_of(kind)).tolist()]
        )
    for (kind, group, _), listed in blocks.items():
        table = np.array(listed)
        file.blocks.append(Block(kind, (group,) if group else (), table[:, 0], table[:, 1:]))
