"""What the currents add to the field that has none and the same flux through the boundary."""

from __future__ import annotations

from typing import Any

import firedrake as fd
import numpy as np
import ufl

from ..discrete.geometry.cells import Cells
from ..discrete.geometry.facets import BoundaryFacets
from ..discrete.geometry.overlaps import periodic_directions
from ..discrete.spaces import FieldSpaces
from ..errors import SolverError, StepRefused
from ..magnetic.initial.linear_solves import solve_poisson
from ..magnetic.numbering import on_facets
from ..magnetic.ohms_law.diffusion import Diffusion
from ..model.calculus import lifted
from .solution import Solution, cells_of

# The mass matrix's share, for the mesh's extent. It chooses the gauge, and its error is a tenth.
_GAUGE = 1e-4


def free_energy(source: Solution) -> float:
    """The magnetic energy less that of the potential field. Call it on all ranks.

    That field has the same flux through the boundary. It also has the same flux along a periodic
    direction, across a 1D or 2D mesh, and around a hole on the z axis.

    Args:
        source: A :class:`Simulation`, or a loaded :class:`Frame`.
    """
    cells, spaces = cells_of(source), source.state.spaces
    rest = _without_gradient(spaces, lifted(source.state.magnetic_field))
    circling = [_without_gradient(spaces, field) for field in _circling_fields(cells)]
    fields = [*circling, rest]
    products = np.zeros((len(fields),) * 2)
    for i, k in zip(*np.triu_indices(len(fields)), strict=True):
        products[i, k] = products[k, i] = fd.assemble(ufl.dot(fields[i], fields[k]) * spaces.dx)
    held = products[-1, :-1] @ np.linalg.solve(products[:-1, :-1], products[-1, :-1])
    return source.problem.permeability / 2 * max(float(products[-1, -1] - held), 0.0)


def relative_helicity(source: Solution) -> float:
    """∫ (A + Aₚ) · (B − Bₚ) dV, for B = μH and that same potential field Bₚ. Call it on all ranks.

    Args:
        source: A :class:`Simulation`, or a loaded :class:`Frame`.
    """
    # With a = A − Aₚ normal to the boundary, curl curl a = curl B, and it is ∫ a · (2 B − curl a).
    cells, field = cells_of(source), lifted(source.state.magnetic_field)
    element = ("N1curl", 1) if cells.simplex and cells.dimension == 3 else (None, None)
    spaces = FieldSpaces(cells, 3, *element)
    facets = BoundaryFacets(cells)
    curl, area = cells.geometry.curl, cells.extent**2 / _GAUGE
    scales, loads = [], []
    for number, space in enumerate(spaces.parts):
        is_idle = number == 0 and cells.dimension == 1
        everywhere = np.full(len(facets.cells), not is_idle)
        scales.append(1 - on_facets(space, facets, everywhere))
        form = ufl.dot(field, curl(spaces.alone(number, fd.TestFunction))) * spaces.dx
        loads.append(
            0 * scales[-1] if is_idle else area * scales[-1] * fd.assemble(form).dat.data_ro
        )
    ends = np.cumsum([0, *map(len, scales)])
    slices = [slice(*ends[k : k + 2]) for k in range(len(scales))]
    diffusion = Diffusion(spaces, slices, np.concatenate(scales), {"ksp_rtol": 1e-7}, "helicity_")
    diffusion.take(np.full(cells.count, area))
    solution = np.empty(ends[-1])
    try:
        diffusion.solve(np.concatenate(loads), solution)
    except StepRefused as refusal:
        raise SolverError(f"cannot find the vector potential: {refusal}") from None
    finally:
        diffusion.release()
    parts = [fd.Function(space) for space in spaces.parts]
    for part, rows in zip(parts, slices, strict=True):
        part.dat.data_wo[:] = solution[rows]
    potential = lifted(spaces.as_vector(parts))
    helicity = fd.assemble(ufl.dot(potential, 2 * field - curl(potential)) * spaces.dx)
    return source.problem.permeability**2 * float(helicity)


def _without_gradient(spaces: FieldSpaces, field: Any) -> Any:
    """What is left of three components, when the nearest gradient is taken from them."""
    dimension = spaces.cells.dimension
    if all(component == 0 for component in list(field)[:dimension]):
        return field
    slope = lifted(fd.grad(fd.TestFunction(spaces.potential)))
    load = fd.assemble(ufl.dot(field, slope) * spaces.dx).dat.data_ro
    potential = fd.Function(spaces.potential)
    size = 1e5 * fd.assemble(field**2 * spaces.dx) ** 0.5  # Its error counts only squared.
    solve_poisson(spaces, load, np.zeros_like(load), potential, size)
    return field - lifted(fd.grad(potential))


def _circling_fields(cells: Cells) -> list[Any]:
    """Fields without current that are the gradient of nothing on the mesh."""
    x = lifted(fd.SpatialCoordinate(cells.mesh))
    fields = [
        ufl.as_vector([int(i == k) for i in range(3)]) for k in periodic_directions(cells.mesh)
    ]
    radial = 1 if cells.geometry.is_axisymmetric else 2
    ends = cells.vertices[..., :radial] / cells.extent
    on_axis = ((ends.min(axis=1) < 1e-9) & (ends.max(axis=1) > -1e-9)).all(axis=1)
    has_hole = not cells.comm.allreduce(on_axis.any())
    if cells.geometry.is_axisymmetric:
        return fields + [ufl.as_vector([0, 0, 1 / x[0]])] * has_hole
    fields += [ufl.as_vector([int(i == k) for i in range(3)]) for k in range(cells.dimension, 3)]
    lower, upper = cells.bounding_box()
    if has_hole and cells.dimension > 1 and (lower * upper)[:2].max() < 0:
        fields.append(ufl.as_vector([-x[1], x[0], 0]) / (x[0] ** 2 + x[1] ** 2))
    return fields
