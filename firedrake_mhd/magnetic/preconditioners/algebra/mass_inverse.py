"""Approximate inverses of the mass matrix of H."""

from __future__ import annotations

from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from ....discrete.geometry.layout import Layout
from ....discrete.matrices import Operator, as_operator, block_diagonal, scale_matrix
from ....discrete.spaces import FieldSpaces
from ... import forms
from ...coupling.cell_loops import CellLoops
from ...numbering import FieldNumbering
from .parallel_edges import ParallelEdges
from .vertex_blocks import VertexBlocks


class MassInverse:
    """Acts on scaled vectors, in which Jacobi's method is the identity. It uses no kernel.

    That suffices on quadrilaterals and hexahedra, however stretched, because the components
    decouple. On simplices they do not, and the first part gets incomplete factors.
    """

    def __init__(self, spaces: FieldSpaces, numbering: FieldNumbering, scale: np.ndarray) -> None:
        self._along = numbering.slices[0]
        self._across_factor = 1.0
        self._solve_along: Operator | None = None
        if self._needs_factors(spaces):
            self._solve_along = _incomplete_cholesky(spaces, numbering, scale)

    def apply(self, load: np.ndarray, out: np.ndarray) -> None:
        """Approximately solve with the mass matrix."""
        if self._solve_along is None:
            out[:] = load
            return
        across = slice(self._along.stop, None)
        self._solve_along(load[self._along], out[self._along])
        np.multiply(load[across], self._across_factor, out=out[across])

    def release(self) -> None:
        """Free the arrays that :meth:`apply` has worked in."""

    def _needs_factors(self, spaces: FieldSpaces) -> bool:
        return spaces.family in ("N1curl", "N2curl")


class TunedMassInverse(MassInverse):
    """Has cheap and better inverses for the default elements on simplices and on hexahedra."""

    def __init__(self, spaces: FieldSpaces, loops: CellLoops) -> None:
        self._loops = loops
        self._blocks = self._edges = None
        if (spaces.family, spaces.degree) == ("N2curl", 1):
            self._blocks = VertexBlocks(spaces, loops)
        elif spaces.is_lowest_on_hexahedra:
            self._edges = ParallelEdges(loops)
        super().__init__(spaces, loops.numbering, loops.scale)
        if (inverse := self._blocks or self._edges) is not None:
            self._solve_along = inverse.apply
        if self._blocks is not None:
            self._across_factor = 0.5  # Lumped too, so that both parts have one spectrum.

    def release(self) -> None:
        if (inverse := self._blocks or self._edges) is not None:
            inverse.release()

    def unscaled(self) -> tuple[Operator, Layout]:
        """The same for :class:`SingleBiCGStab`, and the rows that it reads and adds to."""
        if self._edges is not None:
            return self._edges.unscaled(), self._loops.numbering.layout
        blocks = self._blocks
        scale = self._loops.unitless_scale()
        comm = self._loops.cells.comm
        no_ghosts = np.zeros(0, dtype=int)
        layout = Layout(comm, len(scale), no_ghosts) if blocks is None else blocks.layout
        if blocks is None and self._solve_along is not None:
            return as_unscaled(self.apply, scale), layout
        rows = slice(0 if blocks is None else self._along.stop, len(scale))
        diagonal = (self._across_factor * scale[rows] ** 2).astype(np.float32)

        def apply(load: np.ndarray, out: np.ndarray) -> None:
            if blocks is not None:
                blocks.add_solution(load, out)
            np.multiply(load[rows], diagonal, out=out[rows])

        return apply, layout

    def apply_sparse(self, load: np.ndarray, out: np.ndarray) -> None:
        """Multiply by R' R, for the R of :meth:`sparse_root`."""
        if self._blocks is None:
            out[:] = load
        else:
            self.apply(load, out)

    def sparse_root(self) -> Any:
        """A sparse R for which R' R is near the inverse of the mass matrix."""
        if self._blocks is None:
            ones = np.ones((self._loops.numbering.owned, 1, 1))
            return block_diagonal(self._loops.cells.comm, ones)
        return self._blocks.root(self._across_factor)

    def _needs_factors(self, spaces: FieldSpaces) -> bool:
        return self._blocks is None and super()._needs_factors(spaces)


def as_unscaled(apply: Operator, scale: np.ndarray) -> Operator:
    """A preconditioner of scaled vectors as one of unscaled arrays, which may be longer."""
    rows = slice(len(scale))
    solution = np.empty_like(scale)

    def operator(load: np.ndarray, out: np.ndarray) -> None:
        apply(scale * load[rows], solution)
        np.multiply(solution, scale, out=out[rows])

    return operator


def _incomplete_cholesky(
    spaces: FieldSpaces, numbering: FieldNumbering, scale: np.ndarray
) -> Operator:
    space = spaces.parts[0]
    rows = numbering.slices[0]
    form = forms.mass(fd.TrialFunction(space), fd.TestFunction(space), spaces.dx)
    matrix = fd.assemble(form, mat_type="aij").petscmat
    scale_matrix(matrix, scale[rows], scale[rows])
    fixed = matrix.createVecRight()
    fixed.array[:] = 1 - numbering.free[rows]
    matrix.setDiagonal(fixed, PETSc.InsertMode.ADD_VALUES)
    factors = PETSc.PC().create(PETSc.COMM_SELF)
    factors.setType("icc")
    factors.setFactorLevels(1)
    factors.setOperators(matrix.getDiagonalBlock())
    return as_operator(factors.apply, factors.getOperators()[0])
