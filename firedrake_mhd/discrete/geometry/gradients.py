"""Gradients of fourth order at the nodes of any mesh, from fits to two rings of neighbours."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from .cells import Cells
from .layout import Layout, flat_indices
from .pairs import node_pairs

# By degree. A boundary leaves too few nodes for a quartic. There the penalties are raised, until
# the sum of the weights' sizes is within the bound, which is about twice that inside.
_PENALTIES = {1: 0.0, 2: 1e-7, 3: 1e-5, 4: 1e-3}
_MOST_NOISE = 12
_CHUNK = 512


@dataclass(frozen=True)
class FittedGradients:
    """An owned node's gradient is the sum of weights times the rises to its neighbours.

    Attributes:
        layout: That of nodal values.
        starts, columns: Where each owned node's neighbours start, and their rows.
        weights: (neighbour, direction), times the mesh's spacing, in single precision.
    """

    layout: Layout
    starts: np.ndarray
    columns: np.ndarray
    weights: np.ndarray

    def matrix(self) -> scipy.sparse.csr_array:
        """The same with a row for each node and direction."""
        width = self.weights.shape[1]
        nodes = np.repeat(range(self.layout.owned), np.diff(self.starts))
        rows = flat_indices(nodes, width)
        weights = self.weights.ravel().astype(float)
        places = np.r_[rows, rows], np.r_[self.columns, nodes].repeat(width)
        shape = (width * self.layout.owned, self.layout.size)
        return scipy.sparse.csr_array((np.r_[weights, -weights], places), shape)


class GradientFits:
    """Fits a quartic around each node that is asked for, once. Call it on all ranks."""

    def __init__(self, cells: Cells) -> None:
        self._cells = cells
        self._rings, self._layout = _rings(cells)
        self._is_fitted = np.zeros(cells.layout.owned, dtype=bool)
        none = np.zeros(0, dtype=np.int32)
        self._found = none, np.zeros(0, dtype=int), np.zeros((0, cells.dimension), np.float32)

    def including(self, flags: np.ndarray) -> FittedGradients:
        """Those of the flagged owned nodes, and of any that were asked for before."""
        missing = np.flatnonzero(flags & ~self._is_fitted).astype(np.int32)
        self._is_fitted |= flags
        parts = [self._fit(missing[k : k + _CHUNK]) for k in range(0, len(missing), _CHUNK)]
        rows, nodes, weights = map(np.concatenate, zip(self._found, *parts, strict=True))
        order = np.argsort(rows, kind="stable")
        rows, nodes, weights = self._found = rows[order], nodes[order], weights[order]
        layout = Layout(self._cells.comm, len(flags), nodes)
        starts = rows.searchsorted(np.arange(len(flags) + 1))
        return FittedGradients(layout, starts, layout.local(nodes), weights)

    def _fit(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rings, near = self._rings, self._rings[rows]
        paths = rings[self._layout.local(near[..., 0].astype(int))]
        paths[..., 1:] += near[:, :, None, 1:]
        stencils = _distinct(paths.reshape(len(near), -1, rings.shape[2]))
        offsets = stencils[..., 1:] / self._cells.spacing
        present = offsets.any(axis=-1)
        weights = _weights(offsets).swapaxes(1, 2).astype(np.float32)
        return rows.repeat(present.sum(axis=1)), stencils[present, 0].astype(int), weights[present]


def _rings(cells: Cells) -> tuple[np.ndarray, Layout]:
    """Each node's neighbours as (node, slot, number and offset). Spare slots hold the node."""
    pairs = node_pairs(cells, with_edges=True)
    owned = cells.layout.owned
    layout = Layout(cells.comm, owned, pairs.nodes)
    ends, offsets = (
        np.vstack([pairs.nodes, pairs.nodes[:, ::-1]]),
        np.vstack([pairs.edges, -pairs.edges]),
    )
    rows = layout.local(ends[:, 0])
    order = np.argsort(rows)[: np.count_nonzero(rows < owned)]
    rows = rows[order]
    slots = np.arange(len(rows)) - np.searchsorted(rows, rows)
    width = max(cells.comm.allgather(slots.max(initial=0))) + 2
    rings = np.zeros((layout.size, width, 1 + cells.dimension))
    rings[:owned, :, 0] = layout.global_numbers(np.arange(owned))[:, None]
    rings[rows, slots] = np.column_stack([ends[order, 1], offsets[order]])
    layout.update(rings)
    return rings, layout


def _distinct(paths: np.ndarray) -> np.ndarray:
    """One of the paths to each place, the node's own first. Spare slots repeat that."""
    distances = np.abs(paths[..., 1:]).sum(axis=-1)
    own = paths[np.arange(len(paths)), distances.argmin(axis=1)][:, None]
    # In a small periodic mesh, one node lies in several places.
    places = paths[..., 1:] @ np.exp(np.arange(paths.shape[2] - 1)) / distances.max(axis=1)[:, None]
    order = np.lexsort((places, paths[..., 0]))
    paths, places = (
        np.take_along_axis(paths, order[..., None], 1),
        np.take_along_axis(places, order, 1),
    )
    is_new = np.diff(paths[..., 0], prepend=-1) + np.abs(np.diff(places, prepend=0)) > 1e-7
    is_new &= (paths[..., 0] != own[..., 0]) | (np.abs(places) > 1e-7)
    kept = np.argsort(~is_new, axis=1, kind="stable")[:, : is_new.sum(axis=1).max(), None]
    others = np.where(
        np.take_along_axis(is_new[..., None], kept, 1), np.take_along_axis(paths, kept, 1), own
    )
    return np.concatenate([own, others], axis=1)


def _weights(offsets: np.ndarray) -> np.ndarray:
    """(node, direction, slot), by least squares in coordinates in which the stencil is round."""
    present = offsets.any(axis=-1)
    dimension = offsets.shape[2]
    spreads = offsets.swapaxes(1, 2) @ offsets / present.sum(axis=1)[:, None, None]
    sizes, axes = np.linalg.eigh(spreads)
    rounding = axes / np.sqrt(sizes)[:, None] @ axes.swapaxes(1, 2)
    points = offsets @ rounding
    importance = np.divide(1, (points**2).sum(axis=-1) ** 1.5, out=0.0 * present, where=present)
    powers: dict[tuple[int, ...], np.ndarray] = {(): importance}
    for degree in _PENALTIES:
        for power in itertools.combinations_with_replacement(range(dimension), degree):
            powers[power] = powers[power[:-1]] * points[..., power[-1]]
    del powers[()]
    terms = np.stack(list(powers.values()), axis=1)
    weights = np.full((len(points), dimension, points.shape[1]), np.inf)
    for factor in 10.0 ** np.arange(8):
        noisy = np.linalg.norm(weights, axis=1).sum(axis=1) > _MOST_NOISE
        normal = terms[noisy] @ terms[noisy].swapaxes(1, 2)
        normal += factor * np.diag([_PENALTIES[len(power)] for power in powers])
        slopes = np.linalg.solve(normal, np.eye(len(powers), dimension)[None]).swapaxes(1, 2)
        weights[noisy] = slopes @ terms[noisy] * importance[noisy, None]
        weights[..., 0] = -weights[..., 1:].sum(axis=-1)
    return rounding @ weights
