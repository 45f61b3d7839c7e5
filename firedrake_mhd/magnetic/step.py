"""One magnetic step: solve for the changes of v and H, then update momentum, energy and H."""

from __future__ import annotations

import functools
import gc
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from .. import stabilisers
from ..discrete.nodal import row_dots
from ..discrete.problem import DiscreteProblem
from ..errors import StepRefused
from ..state import State
from ..support.heap import forget, release_freed_memory
from .backends import FormBackend, KernelBackend
from .boundaries.open_field import OpenField
from .cautions.watch import Cautions
from .damping.hyperviscosity import Hyperviscosity
from .damping.velocity import VelocityDamping
from .initial.projection import set_field
from .locking.shares import Shares
from .measures.shared import NodalGas, nodal_gas
from .numbering import FieldNumbering
from .ohms_law.added_terms import AddedTerms
from .ohms_law.diffusion import Diffusion
from .ohms_law.electric_fields import OhmsLaw
from .ohms_law.field_estimate import MOST_ESTIMATES
from .ohms_law.ringing import filter_ringing
from .ohms_law.term_diffusion import TermDiffusion
from .ohms_law.term_waves import TermWaves
from .preconditioners.ohm import OhmPreconditioner
from .records import Outcome, StepData, StrongField, WaveRates
from .solve.newton import Newton
from .solve.options import Options
from .solve.past_steps import Compact, PastSteps, SolvedStep


@dataclass(frozen=True)
class StepReport:
    """What a magnetic step tells the splitting, and what :meth:`MagneticStep.accept` keeps of it.

    Attributes:
        change: The norm of the changes of H and of v √(ρ / μ).
        field: The norm of H before the step.
        currents: Its current at the owned nodes, less the equilibrium's.
        term_rate: The fastest wave of a term of Ohm's law, over the cells' size.
        smooth_heat: This rank's share of the artificial heat in smooth flow.
    """

    change: float
    data: StepData
    solved: SolvedStep
    field: float
    currents: np.ndarray
    term_rate: float
    smooth_heat: float

    @property
    def fast_courant(self) -> float:
        """The largest Courant number of the fast wave."""
        return self.data.rates.fast * self.data.dt


class MagneticStep:
    """Crank-Nicolson for the Lorentz force and induction, at fixed density: see forms.py.

    :meth:`advance` changes only the state, which the splitting can restore. What one step hands to
    the next is kept by :meth:`accept`. With `initialise`, H is first set from the problem's.

    Attributes:
        measures: Measures the field.
        open_field: H on the inflows and the outflows.
        equilibrium_field: The parts of the declared equilibrium's H, or None.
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
        self._problem, self._state = problem, state
        self._cells = spaces.cells
        rest = problem.equilibrium_gas
        self._flow = rest[:, 1:-1] if rest is not None and problem.equilibrium_flows else None
        self._active = stabilisers.active()
        artificial_factor *= "artificial_resistivity" in self._active
        numbering = self._numbering = FieldNumbering(spaces, problem.boundary)
        open_field = self.open_field = OpenField(state, numbering, problem.boundary)
        law = self._law = OhmsLaw(problem, state, numbering, ohm_terms, open_field.far)
        added = AddedTerms(state, law) if law.has_forms else None
        equilibrium = None
        if problem.equilibrium is not None:
            equilibrium = [fd.Function(space) for space in spaces.parts]
        self.equilibrium_field = equilibrium
        backend = self._backend = (
            FormBackend(problem, state, numbering, law, equilibrium, open_field, artificial_factor)
            if options.needs_matrix
            else KernelBackend(problem, state, numbering, added, open_field, artificial_factor)
        )
        self.measures = backend.measures
        self._shares = Shares(spaces, backend.at_nodes, problem.permeability)
        equations = self._equations = backend.equations
        # Before the solvers take their memory, since this can take as much again.
        self._set_fields(initialise)

        self._diffusion = Diffusion(
            spaces, numbering.slices, equations.scale, *options.inner("resistive_")
        )
        self._waves = self._ohm = self._term_diffusion = None
        if law.diffusion is not None:
            self._term_diffusion = TermDiffusion(
                spaces, law.diffusion, equations.scale, *options.inner("diffusive_")
            )
        if added and law.names and (law.turning or not added.derivative.empty()):
            waves = self._waves = TermWaves(spaces.cells.comm, added, equations, backend.mass.apply)
            self._ohm = OhmPreconditioner(
                spaces, added, waves, equations.scale, backend.mass, options, self._term_diffusion
            )
        self._solvers = backend.solvers(options, self._diffusion, self._ohm)
        forget(numbering, "dofs")
        self._cell_rows = spaces.cells.dofs(state.view.artificial_resistivity.function_space())[
            :, 0
        ]
        self._past = PastSteps()
        self._cautions = Cautions(spaces, equilibrium is not None)

    @property
    def iterations(self) -> np.ndarray:
        """The Newton and the Krylov iterations so far, those of refused steps too."""
        return self._solvers.iterations

    def set_departure(self, departure: Any) -> None:
        """Set an H of zero to the equilibrium's, if any, plus a UFL vector without divergence."""
        problem = self._problem
        parts = self._state.field_parts
        given = problem.initial.replace(magnetic_field=departure, vector_potential=None)
        set_field(parts, "remeshed", problem, self._state.spaces, self._backend, given)
        for part, equilibrium in zip(parts, self.equilibrium_field or (), strict=False):
            part.dat.data[:] += equilibrium.dat.data_ro

    def unused_options(self) -> list[str]:
        """The PETSc options, of the command line or `solver_parameters`, that nothing has used."""
        return self._solvers.unused_options()

    def wave_rates(self) -> WaveRates:
        """How fast waves cross cells in the present state, with no resistivity."""
        self.measures.measure(self._state.field_parts)
        return self.measures.waves(nodal_gas(self._problem.gas, self._state), np.zeros(1), 1.0)[0]

    @PETSc.Log.EventDecorator("MHDMagneticStep")
    def advance(self, time: float, dt: float, is_heated: bool = False) -> StepReport:
        """Advance the state, or raise StepRefused. It may have half of the step's heat already."""
        self.open_field.begin(time, dt)
        self._law.begin(time, dt)
        data = self._begin(time, dt)
        field = math.sqrt(self._cells.comm.allreduce(self.measures.field_squared))
        term_rate = self._law.wave_rate()
        newton, outcome = self._solve(data, field, None)
        rows = newton.system.fields["magnetic"]
        estimate = self._law.field_estimate
        for number in range(1, 1 + MOST_ESTIMATES * self._law.needs_estimate):
            self._law.estimate(outcome, is_heated)
            first = newton.unknowns.array_r[rows].copy()
            if estimate is not None:
                estimate.improve(first, self._equations.scale)
            data = self._begin(time, dt)
            newton, outcome = self._solve(data, field, first)
            rows = newton.system.fields["magnetic"]
            change = newton.unknowns.array_r[rows]
            if estimate is None or not data.terms_ring or estimate.has_settled(change, field):
                break
            if number == MOST_ESTIMATES:
                raise StepRefused("the field that a term diffuses does not settle within the step")
        change, residual = newton.unknowns.array_r[rows], newton.residual.array_r[rows]
        self._update_gas(data, outcome)
        self._update_field(data, outcome, change)
        return StepReport(
            change=newton.change,
            data=data,
            solved=SolvedStep(time, dt, Compact(change), Compact(residual)),
            field=field,
            currents=self.measures.nodal_currents().copy(),
            term_rate=term_rate,
            smooth_heat=outcome.smooth_heat,
        )

    def accept(self, report: StepReport) -> None:
        """Keep the last step, once no part of the splitting can refuse it any more."""
        self._give_cautions(report)
        self.open_field.accept()
        self._law.accept()
        self._past.record(report.solved)
        self._state.view.artificial_resistivity.dat.data_wo[self._cell_rows] = (
            report.data.artificial
        )

    @functools.cached_property
    def _damping(self) -> VelocityDamping:
        return VelocityDamping(self._problem.boundary, self._shares.roughness)

    def _set_fields(self, initialise: bool) -> None:
        setting = self._problem, self._state.spaces, self._backend
        self._equilibrium_current: Any = 0.0
        if self.equilibrium_field is not None:
            set_field(self.equilibrium_field, "equilibrium", *setting)
            for inflow in self.open_field.inflows if self._flow is not None else ():
                inflow.hold()
            self._equations.balance(self.equilibrium_field)
            # The measures see the departure from it.
            self.measures.measure([fd.Function(space) for space in self._state.spaces.parts])
            self._equilibrium_current = -self.measures.nodal_currents()
        if initialise:
            set_field(self._state.field_parts, "initial", *setting)
        if initialise or self.equilibrium_field is not None:
            self._backend.mass.release()
            gc.collect()  # Firedrake's forms keep what they have assembled, in a cycle.
            release_freed_memory()

    def _begin(self, time: float, dt: float) -> StepData:
        self.measures.measure(self._state.field_parts)
        gas = nodal_gas(self._problem.gas, self._state)
        rates, stated = self.measures.waves(gas, self._law.resistivity(), dt)
        damping = self._backend.damping
        artificial, smoothness = damping.resistivity(gas.velocity, self._law.drift(), dt)
        strong, viscosity = self._strong_field(gas, rates, dt)
        most = stabilisers.NUMBERS["RINGING_STEP"] if "ringing_filter" in self._active else math.inf
        data = StepData(
            time=time,
            dt=dt,
            density=gas.density,
            velocity=gas.velocity,
            stated=stated,
            artificial=np.maximum(artificial - stated, 0),
            smoothness=smoothness,
            rates=rates,
            strong=strong,
            viscosity=viscosity,
            flow=self._flow,
            rings=rates.diffusion * dt > most,
            terms_ring=self._law.diffusion_rate() * dt > most,
        )
        self._equations.begin(data)
        if data.rings:
            self._diffusion.begin(data)
        if data.terms_ring and self._term_diffusion is not None:
            self._term_diffusion.update(data)
        if self._waves is not None:
            self._waves.begin(dt)
        return data

    def _strong_field(
        self, gas: NodalGas, rates: WaveRates, dt: float
    ) -> tuple[StrongField | None, Hyperviscosity | None]:
        if not self._shares.is_strong(rates):
            return None, None
        field = self._numbering.read(self._state.field_parts, np.empty(self._numbering.owned))
        strong = self._shares(field, gas, rates)
        if "hyperviscosity" not in self._active:
            return strong, None
        current = self.measures.nodal_currents() + self._equilibrium_current
        return strong, self._damping.begin(strong, gas.density, current, dt)

    def _solve(
        self, data: StepData, field: float, first: np.ndarray | None
    ) -> tuple[Newton, Outcome]:
        """`field` is the norm of H, and `first` any earlier solution of this step."""
        rates, dt = data.rates, data.dt
        diffusive = (rates.diffusion + self._law.diffusion_rate()) * dt
        stiffness = max(rates.alfven * dt, diffusive)

        def attempt(newton: Newton) -> None:
            rows = newton.system.fields["magnetic"]
            guess = newton.unknowns.array_w
            guess[:] = 0
            if first is not None:
                guess[rows] = first
            elif stiffness < 2:
                self._past.extrapolate(data.time, dt, guess[rows])
            elif diffusive < 2:  # What a stiff diffusion has taken does not recur.
                # A wave that is not resolved flips its sign, and extrapolation would treble it.
                self._past.repeat(dt, guess[rows])
            magnification = max(1, stiffness, rates.flow * dt)
            diffusion = diffusive
            if "velocity" not in newton.system.fields:  # Then Alfvén waves act as a diffusion does.
                diffusion += (rates.alfven * dt) ** 2
            newton.solve(self._past.last_residual(), field, magnification, diffusion)

        newton = self._solvers.solve(data, attempt)
        return newton, self._equations.outcome(newton.system, newton.unknowns.array_r)

    def _update_gas(self, data: StepData, outcome: Outcome) -> None:
        state = self._state
        gain = outcome.heat.copy()
        if self._law.has_forms:
            gain += self._law.finish(outcome, self._internal_energy())
        unknowns = state.conserved.dat.data
        changes = outcome.velocity_change
        if data.strong is not None and "hyperviscosity" in self._active:
            changes, heat, entered, on_flow = self._damping.finish(data, changes)
            gain += heat / self._cells.lumped_mass
            state.record_inflow(energy=entered)
            state.budgets["equilibrium_work"] += on_flow
            state.budgets["artificial_heating"] += heat.sum()
        for k, change in enumerate(changes.T):
            momentum = data.density * change
            unknowns[:, 1 + k] += momentum
            gain += momentum * (data.velocity[:, k] + change / 2)
        unknowns[:, -1] += gain
        state.record_inflow(energy=outcome.entered)
        state.budgets["artificial_heating"] += outcome.artificial_heat
        state.budgets["equilibrium_work"] += outcome.equilibrium_work

    def _update_field(self, data: StepData, outcome: Outcome, scaled_change: np.ndarray) -> None:
        parts = self._state.field_parts
        cells = self._cells
        heats: dict[str | None, np.ndarray] = {}
        half_step = self._diffusion.solve
        if outcome.stated_heat is not None:
            heats[None] = outcome.stated_heat
        if data.terms_ring and self._term_diffusion is not None:
            heats.update(self._law.diffusive_heats)
            half_step = self._term_diffusion.solve
        if not heats:
            self._numbering.add_to(parts, outcome.field_change)
            return
        old = self._numbering.read(parts, np.empty_like(scaled_change))
        held = np.zeros_like(old)
        if self._problem.sustained and self.equilibrium_field is not None:
            self._numbering.read(self.equilibrium_field, held)
        correction, loss, gain = filter_ringing(
            self._equations, half_step, old, held, scaled_change
        )
        self._state.budgets["equilibrium_work"] += self._problem.permeability * gain
        self._numbering.add_to(parts, outcome.field_change + correction)
        heat = np.sum(list(heats.values()), axis=0)
        loss, whole = cells.comm.allreduce(np.array([loss, cells.lumped_mass @ heat]))
        if whole > 0:
            # Only round-off can ask for more to be taken back than was given.
            share = max(self._problem.permeability * loss / whole, -1)
            self._state.conserved.dat.data[:, -1] += share * heat
            for name in filter(None, heats):
                self._state.budgets[f"{name}_heating"] += share * cells.lumped_mass @ heats[name]

    def _internal_energy(self) -> np.ndarray:
        unknowns = self._state.conserved.dat.data_ro
        momenta = unknowns[:, 1:-1]
        return unknowns[:, -1] - row_dots(momenta, momenta) / (2 * unknowns[:, 0])

    def _give_cautions(self, report: StepReport) -> None:
        cautions = self._cautions
        data = report.data
        rates = report.data.rates
        cautions.of_locking(rates.alfven * data.dt)
        cautions.of_thin_sheets(data, report.currents)
        cautions.of_heating(
            report.smooth_heat,
            data.time + data.dt,
            lambda: self._cells.lumped_mass @ self._internal_energy(),
        )
