"""Algebraic multigrid that finds a matrix's soft modes by itself.

The stiff limit's matrices have wide stencils, and on regular meshes several checkerboards cost
them as little as a constant does. Standard multigrid misses those. Here, random vectors are
smoothed until only such modes remain, and smoothed aggregation is given them to reproduce.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from firedrake.petsc import PETSc
from petsctools import OptionsManager

_CUT = 8  # Eigenvalues up to this multiple of the least count as soft.
_MOST_STEPS = 600
MULTIGRID = {
    "pc_type": "gamg",
    "pc_gamg_aggressive_coarsening": 1,
    "pc_gamg_coarse_eq_limit": 500,
}


class InnerSolver:
    """A KSP for a symmetric positive matrix with a unit diagonal, as an operator on arrays.

    Args:
        matrix: The matrix.
        softness: Estimates of its least eigenvalue, from the nodes of this rank.
        modes: How many soft modes multigrid gets.
        parameters, prefix: The KSP's options.
    """

    def __init__(
        self, matrix: Any, softness: np.ndarray, modes: int, parameters: dict[str, Any], prefix: str
    ) -> None:
        options = OptionsManager(parameters, prefix)
        self._rows: Any = slice(None)
        if options.parameters.get("pc_type") in ("cholesky", "lu"):
            self._rows, matrix = _coupled_part(matrix)
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        self._solver = PETSc.KSP().create(matrix.comm)
        self._solver.setOperators(matrix)
        options.set_from_options(self._solver)
        if self._solver.pc.getType() == "gamg":
            sums = matrix.comm.tompi4py().allreduce(
                np.array([np.log(softness).sum(), len(softness)])
            )
            matrix.setNearNullSpace(_soft_modes(matrix, np.exp(sums[0] / sums[1]), modes))
        self._load, self._solution = matrix.createVecs()
        # The levels read their options during the first solve.
        with options.inserted_options():
            self._solver.solve(*matrix.createVecs())

    def apply(self, load: np.ndarray, out: np.ndarray) -> None:
        """Solve, as accurately as the options say."""
        self._load.array[:] = load[self._rows]
        self._solver.solve(self._load, self._solution)
        out[:] = load
        out[self._rows] = self._solution.array_r

    def destroy(self) -> None:
        """Free the matrices now, and not at some later garbage collection."""
        matrix = self._solver.getOperators()[0]
        self._solver.destroy()
        matrix.destroy()


def _coupled_part(matrix: Any) -> tuple[np.ndarray, Any]:
    """Destroy a matrix, and return the local rows that are not the identity's, and their block."""
    lengths = np.diff(matrix.getValuesCSR()[0])
    lengths[:1] = 2  # Factorisations refuse an empty matrix.
    rows = np.flatnonzero(lengths > 1)
    numbers = (matrix.getOwnershipRange()[0] + rows).astype(PETSc.IntType)
    chosen = PETSc.IS().createGeneral(numbers, comm=matrix.comm)
    block = matrix.createSubMatrix(chosen, chosen)
    matrix.destroy()
    return rows, block


def _soft_modes(matrix: Any, least: float, count: int) -> Any:
    largest = matrix.norm(PETSc.NormType.INFINITY)
    random = np.random.default_rng(matrix.comm.rank)
    modes: list[Any] = []
    previous, product = matrix.createVecs()
    steps = int(np.clip(3 * np.sqrt(largest / (_CUT * least)), 10, _MOST_STEPS))
    cut = largest * (3 / steps) ** 2
    centre, radius = (largest + cut) / 2, (largest - cut) / 2
    for _ in range(min(count, matrix.getSize()[0])):
        # A Chebyshev polynomial, which is small on all eigenvalues above the cut.
        mode = previous.duplicate()
        mode.array[:] = random.standard_normal(mode.getLocalSize())
        previous.zeroEntries()
        for _ in range(steps):
            matrix.mult(mode, product)
            previous.axpby(2 * centre / radius, -1, mode)
            previous.axpy(-2 / radius, product)
            mode, previous = previous, mode
        for other in modes:
            mode.axpy(-mode.dot(other), other)
        mode.normalize()
        modes.append(mode)
    return PETSc.NullSpace().create(vectors=modes, comm=matrix.comm)
