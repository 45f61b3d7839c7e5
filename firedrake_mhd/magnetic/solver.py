"""One magnetic step: choose a system, solve it, and update momentum, energy and H."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from firedrake.petsc import PETSc
from petsctools import flatten_parameters

from ..problem import Problem, discretised
from ..spaces import FieldSpaces
from ..state import State, field_parts
from .cell_loops import CellLoops
from .equations import Equations
from .initial_field import set_initial_field
from .newton import Newton
from .preconditioner import MassPreconditioner
from .survey import Survey, WaveRates
from .systems import ReducedSystem


@dataclass(frozen=True)
class StepReport:
    """What a magnetic step tells the splitting.

    Attributes:
        change: The energy of the changes of v and H over the total energy, as an amplitude.
        fast_courant: The largest Courant number of the fast wave.
    """

    change: float
    fast_courant: float


class MagneticStep:
    """Crank-Nicolson for the Lorentz force and induction, at fixed density.

    Attributes:
        survey: Measures the field.
    """

    def __init__(
        self,
        problem: Problem,
        spaces: FieldSpaces,
        state: State,
        damping: float,
        parameters: Mapping[str, Any],
        prefix: str,
    ) -> None:
        self._problem, self._spaces, self._state, self._prefix = problem, spaces, state, prefix
        self._comm = spaces.cells.comm
        self._loops = CellLoops(problem, spaces, damping)
        self._equations = Equations(problem, spaces, self._loops)
        self._mass = MassPreconditioner(spaces, self._loops)
        self.survey = Survey(problem, spaces, self._loops)
        self._resistive = damping > 0 or self._comm.allreduce(discretised(problem).resistivity.sum())
        given = PETSc.Options(prefix or None).getAll()
        self._chosen = {**flatten_parameters(dict(parameters)), **given}
        self._solvers: dict[str, Newton] = {}
        self._history: list[tuple[float, np.ndarray]] = []

    def set_initial_field(self) -> None:
        """Set the state's H from the problem's."""
        set_initial_field(
            self._problem, self._spaces, self._state, self._equations, self._mass, self.survey
        )

    @property
    def iterations(self) -> np.ndarray:
        """The Newton and the Krylov iterations so far."""
        return sum((s.iterations for s in self._solvers.values()), np.zeros(2, dtype=int))

    def unused_options(self) -> list[str]:
        """The PETSc options, of the command line or `solver_parameters`, that nothing has used."""
        used = set().union(*(solver.used_options for solver in self._solvers.values()))
        # PETSc also collects a script's own --flags.
        flags = {word.split("=")[0][1:] for word in sys.argv if word.startswith("--")}
        database = PETSc.Options()
        unused = (self._prefix + name for name in self._chosen if name not in used)
        return [f"-{name}" for name in unused if name not in flags and not database.used(name)]

    def wave_rates(self) -> WaveRates:
        """How fast waves cross cells in the present state."""
        unknowns, velocity = self._state.conserved.dat.data_ro, self._equations.old_velocity
        np.divide(unknowns[:, 1:-1], unknowns[:, :1], out=velocity)
        return self.survey.set_resistivity(self._state, velocity)

    @PETSc.Log.EventDecorator("MHDMagneticStep")
    def advance(self, time: float, dt: float) -> StepReport:
        """Advance the state, or raise StepRefused."""
        state, equations, lumped_mass = self._state, self._equations, self._loops.cells.lumped_mass
        rates = self.wave_rates()
        unknowns = state.conserved.dat.data_ro
        equations.begin(unknowns[:, 0], time, dt)
        sums = np.array([self.survey.field_squared, lumped_mass @ unknowns[:, -1]])
        field_squared, gas_energy = self._comm.allreduce(sums)
        self.survey.forget()

        newton = self._solver(rates, dt)
        system = newton.system
        system.begin()
        self._guess(newton, time, dt)
        extra = None if "velocity" in system.fields else lambda: self._velocity_norm(system)
        newton.solve(4e-16 * np.sqrt(field_squared), extra)
        solution = newton.unknowns.array_r
        change = system.velocity_change(solution)
        field_change = solution[system.fields["magnetic"]]
        if not isinstance(system, ReducedSystem):
            equations.compute_force(field_change)
            equations.velocity[:] = equations.old_velocity + change / 2
            equations.induction(np.empty_like(field_change))
        self._history = [*self._history[-1:], (time + dt / 2, field_change / dt)]

        unknowns = state.conserved.dat.data
        momentum = unknowns[:, :1] * change
        unknowns[:, 1:-1] += momentum
        unknowns[:, -1] += np.einsum("na,na->n", momentum, equations.velocity)
        if self._resistive:
            unknowns[:, -1] += equations.heat()
        self._loops.numbering.add_to(field_parts(state), equations.increment)
        state.record_inflow(energy=equations.energy_entered(change))
        size = np.hypot(newton.unknowns.norm(), extra() if extra else 0)
        total = field_squared + 2 * gas_energy / equations.permeability
        return StepReport(size / np.sqrt(total), rates.fast * dt)

    def _velocity_norm(self, system: Any) -> float:
        change, equations = system.velocity_change(None), self._equations
        local = np.vdot(change, equations.mobility.mass * change) / equations.permeability
        return np.sqrt(self._comm.allreduce(local))

    def _guess(self, newton: Newton, time: float, dt: float) -> None:
        guess = newton.unknowns.array_w
        guess[:] = 0
        past = [(t, rate) for t, rate in self._history if t < time]
        if len(past) == 2 and newton is self._solvers.get("plain"):
            (t0, earlier), (t1, later) = past
            reach = (time + dt / 2 - t1) / (t1 - t0)
            guess[:] = dt * (1 + reach) * later - dt * reach * earlier

    def _solver(self, rates: WaveRates, dt: float) -> Newton:
        kind = "plain"
        if self._chosen.get("pc_type", "python") not in ("python", "none") or self._chosen.get("mat_type", "matfree") != "matfree":
            kind = "assembled"
        if kind not in self._solvers:
            if kind == "assembled":
                from .assembled import AssembledSystem
                system = AssembledSystem(self._problem, self._spaces, self._state, self._equations)
                defaults = {"ksp_type": "gmres"}
            else:
                system = ReducedSystem(self._equations, self._mass.apply)
                defaults = {"ksp_type": "bcgs", "ksp_pc_side": "right", "ksp_max_it": 2000}
            self._solvers[kind] = Newton(system, defaults, self._chosen, self._prefix)
        return self._solvers[kind]
