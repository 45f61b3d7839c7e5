"""The measures of form_measures.py, from the kernels of field_measures.c."""

from __future__ import annotations

from collections.abc import Sequence

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ...compiled.batches import clear, in_batches, zeros
from ...discrete.boundary.nodes import BoundaryNodes
from ...discrete.spaces import FieldSpaces
from ..coupling.cell_loops import CellLoops, GasColumn, Total
from ..records import WaveRates
from .shared import Measures, NodalGas


class KernelMeasures(Measures):
    """Works in arrays of its own, so a measurement does not disturb a solve.

    Attributes:
        arrays: Those of them that the kernel of the artificial resistivity reads.
    """

    def __init__(self, spaces: FieldSpaces, boundary: BoundaryNodes, loops: CellLoops) -> None:
        super().__init__(spaces, boundary)
        cells = self._cells = spaces.cells
        self._numbering = loops.numbering
        nodes = len(loops.force)
        batches = len(loops.batches)
        lanes = loops.lanes
        potentials = self._potential_layout.size
        self._field = zeros(len(loops.field))
        self._divergence = zeros(potentials + 1)
        self._totals = zeros(len(Total), lanes)
        self._stated = zeros(batches * lanes)
        self.arrays = {
            "gas": zeros(nodes, len(GasColumn)),
            "point_current": zeros(*loops.point_current.shape),
            "mean_current": zeros(nodes, loops.curls),
            "means": zeros(batches, 3 + spaces.components, lanes),
            "size": in_batches(cells.shortest_edges(), lanes, 1.0),
        }
        self.arrays["gas"][-1, GasColumn.DENSITY] = 1  # The row of padding cells.
        program = loops.program(
            **self.arrays,
            field=self._field,
            stated_resistivity=self._stated,
            divergence=self._divergence,
            totals=self._totals,
            potentials=in_batches(self._potentials, lanes, potentials),
        )
        del self._potentials
        self._numbers = program.numbers
        self._field_moments = program.loop("field_moments", loops.batches)
        self._wave_rates = program.loop("wave_rates", loops.batches)
        self._inverse_mass = 1 / cells.lumped_mass[:, None]

    def waves(self, gas: NodalGas, stated: np.ndarray, dt: float) -> tuple[WaveRates, np.ndarray]:
        columns = self.arrays["gas"]
        for column in GasColumn:
            columns[: len(gas.density), column] = getattr(gas, column.name.lower())
        self._cells.layout.update(columns)
        self._stated[: self._cells.count] = stated
        self._numbers.tau = dt
        clear(self._totals)
        self._wave_rates()
        most = self._totals.max(axis=1)
        self._cells.comm.Allreduce(MPI.IN_PLACE, most, op=MPI.MAX)
        rates = WaveRates(
            fast=most[Total.FAST_RATE],
            alfven=most[Total.ALFVEN_RATE],
            along=most[Total.ALONG_RATE],
            diffusion=most[Total.DIFFUSION_RATE],
            flow=most[Total.FLOW_RATE],
            dominance=most[Total.DOMINANCE],
        )
        return rates, self._stated[: self._cells.count]

    def nodal_currents(self) -> np.ndarray:
        return self.arrays["mean_current"][: self._cells.layout.owned]

    def _moments(self, parts: Sequence[fd.Function]) -> tuple[float, np.ndarray]:
        numbering = self._numbering
        nodes = self._cells.layout
        current = self.arrays["mean_current"]
        numbering.layout.update(numbering.read(parts, self._field))
        for sums in (self._totals, self._divergence, current):
            clear(sums)
        self._field_moments()
        nodes.accumulate(current)
        current[: nodes.owned] *= self._inverse_mass
        nodes.update(current)
        self._potential_layout.accumulate(self._divergence)
        divergences = self._divergence[: self._potential_layout.owned]
        return self._totals[Total.FIELD_SQUARED].sum(), divergences
