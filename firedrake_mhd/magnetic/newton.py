"""PETSc's SNES for one of the step's systems, with the user's options."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from firedrake.petsc import PETSc
from petsctools import OptionsManager

from ..errors import StepRefused
from .preconditioner import Shell
from .systems import System

_DEFAULTS = {
    "snes_type": "newtonls",
    "snes_linesearch_type": "basic",
    "snes_rtol": 1e-10,
    "snes_atol": 0.0,
    "snes_max_it": 25,
}
_Reason = PETSc.SNES.ConvergedReason
_REASONS = {value: name for name, value in vars(_Reason).items() if name.startswith("DIVERGED")}


class Newton:
    """Solves until the residual is `snes_rtol` times the change that the step makes.

    Both are square roots of energies, so the test holds in any units, and for a small
    perturbation of a huge field.

    Attributes:
        unknowns: The first guess before :meth:`solve`, and the solution after it.
        used_options: The names of the options that PETSc has read.
    """

    def __init__(
        self, system: System, defaults: Mapping[str, Any], chosen: Mapping[str, Any], prefix: str
    ) -> None:
        self.system = system
        self.unknowns, residual = system.matrix.createVecs()
        snes = self._snes = PETSc.SNES().create(system.matrix.comm)
        snes.setFunction(self._residual, residual)
        snes.setJacobian(self._jacobian, system.matrix)
        snes.setConvergenceTest(self._converged)
        if system.precondition is not None:
            snes.ksp.pc.setType("python")
            snes.ksp.pc.setPythonContext(Shell(system.precondition))
        self._options = OptionsManager({**_DEFAULTS, **defaults, **chosen}, prefix)
        self.used_options: set[str] = set()
        self._adapts_ksp = not {"ksp_rtol", "snes_ksp_ew"} & {*chosen}
        snes.setOptionsPrefix(prefix)
        with self._inserted_options():
            snes.setFromOptions()
        if snes.ksp.pc.getType() == "fieldsplit":
            first = self.unknowns.getOwnershipRange()[0]
            for number, rows in enumerate(system.fields.values()):
                size = rows.stop - rows.start
                indices = PETSc.IS().createStride(size, first + rows.start, 1, comm=snes.comm)
                snes.ksp.pc.setFieldSplitIS((str(number), indices))
        self.iterations = np.zeros(2, dtype=int)

    def solve(self, round_off: float, extra_change: Any = None) -> None:
        """Solve, or raise StepRefused. Adds the Newton and Krylov iterations to `iterations`.

        Args:
            round_off: A residual that cannot be told from zero.
            extra_change: Returns the size of changes that are not among the unknowns.
        """
        self._round_off, self._extra_change = round_off, extra_change
        with self._inserted_options():
            self._snes.solve(None, self.unknowns)
        self.iterations += self._snes.getIterationNumber(), self._snes.getLinearSolveIterations()
        reason = self._snes.getConvergedReason()
        if reason < 0:
            raise StepRefused(f"the magnetic solve failed with SNES {_REASONS.get(reason, reason)}")

    @contextmanager
    def _inserted_options(self) -> Iterator[None]:
        with self._options.inserted_options():
            yield
            database, prefix = PETSc.Options(), self._options.options_prefix
            self.used_options |= {n for n in self._options.parameters if database.used(prefix + n)}

    def _residual(self, _: Any, unknowns: Any, out: Any) -> None:
        self.system.residual(unknowns.array_r, out.array_w)

    def _jacobian(self, _: Any, unknowns: Any, matrix: Any, *__: Any) -> None:
        self.system.linearise()

    def _converged(self, snes: Any, iteration: int, norms: tuple[float, float, float]) -> int:
        import os
        K = [float(k) for k in os.environ.get("KN", "1e-4,0.3").split(",")]
        residual = norms[2]
        if not np.isfinite(residual):
            return _Reason.DIVERGED_FUNCTION_NANORINF
        rtol, atol, _, most = snes.getTolerances()
        change = np.hypot(self.unknowns.norm(), self._extra_change() if self._extra_change else 0)
        if residual <= rtol * change:
            return _Reason.CONVERGED_FNORM_RELATIVE
        if residual <= max(atol, self._round_off):
            return _Reason.CONVERGED_FNORM_ABS
        if iteration >= most:
            return _Reason.DIVERGED_MAX_IT
        if iteration == 0:
            self._first_residual = residual
        elif residual > 1e4 * self._first_residual:
            return _Reason.DIVERGED_DTOL
        if self._adapts_ksp:
            # Solve no further than the nonlinear error that will remain, or than is needed.
            needed = max(rtol * change, atol, self._round_off) / residual
            snes.ksp.setTolerances(rtol=max(K[1] * needed, K[0] if iteration == 0 else 1e-8))
        return _Reason.CONVERGED_ITERATING
