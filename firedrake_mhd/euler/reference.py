"""The paper's low-order update as plain PyOP2 parloops. The tests hold the tuned kernels to it."""

from __future__ import annotations

import itertools
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from pyop2 import op2

from ..discrete.problem import Problem, discretised
from ..errors import SetupError
from ..model.gas import IsothermalGas


class LowOrderUpdate:
    """One forward step of the first-order scheme, with no boundary conditions.

    It is slow, and there to be read and built on. Call its methods on all ranks. Their `unknowns`
    are a Function like `State.conserved`.

    Attributes:
        pairs: The PyOP2 set of every two nodes (i, j) that share one of this rank's cells.
        ends: The map from those to i and j.
        c: For each pair, c_ij and c_ji, where c_ij is the integral of φ_i ∇φ_j.
        viscosity: For each pair, d_ij.
    """

    def __init__(self, problem: Problem) -> None:
        problem = discretised(problem)
        cells = problem.cells
        gas = problem.gas
        space = cells.nodal_space
        self._comm = cells.comm
        corners = cells.dofs(space)
        ends = corners[:, list(itertools.combinations(range(corners.shape[1]), 2))]
        ends = np.unique(np.sort(ends.reshape(-1, 2)), axis=0).astype(PETSc.IntType)
        # No pair counts as core, which PyOP2 would visit before the ghosts have arrived.
        self.pairs = op2.Set((0, len(ends), len(ends)), name="pairs", comm=cells.comm)
        self.ends = op2.Map(self.pairs, space.node_set, 2, ends)

        test, trial = fd.TestFunction(space), fd.TrialFunction(space)
        self._mass = fd.assemble(test * fd.dx(degree=3)).dat
        directions = range(cells.dimension)
        matrices = [fd.assemble(test * trial.dx(k) * fd.dx(degree=3)).petscmat for k in directions]
        c = np.stack([_entries(matrix, ends) for matrix in matrices], axis=-1)
        self.c = op2.Dat(self.pairs ** (2, cells.dimension), c)
        self.viscosity = op2.Dat(self.pairs, dtype=float)

        # Ranks that have the same pair share it.
        copies = matrices[0]
        copies.zeroEntries()
        copies.setValuesLocalRCV(ends[:, :1], ends[:, 1:], np.ones((len(ends), 1)), addv=True)
        copies.assemble()
        self._share = op2.Dat(self.pairs, 1 / _entries(copies, ends).sum(axis=1))

        macros = {"DIMENSION": cells.dimension, "UNKNOWNS": problem.components + 2}
        if isinstance(gas, IsothermalGas):
            raise SetupError("LowOrderUpdate has the wave speeds of an IdealGas only")
        if cells.geometry.is_axisymmetric:
            raise SetupError("LowOrderUpdate does not have the terms of axisymmetry")
        numbers = {"GAMMA": gas.gamma, "COVOLUME": gas.covolume}
        self._source = "".join(f"#define {n} {v!r}\n" for n, v in (macros | numbers).items())
        self._source += Path(__file__).with_suffix(".c").read_text()

    def kernel(self, name: str, code: str = "") -> Any:
        """A PyOP2 kernel of C code, which can use the macros and functions of `reference.c`."""
        return op2.Kernel(self._source + code, name)

    def set_viscosity(self, unknowns: fd.Function) -> None:
        """Set `viscosity` from a guaranteed bound of the wave speeds."""
        arguments = self.viscosity(op2.WRITE), unknowns.dat(op2.READ, self.ends), self.c(op2.READ)
        op2.par_loop(self.kernel("graph_viscosity"), self.pairs, *arguments)

    def max_step(self) -> float:
        """The longest step that is a convex combination, with the present `viscosity`."""
        sums = op2.Dat(self._mass.dataset, dtype=float)
        weights = self.viscosity(op2.READ), self._share(op2.READ)
        op2.par_loop(self.kernel("sum_viscosity"), self.pairs, sums(op2.INC, self.ends), *weights)
        step = op2.Global(1, np.finfo(float).max, comm=self._comm)
        arguments = step(op2.MIN), sums(op2.READ), self._mass(op2.READ)
        op2.par_loop(self.kernel("step_limit"), self.ends.toset, *arguments)
        return float(step.data_ro[0])

    def advance(self, unknowns: fd.Function, dt: float) -> None:
        """Update the unknowns in place, with the present `viscosity`."""
        rates = fd.Function(unknowns.function_space()).dat
        op2.par_loop(
            self.kernel("sum_rates"),
            self.pairs,
            rates(op2.INC, self.ends),
            unknowns.dat(op2.READ, self.ends),
            *(dat(op2.READ) for dat in (self.c, self.viscosity, self._share)),
        )
        step = op2.Global(1, float(dt), comm=self._comm)
        given = (dat(op2.READ) for dat in (rates, self._mass, step))
        op2.par_loop(self.kernel("update"), self.ends.toset, unknowns.dat(op2.RW), *given)


def _entries(matrix: Any, ends: np.ndarray) -> np.ndarray:
    """The entries (i, j) and (j, i) for pairs of local nodes, whichever rank has their rows."""
    from scipy import sparse  # Slow to import.

    numbers = matrix.getLGMap()[0].indices
    rows = PETSc.IS().createGeneral(np.sort(numbers), comm=PETSc.COMM_SELF)
    local = matrix.createSubMatrices(rows)[0]
    entries = sparse.csr_array(local.getValuesCSR()[::-1], shape=local.size)
    i, j = np.argsort(np.argsort(numbers))[ends].T
    return np.column_stack([entries[i, j], entries[j, i]]) if len(i) else np.zeros((0, 2))
