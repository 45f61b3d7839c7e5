"""Joins the periodic sides of a grid."""

from __future__ import annotations

from itertools import combinations

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ..errors import SetupError
from .grid import Grid, among, indices_of, set_ids
from .parsing import Contents
from .snapping import snap_seams

_OPT_OUT = "or pass periodic=False to read the mesh without joining its sides"


def join_periodic_sides(grid: Grid, contents: Contents, join_untagged: bool) -> None:
    """Make periodic images one vertex, and take the seams out of the boundary."""
    declared = _declared_pairs(grid, contents)
    if not (declared or join_untagged or (contents.legacy and grid.cell_groups)):
        return
    tolerance = _tolerance(grid)
    if declared:
        _join(grid, declared, tolerance)
    if join_untagged:
        matching = _matching_untagged_sides(grid, tolerance)
        if not matching and not declared:
            raise SetupError(
                "periodic=True, but the file declares no periodicity and has no opposite "
                "untagged sides that match; use Periodic in Gmsh and save in format 4.1"
            )
        if matching:
            _join(grid, declared + list(matching.values()), tolerance)
    elif contents.legacy and grid.cell_groups:
        _question_lost_periodicity(grid, declared, tolerance)


def _tolerance(grid: Grid) -> float:
    """What Gmsh's own error or six digits in a file explain, if that is small beside any cell."""
    size, reach = np.ptp(grid.points, axis=0).max(), np.abs(grid.points).max()
    corners = (grid.points[column] for column in grid.cells.T)
    shortest = min(np.abs(a - b).max(axis=1).min() for a, b in combinations(corners, 2))
    return float(max(1e-7 * size + 1e-14 * reach, min(2e-5 * reach, 0.02 * shortest)))


def _declared_pairs(grid: Grid, contents: Contents) -> list[np.ndarray]:
    """The (copy, original) points of each periodic entity."""
    linked = []
    dimensions = set()
    for link in contents.links:
        pairs = indices_of(link.pairs, grid.node_tags)
        pairs = pairs[(pairs >= 0).all(axis=1)]
        if len(pairs):
            linked.append(pairs)
            dimensions.add(link.dimension)
    # Periodic also serves to copy the mesh of a region, or of an edge in 3D.
    if grid.dimension in dimensions:
        raise SetupError(
            f"Periodic copies a whole region, not a side; apply it to the boundary only, {_OPT_OUT}"
        )
    return linked if grid.dimension - 1 in dimensions else []


def _join(grid: Grid, linked: list[np.ndarray], tolerance: float) -> None:
    for pairs in linked:
        shifts = grid.points[pairs[:, 0]] - grid.points[pairs[:, 1]]
        if np.ptp(shifts, axis=0).max() > tolerance:
            raise SetupError(
                f"the periodic side near {grid.place(pairs[:, 0])} is not a translation of its "
                f"partner, and vectors are not rotated across a seam; mesh the whole domain, "
                f"{_OPT_OUT}"
            )
    vertices = _vertices(grid, linked)
    if _too_coarse(grid, vertices, tolerance):
        raise SetupError(
            "it needs at least three cells across each periodic direction, everywhere; "
            f"refine it, {_OPT_OUT}"
        )
    grid.vertices = vertices
    grid.periodic = True
    snap_seams(grid, linked, tolerance)
    try:
        grid.find_boundary()
    except SetupError:
        raise SetupError(
            f"its periodic sides do not face each other; correct Periodic, {_OPT_OUT}"
        ) from None
    for pairs in linked:
        unmatched = np.isin(grid.boundary, pairs[:, 0]).all(axis=1)
        if unmatched.any():
            raise SetupError(
                f"the periodic side near {grid.place(grid.boundary[unmatched][0])} is not meshed "
                f"like its partner; mesh it again, {_OPT_OUT}"
            )


def _vertices(grid: Grid, linked: list[np.ndarray]) -> np.ndarray:
    pairs = np.concatenate(linked)
    graph = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(grid.points),) * 2)
    return connected_components(graph, directed=False)[1].astype(np.int64)


def _too_coarse(grid: Grid, vertices: np.ndarray, tolerance: float) -> bool:
    """Whether joining would give distinct edges the same two ends, or an edge one end."""
    on_seam = np.bincount(vertices)[vertices] > 1
    cells = grid.cells[on_seam[grid.cells].any(axis=1)]
    edges = cells[:, list(combinations(range(cells.shape[1]), 2))].reshape(-1, 2)
    ends = vertices[edges]
    direction = np.sign(ends[:, 1] - ends[:, 0])
    vectors = (grid.points[edges[:, 1]] - grid.points[edges[:, 0]]) * direction[:, None]
    _, first, inverse = np.unique(set_ids(ends), return_index=True, return_inverse=True)
    mismatch = np.abs(vectors - vectors[first[inverse]]).max(initial=0)
    return bool((direction == 0).any() or mismatch > 10 * tolerance)


def _matching_untagged_sides(grid: Grid, tolerance: float) -> dict[str, np.ndarray]:
    """By axis, the (upper, lower) points of the bounding box's untagged sides, if they match."""
    untagged = grid.boundary
    for facets in grid.facet_groups.values():
        untagged = untagged[~among(untagged, facets)]
    matching = {}
    for axis, along in enumerate(grid.points.T):
        lower, upper = (
            untagged[(np.abs(along[untagged] - end) <= tolerance).all(axis=1)]
            for end in (along.min(), along.max())
        )
        if not len(lower) or len(lower) != len(upper):
            continue
        across = grid.points.copy()
        across[:, axis] = 0
        originals, copies = np.unique(lower), np.unique(upper)
        distances, nearest = KDTree(across[originals]).query(across[copies], p=np.inf)
        images = originals[nearest]
        if distances.max() <= tolerance and among(images[indices_of(upper, copies)], lower).all():
            matching["xyz"[axis]] = np.column_stack([copies, images])
    return matching


def _question_lost_periodicity(grid: Grid, declared: list[np.ndarray], tolerance: float) -> None:
    """Format 2.2 omits the periodicity of untagged sides, so matching ones are ambiguous."""
    axes = [
        axis
        for axis, pairs in _matching_untagged_sides(grid, tolerance).items()
        if not _too_coarse(grid, _vertices(grid, [*declared, pairs]), tolerance)
    ]
    if not axes:
        return
    doubt = (
        f"its untagged sides at both ends of {' and '.join(axes)} match, so it may be periodic, "
        "but format 2.2 omits the periodicity of sides that are in no physical group; save it "
        "with Mesh.MshFileVersion = 4.1, or pass periodic=True to join these sides or "
        "periodic=False to keep them as boundaries"
    )
    # With no tagged side the loss shows anyway: a fully periodic problem gives no conditions.
    if grid.facet_groups:
        raise SetupError(doubt)
    grid.caveats.append(doubt)
