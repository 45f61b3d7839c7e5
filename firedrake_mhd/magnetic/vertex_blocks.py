"""The inverse of N2curl's mass matrix under vertex quadrature.

With the tangential components at the two ends of each edge as unknowns, that matrix has one small
block a vertex. The true mass matrix lies within a factor d + 2 of it, on cells of any shape.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from mpi4py import MPI

from ..compiled.batches import batch_count, clear, zeros
from ..compiled.parloops import Program
from ..geometry import reference
from ..geometry.layout import Layout
from ..heap import release_freed_memory
from ..spaces import FieldSpaces
from .cell_loops import KERNELS, CellLoops
from .matrices import sparse_matrix

_CHUNK = 2048  # batches


class VertexBlocks:
    """Applies the inverse to the first part of a scaled vector. A slot is one end of an edge."""

    def __init__(self, spaces: FieldSpaces, loops: CellLoops) -> None:
        cells, numbering, lanes = loops.cells, loops.numbering, loops.lanes
        self._loops, self._rows = loops, numbering.slices[0]
        to_moments, (vertices, ends, matrices) = _corner_matrices(spaces, loops)
        # An end is numbered 2 * (its edge's first degree of freedom) + (0 or 1).
        span = 2 * cells.comm.allreduce(numbering.owned)
        slots, slot_of = np.unique(vertices[:, None] * span + ends, return_inverse=True)
        slot_of = slot_of.reshape(ends.shape).astype(np.int32)
        del ends  # This is the peak of the set-up's memory.
        slot_vertex, slot_end = np.divmod(slots, span)
        edges = slot_end // 2
        self._layout = Layout(cells.comm, numbering.owned, np.concatenate([edges, edges + 1]))
        self._load, self._solution = zeros(self._layout.size + 2), zeros(self._layout.size + 2)
        rows = self._layout.local(edges)

        # Scale each slot like its edge, so that single precision holds the numbers in any units.
        self._load[: numbering.owned] = numbering.free * np.sqrt(loops.mass_diagonal)
        self._layout.update(self._load)
        sizes = self._load[rows[:, None] + np.arange(2)]
        inverse_size = np.divide(1, sizes[:, 0], out=np.zeros(len(rows)), where=sizes[:, 0] > 0)
        matrices *= inverse_size[slot_of][:, :, None] * inverse_size[slot_of][:, None, :]
        shares = to_moments.T[slot_end % 2] * sizes * inverse_size[:, None]

        count = batch_count(cells.layout.owned, lanes)
        degrees = np.bincount(slot_vertex, minlength=count * lanes)
        place = np.arange(len(slots)) - (np.cumsum(degrees) - degrees)[slot_vertex]
        widths = degrees.reshape(count, lanes).max(axis=1, initial=0)
        first_slot = np.cumsum([0, *widths], dtype=np.int64)
        first_entry = np.cumsum([0, *(widths * (widths + 1) // 2)], dtype=np.int64)
        blocks = self._blocks = {
            "first_slot": first_slot,
            "first_entry": first_entry,
            "edge": np.full((first_slot[-1], lanes), self._layout.size, dtype=np.int32),
            "share": zeros(first_slot[-1], 2, lanes, dtype=np.float32),
            "factor": zeros(first_entry[-1], lanes, dtype=np.float32),
        }
        slot, lane = first_slot[slot_vertex // lanes] + place, slot_vertex % lanes
        blocks["edge"][slot, lane], blocks["share"][slot, :, lane] = rows, shares
        places = place.astype(np.int32)[slot_of]
        del slots, slot_of, slot_vertex, slot_end, edges, sizes, inverse_size, shares, slot, lane
        release_freed_memory()
        for width in np.unique(widths):
            alike = np.flatnonzero(widths == width)
            for batches in np.array_split(alike, batch_count(len(alike), _CHUNK)):
                entries = _factors(batches, width, lanes, vertices, places, matrices)
                blocks["factor"][first_entry[batches, None] + np.arange(entries.shape[1])] = entries

        usual = cells.comm.allreduce(int(np.bincount(widths, minlength=2).argmax()), op=MPI.MAX)
        self._solve = Program(
            cells.comm,
            [KERNELS / "vertex_blocks.c"],
            constants={"LANES": lanes, "USUAL_WIDTH": usual},
            arrays={**blocks, "load": self._load, "solution": self._solution},
            numbers={},
        ).loop("vertex_block_solve", range(count))

    def apply(self, load: np.ndarray, out: np.ndarray) -> None:
        """Solve for the owned rows of the first part."""
        self._load[self._rows] = load
        self._layout.update(self._load)
        clear(self._solution)
        self._solve()
        self._layout.accumulate(self._solution)
        out[:] = self._solution[self._rows]

    def root(self, rest: float) -> Any:
        """A sparse R for which R' R is this inverse, and `rest` on the other parts' diagonal."""
        numbering = self._loops.numbering
        others = self._layout.global_numbers(np.arange(self._rows.stop, numbering.owned))
        parts: list[Any] = [(np.ones_like(others), others, np.full(len(others), rest**0.5))]
        widths = np.diff(self._blocks["first_slot"])
        parts += [self._root_rows(np.flatnonzero(widths == w), w) for w in np.unique(widths)]
        lengths, columns, values = map(np.concatenate, zip(*parts, strict=True))
        shape = (len(lengths), numbering.owned)
        return sparse_matrix(self._loops.cells.comm, shape, lengths, columns, values)

    def _root_rows(self, batches: np.ndarray, width: int) -> tuple[np.ndarray, ...]:
        """The row lengths, columns and values that batches of one width add to :meth:`root`."""
        slots = self._blocks["first_slot"][batches, None] + np.arange(width)
        entries = self._blocks["first_entry"][batches, None] + np.arange(width * (width + 1) // 2)
        edge, share = (np.moveaxis(self._blocks[name][slots], -1, 1) for name in ("edge", "share"))
        upper = np.zeros((*edge.shape, width))
        upper[..., *np.tril_indices(width)[::-1]] = np.swapaxes(
            self._blocks["factor"][entries], 1, 2
        )
        upper[np.abs(upper) < 1e-10 * upper.max(axis=-1, keepdims=True)] = 0
        values = upper[..., None] * share[:, :, None]
        rows = np.broadcast_to(edge[:, :, None, :, None] + np.arange(2), values.shape)
        kept = values != 0
        return kept.sum(axis=(3, 4)).ravel(), self._layout.global_numbers(rows[kept]), values[kept]


def _end_basis(spaces: FieldSpaces) -> tuple[np.ndarray, np.ndarray]:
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
    to_moments, basis = _end_basis(spaces)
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


def _factors(
    batches: np.ndarray,
    width: int,
    lanes: int,
    vertices: np.ndarray,
    places: np.ndarray,
    matrices: np.ndarray,
) -> np.ndarray:
    """The Cholesky factors (batch, entry, lane) of the inverse blocks of batches of one width."""
    chosen = np.isin(vertices // lanes, batches, kind="table")
    vertices, places = vertices[chosen], places[chosen]
    block = batches.searchsorted(vertices // lanes) * lanes + vertices % lanes
    index = (block[:, None, None] * width + places[:, :, None]) * width + places[:, None, :]
    sums = np.bincount(index.ravel(), matrices[chosen].ravel(), len(batches) * lanes * width**2)
    blocks = sums.reshape(len(batches), lanes, width, width)
    diagonal = np.einsum("blss->bls", blocks)
    diagonal[diagonal == 0] = 1
    rows, columns = np.tril_indices(width)
    return np.swapaxes(np.linalg.cholesky(np.linalg.inv(blocks))[..., rows, columns], 1, 2)
