"""The graph of the nodes: every two that share a cell, with their c_ij, c_ji and m_ij."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from . import reference
from .cells import Cells


@dataclass(frozen=True)
class NodePairs:
    """All pairs (i, j) with an owned node. Ranks that share a pair hold the same bits for it.

    Attributes:
        nodes: Global numbers, (pair, 2), with i < j.
        forward: c_ij, the integral of phi_i grad(phi_j).
        backward: c_ji. It is -c_ij unless the pair lies on the boundary.
        mass: m_ij, the integral of phi_i phi_j.
        bend: On a section, π times m_ij over the section itself, and else no column. The c_ij
            then have that much more along r, which is what makes them antisymmetric.
        edges: x_j - x_i within a cell, so across a periodic seam too. No columns unless asked for.
    """

    nodes: np.ndarray
    forward: np.ndarray
    backward: np.ndarray
    mass: np.ndarray
    bend: np.ndarray
    edges: np.ndarray


def node_pairs(cells: Cells, with_edges: bool = False) -> NodePairs:
    """Integrate over the owned cells, and send each pair to the owners of its nodes."""
    d = cells.dimension
    bent = cells.geometry.is_axisymmetric
    parts = [merged(*_integrate(cells, chunk, with_edges)) for chunk in cells.chunks()]
    keys, values = merged(*_join(parts, 2 * d + 1 + bent + d * with_edges))
    total = cells.first_nodes[-1]
    ends = np.column_stack(np.divmod(keys, total))
    keys, values = merged(*cells.send_to_owners(ends, [keys, values]))
    nodes = np.column_stack(np.divmod(keys, total))
    forward, backward, mass, bend, moments = np.hsplit(values, np.cumsum([d, d, 1, bent]))
    forward[:, :bent] += bend
    backward[:, :bent] += bend
    return NodePairs(nodes, forward, backward, mass[:, 0], bend, moments / mass)


def _integrate(cells: Cells, chunk: slice, with_edges: bool) -> tuple[np.ndarray, np.ndarray]:
    points, weights = reference.quadrature(cells.dimension, cells.simplex, 3)
    values, gradients = (t[:, :, 0] for t in reference.tabulate(cells.nodal_space, points))
    products = np.einsum("q,qi,qj->qij", weights, values, values)
    moments = np.einsum("q,qi,qjr->qijr", weights, values, gradients)
    if cells.affine and not cells.geometry.is_axisymmetric:
        points, products, moments = points[:1], products.sum(0)[None], moments.sum(0)[None]
    jacobians = cells.jacobians(points, chunk)
    areas = np.abs(np.linalg.det(jacobians))
    volumes = areas * cells.rings(points, chunk)
    cofactors = volumes[..., None, None] * np.linalg.inv(jacobians)
    c = np.einsum("qijr,cqrx->cijx", moments, cofactors, optimize=True)
    m = np.einsum("qij,cq->cij", products, volumes, optimize=True)
    nodes = cells.nodes(chunk)
    cell, i, j = np.nonzero(nodes[:, :, None] < nodes[:, None, :])
    keys = nodes[cell, i] * cells.first_nodes[-1] + nodes[cell, j]
    columns = [c[cell, i, j], c[cell, j, i], m[cell, i, j]]
    if cells.geometry.is_axisymmetric:
        columns.append(np.pi * np.einsum("qij,cq->cij", products, areas)[cell, i, j])
    if with_edges:
        vertices = cells.vertices[chunk]
        columns.append(m[cell, i, j, None] * (vertices[cell, j] - vertices[cell, i]))
    return keys, np.column_stack(columns)


def _join(parts: list[tuple[np.ndarray, np.ndarray]], width: int) -> tuple[np.ndarray, np.ndarray]:
    keys, values = zip((np.zeros(0, dtype=np.int64), np.zeros((0, width))), *parts, strict=True)
    return np.concatenate(keys), np.concatenate(values)


def merged(keys: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct keys, and the sum of the rows of each."""
    unique, group = np.unique(keys, return_inverse=True)
    sums = np.column_stack([np.bincount(group, c, len(unique)) for c in values.T])
    return unique, sums.astype(float, copy=False)  # Of no pairs, bincount makes integers.
