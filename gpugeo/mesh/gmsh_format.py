"""A parser for Gmsh's MSH format: version 4.1 as text or binary, and 2.2 as text.

Gmsh's own reader is no help here: it runs scripts, and is under the GPL.
"""

import re
from dataclasses import dataclass, field

import numpy as np

from gpugeo.errors import InputError


@dataclass(frozen=True)
class ElementType:
    """One of Gmsh's types of element. Messages use its name."""

    name: str
    dim: int
    node_count: int


ELEMENT_TYPES = {
    15: ElementType("point", 0, 1),
    1: ElementType("line", 1, 2),
    8: ElementType("line", 1, 3),
    3: ElementType("quadrilateral", 2, 4),
    10: ElementType("quadrilateral", 2, 9),
    16: ElementType("8-node quadrilateral", 2, 8),
    5: ElementType("hexahedron", 3, 8),
    12: ElementType("hexahedron", 3, 27),
    17: ElementType("20-node hexahedron", 3, 20),
    2: ElementType("triangle", 2, 3),
    9: ElementType("triangle", 2, 6),
    4: ElementType("tetrahedron", 3, 4),
    11: ElementType("tetrahedron", 3, 10),
    6: ElementType("prism", 3, 6),
    13: ElementType("prism", 3, 18),
    7: ElementType("pyramid", 3, 5),
    14: ElementType("pyramid", 3, 14),
}
"""The element types of first and second order, by Gmsh's number for them."""

# The binary encodings of the format's three types of number.
_INT = "<i4"
_SIZE_T = "<i8"
_DOUBLE = "<f8"

_MAX_INTEGER = 2**53
"""Text is parsed as float64, which holds integers exactly up to this."""

_MAX_REAL = 1e300
"""A real number this large, close to overflow, is taken as a sign of a damaged file."""

_HEADER_BYTES = 4096
"""The format's header must lie within this many bytes of the start of the file."""

_BINARY_PROBE_BYTES = 200
"""A zero among this many first bytes marks a file as binary, so that messages give no lines."""

_EntityGroups = dict[tuple[int, int], tuple[int, ...]]
"""The physical groups of each geometric entity, by the entity's dimension and tag."""


@dataclass(frozen=True)
class ElementBlock:
    """The elements of one type on one curve, surface or volume."""

    type_number: int
    """The key of the elements' type in `ELEMENT_TYPES`."""
    groups: tuple[int, ...]
    """The physical groups that the elements are in."""
    tags: np.ndarray
    """The tag of each element: (elements,)."""
    nodes: np.ndarray
    """The tags of each element's nodes: (elements, nodes an element)."""

    @property
    def element_type(self) -> ElementType:
        return ELEMENT_TYPES[self.type_number]


@dataclass
class MshFile:
    """The contents of a mesh file. Gmsh identifies nodes and elements by arbitrary integer tags."""

    group_names: dict[tuple[int, int], str] = field(default_factory=dict)
    """The names of the physical groups, by dimension and number."""
    node_tags: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    """The tag of each node: (nodes,)."""
    coordinates: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)))
    """The coordinates of each node: (nodes, 3)."""
    blocks: list[ElementBlock] = field(default_factory=list)


class _SectionReader:
    """A reader of the numbers in one section. It trusts no count beyond what the section holds."""

    def __init__(self, data: bytes, name: str, binary: bool) -> None:
        opening = re.search(rb"^\$%b\r?\n" % name.encode(), data, re.MULTILINE)
        if not opening:
            raise InputError(f"has no ${name} section. It may be cut off: save the mesh again.")
        self._name = name
        self._binary = binary
        self._location = _describe_offset(data, opening.start())
        self._cursor = 0  # in bytes if binary, else in numbers
        end = data.find(b"$End" + name.encode(), opening.end())
        if end < 0:
            raise InputError(
                f"is cut off at {_describe_offset(data, len(data))}, in the ${name} section that "
                f"starts at {self._location}. Save or copy the mesh again."
            )
        self._body = data[opening.end() : end]
        try:
            self._numbers = np.zeros(0) if binary else np.array(self._body.split(), dtype=float)
        except ValueError:
            raise self._error("holds something that is not a number") from None

    def _error(self, problem: str) -> InputError:
        return InputError(
            f"the ${self._name} section at {self._location} {problem}. Save the mesh again."
        )

    def read(self, count: int, encoding: str = _SIZE_T) -> np.ndarray:
        """Return the next `count` numbers, as float64 or int64."""
        start = self._cursor
        if self._binary:
            end = start + count * np.dtype(encoding).itemsize
            available = len(self._body)
        else:
            end = start + count
            available = len(self._numbers)
        if count < 0 or end > available:
            raise self._error("ends before the count that it gives")
        self._cursor = end
        if self._binary:
            values = np.frombuffer(self._body[start:end], encoding)
        else:
            values = self._numbers[start:end]
        is_real = encoding == _DOUBLE
        if not (np.abs(values) < (_MAX_REAL if is_real else _MAX_INTEGER)).all():
            raise self._error("holds a number that is out of range")
        return values.astype(float if is_real else np.int64)

    def read_integer(self, encoding: str = _SIZE_T) -> int:
        return int(self.read(1, encoding)[0])


def _describe_offset(data: bytes, offset: int) -> str:
    """Return a position in the file for a message: a byte if it is binary, and else a line."""
    if b"\0" in data[:_BINARY_PROBE_BYTES]:
        return f"byte {offset}"
    line = data[:offset].count(b"\n") + 1
    return f"line {line}"


def _nodes_per_element(type_number: int) -> int:
    if type_number not in ELEMENT_TYPES:
        raise InputError(
            f"has elements of Gmsh's type {type_number}. Use an element order of 1 or 2."
        )
    return ELEMENT_TYPES[type_number].node_count


def parse_msh(data: bytes) -> MshFile:
    """Return the nodes, elements and physical groups in the bytes of a mesh file."""
    header = re.search(rb"\$MeshFormat\s+(\S+)\s+([01])\s+8\s", data[:_HEADER_BYTES])
    if not header:
        raise InputError("is not a Gmsh mesh: it has no $MeshFormat. Give a .msh file.")
    version = header[1]
    binary = header[2] == b"1"
    if (version, binary) not in ((b"4.1", False), (b"4.1", True), (b"2.2", False)):
        raise InputError("is in a version of the format that is not read. Save it as msh41.")
    file = MshFile(_read_group_names(data))
    nodes = _SectionReader(data, "Nodes", binary)
    elements = _SectionReader(data, "Elements", binary)
    if version == b"2.2":
        _read_version_2(file, nodes, elements)
        return file
    groups: _EntityGroups = {}
    if b"$Entities" in data:
        groups = _read_entity_groups(_SectionReader(data, "Entities", binary))
    _read_version_4(file, nodes, elements, groups)
    return file


def _read_group_names(data: bytes) -> dict[tuple[int, int], str]:
    """Return the physical groups' names, from a section that is text even in a binary file."""
    section = data.partition(b"$PhysicalNames")[2].partition(b"$End")[0].decode(errors="replace")
    entries = re.findall(r'^\s*(\d)\s+(\d{1,9})\s+"(.*)"', section, re.MULTILINE)
    return {(int(dim), int(number)): name for dim, number, name in entries}


def _read_entity_groups(entities: _SectionReader) -> _EntityGroups:
    """Return the physical groups of the points, curves, surfaces and volumes of version 4.1."""
    groups = {}
    for dim, count in enumerate(entities.read(4).tolist()):
        for _ in range(count):
            tag = entities.read_integer(_INT)
            entities.read(6 if dim else 3, _DOUBLE)  # skip the bounding box, or a point's position
            group_count = entities.read_integer()
            groups[dim, tag] = tuple(np.abs(entities.read(group_count, _INT)).tolist())
            if dim:
                boundary_count = entities.read_integer()
                entities.read(boundary_count, _INT)  # skip the entities that bound this one
    return groups


def _read_version_4(
    file: MshFile, nodes: _SectionReader, elements: _SectionReader, groups: _EntityGroups
) -> None:
    """Fill `file` from version 4.1, which lists nodes and elements in blocks, entity by entity."""
    tags = [file.node_tags]
    coordinates = [file.coordinates]
    block_count = nodes.read(4)[0]
    for _ in range(block_count):
        dim, _, is_parametric = nodes.read(3, _INT).tolist()
        count = nodes.read_integer()
        width = 3
        if is_parametric:
            width += min(max(dim, 0), 3)  # the parametric coordinates follow x, y and z
        tags.append(nodes.read(count))
        coordinates.append(nodes.read(count * width, _DOUBLE).reshape(count, width)[:, :3])
    file.node_tags = np.concatenate(tags)
    file.coordinates = np.concatenate(coordinates)

    block_count = elements.read(4)[0]
    for _ in range(block_count):
        dim, entity, type_number = elements.read(3, _INT).tolist()
        count = elements.read_integer()
        width = 1 + _nodes_per_element(type_number)
        rows = elements.read(count * width).reshape(count, width)
        block_groups = groups.get((dim, entity), ())
        file.blocks.append(ElementBlock(type_number, block_groups, rows[:, 0], rows[:, 1:]))


def _read_version_2(file: MshFile, nodes: _SectionReader, elements: _SectionReader) -> None:
    """Fill `file` from version 2.2, which has a line for each node and each element.

    An element's line holds its tag, its type, a count of labels, the labels, and its nodes. The
    first two labels, if present, are its physical group and its entity.
    """
    rows = nodes.read(4 * nodes.read_integer(), _DOUBLE).reshape(-1, 4)
    file.node_tags = rows[:, 0].astype(np.int64)
    file.coordinates = rows[:, 1:]

    rows_by_block: dict[tuple[int, int, int], list[list[int]]] = {}
    for _ in range(elements.read_integer()):
        tag, type_number, label_count = elements.read(3).tolist()
        group, entity = np.pad(elements.read(label_count), (0, 2))[:2].tolist()
        node_tags = elements.read(_nodes_per_element(type_number)).tolist()
        rows_by_block.setdefault((type_number, group, entity), []).append([tag, *node_tags])
    for (type_number, group, _), block_rows in rows_by_block.items():
        table = np.array(block_rows)
        block_groups = (group,) if group else ()
        file.blocks.append(ElementBlock(type_number, block_groups, table[:, 0], table[:, 1:]))
