"""PETSc's SNES for one of the step's systems, with the user's options."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from ...discrete.matrices import Operator, Shell
from ...errors import SetupError, SolverError, StepRefused
from ...support.heap import weakly
from ...support.petsc_errors import cause_of
from ..coupling.protocols import System
from ..numbering import FieldNumbering
from .options import Inserted
from .past_steps import Compact

_DEFAULTS = {
    "snes_type": "newtonls",
    "snes_linesearch_type": "basic",
    "snes_linesearch_atol": 0.0,
    "snes_rtol": 1e-9,
    "snes_atol": 0.0,
    "snes_max_it": 25,
    "ksp_atol": 0.0,
}
_WANDERING = ("snes_type", "snes_linesearch_", "npc_")
_ROUND_OFF = 4e-16
# A first residual below this, as in a pulse's far tail, is left: its square would soon underflow.
_UNSOLVABLE = 1e-100
# Where iterations are costly, a step that changes next to nothing stops at the smaller of these
# shares of its change and of the field. That is all that accuracy and conservation need.
_LEAST_DIGITS, _CONSERVED = 1e-4, 2e-11
_Reason = PETSc.SNES.ConvergedReason
_REASONS = {value: name for name, value in vars(_Reason).items() if name.startswith("DIVERGED")}


def with_defaults(defaults: Mapping[str, Any], chosen: Mapping[str, Any]) -> dict[str, Any]:
    """All options of a SNES, without the defaults that could contradict the chosen ones."""
    options = {**_DEFAULTS, **defaults}
    if {"ksp_type", "ksp_norm_type"} & {*chosen}:
        options.pop("ksp_pc_side", None)
    return {**options, **chosen}


def new_snes(matrix: Any, precondition: Operator | None) -> Any:
    """A SNES for a Jacobian, with the default preconditioner if there is one."""
    snes = PETSc.SNES().create(matrix.comm)
    if precondition is not None:
        snes.ksp.pc.setType("python")
        snes.ksp.pc.setPythonContext(Shell(precondition))
    return snes


def configure(snes: Any, prefix: str, matrix: Any, fields: Mapping[str, slice]) -> None:
    """Read the options that are now in the database."""
    snes.setOptionsPrefix(prefix)
    snes.setFromOptions()
    if snes.ksp.pc.getType() == "fieldsplit":
        first = matrix.getOwnershipRange()[0]
        for number, rows in enumerate(fields.values()):
            size = rows.stop - rows.start
            indices = PETSc.IS().createStride(size, first + rows.start, 1, comm=snes.comm)
            snes.ksp.pc.setFieldSplitIS((str(number), indices))


def move_differences(jacobian: Any) -> None:
    """Tell the Jacobian of -snes_mf_operator that there is a new iterate."""
    if jacobian.getType() == "mffd":
        jacobian.assemble()


class Newton:
    """Solves until the residual is `snes_rtol` times the change that the step makes.

    Both are square roots of energies, so the test holds in any units, and for a small
    perturbation of a huge field. The residual must also be small at every point, compared with
    the field, since that is what bounds the weak divergence.

    `krylov` is the context of a Python KSP, to take the place of PETSc's own. With
    `has_costly_iterations`, it spares digits that neither accuracy nor conservation needs.

    Attributes:
        unknowns: The first guess before :meth:`solve`, and the solution after it.
        residual: What the solution leaves.
        change: The size of the solution.
    """

    def __init__(
        self,
        system: System,
        numbering: FieldNumbering,
        defaults: Mapping[str, Any],
        chosen: Mapping[str, Any],
        prefix: str,
        krylov: Any = None,
        has_costly_iterations: bool = False,
    ) -> None:
        self.system = system
        self._comm = numbering.layout.comm
        self._to_pointwise = numbering.to_pointwise
        self._is_assembled, self._entries = system.matrix.getType() != "python", 0.0
        self.unknowns, self.residual = system.matrix.createVecs()
        snes = self._snes = new_snes(system.matrix, system.precondition)
        snes.setFunction(weakly(self._residual), self.residual)
        snes.setJacobian(weakly(self._jacobian), system.matrix)
        snes.setConvergenceTest(weakly(self._converged))
        if krylov is not None:
            snes.ksp.setType("python")
            snes.ksp.setPythonContext(krylov)
        self._inserted = Inserted(with_defaults(defaults, chosen), prefix)
        self._adapts_ksp = not {"ksp_rtol", "snes_ksp_ew"} & {*chosen}
        self._spares_digits = has_costly_iterations and "snes_rtol" not in chosen
        # Other methods than the default can have evaluated a trial point last.
        self._wanders = any(name.startswith(_WANDERING) for name in chosen)
        self._has_stol = "snes_stol" in chosen
        try:
            with self._inserted():
                configure(snes, prefix, system.matrix, system.fields)
                self._forced = PETSc.Options(prefix or None).getBool("snes_force_iteration", False)
        except Exception as error:  # The user's own code can raise anything.
            raise SetupError(f"cannot use the PETSc options: {cause_of(error)}") from error
        self.iterations = np.zeros(2, dtype=int)

    @property
    def used_options(self) -> set[str]:
        """The names of the options that PETSc has read."""
        return self._inserted.used

    def solve(
        self, carried: Compact | None, field: float, stiffness: float, diffusion: float
    ) -> None:
        """Solve, or raise StepRefused. Adds the Newton and Krylov iterations to `iterations`.

        Args:
            carried: The last step's residual, which is added to that of H's equation.
            field: The norm of H.
            stiffness: How much the step magnifies the round-off of H in the residual.
            diffusion: The largest η dt / h², or the like, which does so to that of the change.
        """
        self._diffusion = diffusion
        self._carried, self._field, self._stiffness = carried, field, stiffness
        self._verdict = _Reason.CONVERGED_ITERATING
        try:
            with self._inserted():
                self._snes.solve(None, self.unknowns)
        except PETSc.Error as error:
            if error.__cause__ is not None:
                raise
            raise SolverError(f"PETSc ended the magnetic solve: {cause_of(error)}") from None
        self.iterations += self._snes.getIterationNumber(), self._snes.getLinearSolveIterations()
        reason = self._snes.getConvergedReason()
        if reason < 0:
            raise StepRefused(f"the magnetic solve failed with SNES {_REASONS.get(reason, reason)}")
        if self._verdict <= 0:
            raise StepRefused(f"SNES {self._snes.getType()} stopped short of the tolerance")

    def _residual(self, _: Any, unknowns: Any, out: Any) -> None:
        residual = out.array_w
        self.system.residual(unknowns.array_r, residual)
        if self._carried is not None:
            self._carried.add_to(residual[self.system.fields["magnetic"]])

    def _jacobian(self, snes: Any, unknowns: Any, matrix: Any, *_: Any) -> None:
        self.system.linearise()
        if self._is_assembled:
            # Its pattern grows when a field becomes strong, and factors would keep the old one.
            entries = self.system.matrix.getInfo()["nz_used"]
            if entries != self._entries:
                snes.ksp.setOperators(None, None)
            self._entries = entries
        move_differences(matrix)

    def _converged(self, snes: Any, iteration: int, norms: tuple[float, float, float]) -> int:
        _, step, residual = norms
        if self._wanders:
            self._residual(snes, snes.getSolution(), self.residual)
            residual = self.residual.norm()
        self._verdict = self._judge(snes, iteration, step, residual)
        return self._verdict

    def _judge(self, snes: Any, iteration: int, step: float, residual: float) -> int:
        if not np.isfinite(residual):
            return _Reason.DIVERGED_FUNCTION_NANORINF
        rtol, atol, stol, most = snes.getTolerances()
        self.change, peak = self._measure()
        field = np.hypot(self._field, self.change)
        # The weak divergence is about half of the peak error over the field.
        wanted = rtol * self.change
        if self._spares_digits:
            wanted = max(wanted, min(_LEAST_DIGITS * self.change, _CONSERVED * field))
        wanted = min(wanted, 0.06 * rtol * field * residual / peak if peak else np.inf)
        magnified = self._stiffness * self._field + 50 * self._diffusion * self.change
        floor = max(atol, _ROUND_OFF * magnified, _UNSOLVABLE * (iteration == 0))
        forced = iteration == 0 and residual > 0 and self._forced
        if residual <= max(wanted, floor) and not forced:
            return (
                _Reason.CONVERGED_FNORM_RELATIVE
                if residual <= wanted
                else _Reason.CONVERGED_FNORM_ABS
            )
        if self._has_stol and 0 < step < stol * self.unknowns.norm():
            return _Reason.CONVERGED_SNORM_RELATIVE
        if iteration >= most:
            return _Reason.DIVERGED_MAX_IT
        if 0 <= snes.getMaxFunctionEvaluations() <= snes.getFunctionEvaluations():
            return _Reason.DIVERGED_FUNCTION_COUNT
        if iteration == 0:
            self._first_residual = residual
        elif 0 < snes.getDivergenceTolerance() * self._first_residual < residual:
            return _Reason.DIVERGED_DTOL
        if self._adapts_ksp:
            # Solve no further than is needed, or than the nonlinear error that will remain.
            needed = 0.5 * min(max(wanted, floor) / residual, 1)
            nonlinear = min(3e-4, residual / field) if self._spares_digits else 3e-4
            snes.ksp.setTolerances(rtol=max(needed, nonlinear if iteration == 0 else 1e-8))
        return _Reason.CONVERGED_ITERATING

    def _measure(self) -> tuple[float, float]:
        """The size of the change, and the norm of a uniform field as large as H's worst error."""
        residual = self.residual.array_r[self.system.fields["magnetic"]]
        errors = residual * self._to_pointwise
        peak = max(errors.max(initial=0), -errors.min(initial=0))
        shares = np.empty((self._comm.size, 2))
        self._comm.Allgather(np.array([self.system.energy(self.unknowns.array_r), peak]), shares)
        return np.sqrt(shares[:, 0].sum()), shares[:, 1].max()
