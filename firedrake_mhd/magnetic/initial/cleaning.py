"""Taking the weak divergence out of a field, while its flux through the boundary stays."""

from __future__ import annotations

from typing import Any

import firedrake as fd
import numpy as np
import ufl

from ...discrete.problem import DiscreteProblem
from ...discrete.spaces import FieldSpaces
from ..boundaries.facet_rules import whole_boundary
from ..numbering import on_facets
from .linear_solves import solve_poisson

# Of the misfit on the boundary. A field with less divergence inside has no meaningful trace.
_WEAKLY_SOLENOIDAL = 0.1


def _gradient(potential: Any) -> Any:
    slope = fd.grad(potential)
    return slope[0] if len(slope) == 1 else slope


def gradient_moments(spaces: FieldSpaces, field: fd.Function) -> np.ndarray:
    """(H, grad w) for the potential's basis: the weak flux on the boundary, and the divergence."""
    test = fd.TestFunction(spaces.potential)
    return fd.assemble(fd.inner(field, _gradient(test)) * spaces.dx).dat.data_ro.copy()


def given_flux(
    problem: DiscreteProblem, spaces: FieldSpaces, projection: fd.Function, given: Any
) -> np.ndarray:
    """The flux that a field is meant to have, for each of the potential's basis functions.

    That is its normal component's. But the normal component of a discrete gradient is only that
    of the first cell, so a field that is weakly solenoidal already keeps its weak flux.
    """
    boundary, cells = problem.boundary, spaces.cells
    if not boundary.patches or isinstance(given, ufl.classes.Zero):
        return np.zeros(spaces.potential.node_set.size)
    normal, test = fd.FacetNormal(cells.mesh), fd.TestFunction(spaces.potential)
    through = given * normal[0] if len(normal) == 1 else fd.dot(given, normal)
    trace = fd.assemble(through * test * whole_boundary(spaces, boundary, degree=9)).dat.data_ro
    weak, outer = gradient_moments(spaces, projection), on_boundary(problem, spaces)
    misfits = [np.abs((weak - trace) * rows).max(initial=0) for rows in (1 - outer, outer)]
    inside, outside = np.max(cells.comm.allgather(misfits), axis=0)
    return outer * weak if inside < _WEAKLY_SOLENOIDAL * outside else trace


def on_boundary(problem: DiscreteProblem, spaces: FieldSpaces) -> np.ndarray:
    """1 for the potential's basis functions there, and else 0."""
    everywhere = np.ones_like(problem.boundary.outflow_facets)
    return on_facets(spaces.potential, problem.boundary.facets, everywhere)


def subtract_gradient(
    problem: DiscreteProblem,
    spaces: FieldSpaces,
    field: fd.Function,
    sources: np.ndarray,
    size: float,
) -> float:
    """Take the gradient that has these sources from H, and return its norm."""
    comm = spaces.cells.comm
    boundary = problem.boundary
    space = spaces.potential
    fixed = on_facets(space, boundary.facets, boundary.normal_field_facets)
    if not boundary.facets.exists(boundary.normal_field_facets):
        # The net flux has to vanish. What quadrature leaves of it goes to the boundary.
        outer = on_boundary(problem, spaces)
        share = outer if boundary.patches else np.ones_like(outer)
        sources = sources - share * comm.allreduce(sources.sum()) / comm.allreduce(share.sum())
    dx = spaces.dx
    potential = fd.Function(space)
    solve_poisson(spaces, sources, fixed, potential, size)
    correction = fd.Function(spaces.parts[0]).interpolate(_gradient(potential))
    field.dat.data[:] -= correction.dat.data_ro
    return np.sqrt(fd.assemble(fd.inner(correction, correction) * dx))
