"""A state's fields as arrays whose rows are known by their places, on any number of ranks."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.embedding import get_embedding_dg_element

from ..discrete.geometry import reference
from ..discrete.geometry.cells import Cells
from ..discrete.geometry.layout import Layout, first_numbers
from ..discrete.lattice import Lattice, check_has_point_values, shaped
from ..discrete.spaces import FieldSpaces
from ..errors import on_all_ranks, refuse_if_any
from ..state import State
from . import snapshot_file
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
    """Each rank reads and writes one run of an array's rows. Call all of it on all ranks.

    Attributes:
        places: For each of the kinds of :func:`kind_of` that is given, the owned rows' coordinates.
        shares: This rank's runs. In a file of other ranks, they do not hold its own rows.
        totals: The numbers of all rows.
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
        self.places = local
        firsts = {kind: first_numbers(self._comm, len(own)).tolist() for kind, own in local.items()}
        self.shares = {kind: slice(*f[self._comm.rank :][:2]) for kind, f in firsts.items()}
        self.totals = {kind: f[-1] for kind, f in firsts.items()}
        # Where they differ: the share with the owned rows as its ghosts, and where those are in it.
        self._orders: dict[str, tuple[Layout, np.ndarray]] = {}

    def match(self, path: Path) -> None:
        """Take the order of the rows from a file's places."""
        complaint = f"the frames in {path} are those of another mesh"
        for kind, own in self.places.items():
            share, stored = self.shares[kind], None
            with on_all_ranks(self._comm), snapshot_file.opened(path) as group:
                places = group["places"].get(kind)
                if places is not None and places.shape == (self.totals[kind], own.shape[1]):
                    stored = places[share]
            refuse_if_any(self._comm, complaint if stored is None else None)
            assert stored is not None
            if self._comm.allreduce(not np.array_equal(stored, own)):
                numbers = _numbers_at(self._comm, own, stored, share.start)
                refuse_if_any(self._comm, complaint if (numbers < 0).any() else None)
                layout = Layout(self._comm, len(own), numbers)
                self._orders[kind] = layout, layout.local(numbers)

    def space(self, kind: str, shape: tuple[int, ...]) -> Any:
        """That whose unknowns are the rows."""
        return shaped(self._scalars[kind], shape)

    def to_share(self, kind: str, function: fd.Function) -> np.ndarray:
        """This rank's share of a field's array."""
        if kind == "lattice":
            function = at_lattice(self._spaces, function)
        elif function.function_space() != (space := self.space(kind, function.ufl_shape)):
            function = fd.Function(space).interpolate(function)
        rows = function.dat.data_ro.reshape(-1, *function.ufl_shape)
        if kind not in self._orders:
            return rows
        layout, order = self._orders[kind]
        table = np.zeros((layout.size, *rows.shape[1:]))
        table[order] = rows
        layout.accumulate(table)
        return table[: layout.owned]

    def from_share(self, kind: str, rows: np.ndarray, function: fd.Function) -> None:
        """Set a field from that."""
        if kind in self._orders:
            layout, order = self._orders[kind]
            rows = layout.with_ghosts(rows)[order]
        if kind == "lattice":
            values = fd.Function(self.space(kind, rows.shape[1:]))
            values.dat.data_wo[:] = rows
            rows = from_lattice(self._spaces, values)
        function.dat.data_wo[:] = rows.reshape(function.dat.data_ro.shape)


def _numbers_at(comm: Any, places: np.ndarray, share: Any, first: int) -> np.ndarray:
    """The numbers of the stored rows at a rank's places, or -1, from all ranks' shares of those."""
    from scipy.spatial import KDTree  # Slow to import.

    reach = 1e-11 * max(comm.allgather(np.abs(places).max(initial=0)))
    box = places.min(axis=0, initial=np.inf) - reach, places.max(axis=0, initial=-np.inf) + reach
    numbered = np.column_stack([share, first + np.arange(len(share))])
    if comm.size > 1:
        wanted = (
            ((low <= share) & (share <= high)).all(axis=1) for low, high in comm.allgather(box)
        )
        numbered = np.concatenate(comm.alltoall([numbered[rows] for rows in wanted]))
    numbered = numbered[np.isfinite(numbered).all(axis=1)]
    gaps, nearest = KDTree(numbered[:, :-1], balanced_tree=False).query(places)
    return np.where(gaps <= reach, np.append(numbered[:, -1], -1)[nearest], -1).astype(np.int64)


def _node_places(cells: Cells) -> np.ndarray:
    """On a periodic seam, the least of a node's images."""
    corners = cells.vertices
    nodes, places = cells.send_to_owners(
        cells.nodes().ravel(), [cells.nodes().ravel(), corners.reshape(-1, cells.dimension)]
    )
    least = np.full((cells.layout.owned, cells.dimension), np.inf)
    np.minimum.at(least, nodes - cells.first_nodes[cells.comm.rank], places)
    return least + _NUDGE * cells.sum_at_nodes(corners.mean(axis=1, keepdims=True) - corners)
