"""The inverse of N2curl's mass matrix under vertex quadrature.

With the tangential components at the two ends of each edge as unknowns, that matrix has one small
block a vertex. The true mass matrix lies within a factor d + 2 of it, on cells of any shape.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from mpi4py import MPI

from ..compiled.batches import batch_count, clear, lane_count, zeros
from ..compiled.parloops import Program
from ..geometry import reference
from ..geometry.layout import Layout
from ..heap import forget, release_freed_memory
from ..spaces import FieldSpaces
from .cell_loops import KERNELS, CellLoops
from .matrices import sparse_matrix

_CHUNK = 1024  # batches


class VertexBlocks:
    """The inverse for the first part of H. A slot is one end of an edge.

    Its unit of length is the nodes' spacing, so that single precision holds the numbers.

    Attributes:
        rows: The length of the arrays that :meth:`add_solution` takes.
    """

    def __init__(self, spaces: FieldSpaces, loops: CellLoops) -> None:
        cells, numbering = loops.cells, loops.numbering
        lanes = lane_count(cells.comm, np.float32)
        self._loops, self._part = loops, numbering.slices[0]
        self._to_moments, (vertices, ends, matrices) = _corner_matrices(spaces, loops)
        # An end is numbered 2 * (its edge's first degree of freedom) + (0 or 1).
        span = 2 * cells.comm.allreduce(numbering.owned)
        ends += vertices[:, None] * span
        slots = np.unique(ends)
        slot_of = slots.searchsorted(ends)
        del ends  # This is the peak of the set-up's memory.
        slot_vertex, slot_end = np.divmod(slots, span)
        edges = slot_end // 2
        self._layout = Layout(cells.comm, numbering.owned, np.concatenate([edges, edges + 1]))
        self.rows = self._layout.size + 2
        rows = self._layout.local(edges)

        free = np.zeros(self.rows)
        free[: numbering.owned] = numbering.free
        self._layout.update(free)
        held = (free[rows] == 0)[slot_of]
        matrices[held[:, :, None] | held[:, None, :]] = 0

        count = self._count = batch_count(cells.layout.owned, lanes)
        degrees = np.bincount(slot_vertex, minlength=count * lanes)
        place = np.arange(len(slots)) - (np.cumsum(degrees) - degrees)[slot_vertex]
        widths = degrees.reshape(count, lanes).max(axis=1, initial=0)
        first_slot = np.cumsum([0, *widths], dtype=np.int64)
        first_entry = np.cumsum([0, *(widths * (widths + 1) // 2)], dtype=np.int64)
        blocks = self._blocks = {
            "first_slot": first_slot,
            "first_entry": first_entry,
            "edge": np.full((first_slot[-1], lanes), self._layout.size, dtype=np.int32),
            "end": zeros(first_slot[-1], lanes, dtype=np.float32),
            "factor": zeros(first_entry[-1], lanes, dtype=np.float32),
        }
        slot, lane = first_slot[slot_vertex // lanes] + place, slot_vertex % lanes
        blocks["edge"][slot, lane], blocks["end"][slot, lane] = rows, slot_end % 2
        places = place.astype(np.int32)[slot_of]
        del slots, slot_of, slot_vertex, slot_end, edges, free, place, slot, lane
        release_freed_memory()
        for width in np.unique(widths):
            alike = np.flatnonzero(widths == width)
            for batches in np.array_split(alike, batch_count(len(alike), _CHUNK)):
                entries = _factors(batches, width, lanes, vertices, places, matrices)
                blocks["factor"][first_entry[batches, None] + np.arange(entries.shape[1])] = entries
        self._usual = cells.comm.allreduce(int(np.bincount(widths, minlength=2).argmax()), MPI.MAX)
        self._kernels: dict[np.dtype, tuple[Program, Callable[[], None]]] = {}

    def add_solution(self, load: np.ndarray, solution: np.ndarray) -> None:
        """For unscaled arrays of either precision. The rows past the owned ones are scratch."""
        if load.dtype not in self._kernels:
            program = Program(
                self._loops.cells.comm,
                [KERNELS / "vertex_blocks.c"],
                constants={"USUAL_WIDTH": self._usual, "to_moments": self._to_moments},
                arrays={**self._blocks, "load": load, "solution": solution},
                numbers={},
                dtype=load.dtype,
            )
            batches = range(self._count * load.itemsize // 4)
            self._kernels[load.dtype] = program, program.loop("vertex_block_solve", batches)
        program, solve = self._kernels[load.dtype]
        program.use(load=load, solution=solution)
        self._layout.update(load)
        solve()
        self._layout.accumulate(solution)

    def apply(self, load: np.ndarray, out: np.ndarray) -> None:
        """Solve for the owned rows of the first part of a scaled vector."""
        unscale, given, solution = self._scratch
        np.multiply(load, unscale[self._part], out=given[self._part])
        clear(solution)
        self.add_solution(given, solution)
        np.multiply(solution[self._part], unscale[self._part], out=out)

    def release(self) -> None:
        """Free what only :meth:`apply` needs, until it is called again."""
        forget(self, "_scratch")
        self._kernels.clear()

    @functools.cached_property
    def _scratch(self) -> np.ndarray:
        """The inverse of the scale, with ghosts, and two arrays to work in."""
        arrays, scale = np.zeros((3, self.rows)), self._loops.unitless_scale()
        np.divide(1, scale, where=scale > 0, out=arrays[0, : len(scale)])
        self._layout.update(arrays[0])
        return arrays

    def root(self, rest: float) -> Any:
        """A sparse R for which R' R is this inverse, and `rest` on the other parts' diagonal."""
        numbering = self._loops.numbering
        others = self._layout.global_numbers(np.arange(self._part.stop, numbering.owned))
        parts: list[Any] = [(np.ones_like(others), others, np.full(len(others), rest**0.5))]
        widths = np.diff(self._blocks["first_slot"])
        unscale = self._scratch[0]
        parts += [self._root_rows(widths == w, w, unscale) for w in np.unique(widths)]
        lengths, columns, values = map(np.concatenate, zip(*parts, strict=True))
        shape = (len(lengths), numbering.owned)
        return sparse_matrix(self._loops.cells.comm, shape, lengths, columns, values)

    def _root_rows(self, flags: np.ndarray, width: int, unscale: np.ndarray) -> Any:
        """The row lengths, columns and values that batches of one width add to :meth:`root`."""
        batches = np.flatnonzero(flags)
        slots = self._blocks["first_slot"][batches, None] + np.arange(width)
        entries = self._blocks["first_entry"][batches, None] + np.arange(width * (width + 1) // 2)
        edge, end = (np.moveaxis(self._blocks[name][slots], -1, 1) for name in ("edge", "end"))
        share = self._to_moments.T[end.astype(int)] * unscale[edge[..., None] + np.arange(2)]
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
        jacobians = cells.jacobians(cells.corners[:1], chunk) / cells.spacing
        values = np.take_along_axis(basis, present[..., None], axis=1) @ np.linalg.inv(jacobians)
        weight = np.abs(np.linalg.det(jacobians)) / np.prod(range(1, d + 2))
        matrices[chunk] = weight[..., None, None] * values @ np.swapaxes(values, -1, -2)
    numbering = loops.numbering
    ends = 2 * numbering.layout.global_numbers(numbering.dofs[:, present - present % 2])
    ends += present % 2
    corners = [cells.nodes().ravel(), ends.reshape(-1, d), matrices.reshape(-1, d, d)]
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
    unused = diagonal == 0
    diagonal[unused] = 1
    factors = np.linalg.cholesky(np.linalg.inv(blocks))
    factors[unused] = 0
    return np.swapaxes(factors[..., *np.tril_indices(width)], 1, 2)
