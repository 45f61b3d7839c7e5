"""A sparse inverse of the mass matrix of the lowest element on hexahedra.

On a box, that matrix couples parallel edges by (1/4, 1, 1/4) in each direction across them. The
same with (-1/4, 1, -1/4) takes its condition number from 9 to 16/9.
"""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ....compiled.batches import batch_count, in_batches, lane_count, zeros
from ....compiled.parloops import Program
from ....discrete.matrices import Operator
from ...coupling.cell_loops import SPARE_DOFS, CellLoops


class ParallelEdges:
    """The inverse, for scaled vectors in double precision and for unscaled ones in single."""

    def __init__(self, loops: CellLoops) -> None:
        numbering = loops.numbering
        self._loops = loops
        self._layout = numbering.layout
        self._dofs = in_batches(numbering.dofs, 2 * loops.lanes, self._layout.size)
        self._double: tuple[np.ndarray, np.ndarray, Callable[[], None]] | None = None

    def apply(self, load: np.ndarray, out: np.ndarray) -> None:
        """For the owned rows of a scaled vector."""
        given, solution, add = self._double = self._double or self._kernel(float)
        free = self._loops.numbering.free
        np.multiply(load, free, out=given[: len(load)])
        self._layout.update(given)
        solution[:] = 0
        add()
        self._layout.accumulate(solution)
        np.add(load, free * solution[: len(load)], out=out)

    def release(self) -> None:
        """Free what only :meth:`apply` needs, until it is called again."""
        self._double = None

    def unscaled(self) -> Operator:
        """In single precision's units. The caller looks after the ghosts."""
        given, solution, add = self._kernel(np.float32)
        scale = np.zeros_like(given)
        owned = self._layout.owned
        rows = slice(len(given))
        scale[:owned] = self._loops.unitless_scale()
        self._layout.update(scale)

        def apply(load: np.ndarray, out: np.ndarray) -> None:
            np.multiply(load[rows], scale, out=given)
            solution[:owned] = given[:owned]
            solution[owned:] = 0
            add()
            np.multiply(solution, scale, out=out[rows])

        return apply

    def _kernel(self, dtype: Any) -> tuple[np.ndarray, np.ndarray, Callable[[], None]]:
        loops = self._loops
        load, solution = (zeros(self._layout.size + SPARE_DOFS, dtype=dtype) for _ in range(2))
        program = Program(
            loops.cells.comm,
            [Path(__file__).with_suffix(".c")],
            constants={name: loops.constants[name] for name in ("edge_dof", "edge_sign")},
            arrays={"dofs": self._dofs, "load": load, "solution": solution},
            numbers={},
            dtype=dtype,
        )
        batches = range(batch_count(loops.cells.count, lane_count(loops.cells.comm, dtype)))
        return load, solution, program.loop("parallel_edges", batches)
