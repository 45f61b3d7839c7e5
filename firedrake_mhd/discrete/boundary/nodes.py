"""What the boundary conditions mean at the nodes, for the fluid and the field alike."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ... import stabilisers
from ...model.gas import Gas
from ...model.primitive import Primitive, component_count
from ..geometry.cells import Cells
from ..geometry.facets import BoundaryFacets
from ..nodal import row_outers, row_products, unit_rows, widened
from .patches import Patch
from .states import BoundaryState, InflowState
from .surroundings import Surroundings
from .walls import WallState


class BoundaryNodes:
    """The owned nodes on walls, inflows and outflows.

    Attributes:
        inflows: Each inflow patch with its state. At a shared node the last one holds.
        inflow_nodes: The nodes at which one of them has the precedence.
        reservoir_nodes: The same for porous boundaries.
        wall_nodes: The same for walls, those of reservoirs that touch one, and those on an axis.
        wall_states: The walls that have a velocity or a temperature, with those.
        tracers: The names of the problem's.
        wall_projections: For each, the projection onto the velocities that it may have.
        outflow_facets, wall_facets: The flags of the outflows' facets, and of the walls'.
        normal_field_facets: The flags of the facets with H × n = 0.
        surroundings: The state outside the outflows, or None if no rank has an outflow.
    """

    def __init__(
        self,
        cells: Cells,
        facets: BoundaryFacets,
        patches: list[Patch],
        initial: Primitive,
        initial_gas: np.ndarray,
        gas: Gas,
        permeability: float,
    ) -> None:
        self.cells = cells
        self.facets = facets
        self.patches = patches
        self.gas = gas
        self.permeability = permeability
        self.components = component_count(initial)
        self.tracers = list(initial.tracers)
        self.outflow_facets = self._flags(lambda patch: patch.gas.open)
        self.wall_facets = self._flags(lambda patch: patch.is_wall)
        self.normal_field_facets = self._flags(lambda patch: patch.field.kind == "normal")
        self._winners = np.full(cells.layout.owned, -1, dtype=np.int16)
        for number, patch in enumerate(patches):
            self._winners[self.areas(patch.facets) > 0] = number
        self.inflow_nodes = self.nodes_of(lambda patch: patch.gas.state is not None)
        self.reservoir_nodes = self.nodes_of(lambda patch: patch.gas.porous)
        self.inflows = [
            (patch, InflowState(self, "inflow", patch.gas.state, patch.facets))
            for patch in patches
            if patch.gas.state is not None
        ]
        self.wall_nodes, self.wall_projections = self._walls()
        if cells.geometry.is_axisymmetric:
            self._add_axis()
        self.wall_states = [
            (patch, WallState(self, patch, initial))
            for patch in patches
            if patch.gas.velocity is not None or patch.gas.temperature is not None
        ]
        self.surroundings = None
        if facets.exists(self.outflow_facets):
            self.surroundings = Surroundings(self, initial_gas)

    @property
    def live_states(self) -> list[BoundaryState]:
        """Those of the inflows and the walls, which follow the time and the user's Constants."""
        return [state for _, state in (*self.inflows, *self.wall_states)]

    def nodes_of(self, chosen: Callable[[Patch], bool]) -> np.ndarray:
        """The owned nodes at which one of some patches has the precedence."""
        numbers = [number for number, patch in enumerate(self.patches) if chosen(patch)]
        return np.flatnonzero(np.isin(self._winners, numbers))

    def nodes_won_by(self, patch: Patch) -> np.ndarray:
        """The same for one patch."""
        return self.nodes_of(lambda other: other is patch)

    def areas(self, flags: np.ndarray) -> np.ndarray:
        """The integral of each owned node's basis function over the flagged facets."""
        points = self.facets.points(flags)
        return self.facets.integrate_at_nodes(points, np.ones_like(points.weights))

    def normals(self, flags: np.ndarray) -> np.ndarray:
        """The same integral times the normal. No mass crosses where v is perpendicular to it."""
        points = self.facets.points(flags)
        return widened(self.facets.integrate_at_nodes(points, points.normals), self.components)

    def constrain(self, vectors: np.ndarray) -> None:
        """Remove, in place, what walls and inflows forbid of nodal changes of velocity."""
        vectors[self.wall_nodes] = self.along_walls(vectors[self.wall_nodes])
        vectors[self.inflow_nodes] = 0

    def along_walls(self, vectors: np.ndarray) -> np.ndarray:
        """Project one vector for each wall node."""
        return row_products(self.wall_projections, vectors)

    def _flags(self, chosen: Callable[[Patch], bool]) -> np.ndarray:
        flags = [patch.facets for patch in self.patches if chosen(patch)]
        return np.any([np.zeros(len(self.facets.cells), dtype=bool), *flags], axis=0)

    def _add_axis(self) -> None:
        """The gas can only move along it, and not at all where it ends on a wall."""
        axis = np.flatnonzero(self.cells.is_on_axis(self.cells.node_radii))
        axis, walls = np.setdiff1d(axis, self.inflow_nodes), self.wall_nodes
        self.wall_projections[np.isin(walls, axis)] = 0
        self.wall_nodes = np.union1d(walls, axis)
        projections = np.tile(np.diag([0.0, 1, 0]), (len(self.wall_nodes), 1, 1))
        projections[self.wall_nodes.searchsorted(walls)] = self.wall_projections
        self.wall_projections = projections

    def _walls(self) -> tuple[np.ndarray, np.ndarray]:
        flags = self.wall_facets
        areas = self.areas(flags)
        # A reservoir's gas moves freely, but not through a wall that it touches.
        nodes = self.nodes_of(lambda patch: patch.is_wall or patch.gas.porous)
        nodes = nodes[areas[nodes] > 0]
        normals = self.normals(flags)[nodes] / areas[nodes, None]
        # At the tip of a thin plate the normals cancel, and nothing needs to be held.
        normals = unit_rows(normals, 1e-12)
        tangential = np.eye(self.components) - row_outers(normals)

        points = self.facets.points(flags)
        facet_normals = widened(points.normals, self.components)
        spread = self.facets.integrate_at_nodes(points, row_outers(facet_normals))[nodes]
        turn, directions = np.linalg.eigh(tangential @ spread @ tangential)
        # The flow stops in a corner of the domain, but goes round the corner of an obstacle.
        corners = self.cells.vertices[points.cells]
        centres = np.einsum("fq,fqv,fvx->fx", points.weights, points.shapes, corners)
        centres /= points.weights.sum(axis=1, keepdims=True)
        share = np.einsum("fq,fqv->fv", points.weights, points.shapes)
        arms = widened(share[..., None] * (centres[:, None] - corners), self.components)
        hollow = (self.cells.sum_at_nodes(arms, points.cells)[nodes] * normals).sum(axis=1) < 0
        corner = np.sin(np.radians(stabilisers.NUMBERS["CORNER_ANGLE"]) / 2) ** 2
        held = (turn > corner * areas[nodes, None]) & hollow[:, None]
        held &= "wall_corners" in stabilisers.active()
        projections = tangential - np.einsum("nk,nak,nbk->nab", held, directions, directions)
        at_rest = self.nodes_of(lambda patch: patch.gas.no_slip and patch.gas.velocity is None)
        projections[nodes.searchsorted(at_rest)] = 0
        return nodes, projections
