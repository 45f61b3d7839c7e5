"""The cells as solids of tetrahedra, through which parallel rays are integrated exactly."""

from __future__ import annotations

import itertools
import math
from pathlib import Path

import numpy as np
from mpi4py import MPI

from ...compiled.parloops import Program
from ...discrete.geometry.cells import Cells
from ...discrete.nodal import widened

# In pixels. A ray that lay in a face would be counted on both sides of it, or on neither.
_ASIDE = np.array([math.pi, math.e]) * 1e-7
_SAGITTA = 0.02  # In cells: how far the wedges of a section may be from round.


class Solids:
    """A flat mesh becomes a slab, and a section a ring of wedges. Call it on all ranks."""

    def __init__(self, cells: Cells) -> None:
        self._cells = cells
        simplices = _simplices(cells)
        self._corners = widened(cells.vertices, 3)
        self._turns: np.ndarray = np.zeros(1)
        for axis in range(cells.dimension, 3):
            count = self._corners.shape[1]
            simplices = [
                [*s[: k + 1], *(np.array(s[k:]) + count)] for s in simplices for k in range(len(s))
            ]
            self._corners = np.tile(self._corners, (1, 2, 1))
            self._corners[:, :count, axis], self._corners[:, count:, axis] = (
                -cells.extent,
                cells.extent,
            )
        if cells.geometry.is_axisymmetric:
            wedges = math.ceil(
                math.pi * math.sqrt(cells.largest_radius / (2 * _SAGITTA * cells.spacing))
            )
            self._turns, half = np.arange(wedges) * (2 * math.pi / wedges), math.pi / wedges
            r, z, sense = np.moveaxis(self._corners, 2, 0)
            r = r * math.sqrt(2 * half / math.sin(2 * half))  # That keeps the volume.
            self._corners = np.stack(
                [r * math.cos(half), r * math.sin(half) * np.sign(sense), z], 2
            )
        self._view = np.zeros((3, 4))
        self._program = Program(
            cells.comm,
            [Path(__file__).with_suffix(".c")],
            constants={
                "CORNERS": self._corners.shape[1],
                "TETRAHEDRA": len(simplices),
                "TETRAHEDRON": np.array(simplices, dtype=np.int32),
            },
            arrays={"view": self._view}
            | dict.fromkeys(("corners", "values", "image", "hidden"), np.zeros(0)),
            numbers=dict.fromkeys(("count", "columns", "rows"), 0),
        )

    def image(
        self,
        values: np.ndarray,
        basis: np.ndarray,
        bounds: np.ndarray,
        counts: tuple[int, ...],
        screens: tuple[np.ndarray, np.ndarray],
    ) -> np.ndarray:
        """The integrals of values (cell, corner), on every rank.

        Args:
            values: At the cells' corners.
            basis: The image's two axes, and the direction of the observer.
            bounds: The image's ends along those two.
            counts: The pixels along them.
            screens: The cells of the opaque facets, and flags of their corners off those facets.
        """
        comm, program = self._cells.comm, self._program
        image, hidden = np.zeros(counts), np.full(counts, -1e200)
        program.use(image=image, hidden=hidden)
        program.numbers.columns, program.numbers.rows = counts
        per_length = np.array(counts) / np.ptp(bounds, axis=1)
        view = basis * np.append(per_length, 1)[:, None]
        self._view[:2, 3] = -bounds[:, 0] * per_length - 0.5 + _ASIDE
        self._cast("sight_screens", self._corners[screens[0]], screens[1], view)
        comm.Allreduce(MPI.IN_PLACE, hidden, op=MPI.MAX)
        self._cast("sight_integrals", self._corners, values, view)
        comm.Allreduce(MPI.IN_PLACE, image)
        return image

    def _cast(self, kernel: str, corners: np.ndarray, values: np.ndarray, view: np.ndarray) -> None:
        copies = corners.shape[1] // values.shape[1]
        values = np.ascontiguousarray(np.tile(values, copies), dtype=float)
        self._program.use(corners=np.ascontiguousarray(corners), values=values)
        self._program.numbers.count = len(corners)
        loop = self._program.loop(kernel, range(1))
        for cosine, sine in zip(np.cos(self._turns), np.sin(self._turns), strict=True):
            self._view[:, :3] = view @ [[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]]
            loop()


def _simplices(cells: Cells) -> list[list[int]]:
    """Of a cell's corners. Firedrake orients cells alike, so that neighbours split a face alike."""
    if cells.simplex:
        return [list(range(len(cells.corners)))]
    numbers = {tuple(corner): k for k, corner in enumerate(cells.corners)}
    paths = (
        np.tri(cells.dimension + 1, cells.dimension, -1)[:, order]
        for order in itertools.permutations(range(cells.dimension))
    )
    return [[numbers[tuple(corner)] for corner in path] for path in paths]
