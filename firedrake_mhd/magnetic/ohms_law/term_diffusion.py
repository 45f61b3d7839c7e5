"""An implicit half step of the electric fields that diffuse H, in some directions or in all."""

from __future__ import annotations

from typing import Any

import firedrake as fd
import numpy as np
import ufl
from firedrake.assemble import get_assembler
from firedrake.petsc import PETSc
from petsctools import OptionsManager

from ...discrete.matrices import as_operator, scale_with_unit_rows
from ...discrete.spaces import FieldSpaces
from ...errors import StepRefused
from ...model.calculus import lifted
from .. import forms
from ..preconditioners.algebra.factors import cholesky_options, factors_fit
from ..records import StepData

_EXACT, _ROUGH = 1e-11, 1e-2
# Multigrid knows no soft modes of a diffusion that spares the current along the field.
_ITERATIVE = {
    "ksp_type": "cg",
    "ksp_norm_type": "natural",
    "ksp_atol": 0.0,
    "ksp_max_it": 10_000,
    "pc_type": "sor",
    "pc_sor_local_symmetric": None,
}


class TermDiffusion:
    """Solves with M + dt K / 2, scaled. K is that of a tensor plus the stated resistivity."""

    def __init__(
        self,
        spaces: FieldSpaces,
        tensor: Any,
        scale: np.ndarray,
        parameters: dict[str, Any],
        prefix: str,
    ) -> None:
        cells = self._cells = spaces.cells
        self._scale = scale
        self._half_step = fd.Constant(0.0)
        self._stated = fd.Function(fd.FunctionSpace(cells.mesh, "DG", 0))
        trial, test = (
            lifted(spaces.as_vector(fd.split(argument(spaces.whole))))
            for argument in (fd.TrialFunction, fd.TestFunction)
        )
        current, test_curl = map(cells.geometry.curl, (trial, test))
        electric = ufl.sym(tensor) * current + self._stated * current
        rate = forms.ohm_term(self._half_step * electric, test_curl, spaces.dx)
        self._form = forms.mass(trial, test, spaces.dx) + rate
        defaults = cholesky_options(cells.comm) if factors_fit(cells) else _ITERATIVE
        if "pc_type" in parameters:
            defaults = {name: value for name, value in _ITERATIVE.items() if name[:3] == "ksp"}
        self._options = OptionsManager({**defaults, **parameters}, prefix)
        self._solver: Any = None

    def update(self, data: StepData) -> None:
        """Take the tensor's Functions as they are now."""
        self._half_step.assign(data.dt / 2)
        rows = self._cells.dofs(self._stated.function_space())[:, 0]
        self._stated.dat.data_wo[rows] = data.stated
        if self._solver is None:
            self._assemble = get_assembler(self._form, mat_type="aij").assemble
            self._matrix = self._assemble()
            self._solver = PETSc.KSP().create(self._cells.comm)
            self._solver.setOperators(self._matrix.petscmat)
            self._options.set_from_options(self._solver)
            self._solve = as_operator(self._solver.solve, self._matrix.petscmat)
        with PETSc.Log.Event("MHDStiffSetUp"), self._options.inserted_options():
            matrix = self._assemble(tensor=self._matrix).petscmat
            scale_with_unit_rows(matrix, self._scale)
            matrix.setOption(PETSc.Mat.Option.SPD, True)
            self._solver.setUp()

    def precondition(self, load: np.ndarray, out: np.ndarray) -> None:
        """Solve approximately."""
        self._solver.setTolerances(rtol=_ROUGH)
        self._solve(load, out)

    def solve(self, load: np.ndarray, out: np.ndarray) -> None:
        """Solve, or raise StepRefused."""
        self._solver.setTolerances(rtol=_EXACT)
        self._solve(load, out)
        if (reason := self._solver.getConvergedReason()) < 0:
            raise StepRefused(f"the solve of a term's diffusion failed with KSP reason {reason}")
