"""One magnetic step: solve for the changes of v and H, then update momentum, energy and H."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from ..errors import on_all_ranks
from ..heap import release_freed_memory
from ..problem import Problem, discretised
from ..spaces import FieldSpaces
from ..state import State, field_parts
from .cell_loops import CellLoops
from .equations import Equations
from .initial_field import set_initial_field
from .newton import Newton
from .preconditioner import MassPreconditioner
from .solvers import Solvers
from .survey import Survey, WaveRates

_LOCKING_COURANT = 1.5
_LOCKING = (
    "the field is strong (Alfvén Courant number {:.3g}), and these 3D elements lock: flow across "
    "the field is damped, the more the stronger it is. Hexahedra with field_degree=1 do not, nor "
    "does a 2D mesh with three components. See the manual's limits"
)


@dataclass(frozen=True)
class StepReport:
    """What a magnetic step tells the splitting.

    Attributes:
        change: The square root of the energy of the changes of v and H over the total energy,
            in units of the cell size over the domain's.
        fast_courant: The largest Courant number of the fast wave.
    """

    change: float
    fast_courant: float


@dataclass(frozen=True)
class _PastStep:
    start: float
    middle: float
    rate: np.ndarray
    residual: np.ndarray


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
        self._problem, self._spaces, self._state = problem, spaces, state
        self._comm = spaces.cells.comm
        loops = self._loops = CellLoops(problem, spaces, damping)
        equations = self._equations = Equations(problem, spaces, loops)
        release_freed_memory()
        self._mass = MassPreconditioner(spaces, loops)
        self.survey = Survey(problem, spaces, loops)
        self._solvers = Solvers(problem, spaces, state, equations, self._mass, parameters, prefix)
        self._resistive = damping > 0 or self._comm.allreduce(
            discretised(problem).resistivity.sum()
        )
        self._past: list[_PastStep] = []
        self._may_lock = spaces.cells.dimension == 3 and (spaces.family, spaces.degree) != (
            "NCE",
            1,
        )
        self._resolution = spaces.cells.resolution()

    def set_initial_field(self) -> None:
        """Set the state's H from the problem's."""
        set_initial_field(
            self._problem, self._spaces, self._state, self._equations, self._mass, self.survey
        )

    @property
    def iterations(self) -> np.ndarray:
        """The Newton and the Krylov iterations so far."""
        return self._solvers.iterations

    def unused_options(self) -> list[str]:
        """The PETSc options, of the command line or `solver_parameters`, that nothing has used."""
        return self._solvers.unused_options()

    def wave_rates(self, dt: float = 1.0) -> WaveRates:
        """How fast waves cross cells in the present state."""
        unknowns, velocity = self._state.conserved.dat.data_ro, self._equations.old_velocity
        for k in range(velocity.shape[1]):
            np.divide(unknowns[:, 1 + k], unknowns[:, 0], out=velocity[:, k])
        return self.survey.set_resistivity(self._state, velocity, dt)

    @PETSc.Log.EventDecorator("MHDMagneticStep")
    def advance(self, time: float, dt: float) -> StepReport:
        """Advance the state, or raise StepRefused."""
        rates, unknowns = self.wave_rates(dt), self._state.conserved.dat.data_ro
        self._warn_of_locking(rates.alfven * dt)
        self._equations.begin(unknowns[:, 0], time, dt)
        sums = [self.survey.field_squared, self._loops.cells.lumped_mass @ unknowns[:, -1]]
        field_squared, gas_energy = self._comm.allreduce(np.array(sums))
        self.survey.forget()
        newton = self._solve(rates, time, dt, np.sqrt(field_squared))
        self._update(newton)
        total = field_squared + 2 * gas_energy / self._equations.permeability
        return StepReport(newton.change / (np.sqrt(total) * self._resolution), rates.fast * dt)

    def _warn_of_locking(self, courant: float) -> None:
        if self._may_lock and courant > _LOCKING_COURANT:
            self._may_lock = False
            with on_all_ranks(self._comm):
                if self._comm.rank == 0:
                    warnings.warn(_LOCKING.format(courant), stacklevel=2)

    def _solve(self, rates: WaveRates, time: float, dt: float, field: float) -> Newton:
        newton, stiff = self._solvers.get(self._solvers.kind_for(rates, dt))
        rows = newton.system.fields["magnetic"]
        newton.system.begin()
        # A step that starts where one in the list does is its retry.
        past = self._past = [step for step in self._past if step.start < time][-2:]
        guess = newton.unknowns.array_w
        guess[:] = 0
        # Fast waves that the step does not resolve flip their sign, and cannot be extrapolated.
        if len(past) == 2 and rates.alfven * dt < 2:
            reach = (time + dt / 2 - past[1].middle) / (past[1].middle - past[0].middle)
            np.multiply(past[1].rate, dt * (1 + reach), out=guess[rows])
            guess[rows] -= (dt * reach) * past[0].rate
        if stiff is not None:
            stiff.begin()
        before = newton.iterations[1]
        # Each step makes up for the last one's residual, so that the solver's errors in the weak
        # divergence do not add up over a run.
        newton.solve(past[-1].residual if past else 0.0, field)
        if stiff is not None:
            stiff.record(newton.iterations[1] - before)
        del past[:-1]
        rate, residual = newton.unknowns.array_r[rows] / dt, newton.residual.array_r[rows].copy()
        past.append(_PastStep(time, time + dt / 2, rate, residual))
        return newton

    def _update(self, newton: Newton) -> None:
        equations, state, solution = self._equations, self._state, newton.unknowns.array_r
        change = newton.system.velocity_change(solution)
        if "velocity" in newton.system.fields:
            # Heat and boundary fluxes come from what the kernels store at the solution.
            field_change = solution[newton.system.fields["magnetic"]]
            equations.compute_force(field_change)
            equations.velocity[:] = equations.old_velocity + change / 2
            equations.induction(np.empty_like(field_change))
        unknowns = state.conserved.dat.data
        gain = equations.heat() if self._resistive else np.zeros(len(unknowns))
        for k in range(change.shape[1]):
            momentum = unknowns[:, 0] * change[:, k]
            unknowns[:, 1 + k] += momentum
            gain += momentum * equations.velocity[:, k]
        unknowns[:, -1] += gain
        self._loops.numbering.add_to(field_parts(state), equations.increment)
        state.record_inflow(energy=equations.energy_entered(change))
