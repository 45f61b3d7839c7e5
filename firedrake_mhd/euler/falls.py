"""The work that gravity does on a unit of mass along each pair of nodes."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..discrete.coefficients import NodalGravity
from ..discrete.nodal import row_dots

_PIECE = 2**14  # Pairs at once, so that a formula's parts stay in the cache.


def falls(
    gravity: NodalGravity, at_ends: Callable[[np.ndarray], np.ndarray], edges: np.ndarray
) -> np.ndarray:
    """Of the given gravity: by the trapezoidal rule, and what Simpson's adds, as (rule, pair).

    The first errs by the squared angle that gravity turns through. In a star's atmosphere that
    error is multiplied by the number of scale heights.

    Args:
        gravity: Simpson's rule needs its formula.
        at_ends: Takes the owned nodes' rows to (end, pair, column).
        edges: The vectors from the first ends to the second.
    """
    values = at_ends(gravity.given[:, : edges.shape[1]])
    plain = row_dots(values[0] + values[1], edges) / 2
    if not gravity.is_formula:
        return np.array([plain, np.zeros_like(plain)])
    first, second = at_ends(gravity.places)
    midway = _work(gravity, first + edges / 2, edges)
    # On a periodic seam the ends disagree, and which comes first depends on the ranks.
    gaps, squares = second - first - edges, row_dots(edges, edges)
    seam = np.flatnonzero(row_dots(gaps, gaps) > 1e-6 * squares)
    midway[seam] = (midway[seam] + _work(gravity, second[seam] - edges[seam] / 2, edges[seam])) / 2
    # A point mass can lie between the nodes.
    jumps = values[1] - values[0]
    added = 2 / 3 * (midway - plain)
    is_resolved = np.abs(added) <= np.sqrt(row_dots(jumps, jumps) * squares) / 2
    return np.array([plain, np.where(is_resolved, added, 0)])


def _work(gravity: NodalGravity, places: np.ndarray, edges: np.ndarray) -> np.ndarray:
    work = np.empty(len(places))
    for start in range(0, len(places), _PIECE):
        rows = slice(start, start + _PIECE)
        work[rows] = row_dots(gravity.at(places[rows]), edges[rows])
    return work
