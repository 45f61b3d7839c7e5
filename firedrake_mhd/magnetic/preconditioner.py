"""A preconditioner for the mass matrix of H, which is all that a step needs unless it is stiff."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from ..spaces import FieldSpaces
from . import forms
from .cell_loops import CellLoops
from .vertex_blocks import VertexBlocks

Operator = Callable[[np.ndarray, np.ndarray], None]


class MassPreconditioner:
    """Acts on scaled vectors, in which Jacobi's method is the identity.

    That suffices on quadrilaterals and hexahedra, however stretched, because the components
    decouple. On simplices they do not, and the first part needs more.
    """

    def __init__(self, spaces: FieldSpaces, loops: CellLoops) -> None:
        self._along, self._across_factor = loops.numbering.slices[0], 1.0
        self._solve_along: Operator | None = None
        if (spaces.family, spaces.degree) == ("N2curl", 1):
            self._solve_along = VertexBlocks(spaces, loops).apply
            self._across_factor = 0.5  # Lumped too, so that both parts have one spectrum.
        elif spaces.family in ("N1curl", "N2curl"):
            self._solve_along = _incomplete_cholesky(spaces, loops)

    def apply(self, load: np.ndarray, out: np.ndarray) -> None:
        """Approximately solve with the mass matrix."""
        if self._solve_along is None:
            out[:] = load
            return
        across = slice(self._along.stop, None)
        self._solve_along(load[self._along], out[self._along])
        np.multiply(load[across], self._across_factor, out=out[across])


def _incomplete_cholesky(spaces: FieldSpaces, loops: CellLoops) -> Operator:
    space, rows = spaces.parts[0], loops.numbering.slices[0]
    form = forms.mass(fd.TrialFunction(space), fd.TestFunction(space), fd.dx)
    matrix = fd.assemble(form, mat_type="aij").petscmat
    scale, fixed = matrix.createVecs()
    scale.array[:], fixed.array[:] = loops.scale[rows], 1 - loops.numbering.free[rows]
    matrix.diagonalScale(scale, scale)
    matrix.setDiagonal(fixed, PETSc.InsertMode.ADD_VALUES)
    factors = PETSc.PC().create(PETSc.COMM_SELF)
    factors.setType("icc")
    factors.setFactorLevels(1)
    factors.setOperators(matrix.getDiagonalBlock())
    return as_operator(factors.apply, factors.getOperators()[0])


def as_operator(apply: Callable[[Any, Any], None], matrix: Any) -> Operator:
    """An operation on a matrix's PETSc vectors as one on their arrays."""
    source, target = matrix.createVecs()

    def operator(load: np.ndarray, out: np.ndarray) -> None:
        source.array[:] = load
        apply(source, target)
        out[:] = target.array_r

    return operator


class Shell:
    """The context of a Python matrix or preconditioner that works on arrays."""

    def __init__(self, operator: Operator) -> None:
        self._operator = operator

    def mult(self, _: Any, source: Any, target: Any) -> None:
        """PETSc's name for a matrix's action."""
        self._operator(source.array_r, target.array_w)

    apply = mult


def shell_matrix(comm: Any, size: int, operator: Operator) -> Any:
    """A square PETSc matrix with `size` rows on this rank, known by its action."""
    matrix = PETSc.Mat().createPython(((size, None), (size, None)), Shell(operator), comm=comm)
    return matrix.setUp()
