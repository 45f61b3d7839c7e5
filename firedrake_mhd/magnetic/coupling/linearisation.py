"""The derivatives of the step's equations, in double or in single precision."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...compiled.batches import batch_count, clear, copy_columns, lane_count, zeros
from ...compiled.parloops import Program
from ...discrete.geometry.layout import Subset
from ...discrete.geometry.summation import Summation
from ...discrete.nodal import row_products
from ..boundaries.traces import Trace
from .kernel_equations import KernelEquations


class Linearisation:
    """The Jacobian's action on a change of H, and its two halves. Nothing here is scaled.

    Single precision cannot hold volumes or energies in every system of units. Its lengths are
    multiples of the node spacing, its times of the step, and its fields of the one whose Alfvén
    wave crosses that spacing in a step. Double precision keeps the user's units.

    Args:
        equations: The equations. Both precisions differentiate them at their last residual.
        dtype: The precision.
        rows: A least length for `increment` and `result`.

    Attributes:
        increment: The variation of the change of H. The caller fills it, ghosts included.
        result: What :meth:`add_induction` adds to. The caller accumulates its ghosts.
        force: Twice the variation of the Lorentz force over μ, at the owned nodes.
        velocity: The variation of the midpoint velocity there.
    """

    def __init__(self, equations: KernelEquations, dtype: Any, rows: int = 0) -> None:
        self._equations = equations
        self._single = dtype is np.float32
        loops = equations.loops
        cells, numbering = loops.cells, loops.numbering
        self._nodes = cells.layout
        self._dofs = numbering.layout
        self._length = cells.spacing if self._single else 1.0
        self._ring = cells.largest_ring if self._single else 1.0
        constants = loops.constants
        lanes = lane_count(cells.comm, dtype)
        count = self._count = constants["COMPONENTS"]
        width = 4 if self._single and count == 3 else count
        self.increment, self.result = (
            zeros(max(rows, len(loops.field)), dtype=dtype) for _ in range(2)
        )
        self._force, self._velocity, self._mobility = (
            zeros(len(loops.force), width, dtype=dtype) for _ in range(3)
        )
        self.force = self._force[: self._nodes.owned, :count]
        self.velocity = self._velocity[: self._nodes.owned, :count]
        self._sum_forces = Summation(self._nodes, self._nodes)
        self._boundary = Subset(self._nodes, equations.momentum.nodes)
        batches = batch_count(cells.count, lanes)
        points = constants["POINTS"]
        self._resistivity = zeros(batches * lanes, dtype=dtype)
        self._program = Program(
            cells.comm,
            loops.derivative_files,
            constants=constants,
            arrays={
                **loops.cell_arrays(dtype, self._length),
                "increment": self.increment,
                "result": self.result,
                "force": self._force,
                "velocity": self._velocity,
                "resistivity": self._resistivity,
                "point_field": zeros(batches, points, count, lanes, dtype=dtype),
                "point_velocity": zeros(batches, points, count, lanes, dtype=dtype),
            },
            numbers={
                "tau": 1.0,
                "ring": cells.largest_ring / self._ring,
                "curvature": self._length / cells.largest_radius,
            },
            dtype=dtype,
        )
        self._midpoint_values, self._lorentz, self._induction = (
            self._program.loop(name, range(batches))
            for name in ("midpoint_values", "lorentz_force_action", "induction_action")
        )

    def update(self) -> None:
        """Move to the equations' last residual. It leaves `increment` zero."""
        equations, length = self._equations, self._length
        loops, momentum, dt = equations.loops, equations.momentum, equations.data.dt
        dimension = loops.cells.dimension
        time = 1.0
        field = 1.0
        if self._single:
            time = dt
            field = np.sqrt(loops.mean_density / loops.permeability) * length / dt
        self._program.numbers.tau = dt / time

        for rows in loops.numbering.slices:
            unit = field * (length if rows == loops.numbering.covariant else 1)
            np.multiply(loops.increment[rows], 0.5 / unit, out=self.increment[rows])
            self.increment[rows] += np.multiply(loops.field[rows], 1 / unit, out=self.result[rows])
        self._dofs.update(self.increment)
        copy_columns(loops.velocity, self._velocity, time / length)
        np.multiply(loops.resistivity, time / length**2, out=self._resistivity[: loops.cells.count])
        self._midpoint_values()
        clear(self.increment)
        clear(self.result)

        # Variations of H keep the user's unit.
        self._force_unit = field * length ** (dimension - 1) * self._ring
        self._velocity_unit = length / (time * field)
        duration = loops.permeability * dt / 4 * self._force_unit / self._velocity_unit
        self._duration = duration
        inverse_mass = duration / momentum.mass[:, 0]
        for k in range(self._count):
            self._mobility[: self._nodes.owned, k] = inverse_mass
        self._nodes.update(self._mobility)
        self._boundary_mobility = self._boundary.with_ghosts(duration * momentum.mobilities)
        self._component_units = np.where(np.arange(3) < dimension * (dimension > 1), length, 1.0)
        self._nodal_units = self._component_units[: self._count, None]

    def act(self) -> None:
        """Add the action on `increment`, with the velocity eliminated, to `result`."""
        self.compute_force()
        if self._equations.data.viscosity is not None:
            self.velocity[:] = self._equations.momentum.response(self._duration * self.force)
            self.add_induction()
            return
        np.multiply(self._force, self._mobility, out=self._velocity)
        if len(nodes := self._boundary.rows):
            rows = np.s_[nodes, : self._count]
            self._velocity[rows] = row_products(self._boundary_mobility, self._force[rows])
        if self._equations.cross_field.active:
            self.add_induction()
        else:
            self._integrate()  # The ghosts are up to date.

    def compute_force(self, exact: bool = True) -> None:
        """Set `force` from `increment`.

        Unless `exact`, P counts as fixed, and the edges are not corrected.
        """
        clear(self._force)
        self._lorentz()
        self._read_outflow()
        if (outflow := self._equations.facets.outflow) is not None:
            force = outflow.force_action(self._on_outflow)
            outflow.trace.nodal.add_tested(force / self._force_unit, self._force)
        self._sum_forces(self._force)
        if (cross_field := self._equations.cross_field).active:
            cross_field.apply(self.force, forces=True)
        if cross_field.active and exact:
            self._nodal = cross_field.at_nodes(self.increment) * self._nodal_units
            self._direction_change = cross_field.direction_change(self._nodal)
            change = self._direction_change / self._force_unit
            cross_field.add_derivative(self.force, change, forces=True)
        if exact and (corrected := self._equations.corrected) is not None:
            variation = self._length * self.increment[: self._dofs.owned]
            self.force += corrected.force_action(variation, self._nodal.T) / self._force_unit

    def add_induction(self, exact: bool = True) -> None:
        """Add the induction equation's variation, for `velocity` and the last force's input."""
        if exact and (corrected := self._equations.corrected) is not None:
            rate = corrected.induction_action(
                self._velocity_unit * self.velocity, self._nodal.T / 2
            )
            self.result[: len(rate)] += self._equations.data.dt / self._length**2 * rate
        if (cross_field := self._equations.cross_field).active:
            cross_field.apply(self.velocity)
        if cross_field.active and exact:
            change = self._direction_change / (2 * self._velocity_unit)
            cross_field.add_derivative(self.velocity, change)
        if not exact:
            self._read_outflow()
        self._nodes.update(self._velocity)
        self._integrate()

    def _read_outflow(self) -> None:
        if (outflow := self._equations.facets.outflow) is not None:
            self._on_outflow = outflow.field_values(self.increment) * self._component_units

    def _integrate(self) -> None:
        self._induction()
        for wall in self._equations.facets.moving_walls:
            electric = wall.electric_field(self.increment) * self._component_units[0] / 2
            self._add_on_facets(wall.trace, electric)
        if (outflow := self._equations.facets.outflow) is not None:
            velocity = outflow.trace.nodal.values(self._velocity) * self._velocity_unit
            electric = outflow.induction_action(self._on_outflow, velocity)
            self._add_on_facets(outflow.trace, electric)

    def _add_on_facets(self, trace: Trace, electric: np.ndarray) -> None:
        volume = self._length**self._equations.loops.cells.dimension * self._ring
        electric *= self._equations.data.dt * self._component_units / volume
        trace.field.add_tested(electric, self.result)
