"""The magnetic step's kernels over cells, and their arrays."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from ..compiled.batches import batch_count, in_batches, lane_count, zeros
from ..compiled.parloops import Program
from ..geometry.layout import Layout, first_numbers, global_numbers
from ..problem import Problem, discretised
from ..spaces import FieldSpaces
from .numbering import FieldNumbering
from .tables import kernel_tables

KERNELS = Path(__file__).parent / "kernels"


class CellLoops:
    """The kernels of step.c and survey.c, as attributes under their own names.

    The arrays are attributes too. Their rows follow `numbering.layout` for H, `cells.layout` for
    nodes, and `potential_layout`; the caller updates and accumulates ghosts.
    """

    def __init__(self, problem: Problem, spaces: FieldSpaces, damping: float) -> None:
        data = discretised(problem)
        cells = self.cells = data.cells
        numbering = self.numbering = FieldNumbering(spaces, data.boundary)
        lanes = self.lanes = lane_count(cells.comm)
        batches = batch_count(cells.count, lanes)
        constants, map_points = kernel_tables(spaces)
        components, points = data.components, constants["POINTS"]
        curls = 1 if components == 2 else min(cells.dimension + 1, 3)

        owned = spaces.potential.node_set.size
        first = first_numbers(cells.comm, owned)[cells.comm.rank]
        potentials = global_numbers(spaces.potential, first)[cells.dofs(spaces.potential)]
        self.potential_layout = Layout(cells.comm, owned, potentials)

        # Padding cells read and write spare rows at the end.
        spare_dof, spare_node = numbering.layout.size, cells.layout.size
        self.field, self.increment, self.result = (zeros(spare_dof + 2) for _ in range(3))
        self.velocity, self.force = (zeros(spare_node + 1, components) for _ in range(2))
        self.heat, self.mean_current = zeros(spare_node + 1), zeros(spare_node + 1, curls)
        self.gas = zeros(spare_node + 1, 3)
        self.gas[spare_node, 0] = 1
        self.divergence = zeros(self.potential_layout.size + 1)
        self.totals = zeros(4, lanes)
        self._resistivity = zeros(batches * lanes)
        self.resistivity = self._resistivity[: cells.count]
        shared = ("field", "increment", "result", "velocity", "force", "heat", "mean_current")
        indices = np.delete(numbering.dofs, np.s_[1 : numbering.paired : 2], axis=1)
        program = Program(
            cells.comm,
            [KERNELS / name for name in ("element.h", "step.c", "survey.c")],
            constants={"LANES": lanes, "PAIRED": numbering.paired, **constants},
            arrays={
                **{name: getattr(self, name) for name in (*shared, "gas", "divergence", "totals")},
                "dofs": in_batches(indices, lanes, spare_dof),
                "nodes": in_batches(cells.local_nodes, lanes, spare_node),
                "potentials": in_batches(
                    self.potential_layout.local(potentials), lanes, self.potential_layout.size
                ),
                "jacobian": in_batches(cells.jacobians(map_points), lanes, np.eye(cells.dimension)),
                "size": in_batches(cells.shortest_edges(), lanes, 1e300),
                "physical_resistivity": in_batches(data.resistivity, lanes, 0),
                "resistivity": self._resistivity,
                "mean_square": zeros(batches, 2, lanes),
                "point_field": zeros(batches, points, components, lanes),
                "point_velocity": zeros(batches, points, components, lanes),
                "point_current": zeros(batches, constants["CURL_POINTS"], curls, lanes),
            },
            numbers={"tau": 1.0, "permeability": problem.permeability, "damping": damping},
        )
        self.numbers = program.numbers
        every = range(batches)
        self.lorentz_force = program.loop("lorentz_force", every)
        self.lorentz_force_action = program.loop("lorentz_force_action", every)
        self.induction_residual = program.loop("induction_residual", every)
        self.induction_action = program.loop("induction_action", every)
        self.joule_heat = program.loop("joule_heat", every)
        self.field_moments = program.loop("field_moments", every)
        self.potential_norms = program.loop("potential_norms", every)
        self.resistivity_and_speeds = program.loop("resistivity_and_speeds", every)

        program.loop("mass_diagonal", every)()
        numbering.layout.accumulate(self.result)
        self.mass_diagonal = self.result[: numbering.owned].copy()
        # Solvers work on H / scale, whose square is an energy in any units and on any mesh.
        self.scale = numbering.free / np.sqrt(self.mass_diagonal)
        # Takes a scaled vector's entries to values of H.
        self.to_pointwise = self._dof_volumes() ** -0.5

    def _dof_volumes(self) -> np.ndarray:
        """The mean volume of the cells of each owned degree of freedom."""
        cells, dofs, layout = self.cells, self.numbering.dofs, self.numbering.layout
        centre = cells.corners.mean(axis=0, keepdims=True)
        volumes = np.abs(np.linalg.det(cells.jacobians(centre)[:, 0]))
        volumes /= math.factorial(cells.dimension) if cells.simplex else 1
        sums = np.zeros((layout.size, 2))
        for column in dofs.T:
            sums[:, 0] += np.bincount(column, volumes, layout.size)
            sums[:, 1] += np.bincount(column, minlength=layout.size)
        layout.accumulate(sums)
        return sums[: layout.owned, 0] / sums[: layout.owned, 1]
