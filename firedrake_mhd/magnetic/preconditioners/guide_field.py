"""The preconditioner of 2D steps in a strong field across the mesh."""

from __future__ import annotations

import firedrake as fd
import numpy as np

from ...discrete.matrices import scale_matrix
from ...state import State
from .. import forms
from ..coupling.kernel_equations import KernelEquations
from ..records import StepData
from ..solve.options import Options
from .algebra.mass_inverse import TunedMassInverse
from .algebra.multigrid import MULTIGRID, InnerSolver
from .base import flexible_recurrence
from .nodal_matrix import NodalMatrixPreconditioner, force_matrix

_LEAST_COURANT = 5  # The Alfvén Courant number above which it pays.
# Up to this diagonal, a Courant number of about 60, incomplete factors beat multigrid.
_MULTIGRID_STIFFNESS = 2000
_SCHWARZ = {"pc_type": "asm", "pc_asm_overlap": 2, "sub_pc_type": "icc", "sub_pc_factor_levels": 2}


class GuideFieldPreconditioner(NodalMatrixPreconditioner):
    """For the reduced system, when only the components across the mesh are strong.

    They alone then carry the fast waves, and their block is M + G' G.
    """

    name = "guide"

    def __init__(
        self, state: State, equations: KernelEquations, mass: TunedMassInverse, options: Options
    ) -> None:
        super().__init__(state, equations, mass, options)
        if "ksp_type" in self._parameters:
            self.krylov = flexible_recurrence(options)

    def pays(self, data: StepData) -> bool:
        alfven, along = data.rates.alfven * data.dt, data.rates.along * data.dt
        is_guided = alfven >= _LEAST_COURANT and along < min(_LEAST_COURANT, alfven / 2)
        return is_guided and data.viscosity is None

    def apply(self, load: np.ndarray, out: np.ndarray) -> None:
        assert self._inner is not None
        self._mass.apply(load, out)
        self._inner.apply(load[self._rows] * self._unit, out[self._rows])
        out[self._rows] *= self._unit

    def _set_up(self) -> InnerSolver:
        loops = self._equations.loops
        space = self._spaces.cells.nodal_space
        self._rows = loops.numbering.slices[-1]
        across = self._spaces.across(self._spaces.cells.geometry.radius)
        scale = loops.scale[self._rows]
        change = across * fd.TrialFunction(space)
        force = force_matrix(self._state, self._equations, [0, 0, change], scale)
        matrix = force.transposeMatMult(force)
        mass = fd.assemble(
            forms.mass(change, across * fd.TestFunction(space), self._spaces.dx)
        ).petscmat
        scale_matrix(mass, scale, scale)
        matrix.axpy(1, mass)
        diagonal = matrix.getDiagonal()
        diagonal.array[scale == 0] = 1
        matrix.setDiagonal(diagonal)
        self._unit = diagonal.array_r**-0.5
        scale_matrix(matrix, self._unit, self._unit)
        stiffest = diagonal.max()[1]
        method = MULTIGRID if stiffest > _MULTIGRID_STIFFNESS else _SCHWARZ
        return self._inner_solver(matrix, self._unit**2, 12, {"ksp_type": "preonly", **method})
