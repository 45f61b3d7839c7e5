"""What is measured of H once a step: energy, weak divergence, noise and wave speeds."""

from __future__ import annotations

from collections.abc import Sequence

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ....compiled.batches import clear, copy_columns, in_batches, zeros
from ....discrete.geometry.layout import Layout, first_numbers, global_numbers
from ....discrete.nodal import row_dots
from ....discrete.problem import DiscreteProblem
from ....discrete.spaces import FieldSpaces
from ....state import State
from ..interface import StepData, WaveRates
from ..numbering import on_facets
from .cell_loops import CellLoops


class FieldMeasures:
    """The kernels of field_measures.c and resistivity.c, in arrays of their own.

    Attributes:
        field_squared: This rank's share of the integral of |H|², for the field last measured.
        divergence: Its largest |(H, grad w)| / (the integral of |grad w|) of the interior.
    """

    def __init__(
        self,
        problem: DiscreteProblem,
        spaces: FieldSpaces,
        loops: CellLoops,
        artificial_factor: float,
    ) -> None:
        cells, boundary = spaces.cells, problem.boundary
        self._cells, self._numbering, self._law = cells, loops.numbering, problem.gas
        owned = spaces.potential.node_set.size
        first = first_numbers(cells.comm, owned)[cells.comm.rank]
        potentials = global_numbers(spaces.potential, first)[cells.dofs(spaces.potential)]
        layout = self._potential_layout = Layout(cells.comm, owned, potentials)
        nodes, batches, lanes = len(loops.force), len(loops.batches), loops.lanes
        self._field, self._divergence = zeros(len(loops.field)), zeros(layout.size + 1)
        self._velocity, self._gas = zeros(nodes, spaces.components), zeros(nodes, 3)
        self._gas[-1] = 1, 0, 0  # The row of padding cells.
        self._mean_current, self._totals = zeros(nodes, loops.curls), zeros(7, lanes)
        self._by_cell = zeros(3, batches * lanes)
        program = loops.program(
            field=self._field,
            velocity=self._velocity,
            point_current=zeros(*loops.point_current.shape),
            physical_resistivity=self._by_cell[0],
            artificial_resistivity=self._by_cell[1],
            smoothness=self._by_cell[2],
            mean_current=self._mean_current,
            gas=self._gas,
            divergence=self._divergence,
            totals=self._totals,
            potentials=in_batches(layout.local(potentials), lanes, layout.size),
            size=in_batches(cells.shortest_edges(), lanes, 1.0),
            means=zeros(batches, 6 if spaces.components == 3 else 3, lanes),
        )
        self._numbers = program.numbers
        self._numbers.artificial_factor = artificial_factor
        self._moments = program.loop("field_moments", loops.batches)
        self._resistivity = program.loop("resistivity_and_speeds", loops.batches)

        program.loop("potential_norms", loops.batches)()
        interior = 1 - on_facets(spaces.potential, boundary, np.ones_like(boundary.outflow_facets))
        self._weights = interior / self._owned_divergence()
        self._inverse_mass = 1 / cells.lumped_mass[:, None]
        self._measured: list[tuple[int, int]] = []
        self.field_squared = self.divergence = 0.0

    def measure(self, parts: Sequence[fd.Function]) -> None:
        """Measure a field, unless it is the last one and unchanged."""
        versions = [(part.count(), part.dat.dat_version) for part in parts]
        if versions == self._measured:
            return
        self._measured, numbering, nodes = versions, self._numbering, self._cells.layout
        numbering.layout.update(numbering.read(parts, self._field))
        for sums in (self._totals, self._divergence, self._mean_current):
            clear(sums)
        self._moments()
        self.field_squared = self._totals[0].sum()
        ratios = self._owned_divergence()
        ratios *= self._weights
        self.divergence = np.abs(ratios, out=ratios).max(initial=0)
        nodes.accumulate(self._mean_current)
        self._mean_current[: nodes.owned] *= self._inverse_mass
        nodes.update(self._mean_current)

    def step_data(self, state: State, stated: np.ndarray, time: float, dt: float) -> StepData:
        """The coefficients of a step from a state. They hold until the next call."""
        self.measure(state.field_parts)
        unknowns = state.conserved.dat.data_ro
        density, velocity, gas = unknowns[:, 0], self._velocity[: len(unknowns)], self._gas
        copy_columns(unknowns[:, 1:-1], velocity, 1 / density)
        speed_squared = row_dots(velocity, velocity)
        pressure = self._law.pressure(density, unknowns[:, -1] - 0.5 * density * speed_squared)
        gas[: len(density), 0] = density
        gas[: len(density), 1] = self._law.sound_speed(density, pressure)
        gas[: len(density), 2] = np.sqrt(speed_squared)
        self._cells.layout.update(gas, self._velocity)
        by_cell = self._by_cell[:, : self._cells.count]
        by_cell[0] = stated
        self._numbers.tau = dt
        self._totals[1:] = 0
        self._resistivity()
        rates = self._totals[1:].max(axis=1)
        self._cells.comm.Allreduce(MPI.IN_PLACE, rates, op=MPI.MAX)
        stated, artificial, smoothness = by_cell
        return StepData(
            time, dt, density, velocity, stated, artificial, smoothness, WaveRates(*rates)
        )

    def _owned_divergence(self) -> np.ndarray:
        """Finish the sums that a kernel has just made over the potential's basis functions."""
        self._potential_layout.accumulate(self._divergence)
        return self._divergence[: self._potential_layout.owned]
