"""What a Gmsh 2.2 or 4.1 file says, before any judgement of the mesh."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..errors import SetupError
from .streams import BinaryNumbers, Damaged, Numbers, TextNumbers, decoded, sections


class Shape(NamedTuple):
    plural: str
    dimension: int
    corners: int


# For each shape, Gmsh's element types and their numbers of nodes. The corners come first.
_NODE_COUNTS = {
    Shape("points", 0, 1): {15: 1},
    Shape("lines", 1, 2): {1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    Shape("triangles", 2, 3): {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21},
    Shape("quadrilaterals", 2, 4): {3: 4, 16: 8, 10: 9, 39: 12, 36: 16, 40: 16, 37: 25, 38: 36},
    Shape("tetrahedra", 3, 4): {4: 4, 11: 10, 137: 16, 29: 20, 32: 22, 30: 35, 31: 56},
    Shape("hexahedra", 3, 8): {5: 8, 17: 20, 12: 27, 92: 64, 93: 125},
    Shape("prisms", 3, 6): {6: 6, 18: 15, 13: 18, 90: 40, 91: 75},
    Shape("pyramids", 3, 5): {7: 5, 19: 13, 14: 14, 118: 30, 119: 55},
}
_ELEMENT_TYPES = {
    code: (shape, nodes) for shape, codes in _NODE_COUNTS.items() for code, nodes in codes.items()
}
_PHYSICAL_NAME = re.compile(r"\s*(\d+)\s+(-?\d+)\s+(.*?)\s*", re.ASCII)


class Block(NamedTuple):
    """Elements of one type in the same physical groups. `nodes` holds node tags.

    `partitions` are those that own the elements, if the mesh is partitioned.
    """

    shape: Shape
    groups: tuple[int, ...]
    tags: np.ndarray
    nodes: np.ndarray
    partitions: tuple[int, ...]


class Link(NamedTuple):
    """The (copy, original) node tags of a periodic entity."""

    dimension: int
    pairs: np.ndarray


@dataclass
class Contents:
    """`groups` and `names` are keyed by (dimension, tag): of an entity, and of a group.

    Only format 4.1 gives a `partition_count`.
    """

    legacy: bool = False
    node_tags: list[np.ndarray] = field(default_factory=list)
    positions: list[np.ndarray] = field(default_factory=list)
    blocks: list[Block] = field(default_factory=list)
    links: list[Link] = field(default_factory=list)
    groups: dict[tuple[int, int], tuple[int, ...]] = field(default_factory=dict)
    names: dict[tuple[int, int], str] = field(default_factory=dict)
    partition_count: int | None = None


def parse(data: bytes) -> Contents:
    parser = _Parser()
    seen = set()
    for name, body in sections(data):
        try:
            parser.read(name, body)
        except Damaged as fault:
            raise SetupError(f"the file is truncated or damaged: ${name} {fault}") from None
        seen.add(name.removeprefix("Parametric"))
    for name in ("MeshFormat", "Nodes", "Elements"):
        if name not in seen:
            raise SetupError(
                f"it has no ${name} section: it is truncated, or was saved before meshing"
            )
    return parser.contents


class _Parser:
    def __init__(self) -> None:
        self.contents = Contents()
        self.byte_order: str | None = None
        self.size_bytes = 8
        self.partitions: dict[tuple[int, int], tuple[int, ...]] = {}

    def read(self, name: str, body: bytes) -> None:
        match name, self.contents.legacy:
            case "MeshFormat", _:
                self._format(body)
            case "PhysicalNames", _:
                self._names(body)
            case "Entities" | "PartitionedEntities", False:
                self._entities(self._numbers(body), partitioned=name != "Entities")
            case "Nodes", False:
                self._nodes(self._numbers(body))
            case "Elements", False:
                self._elements(self._numbers(body, int))
            case "Periodic", False:
                self._links(self._numbers(body))
            case "Nodes" | "ParametricNodes", True:
                self._legacy_nodes(*self._count_and_numbers(body), parametric=name != "Nodes")
            case "Elements", True:
                self._legacy_elements(*self._count_and_numbers(body, int))
            case "Periodic", True:
                # This section is text even in a binary file.
                self._links(TextNumbers(re.sub(rb"Affine(\s+\S+){16}", b"", body)))

    def _numbers(self, body: bytes, dtype: type = float) -> Numbers:
        if self.byte_order is None:
            return TextNumbers(body, dtype)
        return BinaryNumbers(body, self.byte_order, self.size_bytes)

    def _count_and_numbers(self, body: bytes, dtype: type = float) -> tuple[int, Numbers]:
        if self.byte_order is None:
            numbers = self._numbers(body, dtype)
            return numbers.integer("size"), numbers
        count, _, rest = body.partition(b"\n")
        return TextNumbers(count).integer("size"), self._numbers(rest)

    def _format(self, body: bytes) -> None:
        header = re.match(rb"\s*(\d[\d.]*)\s+([01])\s+([48])\s*", body)
        if not header:
            raise Damaged("does not give a version, a file type and a data size")
        version = header[1].decode()
        self.contents.legacy = version.partition(".")[0] == "2"
        if not self.contents.legacy and version != "4.1":
            raise SetupError(
                f"format {version} is not supported; save it with Mesh.MshFileVersion = 4.1"
            )
        self.size_bytes = int(header[3])
        self.byte_order = None
        if header[2] == b"1":
            one = body[header.end() :][:4]
            self.byte_order = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}.get(one)
            if self.byte_order is None:
                raise Damaged("says binary, but lacks the byte-order mark")

    def _names(self, body: bytes) -> None:
        for raw in body.strip().splitlines()[1:]:
            line = decoded(raw, f"the line {repr(raw)[1:]:.80} of $PhysicalNames")
            if entry := _PHYSICAL_NAME.fullmatch(line):
                name = unicodedata.normalize("NFC", entry[3].removeprefix('"').removesuffix('"'))
                self.contents.names[int(entry[1]), abs(int(entry[2]))] = name
            elif line.strip():
                raise Damaged(f"holds {line!r} in place of a dimension, id and name")

    def _entities(self, numbers: Numbers, partitioned: bool) -> None:
        if partitioned:
            self.contents.partition_count = numbers.integer("size")
            numbers.take("int", 2 * numbers.integer("size"))
        for dimension, count in enumerate(numbers.integers("size", 4)):
            for _ in range(count):
                tag = numbers.integer("int")
                between_partitions = False
                if partitioned:
                    between_partitions = numbers.integers("int", 2)[0] != dimension
                    self.partitions[dimension, tag] = tuple(numbers.counted("int").tolist())
                numbers.take("double", 6 if dimension else 3)
                # A sign only tells the entity's direction within the group.
                groups = tuple(np.abs(numbers.counted("int")).tolist())
                self.contents.groups[dimension, tag] = () if between_partitions else groups
                if dimension:
                    numbers.counted("int")
        numbers.finish()

    def _nodes(self, numbers: Numbers) -> None:
        for _ in range(numbers.integers("size", 4)[0]):
            dimension, _entity, parametric = numbers.integers("int", 3)
            if not 0 <= dimension <= 3:
                raise Damaged(f"holds an entity of dimension {dimension}")
            tags = numbers.counted("size")
            (table,) = numbers.records(len(tags), ("double", 3 + dimension * bool(parametric)))
            self.contents.node_tags.append(tags)
            self.contents.positions.append(table[:, :3])
        numbers.finish()

    def _elements(self, numbers: Numbers) -> None:
        for _ in range(numbers.integers("size", 4)[0]):
            dimension, entity, code = numbers.integers("int", 3)
            shape, nodes = _element_type(code)
            (table,) = numbers.records(numbers.integer("size"), ("size", 1 + nodes))
            groups = self.contents.groups.get((dimension, entity), ())
            owners = self.partitions.get((dimension, entity), ())
            if len(table):
                self.contents.blocks.append(Block(shape, groups, table[:, 0], table[:, 1:], owners))
        numbers.finish()

    def _links(self, numbers: Numbers) -> None:
        for _ in range(numbers.integer("size")):
            dimension = numbers.integers("int", 3)[0]
            if not self.contents.legacy:
                numbers.counted("double")
            (pairs,) = numbers.records(numbers.integer("size"), ("size", 2))
            self.contents.links.append(Link(dimension, pairs))
        numbers.finish()

    def _legacy_nodes(self, count: int, numbers: Numbers, parametric: bool) -> None:
        # Parametric nodes differ in length, so they are read one at a time.
        for _ in range(count if parametric else 1):
            tags, positions = numbers.records(1 if parametric else count, ("int", 1), ("double", 3))
            self.contents.node_tags.append(tags[:, 0])
            self.contents.positions.append(positions)
            if parametric:
                numbers.take("double", numbers.integers("int", 2)[0] % 3)
        numbers.finish()

    def _legacy_elements(self, count: int, numbers: Numbers) -> None:
        for code, tags, labels, nodes in _legacy_runs(count, numbers):
            groups = np.abs(labels[:, 0]) if labels.size else np.zeros_like(tags)
            # The labels are the group, the entity, a number of partitions, and then the owner.
            owners = tuple(np.unique(labels[:, 3:4]).tolist())
            for group in np.unique(groups).tolist():
                members = groups == group
                self.contents.blocks.append(
                    Block(
                        _element_type(code)[0],
                        (group,) if group else (),
                        tags[members],
                        nodes[members],
                        owners,
                    )
                )
        numbers.finish()


def _legacy_runs(
    count: int, numbers: Numbers
) -> Iterator[tuple[int, np.ndarray, np.ndarray, np.ndarray]]:
    """The type, tags, labels and nodes of each run of format 2.2 elements with one layout."""
    binary = isinstance(numbers, BinaryNumbers)
    layout = slice(0, 3) if binary else slice(1, 3)
    window = 1
    while count > 0:
        start = numbers.position
        header = numbers.take("int", 3)
        code, repeats, labels = header.tolist() if binary else (int(header[1]), 1, int(header[2]))
        nodes = _element_type(code)[1]
        if not 0 <= labels < 2**16 or not 0 < repeats <= count:
            raise Damaged("holds an impossible element header")
        if repeats > 1:
            (table,) = numbers.records(repeats, ("int", 1 + labels + nodes))
        else:
            # Each element has its own header. Read ahead, and keep those that repeat this one.
            width = 3 + binary + labels + nodes
            numbers.position = start
            try:
                (table,) = numbers.records(min(window, count), ("int", width))
            except Damaged:
                (table,) = numbers.records(1, ("int", width))
            alike = np.logical_and.accumulate((table[:, layout] == header[layout]).all(axis=1))
            table = table[alike]
            numbers.position = start
            numbers.take("int", table.size)
            window = 2 * len(table)
            table = np.delete(table, layout, axis=1)
        count -= len(table)
        yield code, table[:, 0], table[:, 1 : 1 + labels], table[:, 1 + labels :]


def _element_type(code: int) -> tuple[Shape, int]:
    if code not in _ELEMENT_TYPES:
        raise SetupError(
            f"it holds elements of type {code}, so it is damaged or of too high an order; "
            "save it with Mesh.ElementOrder = 1"
        )
    return _ELEMENT_TYPES[code]
