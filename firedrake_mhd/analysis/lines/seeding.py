"""Seeds for lines that show a field: where its flux enters or leaves."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .tracing import Tracer


class Surface(NamedTuple):
    """The facets of a side from all ranks, in an order that does not depend on those.

    Attributes:
        corners: (facet, corner, coordinate).
        normal_field: H's component into the domain, (facet, corner).
        areas, normals: Those of the facets.
    """

    corners: np.ndarray
    normal_field: np.ndarray
    areas: np.ndarray
    normals: np.ndarray


def surface_of(tracer: Tracer, marker: Any) -> Surface:
    """Of the side with this id. None has no facets."""
    facets, cells = tracer.facets, tracer.facets.of_cells
    points = facets.points(facets.tagged.get(marker, np.zeros(len(facets.cells), dtype=bool)), 1)
    chosen = points.cells[:, None], np.array(facets.side_corners)[points.sides]
    field = tracer.field[cells.local_nodes[chosen], : cells.dimension]
    inwards = -(field * points.normals).sum(axis=2)
    own = cells.vertices[chosen], inwards, points.weights[:, 0], points.normals[:, 0]
    parts = [np.concatenate(cells.comm.allgather(part)) for part in own]
    order = np.lexsort((parts[0].mean(axis=1) / cells.extent).round(9).T)
    return Surface(*(part[order] for part in parts))


def busiest_side(tracer: Tracer) -> Any:
    """The id of the side with the largest integral of the squared normal field, or None."""
    sizes = {}
    for marker in tracer.facets.tagged:
        surface = surface_of(tracer, marker)
        sizes[marker] = float(f"{surface.areas @ (surface.normal_field**2).mean(axis=1):.6e}")
    return max(sizes, key=sizes.__getitem__, default=None)


def seeds_for(tracer: Tracer, surface: Surface, count: int) -> np.ndarray:
    """With equal fluxes between them. If the side has next to none, they fill the domain."""
    cells = tracer.facets.of_cells
    fluxes = surface.areas * np.abs(surface.normal_field.mean(axis=1))
    strongest = max(cells.comm.allgather(np.abs(tracer.field).max(initial=0)))
    random = np.random.default_rng(0)
    if np.abs(surface.normal_field).max(initial=0) > 0.05 * strongest:
        chosen = fluxes.cumsum().searchsorted(
            (np.arange(count) + 0.5) / max(count, 1) * fluxes.sum()
        )
        corners = surface.corners[chosen]
        corners = np.take_along_axis(
            corners, np.argsort(corners @ np.exp(range(cells.dimension)))[..., None], 1
        )
        return np.einsum("nv,nvx->nx", random.dirichlet(np.ones(corners.shape[1]), count), corners)
    trials = random.uniform(*cells.bounding_box(), (20 * count, cells.dimension))
    return trials[~np.isnan(tracer.cells_of(trials, 1e-8))][:count]
