"""The magnetic step's kernels over cells, and their arrays."""

from __future__ import annotations

from enum import IntEnum
from pathlib import Path
from typing import Any

import numpy as np

from ... import stabilisers
from ...compiled.batches import batch_count, in_batches, lane_count, zeros
from ...compiled.parloops import Program
from ...discrete.problem import DiscreteProblem
from ...discrete.spaces import FieldSpaces
from ..numbering import FieldNumbering
from .lever import lever_weights
from .tables import kernel_tables

_MAGNETIC = Path(__file__).parents[1]
_KERNELS = Path(__file__).with_name("kernels")
# Rows after the ghosts of H, for padding to read and write. Kernels move them in pairs.
SPARE_DOFS = 2
_STEP_ARRAYS = (
    *("field", "increment", "result", "velocity", "force", "heat", "change_squared", "powers"),
    *("point_current", "resistivity", "stated_resistivity", "artificial_resistivity"),
    "smoothness",
)
_MEASURES_ARRAYS = ("mean_current", "gas", "divergence", "totals", "size", "means", "drift")
_STABILISERS = ("artificial_resistivity", "front_resistivity", "heating_limit")

# The rows of `powers` and `totals`, and the columns of `gas`.
Power = IntEnum("Power", "ARTIFICIAL_HEAT EQUILIBRIUM_WORK SMOOTH_HEAT", start=0)
Total = IntEnum(
    "Total",
    "FIELD_SQUARED FAST_RATE ALFVEN_RATE ALONG_RATE DIFFUSION_RATE FLOW_RATE DOMINANCE",
    start=0,
)
GasColumn = IntEnum("GasColumn", "DENSITY SOUND SPEED", start=0)


def _coupling_files(spaces: FieldSpaces, is_averaged: bool) -> tuple[list[str], list[str]]:
    """The files with the force and the induction, and those with their derivatives."""
    if not is_averaged:
        return ["coupling.c"], ["midpoint.c", "derivatives.c"]
    if spaces.cells.affine:
        return ["modes.h", "modal_coupling.c"], ["modes.h", "modal_derivatives.c"]
    return (
        ["averaged.h", "averaged_coupling.c"],
        ["modes.h", "averaged_derivatives.c"],
    )


class CellLoops:
    """The kernels of the residual and the heat, and their arrays, under their own names.

    The arrays' rows follow `numbering.layout` for H and `cells.layout` for nodes. The caller
    updates and accumulates ghosts.

    Attributes:
        scale: Solvers work on H / scale, whose square is about an energy in any units.
        is_averaged: Whether the couplings lose their `averaged_coupling`.
        mean_density: Of the initial state. It sets the units of single precision.
    """

    def __init__(
        self, problem: DiscreteProblem, spaces: FieldSpaces, numbering: FieldNumbering
    ) -> None:
        cells = self.cells = spaces.cells
        self.numbering = numbering
        self._active = stabilisers.active()
        self.permeability = problem.permeability
        mass = cells.comm.allreduce(cells.lumped_mass @ problem.initial_gas[:, 0])
        self.mean_density = mass / cells.volume
        lanes = self.lanes = lane_count(cells.comm)
        self.batches = range(batch_count(cells.count, lanes))
        constants, self._points = kernel_tables(spaces)
        self.constants = {"PAIRED": numbering.paired, **constants}
        self.is_averaged = spaces.is_lowest_on_hexahedra and "cell_averaging" in self._active
        coupling, derivatives = _coupling_files(spaces, self.is_averaged)
        self._files = [_KERNELS / name for name in ["element.h", "heat.c", *coupling]]
        self._files += [
            _MAGNETIC / "measures/field_measures.c",
            _MAGNETIC / "damping/resistivity.c",
        ]
        self.derivative_files = [_KERNELS / name for name in ["element.h", *derivatives]]
        self.curls = 1 if spaces.components == 2 else min(cells.dimension + 1, 3)

        # Padding cells read and write spare rows at the end.
        spare_dof = numbering.layout.size
        spare_node = cells.layout.size
        indices = np.delete(numbering.dofs, np.s_[1 : numbering.paired : 2], axis=1)
        self._indices = {  # In single precision's batches, for both precisions.
            "dofs": in_batches(indices, 2 * lanes, spare_dof),
            "nodes": in_batches(cells.local_nodes, 2 * lanes, spare_node),
        }
        self.field, self.increment, self.result = (zeros(spare_dof + SPARE_DOFS) for _ in range(3))
        self.velocity, self.force = (zeros(spare_node + 1, spaces.components) for _ in range(2))
        self.heat = zeros(spare_node + 1)
        self.powers = zeros(len(Power), lanes)
        self.change_squared = zeros(lanes)
        by_cell = zeros(4, len(self.batches) * lanes)[:, : cells.count]
        self.resistivity, self.stated_resistivity, self.artificial_resistivity = by_cell[:3]
        self.smoothness = by_cell[3]
        self._geometry = self.cell_arrays(float, 1.0)
        self.point_current = self._geometry.pop("point_current")
        self._is_sustained = problem.sustained
        self._has_equilibrium = problem.equilibrium is not None
        self.equilibrium_current = (
            zeros(*self.point_current.shape) if self._has_equilibrium else zeros(0)
        )

        program = self.program(**{name: getattr(self, name) for name in _STEP_ARRAYS})
        self.numbers = program.numbers
        self.lorentz_force = program.loop("lorentz_force", self.batches)
        self.induction_residual = program.loop("induction_residual", self.batches)
        self.joule_heat = program.loop("joule_heat", self.batches)
        program.loop("mass_diagonal", self.batches)()
        numbering.layout.accumulate(self.result)
        self.scale = numbering.free / np.sqrt(self.result[: numbering.owned])

    def program(self, **arrays: np.ndarray) -> Program:
        """The kernels on some arrays. To compile once, they include measures and damping."""
        unused = dict.fromkeys((*_STEP_ARRAYS, *_MEASURES_ARRAYS), zeros(0))
        unused["potentials"] = zeros(0, dtype=np.int32)
        return Program(
            self.cells.comm,
            self._files,
            enums=[Power, Total, GasColumn],
            constants={
                **self.constants,
                "EQUILIBRIUM": self._has_equilibrium,
                **stabilisers.macros(*_STABILISERS),
            },
            arrays={
                **self._geometry,
                "equilibrium_current": self.equilibrium_current,
                **unused,
                **arrays,
            },
            numbers={
                "tau": 1.0,
                "permeability": self.permeability,
                "sustained": float(self._is_sustained),
                "artificial_factor": 0.0,
                **stabilisers.switches(self._active, *_STABILISERS),
                "extent": self.cells.extent,
                "ring": self.cells.largest_ring,
                "curvature": 1 / self.cells.largest_radius,
            },
        )

    def cell_arrays(self, dtype: Any, length: float) -> dict[str, np.ndarray]:
        """What element.h needs of the cells, in a precision and a unit of length."""
        cells = self.cells
        lanes = lane_count(cells.comm, dtype)
        jacobians = cells.jacobians(self._points[: self.constants["MAP_POINTS"]])
        jacobians /= length
        currents = (batch_count(cells.count, lanes), self.constants["CURL_POINTS"], self.curls)
        radii = cells.radii(self._points, slice(None if self.constants["POWER"] else 0))
        lever = lever_weights(cells) if self.constants["POWER"] > 0 else np.zeros(0)
        return {
            **self._indices,
            "radius": in_batches(radii / cells.largest_radius, lanes, 1.0, dtype),
            "lever": in_batches(lever, lanes, 0.0, dtype),
            "jacobian": in_batches(jacobians, lanes, np.eye(cells.dimension), dtype),
            "point_current": zeros(*currents, lanes, dtype=dtype),
        }

    def unitless_scale(self) -> np.ndarray:
        """What `scale` would be if the nodes' spacing, and the largest ring, were 1."""
        scale = (
            self.scale * (self.cells.spacing**self.cells.dimension * self.cells.largest_ring) ** 0.5
        )
        scale[self.numbering.covariant] /= self.cells.spacing
        return scale
