"""The inverse of N2curl's mass matrix under vertex quadrature.

With the tangential components at the two ends of each edge as unknowns, that matrix has one small
block a vertex. The true mass matrix lies within a factor d + 2 of it, on cells of any shape.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from ....compiled.batches import clear
from ....compiled.parloops import Program
from ....discrete.matrices import sparse_matrix
from ....discrete.spaces import FieldSpaces
from ....support.heap import forget
from ...coupling.cell_loops import SPARE_DOFS, CellLoops
from .vertex_factors import factorise


class VertexBlocks:
    """The inverse for the first part of H.

    Attributes:
        layout: The rows of H that the blocks touch. Arrays have `SPARE_DOFS` more after them.
    """

    def __init__(self, spaces: FieldSpaces, loops: CellLoops) -> None:
        self._loops = loops
        self._part = loops.numbering.slices[0]
        self._blocks, self.layout, self._to_moments = factorise(spaces, loops)
        self._widths = np.diff(self._blocks["first_slot"])
        usual = int(np.bincount(self._widths, minlength=2).argmax())
        self._usual = loops.cells.comm.allreduce(usual, MPI.MAX)
        self._kernels: dict[np.dtype, tuple[Program, Callable[[], None]]] = {}

    def add_solution(self, load: np.ndarray, solution: np.ndarray) -> None:
        """In single precision's units, for either dtype. The caller looks after the ghosts."""
        if load.dtype not in self._kernels:
            program = Program(
                self._loops.cells.comm,
                [Path(__file__).with_suffix(".c")],
                constants={"USUAL_WIDTH": self._usual, "to_moments": self._to_moments},
                arrays={**self._blocks, "load": load, "solution": solution},
                numbers={},
                dtype=load.dtype,
            )
            batches = range(len(self._widths) * load.itemsize // 4)
            self._kernels[load.dtype] = program, program.loop("vertex_block_solve", batches)
        program, solve = self._kernels[load.dtype]
        program.use(load=load, solution=solution)
        solve()

    def apply(self, load: np.ndarray, out: np.ndarray) -> None:
        """Solve for the owned rows of the first part of a scaled vector."""
        unscale, given, solution = self._scratch
        np.multiply(load, unscale[self._part], out=given[self._part])
        clear(solution)
        self.layout.update(given)
        self.add_solution(given, solution)
        self.layout.accumulate(solution)
        np.multiply(solution[self._part], unscale[self._part], out=out)

    def release(self) -> None:
        """Free what only :meth:`apply` needs, until it is called again."""
        forget(self, "_scratch")
        self._kernels.clear()

    @functools.cached_property
    def _scratch(self) -> np.ndarray:
        """The inverse of the scale, with ghosts, and two arrays to work in."""
        arrays = np.zeros((3, self.layout.size + SPARE_DOFS))
        scale = self._loops.unitless_scale()
        np.divide(1, scale, where=scale > 0, out=arrays[0, : len(scale)])
        self.layout.update(arrays[0])
        return arrays

    def root(self, rest: float) -> Any:
        """A sparse R for which R' R is this inverse, and `rest` on the other parts' diagonal."""
        numbering = self._loops.numbering
        others = self.layout.global_numbers(np.arange(self._part.stop, numbering.owned))
        parts: list[Any] = [(np.ones_like(others), others, np.full(len(others), rest**0.5))]
        widths = self._widths
        unscale = self._scratch[0]
        parts += [self._root_rows(widths == w, w, unscale) for w in np.unique(widths)]
        lengths, columns, values = map(np.concatenate, zip(*parts, strict=True))
        shape = (len(lengths), numbering.owned)
        return sparse_matrix(self._loops.cells.comm, shape, lengths, columns, values)

    def _root_rows(self, flags: np.ndarray, width: int, unscale: np.ndarray) -> Any:
        """The row lengths, columns and values that batches of one width add to :meth:`root`."""
        batches = np.flatnonzero(flags)
        slots = self._blocks["first_slot"][batches, None] + np.arange(width)
        entries = self._blocks["first_entry"][batches, None] + np.arange(width * (width + 1) // 2)
        edge, end = (np.moveaxis(self._blocks[name][slots], -1, 1) for name in ("edge", "end"))
        share = self._to_moments.T[end.astype(int)] * unscale[edge[..., None] + np.arange(2)]
        upper = np.zeros((*edge.shape, width))
        upper[..., *np.tril_indices(width)[::-1]] = np.swapaxes(
            self._blocks["factor"][entries], 1, 2
        )
        upper[np.abs(upper) < 1e-10 * upper.max(axis=-1, keepdims=True)] = 0
        values = upper[..., None] * share[:, :, None]
        rows = np.broadcast_to(edge[:, :, None, :, None] + np.arange(2), values.shape)
        kept = values != 0
        return kept.sum(axis=(3, 4)).ravel(), self.layout.global_numbers(rows[kept]), values[kept]
