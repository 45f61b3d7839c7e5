"""The inverse of N2curl's mass matrix under vertex quadrature.

With the tangential components at the two ends of each edge as unknowns, that matrix has one small
block a vertex. The true mass matrix lies within a factor d + 2 of it, on cells of any shape.
"""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

from ..compiled.batches import batch_count, zeros
from ..compiled.parloops import Program
from ..geometry import reference
from ..geometry.layout import Layout
from ..spaces import FieldSpaces
from .cell_loops import KERNELS, CellLoops

_CHUNK = 2048  # batches


class VertexBlocks:
    """Applies the inverse to the first part of a scaled vector."""

    def __init__(self, spaces: FieldSpaces, loops: CellLoops) -> None:
        cells, numbering, lanes = loops.cells, loops.numbering, loops.lanes
        to_moments, (vertices, ends, matrices) = _corner_matrices(spaces, loops)
        # An end is numbered 2 * (its edge's first degree of freedom) + (0 or 1).
        span = 2 * cells.comm.allreduce(numbering.owned)
        slots, slot_of = np.unique(vertices[:, None] * span + ends, return_inverse=True)
        slot_vertex, slot_end = np.divmod(slots, span)
        edges = slot_end // 2
        self._layout = Layout(cells.comm, numbering.owned, np.concatenate([edges, edges + 1]))
        self._load, self._solution = zeros(self._layout.size + 2), zeros(self._layout.size + 2)
        self._load[: numbering.owned] = numbering.free
        self._layout.update(self._load)
        rows = self._layout.local(edges)
        free = self._load[rows]

        count = batch_count(cells.layout.owned, lanes)
        degrees = np.bincount(slot_vertex, minlength=count * lanes)
        place = np.arange(len(slots)) - (np.cumsum(degrees) - degrees)[slot_vertex]
        widths = degrees.reshape(count, lanes).max(axis=1, initial=0)
        first_slot = np.cumsum([0, *widths])
        first_entry = np.cumsum([0, *(widths * (widths + 1) // 2)])
        edge = np.full((first_slot[-1], lanes), self._layout.size, dtype=np.int32)
        is_second_end = zeros(first_slot[-1], lanes)
        at = (first_slot[slot_vertex // lanes] + place, slot_vertex % lanes)
        edge[at], is_second_end[at] = rows, slot_end % 2

        slot_of = slot_of.reshape(ends.shape)
        matrices *= free[slot_of][:, :, None] * free[slot_of][:, None, :]
        inverse = zeros(first_entry[-1], lanes)
        for width in np.unique(widths):
            alike = np.flatnonzero(widths == width)
            for batches in np.array_split(alike, batch_count(len(alike), _CHUNK)):
                entries = _inverses(batches, width, lanes, vertices, place[slot_of], matrices)
                inverse[first_entry[batches, None] + np.arange(entries.shape[1])] = entries

        usual = cells.comm.allreduce(int(np.bincount(widths, minlength=1).argmax()), op=MPI.MAX)
        self._solve = Program(
            cells.comm,
            [KERNELS / "vertex_blocks.c"],
            constants={"LANES": lanes, "USUAL_WIDTH": usual, "to_moments": to_moments},
            arrays={
                "edge": edge,
                "is_second_end": is_second_end,
                "first_slot": first_slot.astype(np.int64),
                "first_entry": first_entry.astype(np.int64),
                "inverse": inverse,
                "load": self._load,
                "solution": self._solution,
            },
            numbers={},
        ).loop("vertex_block_solve", range(count))
        self._rows = numbering.slices[0]
        self._unscale = (numbering.free * np.sqrt(loops.mass_diagonal))[self._rows]

    def apply(self, load: np.ndarray, out: np.ndarray) -> None:
        """Solve for the owned rows of the first part."""
        np.multiply(load, self._unscale, out=self._load[self._rows])
        self._layout.update(self._load)
        self._solution.fill(0)
        self._solve()
        self._layout.accumulate(self._solution)
        np.multiply(self._solution[self._rows], self._unscale, out=out)


def end_basis(spaces: FieldSpaces) -> tuple[np.ndarray, np.ndarray]:
    """The map from an edge's end values to its moments, and that basis at the reference corners."""
    corners, space = spaces.cells.corners, spaces.parts[0]
    values = reference.tabulate(space, corners)[0]
    first, second = space.finat_element.cell.get_topology()[1][0]
    to_moments = np.linalg.inv(values[[first, second], :2] @ (corners[second] - corners[first]))
    by_edge = values.reshape(len(corners), -1, 2, corners.shape[1])
    basis = np.einsum("vekr,kn->venr", by_edge, to_moments).reshape(values.shape)
    return np.round(to_moments, 15), reference.tidy(basis)


def _corner_matrices(spaces: FieldSpaces, loops: CellLoops) -> tuple[np.ndarray, list[np.ndarray]]:
    """For each corner of a cell at an owned vertex: the vertex, its edges' ends, and a matrix."""
    cells, d = loops.cells, loops.cells.dimension
    to_moments, basis = end_basis(spaces)
    present = np.array([np.flatnonzero(corner.any(axis=1)) for corner in basis])
    assert present.shape == (d + 1, d)
    matrices = np.empty((cells.count, d + 1, d, d))
    for chunk in cells.chunks():
        jacobians = cells.jacobians(cells.corners[:1], chunk)
        values = np.take_along_axis(basis, present[..., None], axis=1) @ np.linalg.inv(jacobians)
        weight = np.abs(np.linalg.det(jacobians)) / np.prod(range(1, d + 2))
        matrices[chunk] = weight[..., None, None] * values @ np.swapaxes(values, -1, -2)
    ends = 2 * loops.numbering.numbers[:, present - present % 2] + present % 2
    corners = [cells.nodes.ravel(), ends.reshape(-1, d), matrices.reshape(-1, d, d)]
    corners = cells.send_to_owners(corners[0], corners)
    corners[0] = corners[0] - cells.first_nodes[cells.comm.rank]
    return to_moments, corners


def _inverses(
    batches: np.ndarray,
    width: int,
    lanes: int,
    vertices: np.ndarray,
    places: np.ndarray,
    matrices: np.ndarray,
) -> np.ndarray:
    """The lower triangles (batch, entry, lane) of the inverse blocks of batches of one width."""
    chosen = np.isin(vertices // lanes, batches, kind="table")
    vertices, places = vertices[chosen], places[chosen]
    block = batches.searchsorted(vertices // lanes) * lanes + vertices % lanes
    index = (block[:, None, None] * width + places[:, :, None]) * width + places[:, None, :]
    blocks = np.bincount(index.ravel(), matrices[chosen].ravel(), len(batches) * lanes * width**2)
    blocks = blocks.reshape(len(batches), lanes, width, width)
    diagonal = np.einsum("blss->bls", blocks)
    diagonal[diagonal == 0] = 1
    rows, columns = np.tril_indices(width)
    return np.swapaxes(np.linalg.inv(blocks)[..., rows, columns], 1, 2)
