"""The equations of one magnetic step, evaluated by the kernels."""

from __future__ import annotations

import functools

import firedrake as fd
import numpy as np

from ....compiled.batches import clear
from ....discrete.problem import DiscreteProblem
from ....state import State
from ...ohms_law import OhmsLaw
from ..equilibrium import HeldEquilibrium, hold
from ..interface import Outcome, StepData, System
from ..nodal_momentum import NodalMomentum
from ..projection_share import can_be_corrected
from .added_terms import AddedTerms
from .cell_loops import CellLoops
from .corrected_coupling import CorrectedCoupling
from .moving_walls import MovingWallFacets
from .open_facets import InflowFacets, OutflowFacets
from .projection import Projection


class KernelEquations:
    """Lorentz force and induction, in cells and on open facets, with ghosts taken care of.

    Changes of H and residuals of its equation are scaled by `loops.scale`.

    Attributes:
        old_velocity: The owned nodes' velocity before the step.
        force: The owned nodes' Lorentz force over μ, after :meth:`compute_force`.
        velocity: The owned rows that :meth:`induction` reads, and replaces by their projections.
        held: What holds the declared equilibrium, or None.
        unprojected_force, unprojected_velocity: What the projection last got, as columns.
        corrected: This step's correction along the edges, or None.
        added: The other electric fields of Ohm's law, or None.
        moving_walls: The terms of those that drag the field.
        outflow: The outflows' terms, or None.
        mean_density: Of the initial state.
    """

    def __init__(
        self, problem: DiscreteProblem, state: State, loops: CellLoops, law: OhmsLaw
    ) -> None:
        self._problem, self._state, spaces = problem, state, state.spaces
        self.scale = loops.scale
        self.added = AddedTerms(state, law) if law.has_forms else None
        boundary = self.boundary = problem.boundary
        self.loops, self.permeability = loops, problem.permeability
        self.momentum = NodalMomentum(boundary)
        self.projection = Projection(spaces, loops, problem.permeability)
        self.corrected: CorrectedCoupling | None = None
        self._held_field: np.ndarray | None = None
        self.held: HeldEquilibrium | None = None
        self._nodes, self._dofs = loops.cells.layout, loops.numbering.layout
        self.force = loops.force[: self._nodes.owned]
        self.velocity = loops.velocity[: self._nodes.owned]
        self.increment = loops.increment[: self._dofs.owned]
        self.dt = 0.0
        cells, density = loops.cells, problem.initial_gas[:, 0]
        self.mean_density = cells.comm.allreduce(cells.lumped_mass @ density) / cells.volume
        self._facets: list[InflowFacets | MovingWallFacets | OutflowFacets] = [
            InflowFacets(spaces, loops, boundary, patch.facets, inflow)
            for patch, inflow in boundary.inflows
            if patch.field.kind == "carried"
        ]
        self.moving_walls = [
            MovingWallFacets(spaces, loops, boundary, patch.facets, wall)
            for patch, wall in boundary.wall_states
            if patch.drags_field
        ]
        self._facets += self.moving_walls
        self.outflow = None
        if boundary.surroundings is not None:
            self.outflow = OutflowFacets(spaces, loops, boundary)
            self._facets.append(self.outflow)

    def hold(self, field: list[fd.Function]) -> None:
        """Take this field's terms as those of the equilibrium."""
        loops = self.loops
        self._dofs.update(loops.numbering.read(field, loops.field))
        clear(loops.velocity)
        if self.outflow is not None:
            self.outflow.begin(0.0)
        force = self.old_force()
        if can_be_corrected(self._state.spaces):
            self._held_field = loops.field[: self._dofs.owned].copy()
        loops.held_current[:] = loops.point_current
        self.held = hold(self._problem, self._state.spaces, field, force)

    def begin(self, data: StepData) -> None:
        loops, density, rates, time, dt = self.loops, data.density, data.rates, data.time, data.dt
        self.dt = loops.numbers.tau = dt
        self.old_velocity = data.velocity
        self._dofs.update(loops.numbering.read(self._state.field_parts, loops.field))
        np.add(data.stated, data.artificial, out=loops.resistivity)
        loops.physical_resistivity[:], loops.smoothness[:] = data.stated, data.smoothness
        loops.artificial_resistivity[:] = data.artificial
        if self.outflow is not None:
            self.velocity[:] = data.velocity
            self._nodes.update(loops.velocity)
        drag = None
        for facets in self._facets:
            facets.begin(time + dt / 2)
        if self.outflow is not None:
            drag = self.outflow.drag()
        self.momentum.begin(density, self.old_velocity, drag, dt)
        self.projection.begin(density, rates)
        corrects = self.projection.correction_share is not None
        self.corrected = self._corrected_coupling if corrects else None
        if self.outflow is not None and self.projection.active:
            self.projection.apply(self.velocity)
            self._nodes.update(self.loops.velocity)
            self.outflow.also_upwind()

    def old_force(self) -> np.ndarray:
        self.compute_force(np.zeros_like(self.increment))
        return self.force

    def outcome(self, system: System, solution: np.ndarray) -> Outcome:
        change = system.velocity_change(solution)
        heat = self._heat()
        artificial, _, smooth = self.permeability * self.dt * self.loops.powers.sum(axis=1)
        entered, holding = self._energy_entered(change), self._holding_work(change)
        return Outcome(change, self.increment, heat, entered, artificial, smooth, holding)

    def stated_heat(self) -> np.ndarray:
        clear(self.loops.artificial_resistivity)
        return self._heat()

    def compute_force(self, change: np.ndarray) -> None:
        """Set `force` at the midpoint of a change of H."""
        self._load(change)
        clear(self.loops.force)
        self.loops.lorentz_force()
        if self.outflow is not None:
            self.outflow.add_force()
        self._nodes.accumulate(self.loops.force)
        if self.held is not None:
            self.force -= self.held.force_error
        if self.projection.active:
            self.projection.move_to(self.increment)
            self.unprojected_force = self.force.T.copy()
            self.projection.apply(self.force, forces=True)
        if self.corrected is not None:
            old = self.loops.field[: self._dofs.owned]
            self.force += self.corrected.force(old + self.increment / 2)
        if self.held is not None:
            self.force -= self.held.true_force

    def induction(self, out: np.ndarray) -> None:
        """The induction equation's residual, for the change just given."""
        if self.projection.active:
            self.unprojected_velocity = self.velocity.T.copy()
            self.projection.apply(self.velocity)
        self._nodes.update(self.loops.velocity)
        self._integrate()
        for facets in self._facets:
            facets.add_induction()
        self._unload(out)
        if self.corrected is not None:
            out += self.dt * self.scale * self.corrected.induction(self.unprojected_velocity.T)
        if self.added is not None:
            out += self.dt * self.scale * self.added.residual(self.increment)

    def apply_mass(self, change: np.ndarray, out: np.ndarray) -> None:
        self.loops.numbers.tau = 0.0
        self._load(change)
        self._integrate()
        self._unload(out)
        self.loops.numbers.tau = self.dt

    def change_squared(self) -> float:
        """This rank's share of the squared norm of the last change of H.

        The scaled vector's own norm is too large by the cells' aspect ratio.
        """
        return float(self.loops.change_squared.sum())

    @functools.cached_property
    def _corrected_coupling(self) -> CorrectedCoupling:
        return CorrectedCoupling(self._state.spaces, self.projection, self._held_field)

    def _heat(self) -> np.ndarray:
        """The Joule heat per volume at the owned nodes, for the last residual."""
        loops = self.loops
        clear(loops.heat)
        clear(loops.powers)
        loops.joule_heat()
        self._nodes.accumulate(loops.heat)
        return (
            self.permeability * self.dt * loops.heat[: self._nodes.owned] / loops.cells.lumped_mass
        )

    def _holding_work(self, change: np.ndarray) -> float:
        """This rank's share of the energy that holding the equilibrium adds, after `_heat`."""
        held, loops = self.held, self.loops
        if held is None:
            return 0.0
        power, velocity = loops.powers[1].sum(), self.old_velocity + change / 2
        power -= np.vdot(held.force_error, self.velocity) + np.vdot(held.true_force, velocity)
        if self.corrected is not None:
            power -= self.corrected.holding_power()
        return self.permeability * self.dt * power

    def _energy_entered(self, velocity_change: np.ndarray) -> float:
        """This rank's share of the energy that crossed the boundary, for the last residual."""
        if not (self._facets or self.boundary.inflows):
            return 0.0
        duration = self.permeability * self.dt
        work = self.momentum.boundary_work(
            self.old_velocity, velocity_change, duration * self.force
        )
        return work + duration * sum(facets.power() for facets in self._facets)

    def _load(self, change: np.ndarray) -> None:
        np.multiply(change, self.loops.scale, out=self.increment)
        self._dofs.update(self.loops.increment)

    def _integrate(self) -> None:
        clear(self.loops.result)
        clear(self.loops.change_squared)
        self.loops.induction_residual()

    def _unload(self, out: np.ndarray) -> None:
        self._dofs.accumulate(self.loops.result)
        np.multiply(self.loops.result[: self._dofs.owned], self.loops.scale, out=out)
