"""The field of an (r, z) checkpoint of the second release, in today's elements.

That release weighted H_θ by r wherever the mesh's hole was small, and integrated triangles that
touch the axis with a coarser rule.
"""

from __future__ import annotations

from typing import Any

import firedrake as fd

from ..discrete.problem import DiscreteProblem
from ..discrete.spaces import FieldSpaces
from ..magnetic.initial.cleaning import subtract_gradient
from ..output.description import toroidal_power
from ..state import State


def migrate_section(
    description: dict[str, Any], problem: DiscreteProblem, state: State
) -> float | None:
    """Keep H_θ at the nodes, and the weak divergence. Returns the field's energy as it was stored.

    That is None if there was nothing to do.
    """
    spaces, cells = state.spaces, problem.cells
    if "toroidal_power" in description or not spaces.power:
        return None
    power, degree = toroidal_power(description, cells), spaces.planar_degree
    if (power, degree) == (spaces.power, spaces.quadrature_degree):
        return None
    along, across = state.field_parts
    old = FieldSpaces(cells, spaces.components, spaces.family, spaces.degree, power)
    field, dx = old.as_vector(state.field_parts), cells.geometry.dx(degree)
    squared = fd.assemble(fd.inner(field, field) * dx)
    across.dat.data[:] *= (cells.node_radii / cells.largest_radius) ** (power - spaces.power)
    if degree != spaces.quadrature_degree:
        flux = fd.inner(along, fd.grad(fd.TestFunction(spaces.potential)))
        sources = fd.assemble(flux * spaces.dx - flux * dx).dat.data_ro
        subtract_gradient(problem, spaces, along, sources, squared**0.5)
    return problem.permeability * squared / 2
