"""The rules on boundary facets, which the forms and the kernels have to agree on."""

from __future__ import annotations

import functools
import operator
from typing import Any

import firedrake as fd
import numpy as np
import ufl

from ...discrete.boundary.nodes import BoundaryNodes
from ...discrete.boundary.patches import Patch
from ...discrete.spaces import FieldSpaces
from ...errors import SetupError

# By the mesh's dimension: bounds for the spectrum of a facet's mass matrix over its diagonal.
_SPECTRA = {2: (0.45, 1.5), 3: (0.25, 2.25)}


def facet_degree(spaces: FieldSpaces) -> int:
    """The degree of the quadrature on facets. It is exact for the product of two potentials."""
    return 2 * max(spaces.degree, 1) + 1 + (spaces.family == "N2curl")


def relaxation_steps(dimension: int) -> np.ndarray:
    """The lengths of Jacobi steps that find β to 3%, by Chebyshev's rule.

    A fixed number of them keeps b a sparse, linear function of H. β is itself of the size of the
    discretisation's error, so they cost no order.
    """
    least, most = _SPECTRA[dimension]
    count = 2 * dimension
    return 2 / (most + least + (most - least) * np.cos(np.pi * (np.arange(count) + 0.5) / count))


def side_measure(mesh: Any, marker: int | str, degree: int) -> Any:
    """The plain measure of the facets with an id."""
    cap = {"bottom": fd.ds_b, "top": fd.ds_t}.get(str(marker))
    sides = fd.ds_v if mesh.extruded else fd.ds
    return cap(degree=degree) if cap else sides(marker, degree=degree)


def patch_measure(
    spaces: FieldSpaces, boundary: BoundaryNodes, patch: Patch, degree: int | None = None
) -> Any:
    """An object that integrates what it multiplies over a patch."""
    mesh = spaces.cells.mesh
    degree = degree or facet_degree(spaces)
    if (ids := _tiling_ids(spaces, boundary, patch.facets)) is not None:
        terms = [(1, side_measure(mesh, marker, degree)) for marker in ids]
    elif (ids := _tiling_ids(spaces, boundary, ~patch.facets)) is not None:
        terms = _all_sides(spaces, boundary, degree)
        terms += [(-1, side_measure(mesh, marker, degree)) for marker in ids]
    else:
        raise SetupError(
            f"the field's terms on {patch.name} cannot be integrated, since the mesh's boundary "
            "groups overlap in part there. Give it groups that share no facet"
        )
    return spaces.cells.geometry.weighted(_SignedMeasures(terms))


def _tiling_ids(
    spaces: FieldSpaces, boundary: BoundaryNodes, flags: np.ndarray
) -> list[int | str] | None:
    """Ids that have each flagged facet once, or None. A facet can have no id, or several."""
    facets = boundary.facets
    sizes = {m: spaces.cells.comm.allreduce(int(has.sum())) for m, has in facets.tagged.items()}
    ids, left = [], flags.copy()
    for marker in sorted(sizes, key=sizes.__getitem__, reverse=True):
        if sizes[marker] and not facets.exists(facets.tagged[marker] & ~left):
            ids.append(marker)
            left &= ~facets.tagged[marker]
    return None if facets.exists(left) else ids


def _all_sides(
    spaces: FieldSpaces, boundary: BoundaryNodes, degree: int
) -> list[tuple[int, ufl.Measure]]:
    sides = [fd.ds_v if spaces.cells.mesh.extruded else fd.ds]
    caps = [fd.ds_b, fd.ds_t] if "top" in boundary.facets.tagged else []
    return [(1, side(degree=degree)) for side in sides + caps]


def whole_boundary(spaces: FieldSpaces, boundary: BoundaryNodes, degree: int) -> Any:
    """An object that integrates what it multiplies over all patches, by a rule of that degree."""
    return spaces.cells.geometry.weighted(_SignedMeasures(_all_sides(spaces, boundary, degree)))


class _SignedMeasures:
    def __init__(self, terms: list[tuple[int, ufl.Measure]]) -> None:
        self._terms = terms

    def __rmul__(self, integrand: Any) -> Any:
        return functools.reduce(operator.add, (sign * integrand * ds for sign, ds in self._terms))
