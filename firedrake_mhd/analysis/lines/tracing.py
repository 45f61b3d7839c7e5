"""Following many lines at once. A rank takes each as far as its cells go, and hands it on."""

from __future__ import annotations

from enum import IntEnum
from pathlib import Path
from typing import Any

import numpy as np

from ...compiled.parloops import Program
from ...discrete.geometry.facets import BoundaryFacets
from ...discrete.geometry.layout import first_numbers
from ...discrete.nodal import row_dots, unit_rows, widened
from ...discrete.points import cells_at
from ...meshes import boundary_names
from ...state import StateView
from .neighbours import neighbours
from .smooth_field import Column, field_at_nodes, weak_flux, with_derivatives

_POINTS_AT_ONCE = 2**20
_NEAR = 0.1  # In cells: how close to its seed a line has to pass, to have come back.
_NO_FLUX = 1e-6  # Of the field.
_SMOOTH = 0.93  # The cosine of the angle up to which facets stand for a smooth surface.


class Walker(IntEnum):
    """The columns of half a line, or their starts."""

    LINE = 0
    SENSE = 1  # 1 along the field, and -1 against it.
    CELL = 2
    FATE = 3
    DONE = 4
    STEPS = 5
    HOPS = 6
    LAST = 7  # The last step's length.
    NORMAL_FIELD = 8  # Into the domain, where it has ended.
    POSITION = 9
    UNWRAP = 12  # What periodic seams have taken from the position.
    SEED = 15
    REFERENCE = 18
    FIRST = 21  # Two separations from neighbouring lines.
    SECOND = 24
    TWIST = 27  # The integral of j · H / H².
    THIRD = 28  # z beside a plane mesh, or θ.
    SIDEWAYS = 29  # y beside an interval.
    LENGTH = 30
    WALKER_WIDTH = 31


class Fate(IntEnum):
    """How a half has ended. From ON_SIDE downwards, on the side with that many less in its list."""

    UNDER_WAY = 0
    UNFINISHED = 1
    RETURNED = 2
    SEALED = -1  # No fate, but a side that lines slide along: the axis, or one without flux.
    ON_SIDE = -2


class Tracer:
    """For the present field. Build and call it on all ranks.

    Attributes:
        facets: The boundary.
        sides: The names of its sides, or their ids. The last is for facets that have none.
        side_of_facets: Each facet's place in that list.
        field: H at this rank's nodes and their ghosts.
    """

    def __init__(self, state: StateView) -> None:
        cells = self._cells = state.spaces.cells
        facets = self.facets = BoundaryFacets(cells)
        names = {tag: name for name, tag in reversed(boundary_names(cells.mesh).items())}
        self.sides: list[Any] = [*(names.get(tag, tag) for tag in facets.tagged), "default"]
        flags = [*facets.tagged.values(), np.ones(len(facets.cells), dtype=bool)]
        self.side_of_facets = np.argmax(flags, axis=0)
        rows = cells.layout.with_ghosts(with_derivatives(cells, field_at_nodes(state)))
        self.field = rows[:, :3]
        beyond, shifts = neighbours(cells, facets.side_corners)
        is_open, normals = self._boundary(state)
        beyond[facets.cells[is_open], facets.sides[is_open]] = (
            Fate.ON_SIDE - self.side_of_facets[is_open]
        )
        self._firsts = first_numbers(cells.comm, cells.count)
        self._points, self._recorded = np.empty((_POINTS_AT_ONCE, 7)), np.zeros(1, dtype=np.int64)
        self._program = Program(
            cells.comm,
            [Path(__file__).with_suffix(".c")],
            constants={
                "DIMENSION": cells.dimension,
                "CORNERS": len(cells.corners),
                "SIDES": len(facets.side_corners),
                "SIMPLEX": cells.simplex,
                "AFFINE": cells.affine,
                "NEAR": _NEAR,
                "CORNER": widened(cells.corners, 3),
                "BOUNDS": np.array([_bound(cells.corners, own) for own in facets.side_corners]),
            },
            arrays={
                "vertices": np.ascontiguousarray(cells.vertices),
                "nodes": np.ascontiguousarray(cells.local_nodes),
                "field": rows,
                "normals": normals,
                "beyond": beyond,
                "shifts": shifts,
                "points": self._points,
                "recorded": self._recorded,
                "walkers": np.zeros(0),
            },
            numbers={
                "first_cell": self._firsts[cells.comm.rank],
                "cells": cells.count,
                "capacity": _POINTS_AT_ONCE,
                **dict.fromkeys(("count", "max_length", "keeps_points"), 0),
            },
            enums=[Column, Walker, Fate],
        )
        self._walk = self._program.loop("trace_lines", range(1))

    def cells_of(self, seeds: np.ndarray, reach: float) -> np.ndarray:
        """The global number of each seed's cell, or NaN if it is `reach` cells from any."""
        return cells_at(self._cells, seeds, reach)

    def trace(
        self, seeds: np.ndarray, starts: np.ndarray, max_length: float, keeps_points: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The finished walkers as (seed, sense, column), against the field first, and the points.

        Those are rows (line, step, three coordinates, THIRD, |H|) in order. All ranks get both.
        """
        cells, numbers = self._cells, self._program.numbers
        own = np.flatnonzero(self._firsts.searchsorted(starts, "right") - 1 == cells.comm.rank)
        walkers: np.ndarray = np.zeros((len(own), 2, Walker.WALKER_WIDTH))
        walkers[..., Walker.LINE], walkers[..., Walker.CELL] = own[:, None], starts[own, None]
        walkers[..., Walker.SENSE] = -1, 1
        walkers[..., Walker.POSITION : Walker.POSITION + cells.dimension] = seeds[own, None]
        walkers = walkers.reshape(-1, Walker.WALKER_WIDTH)
        numbers.max_length, numbers.keeps_points = max_length, keeps_points
        finished, points = [walkers[:0]], [self._points[:0]]
        while cells.comm.allreduce(len(walkers)):
            self._program.use(walkers=walkers)
            numbers.count, self._recorded[0] = len(walkers), 0
            self._walk()
            points.append(self._points[: self._recorded[0]].copy())
            finished.append(walkers[walkers[:, Walker.DONE] > 0])
            walkers = walkers[walkers[:, Walker.DONE] == 0]
            (walkers,) = cells.send_to_owners(walkers[:, Walker.CELL], [walkers], self._firsts)
        ends, rows = (
            np.vstack(cells.comm.allgather(np.vstack(each))) for each in (finished, points)
        )
        ends = ends[np.lexsort((ends[:, Walker.SENSE], ends[:, Walker.LINE]))]
        return ends.reshape(-1, 2, Walker.WALKER_WIDTH), rows[np.lexsort((rows[:, 1], rows[:, 0]))]

    def _boundary(self, state: StateView) -> tuple[np.ndarray, np.ndarray]:
        """Which facets have any flux, and the nodes' normals with 1 where those are smooth."""
        cells, facets = self._cells, self.facets
        points = facets.points(np.ones(len(facets.cells), dtype=bool), 1)
        is_corner, nodes = points.shapes[:, 0] > 0, cells.local_nodes[points.cells]
        areas = facets.integrate_at_nodes(points, np.ones(points.weights.shape))
        sizes = np.linalg.norm(self.field[: len(areas)], axis=1)
        has_flux = cells.layout.with_ghosts(np.abs(weak_flux(state)) > _NO_FLUX * areas * sizes)
        normals = points.normals[:, 0]
        means = unit_rows(cells.sum_at_nodes(is_corner[..., None] * normals[:, None], points.cells))
        cosines = np.einsum("fvx,fx->fv", cells.layout.with_ghosts(means)[nodes], normals)
        is_smooth = cells.sum_at_nodes(is_corner & (cosines < _SMOOTH), points.cells) == 0
        rows = np.column_stack([widened(means, 3), is_smooth * row_dots(means, means)])
        rows = cells.layout.with_ghosts(rows)
        # The flux of a node on an edge may be the other side's.
        is_own = is_corner & (rows[nodes, 3] > 0)
        counted = np.where(is_own.any(axis=1, keepdims=True), is_own, is_corner)
        return (has_flux[nodes] * counted).any(axis=1), rows


def _bound(corners: np.ndarray, on_side: list[int]) -> np.ndarray:
    """The affine function that is 0 on a side of the reference cell, and 1 at the other corners."""
    table = np.column_stack([widened(corners, 3), np.ones(len(corners))])
    return np.linalg.lstsq(table, ~np.isin(range(len(corners)), on_side), rcond=None)[0].round(12)
