"""The basis functions of H on the reference cell, as the kernels' tables."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from ...discrete.field_basis import field_basis, has_stepwise_curl
from ...discrete.geometry import reference
from ...discrete.spaces import FieldSpaces


def kernel_tables(spaces: FieldSpaces) -> tuple[dict[str, Any], np.ndarray]:
    """The constants that element.h needs, and the quadrature points."""
    cells = spaces.cells
    gauss, weights = reference.quadrature(cells.dimension, cells.simplex, spaces.quadrature_degree)
    # Gauss's rule of degree 2 has as many points as corners, and so the same equal weights.
    at_corners = cells.simplex and spaces.quadrature_degree == 2 and not spaces.power
    points = cells.corners if at_corners else gauss
    values, curls = field_basis(spaces, points)
    constant_curl = has_stepwise_curl(spaces)
    gradients = reference.tabulate(spaces.potential, points)[1][:, :, 0]
    centre = cells.corners.mean(axis=0, keepdims=True)
    constants = {
        "DIMENSION": cells.dimension,
        "COMPONENTS": spaces.components,
        "CORNERS": len(cells.corners),
        "DOFS": values.shape[1],
        "POTENTIALS": gradients.shape[1],
        "POINTS": len(points),
        "AT_CORNERS": at_corners,
        "MAP_POINTS": 1 if cells.affine else len(points),
        "CURL_POINTS": 1 if constant_curl and not spaces.power else len(points),
        "STEPWISE_CURL": constant_curl,
        "POWER": spaces.power,
        "weight": weights,
        "shape": reference.tabulate(cells.nodal_space, points)[0][..., 0],
        "slope": reference.tabulate(cells.nodal_space, centre)[1][0, :, 0],
        "gradient": gradients,
        **_by_component("basis", values),
        **_by_component("curl", curls),
        "EDGE_MODES": spaces.is_lowest_on_hexahedra,
    }
    if spaces.is_lowest_on_hexahedra:
        constants |= {"offset": points - 0.5, **_edges(spaces)}
    return constants, points


def _edges(spaces: FieldSpaces) -> dict[str, np.ndarray]:
    """A cube's degrees of freedom and their signs, by direction and by the next two coordinates."""
    places = itertools.product(range(3), range(2), range(2))
    middles = np.array([np.roll([0.5, i, j], direction) for direction, i, j in places])
    along = field_basis(spaces, middles)[0][np.arange(12), :, np.arange(12) // 4]
    return {
        "edge_dof": np.abs(along).argmax(axis=1).astype(np.int32).reshape(3, 2, 2),
        "edge_sign": np.sign(along.sum(axis=1)).reshape(3, 2, 2),
    }


def _by_component(name: str, table: np.ndarray) -> dict[str, np.ndarray]:
    present = table.any(axis=0).T
    counts = present.sum(axis=1)
    dofs = np.argsort(~present, axis=1, kind="stable")[:, : counts.max()]
    return {
        name: np.array([table[:, dofs[k], k] for k in range(3)]),
        f"{name}_dof": dofs.astype(np.int32),
        f"{name}_count": counts.astype(np.int32),
    }
