"""The equations of one magnetic step, evaluated by the kernels."""

from __future__ import annotations

import functools
from collections.abc import Callable

import firedrake as fd
import numpy as np

from ...compiled.batches import clear
from ...discrete.problem import DiscreteProblem
from ...state import State
from ..boundaries.facet_terms import FacetTerms
from ..boundaries.open_field import OpenField
from ..equilibrium import EquilibriumForces, equilibrium_forces
from ..locking.corrected_coupling import CorrectedCoupling
from ..locking.cross_field import CrossField
from ..locking.nodal_field import NodalField
from ..locking.shares import can_be_corrected
from ..ohms_law.added_terms import AddedTerms
from ..records import Outcome, StepData
from .cell_loops import CellLoops, Power
from .nodal_momentum import NodalMomentum
from .protocols import System


class KernelEquations:
    """The :class:`Equations`, in cells and on facets, with ghosts taken care of.

    Attributes:
        data: The step that has begun.
        loops: The kernels. Their arrays hold the state of the last residual.
        facets: The terms on the boundary.
        cross_field: The nodes' P.
        corrected: This step's correction along the edges, or None.
        added: The other electric fields of Ohm's law, or None.
    """

    def __init__(
        self,
        problem: DiscreteProblem,
        state: State,
        loops: CellLoops,
        at_nodes: NodalField,
        added: AddedTerms | None,
        open_field: OpenField,
    ) -> None:
        self.scale = loops.scale
        self.momentum = NodalMomentum(problem.boundary)
        self.loops = loops
        self.facets = FacetTerms(state.spaces, loops, problem.boundary, open_field)
        self.cross_field = CrossField(state.spaces, at_nodes)
        self.corrected: CorrectedCoupling | None = None
        self.added = added
        self._problem, self._state = problem, state
        self._equilibrium: EquilibriumForces | None = None
        self._equilibrium_field: np.ndarray | None = None
        self._induction_error: np.ndarray | None = None
        self._nodes, self._dofs = loops.cells.layout, loops.numbering.layout
        self._force = loops.force[: self._nodes.owned]
        self._velocity = loops.velocity[: self._nodes.owned]
        self._increment = loops.increment[: self._dofs.owned]

    def balance(self, equilibrium: list[fd.Function]) -> None:
        loops = self.loops
        spaces = self._state.spaces
        self._dofs.update(loops.numbering.read(equilibrium, loops.field))
        self._load(np.zeros_like(self._increment))
        clear(loops.force)
        loops.lorentz_force()
        self._nodes.accumulate(loops.force)
        force = self._force.copy()
        if can_be_corrected(spaces):
            self._equilibrium_field = loops.field[: self._dofs.owned].copy()
        loops.equilibrium_current[:] = loops.point_current
        self._equilibrium = equilibrium_forces(self._problem, spaces, equilibrium, force)
        if self._problem.equilibrium_flows:
            self._induction_error = self._equilibrium_induction()

    def begin(self, data: StepData) -> None:
        self.data = data
        loops = self.loops
        outflow = self.facets.outflow
        loops.numbers.tau = data.dt
        self._dofs.update(loops.numbering.read(self._state.field_parts, loops.field))
        np.add(data.stated, data.artificial, out=loops.resistivity)
        loops.stated_resistivity[:] = data.stated
        loops.artificial_resistivity[:] = data.artificial
        loops.smoothness[:] = data.smoothness
        if outflow is not None:
            self._velocity[:] = data.velocity
            self._nodes.update(loops.velocity)
        self.facets.begin(data.time + data.dt / 2)
        drag = None if outflow is None else outflow.drag(self.momentum.nodes)
        self.momentum.begin(data, drag)
        self.cross_field.begin(data.strong)
        self.corrected = None
        if (share := self.cross_field.correction_share) is not None:
            self.corrected = self._corrected_coupling
            self.corrected.begin(share)
        if outflow is not None and self.cross_field.active:
            self._see(data.velocity, self.cross_field.apply)
            self._nodes.update(loops.velocity)
            outflow.also_upwind()

    def force(self, change: np.ndarray) -> np.ndarray:
        """The owned nodes' force over μ at the midpoint of a scaled change, until the next call."""
        self._load(change)
        clear(self.loops.force)
        self.loops.lorentz_force()
        self.facets.move_to()
        if self.facets.outflow is not None:
            self.facets.outflow.add_force()
        self._nodes.accumulate(self.loops.force)
        if self._equilibrium is not None:
            self._force -= self._equilibrium.force_error
        if self.data.flow is not None:
            self._power_on_flow = np.vdot(self._force, self.data.flow)
        if self.cross_field.active:
            self.cross_field.move_to(self._increment)
            self.cross_field.project_force(self._force)
        if self.corrected is not None:
            old = self.loops.field[: self._dofs.owned]
            self._force[self.corrected.nodes] += self.corrected.force(old + self._increment / 2)
        if self._equilibrium is not None:
            self._force -= self._equilibrium.true_force
        return self._force

    def induction(self, velocity_change: np.ndarray, out: np.ndarray) -> None:
        """The scaled residual of H's equation, for the change of the last :meth:`force`."""
        np.multiply(velocity_change, 0.5, out=self._velocity)
        self._velocity += self.data.velocity
        if self.cross_field.active:
            self._see(self._velocity, self.cross_field.project_velocity)
        self._nodes.update(self.loops.velocity)
        self._integrate()
        self.facets.add_induction()
        self._unload(out)
        if self._induction_error is not None:
            out -= self.data.dt * self.scale * self._induction_error
        if self.corrected is not None:
            velocity = self.cross_field.unprojected_velocity.T
            out += self.data.dt * self.scale * self.corrected.induction(velocity)
        if self.added is not None:
            out += self.data.dt * self.scale * self.added.residual(self._increment)

    def outcome(self, system: System, solution: np.ndarray) -> Outcome:
        change = system.velocity_change(solution)
        stated_heat = None
        if self.data.rings:
            clear(self.loops.artificial_resistivity)
            stated_heat = self._heat()
            self.loops.artificial_resistivity[:] = self.data.artificial
        heat = self._heat()
        powers = self.loops.powers.sum(axis=1)
        return Outcome(
            velocity_change=change,
            field_change=self._increment,
            heat=heat,
            stated_heat=stated_heat,
            entered=self._energy_entered(change),
            artificial_heat=self._duration * powers[Power.ARTIFICIAL_HEAT],
            smooth_heat=self._duration * powers[Power.SMOOTH_HEAT],
            equilibrium_work=self._equilibrium_work(change, powers[Power.EQUILIBRIUM_WORK]),
        )

    def apply_mass(self, change: np.ndarray, out: np.ndarray) -> None:
        numbers = self.loops.numbers
        dt, numbers.tau = numbers.tau, 0.0
        self._load(change)
        self._integrate()
        self._unload(out)
        numbers.tau = dt

    def change_squared(self) -> float:
        """This rank's share of the squared norm of the last change of H.

        The scaled vector's own norm is too large by the cells' aspect ratio.
        """
        return float(self.loops.change_squared.sum())

    @property
    def _duration(self) -> float:
        """Takes a power over μ to the step's energy."""
        return self.loops.permeability * self.data.dt

    @functools.cached_property
    def _corrected_coupling(self) -> CorrectedCoupling:
        return CorrectedCoupling(self._state.spaces, self.cross_field, self._equilibrium_field)

    def _see(self, velocity: np.ndarray, project: Callable[[np.ndarray], None]) -> None:
        """Give the kernels P times the departure from any declared flow, and that flow."""
        self._velocity[:] = self.data.departure(velocity)
        project(self._velocity)
        if self.data.flow is not None:
            self._velocity += self.data.flow

    def _equilibrium_induction(self) -> np.ndarray:
        """The ideal curl E of the field in the kernels' arrays, with the declared flow."""
        loops, rest = self.loops, self._problem.equilibrium_gas
        assert rest is not None
        loops.numbers.tau = 1.0
        clear(loops.velocity)  # So nothing enters through the outflows from their surroundings.
        self.facets.begin(0.0)
        self.facets.move_to()
        if self.facets.outflow is not None:
            self.facets.outflow.add_force()
        self._velocity[:] = rest[:, 1:-1]
        self._nodes.update(loops.velocity)
        self._integrate()
        self.facets.add_induction()
        self._dofs.accumulate(loops.result)
        return loops.numbering.free * loops.result[: self._dofs.owned]

    def _heat(self) -> np.ndarray:
        """The Joule heat per volume at the owned nodes, for the last residual."""
        loops = self.loops
        clear(loops.heat)
        clear(loops.powers)
        loops.joule_heat()
        self._nodes.accumulate(loops.heat)
        return self._duration * loops.heat[: self._nodes.owned] / loops.cells.lumped_mass

    def _equilibrium_work(self, change: np.ndarray, resistive_power: float) -> float:
        """This rank's share of the energy that subtracting the equilibrium's terms adds."""
        if (forces := self._equilibrium) is None:
            return 0.0
        power = np.vdot(forces.force_error, self._velocity)
        power += np.vdot(forces.true_force, self.data.velocity + change / 2)
        if self.corrected is not None:
            power += self.corrected.equilibrium_power()
        if self.data.flow is not None and self._induction_error is not None:
            power -= np.vdot(self._force + forces.true_force, self.data.flow) - self._power_on_flow
            midpoint = self.loops.field[: self._dofs.owned] + self._increment / 2
            power -= self._induction_error @ midpoint
        return self._duration * (resistive_power - power) + self.momentum.work_on_flow(change)

    def _energy_entered(self, velocity_change: np.ndarray) -> float:
        """This rank's share of the energy that crossed the boundary, for the last residual."""
        if not (self.facets or self.momentum.boundary.inflows):
            return 0.0
        impulse = self._duration * self._force
        work = self.momentum.boundary_work(self.data.velocity, velocity_change, impulse)
        return work + self._duration * self.facets.power()

    def _load(self, change: np.ndarray) -> None:
        np.multiply(change, self.scale, out=self._increment)
        self._dofs.update(self.loops.increment)

    def _integrate(self) -> None:
        clear(self.loops.result)
        clear(self.loops.change_squared)
        self.loops.induction_residual()

    def _unload(self, out: np.ndarray) -> None:
        self._dofs.accumulate(self.loops.result)
        np.multiply(self.loops.result[: self._dofs.owned], self.scale, out=out)
