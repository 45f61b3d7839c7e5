"""What lies beyond each side of each cell, on this rank or on another."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...discrete.geometry.cells import Cells
from ...discrete.geometry.layout import first_numbers


def neighbours(cells: Cells, side_corners: list[list[int]]) -> tuple[np.ndarray, np.ndarray]:
    """The global number of that cell or -1, and the jump of the coordinates on the way there.

    Both are arrays (owned cell, side, ...). Call it on all ranks.
    """
    firsts = first_numbers(cells.comm, cells.count)
    count = len(side_corners)
    # Any three corners tell a side, since a periodic direction has at least three cells.
    nodes = np.sort(cells.nodes()[:, side_corners], axis=2)[..., :3]
    nodes = nodes.reshape(-1, nodes.shape[2])
    numbers = firsts[cells.comm.rank] * count + np.arange(len(nodes))
    weights = np.array([np.isin(range(len(cells.corners)), own) / len(own) for own in side_corners])
    centres = (weights @ cells.vertices).reshape(-1, cells.dimension)
    nodes, numbers, centres = cells.send_to_owners(nodes[:, 0], [nodes, numbers, centres])
    keys = nodes[:, 0] * cells.first_nodes[-1] + nodes[:, 1 % nodes.shape[1]], nodes[:, -1]
    order = np.lexsort(keys[::-1])
    is_paired = (np.diff(keys[0][order]) == 0) & (np.diff(keys[1][order]) == 0)
    first, second = order[:-1][is_paired], order[1:][is_paired]
    own, other = np.concatenate([first, second]), np.concatenate([second, first])
    found: list[Any] = [numbers[own], numbers[other] // count, centres[other] - centres[own]]
    sides, beyond, jumps = cells.send_to_owners(found[0] // count, found, firsts)
    sides = sides - firsts[cells.comm.rank] * count
    table, shifts = (
        np.full(cells.count * count, -1),
        np.zeros((cells.count * count, cells.dimension)),
    )
    table[sides], shifts[sides] = beyond, jumps
    return table.reshape(-1, count), shifts.reshape(-1, count, cells.dimension)
