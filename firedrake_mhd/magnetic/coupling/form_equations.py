"""The equations of one magnetic step, assembled from the forms."""

from __future__ import annotations

import functools
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler

from ...discrete.matrices import sparse_matrix
from ...discrete.nodal import row_products, vertex_measure
from ...discrete.problem import DiscreteProblem
from ...state import State
from .. import forms
from ..boundaries.open_field import OpenField
from ..equilibrium import EquilibriumForces, equilibrium_forces
from ..locking.corrected_forms import AssembledCorrection
from ..locking.cross_field_forms import AssembledCrossField
from ..numbering import FieldNumbering
from ..ohms_law.electric_fields import OhmsLaw
from ..records import Outcome, StepData
from .nodal_momentum import NodalMomentum
from .protocols import System
from .step_forms import StepForms


class FormEquations:
    """Vectors here have the owned rows of the velocity and then those of H, and are not scaled.

    Attributes:
        rows: Where those two lie.
        is_strong: Whether the field is so strong that this step has a P.
        correction_share: Its nodes' shares of the correction along the edges, or None.
        middle: The midpoint velocity, as of the last :meth:`residual`.
        departure: The same less any declared flow.
        reaction: Minus the impulse of the Lorentz force then, before Pᵀ.
    """

    def __init__(
        self,
        problem: DiscreteProblem,
        state: State,
        numbering: FieldNumbering,
        law: OhmsLaw,
        equilibrium: list[fd.Function] | None,
        open_field: OpenField,
    ) -> None:
        spaces = self._spaces = state.spaces
        cells = self._cells = spaces.cells
        self._problem, self._state = problem, state
        self._numbering = numbering
        self.permeability = problem.permeability
        self.momentum = NodalMomentum(problem.boundary)
        self._law = law
        step = self.forms = StepForms(problem, spaces, law, equilibrium, open_field)
        split = spaces.components * len(cells.lumped_mass)
        self.rows = {"velocity": slice(0, split), "magnetic": slice(split, split + numbering.owned)}
        self._assemblers: dict[Any, Any] = {}
        self._cell_rows = cells.dofs(step.stated.function_space())[:, 0]
        # On cells that are not affine, these are not quite the lumped masses.
        weights = fd.TestFunction(cells.nodal_space) * vertex_measure(cells.mesh)
        self._vertex_weights = self._assembled(weights)

        dx = spaces.dx
        diagonal = np.empty(numbering.owned)
        masses = (
            forms.mass(spaces.alone(k, fd.TrialFunction), spaces.alone(k, fd.TestFunction), dx)
            for k in range(len(spaces.parts))
        )
        numbering.read([fd.assemble(mass, diagonal=True) for mass in masses], diagonal)
        self.scale = numbering.free / np.sqrt(diagonal)

        self._equilibrium: EquilibriumForces | None = None
        self._equilibrium_field: np.ndarray | None = None
        self._induction_error: np.ndarray | None = None

    def balance(self, equilibrium: list[fd.Function]) -> None:
        self._set_old_field(equilibrium)
        self._equilibrium_field = self._old_field
        self.forms.dt.assign(1)
        rates, _ = self._rates(np.zeros(self.rows["magnetic"].stop))
        force = -self._nodal(rates) / self.permeability
        self._equilibrium = equilibrium_forces(self._problem, self._spaces, equilibrium, force)
        if self._problem.equilibrium_flows:
            assert self._problem.equilibrium_gas is not None
            flow = self._problem.equilibrium_gas[:, 1:-1].ravel()
            _, on_facets = self._rates(np.r_[flow, np.zeros(self._numbering.owned)])
            rates = self._assembled(self.forms.own_induction) + on_facets
            self._induction_error = self._numbering.free * rates[self.rows["magnetic"]]

    @functools.cached_property
    def cross_field(self) -> AssembledCrossField:
        """The nodes' P, as of the last :meth:`residual`."""
        space = self.forms.change.function_space()
        return AssembledCrossField(self._spaces, space, self._vertex_weights)

    @functools.cached_property
    def correction(self) -> AssembledCorrection:
        """The correction along the edges, as of the last :meth:`residual`."""
        return AssembledCorrection(self._spaces, self.cross_field, self._equilibrium_field)

    def begin(self, data: StepData) -> None:
        step = self.forms
        self._data = data
        self._duration = self.permeability * data.dt
        step.dt.assign(data.dt)
        self._set_old_field(self._state.field_parts)
        step.old_velocities[0].dat.data_wo[:] = data.velocity
        for name in ("stated", "artificial", "smoothness"):
            getattr(step, name).dat.data_wo[self._cell_rows] = getattr(data, name)
        for _, wall in self.momentum.boundary.wall_states:
            wall.move_to(data.time + data.dt / 2)
        count = self._spaces.components
        drag = None if step.drag is None else self._assembled(step.drag).reshape(-1, count, count)
        self.momentum.begin(data, None if drag is None else drag[self.momentum.nodes])
        step.density.dat.data_wo[:] = self.momentum.mass[:, 0] / self._vertex_weights

        self.is_strong = data.strong is not None
        self.correction_share = None if data.strong is None else data.strong.correction_share
        if data.strong is not None:
            self._share = data.strong.share
            self.cross_field.move_to(self._share, self._old_field)
        step.old_velocities[1].dat.data_wo[:] = self._as_seen(data.velocity)

    def residual(self, change: np.ndarray) -> np.ndarray:
        """Inertia less impulse at the nodes, without their boundary, and H's equation."""
        velocity, magnetic = self.rows.values()
        if self.is_strong:
            self.cross_field.move_to(self._share, self._old_field + change[magnetic] / 2)
        self.middle = self._data.velocity + self._nodal(change) / 2
        self.departure = self._data.departure(self.middle)
        self._seen = self._as_seen(self.middle)
        in_cells, self._on_facets = self._rates(np.r_[self._seen.ravel(), change[magnetic]])
        rates = in_cells + self._on_facets
        self.reaction = self._nodal(rates).copy()
        pushed = 0.0
        if self._equilibrium is not None:
            self.reaction += self._duration * self._equilibrium.force_error
            pushed = self._duration * self._equilibrium.true_force
        self._impulse = -(self._projected(self.reaction, forces=True) + pushed)
        self._equilibrium_power = 0.0
        if self.correction_share is not None:
            midpoint = self._old_field + change[magnetic] / 2
            force, induction, self._equilibrium_power = self.correction.rates(
                self.correction_share, self.departure, midpoint
            )
            self._impulse += self._duration * force
            rates[magnetic] += self._data.dt * induction
        if self._induction_error is not None:
            rates[magnetic] -= self._data.dt * self._induction_error
        if self._law.turning is not None:
            rates[magnetic] += self._data.dt * self._law.turning_at(change[magnetic]).rate()
        rates[velocity] = -(self._impulse + self.momentum.viscous_impulse(self.middle)).ravel()
        return self._inertia(change) + rates

    def turning_derivative(self) -> Any:
        """That of the terms at the nodes, for the last :meth:`residual`: a new matrix, or None."""
        if self._law.turning is None:
            return None
        return self._law.turning.derivative().ptap(self._picking("magnetic"))

    def viscous_derivative(self) -> Any:
        """That of minus the viscous impulse by the midpoint velocity: a new matrix, or None."""
        if self._data.viscosity is None:
            return None
        root = self._data.viscosity.root() @ self._picking("velocity")
        return root.transposeMatMult(root)

    def outcome(self, system: System, solution: np.ndarray) -> Outcome:
        velocity, magnetic = self.rows.values()
        change = system.velocity_change(solution)
        field_change = self.scale * solution[magnetic]
        energies = self._duration * self._assembled(self.forms.powers).reshape(-1, 4)
        heats = energies[:, :2] / self._cells.lumped_mass[:, None]
        _, artificial, smooth, work = energies.sum(axis=0)
        if (forces := self._equilibrium) is not None:
            power = np.vdot(forces.force_error, self._seen) + np.vdot(
                forces.true_force, self.middle
            )
            work -= self._duration * (power + self._equilibrium_power)
        midpoint = self._old_field + field_change / 2
        if forces and (flow := self._data.flow) is not None and self._induction_error is not None:
            work += np.vdot(
                self._impulse + self.reaction + self._duration * forces.true_force, flow
            )
            work += self._duration * self._induction_error @ midpoint
            work += self.momentum.work_on_flow(change)
        entered = self.momentum.boundary_work(self._data.velocity, change, self._impulse)
        entered -= self._on_facets[velocity] @ self._seen.ravel()
        entered -= self.permeability * self._on_facets[magnetic] @ midpoint
        return Outcome(
            velocity_change=change,
            field_change=field_change,
            heat=heats.sum(axis=1),
            stated_heat=heats[:, 0] if self._data.rings else None,
            entered=entered,
            artificial_heat=artificial,
            smooth_heat=smooth,
            equilibrium_work=work,
        )

    def apply_mass(self, change: np.ndarray, out: np.ndarray) -> None:
        velocity, magnetic = self.rows.values()
        whole = np.r_[np.zeros(velocity.stop), self.scale * change]
        out[:] = self.scale * self._inertia(whole)[magnetic]

    def _picking(self, name: str) -> Any:
        """The matrix that takes one of `rows` from a vector."""
        comm = self._cells.comm
        rows, size = self.rows[name], self.rows["magnetic"].stop
        columns = np.arange(rows.start, rows.stop) + (comm.exscan(size) or 0)
        ones = np.ones(len(columns))
        return sparse_matrix(comm, (len(columns), size), ones, columns, ones)

    def _set_old_field(self, parts: list[fd.Function]) -> None:
        for own, part in zip(self.forms.old_field, parts, strict=True):
            own.dat.data_wo[:] = part.dat.data_ro
        self._old_field = self._numbering.read(parts, np.empty(self._numbering.owned))

    def _inertia(self, change: np.ndarray) -> np.ndarray:
        with self.forms.change.dat.vec_wo as vector:
            vector.array[:] = change
        return self._assembled(self.forms.inertia)

    def _rates(self, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        step = self.forms
        with step.seen.dat.vec_wo as vector:
            vector.array[:] = seen
        if step.normal_field is not None:
            step.normal_field.update()
        has_facets = not step.on_open_facets.empty()
        on_facets = self._assembled(step.on_open_facets) if has_facets else np.zeros_like(seen)
        return self._assembled(step.in_cells), on_facets

    def _assembled(self, form: Any) -> np.ndarray:
        if form not in self._assemblers:
            self._assemblers[form] = get_assembler(form)
        with self._assemblers[form].assemble().dat.vec_ro as vector:
            return vector.array_r.copy()

    def _nodal(self, vector: np.ndarray) -> np.ndarray:
        return vector[self.rows["velocity"]].reshape(-1, self._spaces.components)

    def _as_seen(self, velocity: np.ndarray) -> np.ndarray:
        seen = self._projected(self._data.departure(velocity))
        return seen if self._data.flow is None else seen + self._data.flow

    def _projected(self, vectors: np.ndarray, forces: bool = False) -> np.ndarray:
        if not self.is_strong:
            return vectors
        blocks = self.cross_field.blocks
        return row_products(blocks.swapaxes(1, 2) if forces else blocks, vectors)
