"""One magnetic step: solve for the changes of v and H, then update momentum, energy and H."""

from __future__ import annotations

import functools
import gc
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from ..discrete.nodal import row_dots
from ..discrete.problem import DiscreteProblem
from ..state import State
from ..support.heap import forget, release_freed_memory
from .cautions import Cautions
from .false_force import false_force
from .initial_field import set_field
from .ohms_law import OhmsLaw
from .operators.forms.equations import FormEquations
from .operators.interface import Outcome, StepData, WaveRates
from .operators.kernels.cell_loops import CellLoops
from .operators.kernels.equations import KernelEquations
from .operators.kernels.field_measures import FieldMeasures
from .operators.numbering import FieldNumbering
from .operators.projection_share import is_projected
from .preconditioners.added_fields import AddedFieldPreconditioner
from .preconditioners.diffusion import RINGING
from .preconditioners.mass import MassPreconditioner
from .solve.choice import SolverChoice
from .solve.newton import Newton
from .solve.options import Options
from .solve.past_steps import PastSteps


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


class MagneticStep:
    """Crank-Nicolson for the Lorentz force and induction, at fixed density.

    With `initialise`, it first sets the state's H from the problem's.

    Attributes:
        measures: Measures the field.
        held: The parts of the declared equilibrium's field, or None.
    """

    def __init__(
        self,
        problem: DiscreteProblem,
        state: State,
        ohm_terms: Mapping[str, Any],
        artificial_factor: float,
        options: Options,
        initialise: bool,
    ) -> None:
        spaces = state.spaces
        self._state, self._cells, self._permeability = state, spaces.cells, problem.permeability
        numbering = self._numbering = FieldNumbering(spaces, problem.boundary)
        law = self._law = OhmsLaw(problem, state, numbering, ohm_terms)
        loops = CellLoops(problem, spaces, numbering)
        kernels = KernelEquations(problem, state, loops, law)
        release_freed_memory()
        mass = MassPreconditioner(spaces, loops)
        self.measures = FieldMeasures(problem, spaces, loops, artificial_factor)
        # Before the solvers take their memory, since this can take as much again.
        held = None
        if problem.equilibrium is not None:
            held = [fd.Function(space) for space in spaces.parts]
            set_field(held, "equilibrium", problem, spaces, kernels, mass, self.measures)
            kernels.hold(held)
        if initialise:
            set_field(state.field_parts, "initial", problem, spaces, kernels, mass, self.measures)
        if initialise or held is not None:
            mass.release()
            gc.collect()  # Firedrake's forms hold what they have assembled, in a cycle.
            release_freed_memory()
        self.equilibrium_field = held
        self.held, self._setting = held, (problem, spaces, kernels, mass, self.measures)
        self._equations: KernelEquations | FormEquations = kernels
        if options.needs_matrix:
            self._equations = FormEquations(problem, state, numbering, law, held)
        self._added = None
        if law.names and kernels.added and (law.turning or not kernels.added.derivative.empty()):
            self._added = AddedFieldPreconditioner(spaces, kernels, mass, *options.inner("ohm_"))
        self._solvers = SolverChoice(state, numbering, self._equations, mass, options, self._added)
        forget(numbering, "dofs")
        self._shown = state.view.artificial_resistivity
        self._cell_rows = spaces.cells.dofs(self._shown.function_space())[:, 0]
        self._past = PastSteps()
        self._cautions = Cautions(spaces, held is not None)
        self._smooth_heat, self._unchecked = 0.0, initialise and held is None
        self._extent = loops.extent

    @property
    def iterations(self) -> np.ndarray:
        """The Newton and the Krylov iterations so far."""
        return self._solvers.iterations

    def set_departure(self, departure: Any) -> None:
        """Set an H of zero to the equilibrium's, if any, plus a UFL vector without divergence."""
        given = self._setting[0].initial.replace(magnetic_field=departure, vector_potential=None)
        set_field(self._state.field_parts, "remeshed", *self._setting, given)
        for part, held in zip(self._state.field_parts, self.held or (), strict=False):
            part.dat.data[:] += held.dat.data_ro

    def unused_options(self) -> list[str]:
        """The PETSc options, of the command line or `solver_parameters`, that nothing has used."""
        return self._solvers.unused_options()

    def wave_rates(self) -> WaveRates:
        """How fast waves cross cells in the present state, with no resistivity."""
        return self.measures.step_data(self._state, np.zeros(1), 0.0, 1.0).rates

    @PETSc.Log.EventDecorator("MHDMagneticStep")
    def advance(self, time: float, dt: float) -> StepReport:
        """Advance the state, or raise StepRefused."""
        self._law.begin(time, dt)
        data = self._begin(time, dt)
        gas_energy = self._cells.lumped_mass @ self._state.conserved.dat.data_ro[:, -1]
        sums = np.array([self.measures.field_squared, gas_energy, self._smooth_heat])
        self._cells.comm.Allreduce(MPI.IN_PLACE, sums)
        field_squared, gas_energy, smooth_heat = sums
        self._give_cautions(data, smooth_heat)

        self._past.rewind(time)
        newton, outcome = self._solve(data, np.sqrt(field_squared), None)
        if self._law.needs_estimate:
            self._law.estimate(outcome)
            data = self._begin(time, dt)
            first = newton.unknowns.array_r[newton.system.fields["magnetic"]].copy()
            newton, outcome = self._solve(data, np.sqrt(field_squared), first)
        rows = newton.system.fields["magnetic"]
        change = newton.unknowns.array_r[rows]
        self._past.record(time, dt, change, newton.residual.array_r[rows])
        self._update(data, outcome, change)
        if self._added is not None and self._added.is_stiff:
            lag = functools.partial(self._added.unresolved_share, change, np.sqrt(field_squared))
            self._cautions.of_fast_terms(self._law.names, lag, time, dt)
        total = field_squared + 2 * gas_energy / self._permeability
        resolution = self._cells.spacing / self._extent
        return StepReport(newton.change / (np.sqrt(total) * resolution), data.rates.fast * dt)

    def _begin(self, time: float, dt: float) -> StepData:
        data = self.measures.step_data(self._state, self._law.resistivity(), time, dt)
        self._equations.begin(data)
        if _rings(data):
            self._solvers.diffusion.begin(data)
        if self._added is not None:
            self._added.follow(data)
        return data

    def _give_cautions(self, data: StepData, smooth_heat: float) -> None:
        cautions, rates = self._cautions, data.rates
        cautions.of_locking(rates.alfven * data.dt)
        if is_projected(self._cells.dimension, rates):
            if self._unchecked:
                cautions.of_false_force(false_force(self._equations, rates, self._extent))
            mass = self._equations.momentum.mass
            cautions.of_noise(data.velocity, mass, rates.signal_speed, data.time)
        self._unchecked = False
        cautions.of_heating(
            smooth_heat, data.time, lambda: self._cells.lumped_mass @ self._internal_energy(data)
        )

    def _internal_energy(self, data: StepData) -> np.ndarray:
        unknowns = self._state.conserved.dat.data_ro
        return unknowns[:, -1] - row_dots(unknowns[:, 1:-1], data.velocity) / 2

    def _solve(
        self, data: StepData, field: float, first: np.ndarray | None
    ) -> tuple[Newton, Outcome]:
        """`field` is the norm of H, and `first` any earlier solution of this step."""
        rates, dt = data.rates, data.dt
        stiffness = max(rates.alfven, rates.diffusion) * dt

        def attempt(newton: Newton) -> None:
            rows, guess = newton.system.fields["magnetic"], newton.unknowns.array_w
            guess[:] = 0
            if first is not None:
                guess[rows] = first
            # What the step does not resolve flips its sign, and cannot be extrapolated.
            elif stiffness < 2:
                self._past.extrapolate(data.time, dt, guess[rows])
            newton.solve(self._past.last_residual(), field, max(1, stiffness), rates.diffusion * dt)

        newton = self._solvers.solve(rates, dt, attempt)
        return newton, self._equations.outcome(newton.system, newton.unknowns.array_r)

    def _update(self, data: StepData, outcome: Outcome, scaled_change: np.ndarray) -> None:
        state, gain = self._state, outcome.heat.copy()
        if self._law.has_forms:
            gain += self._law.finish(outcome, self._internal_energy(data))
        unknowns = state.conserved.dat.data
        for k, change in enumerate(outcome.velocity_change.T):
            momentum = unknowns[:, 0] * change
            unknowns[:, 1 + k] += momentum
            gain += momentum * (data.velocity[:, k] + change / 2)
        unknowns[:, -1] += gain
        state.record_inflow(energy=outcome.entered)
        state.budgets["artificial_heating"] += outcome.artificial_heat
        state.budgets["equilibrium_work"] += outcome.holding_work
        self._smooth_heat += outcome.smooth_heat
        self._shown.dat.data_wo[self._cell_rows] = data.artificial
        if not _rings(data):
            self._numbering.add_to(state.field_parts, outcome.field_change)
            return
        heat = self._equations.stated_heat()
        old = self._numbering.read(state.field_parts, np.empty_like(scaled_change))
        self._numbering.add_to(state.field_parts, outcome.field_change)
        correction, loss = self._solvers.diffusion.damp(old, scaled_change)
        self._numbering.add_to(state.field_parts, correction)
        if (whole := self._cells.comm.allreduce(self._cells.lumped_mass @ heat)) > 0:
            # Only round-off can ask for more to be taken back than was given.
            state.conserved.dat.data[:, -1] += heat * max(self._permeability * loss / whole, -1)


def _rings(data: StepData) -> bool:
    return data.rates.diffusion * data.dt > RINGING
