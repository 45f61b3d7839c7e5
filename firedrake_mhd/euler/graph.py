"""The node pairs in batches, in the order in which the kernels read them. Geometry only."""

from __future__ import annotations

import numpy as np

from ..compiled.batches import batch_count, in_batches, lane_count, zeros
from ..discrete.boundary.nodes import BoundaryNodes
from ..discrete.boundary.states import InflowState
from ..discrete.geometry.cells import Cells
from ..discrete.geometry.layout import Layout
from ..discrete.geometry.pairs import node_pairs
from ..discrete.nodal import widened
from .mirrors import mirrored_pairs


class Graph:
    """Rows are the owned nodes, ghosts, and one exterior node for each open node.

    Batches of pairs are the interior ones, those on the boundary, and then the pairs of an open
    node with its exterior node, whose low-order flux is Rusanov's flux through the boundary.

    Args:
        conditions: The mesh's boundary.
        open_nodes: Owned nodes that have an exterior node.
        open_normals: The integral of their basis functions times the normal.
        with_edges: Whether to keep `edges`, the pairs' x_j - x_i in batches.
    """

    def __init__(
        self,
        conditions: BoundaryNodes,
        open_nodes: np.ndarray,
        open_normals: np.ndarray,
        with_edges: bool,
    ) -> None:
        cells = conditions.cells
        lanes = self.lanes = lane_count(cells.comm)
        owned = cells.layout.owned
        is_section = cells.geometry.is_axisymmetric
        pairs = node_pairs(cells, with_edges or is_section)
        self.node_batches = range(batch_count(owned, lanes))
        self.layout = Layout(cells.comm, owned, pairs.nodes, len(self.node_batches) * lanes)
        first_exterior = batch_count(self.layout.size, lanes)
        self.exterior_batches = range(
            first_exterior, first_exterior + batch_count(len(open_nodes), lanes)
        )
        self.exterior = first_exterior * lanes + np.arange(len(open_nodes))
        self.rows = self.exterior_batches.stop * lanes

        rows = self.layout.local(pairs.nodes)
        size = np.abs(pairs.forward - pairs.backward).sum(axis=1)
        inner = np.abs(pairs.forward + pairs.backward).sum(axis=1) <= 1e-11 * size
        order = np.argsort(rows.min(axis=1, initial=self.rows), kind="stable")
        interior, boundary = order[inner[order]], order[~inner[order]]
        outward = open_normals[:, : cells.dimension] / 2
        groups = [
            (rows[interior], (pairs.forward[interior] - pairs.backward[interior]) / 2),
            (rows[boundary], pairs.forward[boundary]),
            (np.column_stack([open_nodes, self.exterior]), outward),
        ]
        ends = np.cumsum([batch_count(len(nodes), lanes) for nodes, _ in groups])
        self.limited_batches, self.pair_batches = range(ends[1]), range(ends[2])
        self.first_exterior_pair = ends[1] * lanes
        shares = np.ones(len(rows))
        walled, shares[boundary] = mirrored_pairs(conditions, self.layout, pairs.nodes[boundary])
        self._neighbours = np.bincount(rows.ravel(), shares.repeat(2), owned)[:owned].astype(
            np.float32
        )
        viscous = [_direction(c[boundary] - walled) for c in (pairs.forward, pairs.backward)]
        # Padding joins node 0 to itself with no weight, which changes nothing.
        self.arrays = {
            "pairs": self._joined([nodes for nodes, _ in groups]),
            "direction": self._joined([_direction(c) for _, c in groups]),
            "reverse": self._joined([_direction(pairs.backward[boundary]), _direction(-outward)]),
            "viscous": self._joined(
                [np.hstack(viscous), np.hstack([_direction(outward), _direction(-outward)])]
            ),
            "inverse_share": in_batches(1 / shares[boundary], lanes, 1),
            "least_viscosity": zeros(len(self.node_batches), lanes),
            "pair_mass": self._joined([pairs.mass[interior], pairs.mass[boundary]]),
            "group_ends": ends.astype(np.int64),
            "inverse_mass": in_batches(1 / cells.lumped_mass, lanes, 0),
            "neighbours": in_batches(self._neighbours.astype(float), lanes, 1),
        }
        if is_section:
            for name, values in (("bend", pairs.bend[:, 0]), ("spans", pairs.edges[:, 0])):
                columns = [values[interior], values[boundary], np.zeros(len(open_nodes))]
                self.arrays[name] = self._joined(columns)
            self.arrays["hoop"] = zeros(self.rows)
            self.arrays["curvature"] = in_batches(curvatures(cells), lanes, 0)
            self.arrays["section"] = in_batches(2 * np.pi * cells.planar_mass, lanes, 0)
            self.arrays["arms"] = in_batches(_arms(conditions), lanes, 0)
        if with_edges:
            self.edges = self._joined([pairs.edges[interior], pairs.edges[boundary]])

    def follow(self, inflow: InflowState) -> None:
        """Mark an inflow's nodes for the kernels.

        Those that it overwrites are neither limited nor checked: they are extrema, and their
        bounds would make all that enters first order. Those that it feeds amplify the sound that
        they reflect, in proportion to the Mach number, and keep that share of the viscosity.
        """
        nodes = inflow.nodes
        self.arrays["neighbours"].ravel()[nodes] = ~inflow.overwritten * self._neighbours[nodes]
        self.arrays["least_viscosity"].ravel()[nodes] = inflow.fed * np.minimum(inflow.mach, 1)

    def at_ends(self, values: np.ndarray) -> np.ndarray:
        """The owned nodes' rows at the mesh's pairs, as (end, batch, column, lane)."""
        shape = (2, len(self.limited_batches), self.lanes, values.shape[1])
        return self.rows_at_ends(values).reshape(shape).swapaxes(2, 3)

    def rows_at_ends(self, values: np.ndarray) -> np.ndarray:
        """The same as (end, pair, column)."""
        table = self.layout.with_ghosts(values)
        pairs = self.arrays["pairs"][: len(self.limited_batches)]
        return table.take(pairs.swapaxes(0, 1).reshape(2, -1), axis=0)

    def edge_rows(self) -> np.ndarray:
        """`edges` with a row for each of those pairs."""
        return self.edges.swapaxes(1, 2).reshape(-1, self.edges.shape[1])

    def _joined(self, groups: list[np.ndarray]) -> np.ndarray:
        batches = [in_batches(group, self.lanes, 0) for group in groups]
        shape = (sum(map(len, batches)), *batches[0].shape[1:])
        return np.concatenate(batches, out=zeros(*shape, dtype=batches[0].dtype))


def curvatures(cells: Cells) -> np.ndarray:
    """1 / r at a section's owned nodes, and 0 on the axis."""
    radii = cells.node_radii
    return np.divide(1, radii, out=np.zeros_like(radii), where=~cells.is_on_axis(radii))


def _arms(conditions: BoundaryNodes) -> np.ndarray:
    """The Coriolis force per ρ v_θ v_r and per ρ v_θ v_z, and the centrifugal one per ρ v_θ².

    The first two have a part along a curved wall, which would else exert a torque.
    """
    cells, facets = conditions.cells, conditions.facets
    points = facets.points(conditions.wall_facets)
    radii = np.einsum("fqv,fv->fq", points.shapes, cells.vertices[points.cells, :, 0])
    normals = conditions.normals(conditions.wall_facets)
    moments = widened(facets.integrate_at_nodes(points, radii[..., None] * points.normals), 3)
    moments -= cells.node_radii[:, None] * normals
    conditions.constrain(moments)
    return curvatures(cells)[:, None] * (np.outer(cells.lumped_mass, [1, 0, 1]) - moments)


def _direction(c: np.ndarray) -> np.ndarray:
    length = np.linalg.norm(c, axis=1, keepdims=True)
    return np.hstack([c / np.where(length > 0, length, 1), length])
