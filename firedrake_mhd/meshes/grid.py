"""A whole mesh as arrays on one rank, and the way its cells meet."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from ..errors import SetupError, as_point

# By (dimension, corners), ordered so that two cells see a common facet in opposite directions.
_FACETS = {
    (1, 2): [[0], [1]],
    (2, 3): [[0, 1], [1, 2], [2, 0]],
    (2, 4): [[0, 1], [1, 2], [2, 3], [3, 0]],
    (3, 4): [[0, 1, 2], [0, 3, 1], [0, 2, 3], [2, 1, 3]],
}


@dataclass
class Grid:
    """Cells and facets are rows of indices into `points`.

    Attributes:
        vertices: The mesh vertex of each point. Periodic images share one.
        node_tags: The file's tag of each point, ascending.
        boundary: The facets that have one cell.
        cell_groups: The indices of the cells in each physical group.
        facet_groups: The facets in each physical group.
        caveats: Warnings for the user.
    """

    points: np.ndarray
    cells: np.ndarray
    vertices: np.ndarray
    node_tags: np.ndarray
    boundary: np.ndarray = field(default_factory=lambda: np.empty((0, 0), dtype=int))
    cell_groups: dict[int, np.ndarray] = field(default_factory=dict)
    facet_groups: dict[int, np.ndarray] = field(default_factory=dict)
    names: dict[int, str] = field(default_factory=dict)
    caveats: list[str] = field(default_factory=list)
    periodic: bool = False

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    def without_cells(self) -> Grid:
        """The part that the other ranks need."""
        return Grid(
            self.points[:0],
            self.cells[:0],
            self.vertices[:0],
            self.node_tags[:0],
            names=self.names,
            caveats=self.caveats,
            periodic=self.periodic,
        )

    def facets(self) -> np.ndarray:
        """The facets of each cell in turn."""
        corners = _FACETS[self.dimension, self.cells.shape[1]]
        return self.cells[:, corners].reshape(-1, self.dimension)

    def find_boundary(self) -> None:
        """Set `boundary`, and refuse cells that lie on the same side of a facet."""
        facets = self.facets()
        vertices = self.vertices[facets]
        ids = set_ids(vertices)
        side = np.arange(len(ids)) % 2 if self.dimension == 1 else np.zeros_like(ids)
        for first, second in combinations(vertices.T, 2):
            side ^= first > second
        crowded = np.bincount(2 * ids + side)[2 * ids + side] > 1
        if crowded.any():
            raise SetupError(
                f"cells overlap or are folded over near {self.place(facets[crowded][0])}; "
                "check the geometry there and mesh it again"
            )
        self.boundary = facets[np.bincount(ids)[ids] == 1]

    def keep_boundary_names(self) -> None:
        """Drop the names of interior groups and of periodic seams."""
        self.names = {
            group: self.names[group]
            for group, facets in self.facet_groups.items()
            if self.names.get(group) and among(facets, self.boundary).any()
        }
        owners: dict[str, int] = {}
        for group, name in self.names.items():
            if owners.setdefault(name, group) != group:
                raise SetupError(
                    f"physical groups {owners[name]} and {group} are both named {name!r}; "
                    "merge them or rename one"
                )

    def place(self, points: np.ndarray) -> str:
        return as_point(self.points[points].mean(axis=0))


def set_ids(rows: np.ndarray) -> np.ndarray:
    """Number rows of indices from 0; those that hold the same indices get the same number."""
    base = int(rows.max(initial=0)) + 1
    keys = np.zeros(len(rows), dtype=np.int64)
    for column in np.sort(rows, axis=1).T:
        if (int(keys.max(initial=0)) + 1) * base >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * base + column
    return np.unique(keys, return_inverse=True)[1]


def among(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Whether each row is one of the others, in any order."""
    others = others[np.isin(others[:, 0], rows)]
    ids = set_ids(np.concatenate([rows, others]))
    return np.isin(ids[: len(rows)], ids[len(rows) :])


def indices_of(tags: np.ndarray, ascending: np.ndarray) -> np.ndarray:
    """The index of each tag in `ascending`, or -1."""
    if not len(ascending):
        return np.full_like(tags, -1)
    indices = np.minimum(np.searchsorted(ascending, tags), len(ascending) - 1)
    return np.where(ascending[indices] == tags, indices, -1)
