"""Sets up the blocks of vertex_blocks.py. A slot is one end of an edge."""

from __future__ import annotations

import numpy as np

from ....compiled.batches import batch_count, lane_count, zeros
from ....discrete.geometry import reference
from ....discrete.geometry.layout import Layout
from ....discrete.spaces import FieldSpaces
from ....support.heap import release_freed_memory
from ...coupling.cell_loops import CellLoops

_CHUNK = 1024  # batches


def factorise(
    spaces: FieldSpaces, loops: CellLoops
) -> tuple[dict[str, np.ndarray], Layout, np.ndarray]:
    """The kernel's arrays, the rows of H that it needs, and an edge's map from ends to moments.

    The unit of length is the nodes' spacing, so that single precision holds the numbers.
    """
    cells, numbering = loops.cells, loops.numbering
    lanes = lane_count(cells.comm, np.float32)
    to_moments, (vertices, ends, matrices) = _corner_matrices(spaces, loops)
    # An end is numbered 2 * (its edge's first degree of freedom) + (0 or 1).
    span = 2 * cells.comm.allreduce(numbering.owned)
    ends += vertices[:, None] * span
    slots = np.unique(ends)
    slot_of = slots.searchsorted(ends)
    del ends  # This is the peak of the set-up's memory.
    slot_vertex, slot_end = np.divmod(slots, span)
    edges = slot_end // 2
    layout = Layout(cells.comm, numbering.owned, np.concatenate([edges, edges + 1]))
    rows = layout.local(edges)

    free = layout.with_ghosts(numbering.free)
    fixed = (free[rows] == 0)[slot_of]
    matrices[fixed[:, :, None] | fixed[:, None, :]] = 0

    count = batch_count(cells.layout.owned, lanes)
    degrees = np.bincount(slot_vertex, minlength=count * lanes)
    place = np.arange(len(slots)) - (np.cumsum(degrees) - degrees)[slot_vertex]
    widths = degrees.reshape(count, lanes).max(axis=1, initial=0)
    first_slot = np.cumsum([0, *widths], dtype=np.int64)
    first_entry = np.cumsum([0, *(widths * (widths + 1) // 2)], dtype=np.int64)
    blocks = {
        "first_slot": first_slot,
        "first_entry": first_entry,
        "edge": np.full((first_slot[-1], lanes), layout.size, dtype=np.int32),
        "end": zeros(first_slot[-1], lanes, dtype=np.float32),
        "factor": zeros(first_entry[-1], lanes, dtype=np.float32),
    }
    slot = first_slot[slot_vertex // lanes] + place
    lane = slot_vertex % lanes
    blocks["edge"][slot, lane] = rows
    blocks["end"][slot, lane] = slot_end % 2
    places = place.astype(np.int32)[slot_of]
    del slots, slot_of, slot_vertex, slot_end, edges, free, place, slot, lane
    release_freed_memory()
    for width in np.unique(widths):
        alike = np.flatnonzero(widths == width)
        for batches in np.array_split(alike, batch_count(len(alike), _CHUNK)):
            entries = _factors(batches, width, lanes, vertices, places, matrices)
            blocks["factor"][first_entry[batches, None] + np.arange(entries.shape[1])] = entries
    return blocks, layout, to_moments


def _end_basis(spaces: FieldSpaces) -> tuple[np.ndarray, np.ndarray]:
    """The map from an edge's end values to its moments, and that basis at the reference corners."""
    corners = spaces.cells.corners
    space = spaces.parts[0]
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
        # Each corner has the mean ring of its basis function, which is not 0 on the axis.
        near_corners = (cells.corners + cells.corners.sum(axis=0)) / (d + 2)
        weight = weight * cells.rings(near_corners, chunk) / cells.largest_ring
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
    vertices = vertices[chosen]
    places = places[chosen]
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
