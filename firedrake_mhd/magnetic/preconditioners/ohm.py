"""The preconditioner of steps in which the waves of terms of Ohm's law cross many cells."""

from __future__ import annotations

from typing import Any

import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler
from firedrake.petsc import PETSc
from petsctools import OptionsManager

from ...discrete.matrices import Operator, as_operator, scale_with_unit_rows
from ...discrete.spaces import FieldSpaces
from ...model.calculus import lifted
from .. import forms
from ..ohms_law.added_terms import AddedTerms
from ..ohms_law.term_diffusion import TermDiffusion
from ..ohms_law.term_waves import STIFF, TermWaves
from ..records import StepData
from ..solve.options import Options
from .algebra.mass_inverse import MassInverse
from .base import Ageing, Preconditioner, flexible_recurrence

# By dimension: the stiffness above which factors pay for themselves, and their most rows.
_FACTORED = {1: STIFF, 2: 15, 3: 50}
_MOST_ROWS = {1: np.inf, 2: 500_000, 3: 20_000}


class OhmPreconditioner(Preconditioner):
    """Factors of the mass matrix plus the derivatives of the terms and of η j.

    Where they do not pay it is the mass matrix's. A stiff diffusion alone has its own solve.
    """

    name = "ohm"
    has_costly_iterations = True

    def __init__(
        self,
        spaces: FieldSpaces,
        terms: AddedTerms,
        waves: TermWaves,
        scale: np.ndarray,
        mass: MassInverse,
        options: Options,
        diffusion: TermDiffusion | None,
    ) -> None:
        self._diffusion, self._is_fixed = diffusion, options.needs_fixed_preconditioner
        self.krylov = flexible_recurrence(options)
        self._cells = spaces.cells
        self._terms, self._waves = terms, waves
        self._scale = scale
        self._mass = mass
        self._parameters, self._prefix = options.inner("ohm_")
        self._dt = fd.Constant(0.0)
        self._resistivity = fd.Function(fd.FunctionSpace(spaces.cells.mesh, "DG", 0))
        trial, test = (
            lifted(spaces.as_vector(fd.split(argument(spaces.whole))))
            for argument in (fd.TrialFunction, fd.TestFunction)
        )
        dx = spaces.dx
        curls = (
            spaces.cells.geometry.mirrored_curl(trial),
            spaces.cells.geometry.mirrored_curl(test),
        )
        rates = self._terms.derivative + forms.diffusion(self._resistivity / 2, *curls, dx)
        self._form = forms.mass(trial, test, dx) + self._dt * rates
        self._solver: Any = None
        self._whole: Any = None
        self._ageing = Ageing(50, (0.7, 1.4))
        rows = self._cells.comm.allreduce(len(scale))
        has_lu = self._cells.comm.size == 1 or PETSc.Sys.hasExternalPackage("mumps")
        fits = has_lu and rows <= _MOST_ROWS[self._cells.dimension]
        self._threshold = (
            STIFF if self._parameters else _FACTORED[self._cells.dimension] if fits else np.inf
        )
        self._uses_factors = False
        self._apply: Operator = mass.apply

    def pays(self, data: StepData) -> bool:
        return self._waves.stiffness > max(STIFF, data.rates.alfven * data.dt)

    def prepare(self, data: StepData) -> None:
        if self._diffusion is not None and data.terms_ring and self._terms.turning is None:
            self._apply = self._diffusion.solve if self._is_fixed else self._diffusion.precondition
            return
        threshold = self._threshold / (2 if self._uses_factors else 1)
        self._uses_factors = self._waves.stiffness > threshold
        # A stiff diffusion's factors are of no use once the field has turned a little.
        if self._uses_factors and (data.terms_ring or self._ageing.is_due(data.dt)):
            with PETSc.Log.Event("MHDStiffSetUp"):
                self._factorise(data)
            self._ageing.renew(data.dt)
        self._apply = self._solve if self._uses_factors else self._mass.apply

    def apply(self, load: np.ndarray, out: np.ndarray) -> None:
        self._apply(load, out)

    def record(self, iterations: int) -> None:
        self._ageing.record(iterations)

    def _factorise(self, data: StepData) -> None:
        self._dt.assign(data.dt)
        rows = self._cells.dofs(self._resistivity.function_space())[:, 0]
        self._resistivity.dat.data_wo[rows] = data.stated + data.artificial
        if self._solver is None:
            self._assemble = get_assembler(self._form, mat_type="aij").assemble
            self._matrix = self._assemble()
        else:
            self._assemble(tensor=self._matrix)
        matrix = self._matrix.petscmat
        if self._terms.turning is not None:
            whole = self._terms.turning.derivative()
            whole.scale(data.dt / 2)
            whole.axpy(1, matrix)
            matrix = self._whole = whole.copy(self._whole, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            whole.destroy()
        scale_with_unit_rows(matrix, self._scale)
        if self._solver is None:
            defaults = {} if "pc_type" in self._parameters else self._defaults()
            options = {"ksp_type": "preonly", **defaults, **self._parameters}
            self._options = OptionsManager(options, self._prefix)
            self._solver = PETSc.KSP().create(matrix.comm)
            self._solver.setOperators(matrix)
            self._options.set_from_options(self._solver)
            self._solve = as_operator(self._solver.solve, matrix)
        with self._options.inserted_options():
            self._solver.setUp()
            self._solver.pc.setUpOnBlocks()

    def _defaults(self) -> dict[str, Any]:
        is_line = self._cells.dimension == self._cells.comm.size == 1
        if is_line or not PETSc.Sys.hasExternalPackage("mumps"):
            return {"pc_type": "lu", "pc_factor_mat_ordering_type": "nd"}
        return {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
