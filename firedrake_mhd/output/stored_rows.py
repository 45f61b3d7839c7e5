"""A state's fields as arrays whose rows are known by their places, on any number of ranks."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.embedding import get_embedding_dg_element

from ..discrete.geometry import reference
from ..discrete.geometry.cells import Cells
from ..discrete.lattice import Lattice, check_has_point_values, shaped
from ..discrete.spaces import FieldSpaces
from ..errors import SetupError
from ..state import State
from ..support.files import on_first_rank
from .edge_values import at_lattice, from_lattice

_NUDGE = 2.0**-20  # Towards the cell's centre, which tells apart the rows of one point.


def functions_of(state: State) -> dict[str, fd.Function]:
    """A state's fields, and the last artificial resistivity."""
    shown = state.view.artificial_resistivity
    return state.fields | {shown.name(): shown}


def kind_of(spaces: FieldSpaces, name: str, function: fd.Function) -> str:
    """The places at which a field is stored. "degree_K" is the lattice of that degree."""
    cells = spaces.cells
    element = function.ufl_element()
    if name == "magnetic_field_0" and cells.dimension > 1:
        return "lattice"
    check_has_point_values(name, function)
    if function.function_space() == shaped(cells.nodal_space, function.ufl_shape):
        return "nodes"
    degree = int(np.max(get_embedding_dg_element(element, ()).degree()))
    return f"degree_{degree}" if degree else "cells"


class StoredRows:
    """Whole arrays are on the first rank alone. Call all of it on all ranks.

    Attributes:
        places: For each of the kinds of :func:`kind_of` that is given, the rows' coordinates.
    """

    def __init__(self, spaces: FieldSpaces, kinds: Iterable[str]) -> None:
        self._spaces = spaces
        cells = spaces.cells
        self._comm = cells.comm
        corners, centres = cells.vertices, cells.vertices.mean(axis=1, keepdims=True)
        self._scalars = {"nodes": cells.nodal_space, "cells": fd.FunctionSpace(cells.mesh, "DG", 0)}
        local = {"nodes": _node_places(cells), "cells": np.empty_like(centres[:, 0])}
        local["cells"][cells.dofs(self._scalars["cells"])[:, 0]] = centres[:, 0]
        for kind in sorted({*kinds} - local.keys()):
            degree = spaces.degree if kind == "lattice" else int(kind.removeprefix("degree_"))
            lattice = Lattice(cells, degree)
            shapes = reference.tabulate(cells.nodal_space, lattice.points)[0][..., 0]
            self._scalars[kind] = lattice.space
            local[kind] = np.empty((lattice.rows.size, cells.dimension))
            local[kind][lattice.rows] = centres + (1 - _NUDGE) * shapes @ (corners - centres)
        self._counts = {kind: self._comm.gather(len(rows)) for kind, rows in local.items()}
        self.places = {kind: self._gathered(rows) for kind, rows in local.items()}
        self._orders: dict[str, Any] = dict.fromkeys(local, slice(None))

    def match(self, stored: Mapping[str, np.ndarray] | None, name: Any) -> None:
        """Take the order of the rows from stored places, which the first rank gives."""

        def find() -> None:
            from scipy.spatial import KDTree  # Slow to import.

            for kind, own in self.places.items():
                theirs = (stored or {}).get(kind, own[:0])
                if not np.array_equal(theirs, own):
                    gaps, self._orders[kind] = KDTree(theirs, balanced_tree=False).query(own)
                    if theirs.shape != own.shape or gaps.max() > 1e-11 * np.abs(own).max():
                        raise SetupError(f"the frames in {name} are those of another mesh")

        on_first_rank(self._comm, find)

    def space(self, kind: str, shape: tuple[int, ...]) -> Any:
        """That whose unknowns are the rows."""
        return shaped(self._scalars[kind], shape)

    def gather(self, kind: str, function: fd.Function) -> np.ndarray:
        """A field's whole array."""
        if kind == "lattice":
            function = at_lattice(self._spaces, function)
        elif function.function_space() != (space := self.space(kind, function.ufl_shape)):
            function = fd.Function(space).interpolate(function)
        rows = self._gathered(function.dat.data_ro.reshape(-1, *function.ufl_shape))
        ordered = np.empty_like(rows)
        ordered[self._orders[kind]] = rows
        return ordered

    def scatter(self, kind: str, whole: np.ndarray | None, function: fd.Function) -> None:
        """Set a field from that."""
        parts = None
        if whole is not None:
            parts = np.split(whole[self._orders[kind]], np.cumsum(self._counts[kind])[:-1])
        rows = self._comm.scatter(parts)
        if kind == "lattice":
            values = fd.Function(self.space(kind, rows.shape[1:]))
            values.dat.data_wo[:] = rows
            rows = from_lattice(self._spaces, values)
        function.dat.data_wo[:] = rows.reshape(function.dat.data_ro.shape)

    def _gathered(self, rows: np.ndarray) -> np.ndarray:
        return np.concatenate(self._comm.gather(rows) or [rows[:0]])


def _node_places(cells: Cells) -> np.ndarray:
    """On a periodic seam, the least of a node's images."""
    corners = cells.vertices
    nodes, places = cells.send_to_owners(
        cells.nodes().ravel(), [cells.nodes().ravel(), corners.reshape(-1, cells.dimension)]
    )
    least = np.full((cells.layout.owned, cells.dimension), np.inf)
    np.minimum.at(least, nodes - cells.first_nodes[cells.comm.rank], places)
    return least + _NUDGE * cells.sum_at_nodes(corners.mean(axis=1, keepdims=True) - corners)
