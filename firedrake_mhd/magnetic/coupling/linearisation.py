"""The derivatives of the step's equations, in double or in single precision."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from ...compiled.batches import batch_count, clear, copy_columns, lane_count, zeros
from ...compiled.parloops import Program
from ...compiled.sparse import RowProducts, vectors
from ...discrete.geometry.layout import Subset
from ...discrete.geometry.summation import Summation
from ..boundaries.facet_derivatives import FacetDerivatives
from ..locking.cross_field import CrossFieldDerivatives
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
        force_rows, velocity_rows: The same as they are stored.
        force_unit, velocity_unit: Their units.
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
        self.increment, self.result = (
            zeros(max(rows, len(loops.field)), dtype=dtype) for _ in range(2)
        )
        self._force, self._velocity, self._mobility = (
            vectors(len(loops.force) + lanes, count, dtype) for _ in range(3)
        )
        self.force = self._force[: self._nodes.owned, :count]
        self.velocity = self._velocity[: self._nodes.owned, :count]
        self.force_rows = self._force[: self._nodes.owned]
        self.velocity_rows = self._velocity[: self._nodes.owned]
        self._sum_forces = Summation(self._nodes, self._nodes)
        self._boundary = Subset(self._nodes, equations.momentum.nodes)
        self._boundary_mobility = RowProducts(cells.comm, self._boundary.rows, dtype, count)
        self._facets = FacetDerivatives(equations.facets, loops, dtype, self._length)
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
        copy_columns(loops.velocity, self._velocity[: len(loops.velocity)], time / length)
        np.multiply(loops.resistivity, time / length**2, out=self._resistivity[: loops.cells.count])
        self._midpoint_values()
        clear(self.increment)
        clear(self.result)

        # Variations of H keep the user's unit.
        self.force_unit = field * length ** (dimension - 1) * self._ring
        self.velocity_unit = length / (time * field)
        duration = loops.permeability * dt / 4 * self.force_unit / self.velocity_unit
        self._duration = duration
        inverse_mass = duration / momentum.mass[:, 0]
        for k in range(self._count):
            self._mobility[: self._nodes.owned, k] = inverse_mass
        self._nodes.update(self._mobility)
        mobilities = self._boundary.with_ghosts(momentum.mobilities)
        self._boundary_mobility.set(mobilities.transpose(1, 2, 0), duration)
        volume = length**dimension * self._ring
        self._facets.update(1 / self.force_unit, dt / volume, self.velocity_unit)
        if equations.cross_field.active:
            self._cross_field.update(self.force_unit, self.velocity_unit)

    def act(self) -> None:
        """Add the action on `increment`, with the velocity eliminated, to `result`."""
        self.compute_force()
        if self._equations.data.viscosity is not None:
            self.velocity[:] = self._equations.momentum.response(self._duration * self.force)
            self.add_induction()
            return
        np.multiply(self._force, self._mobility, out=self._velocity)
        self._boundary_mobility(self._force, self._velocity)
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
        self._facets.read(self.increment)
        self._facets.add_force(self._force)
        self._sum_forces(self._force)
        if self._equations.cross_field.active:
            self._cross_field.read(self.increment if exact else None)
            self._cross_field.project_force()
        if exact and (corrected := self._equations.corrected) is not None:
            variation = self._length * self.increment[: self._dofs.owned].astype(float)
            nodal = self._cross_field.nodal
            self.force[corrected.nodes] += (
                corrected.force_action(variation, nodal) / self.force_unit
            )

    def add_induction(self, exact: bool = True) -> None:
        """Add the induction equation's variation, for `velocity` and the last force's input."""
        if exact and (corrected := self._equations.corrected) is not None:
            velocity = self.velocity_unit * self.velocity[corrected.nodes].astype(float)
            rate = corrected.induction_action(velocity, self._cross_field.nodal)
            self.result[: len(rate)] += self._equations.data.dt / self._length**2 * rate
        if not exact:
            self._facets.read(self.increment)
        if self._equations.cross_field.active:
            if not exact:
                self._cross_field.read(None)
            self._cross_field.project_velocity()
        self._nodes.update(self._velocity)
        self._integrate()

    @functools.cached_property
    def _cross_field(self) -> CrossFieldDerivatives:
        base = self._equations.cross_field
        return CrossFieldDerivatives(base, self._force, self._velocity, self._length)

    def _integrate(self) -> None:
        self._induction()
        self._facets.add_induction(self._velocity, self.result)
