"""Between the L2 projection of a field and its interpolant.

The projection keeps a force-free field in far better balance. But on an irregular mesh it has a
false current of the size of h times the field's second derivatives, and that sets a strong
current-free field moving. The interpolant's current is the true one's average. So a field takes as
much of the projection as its current's share of its gradient warrants.
"""

from __future__ import annotations

import functools
from typing import Any

import firedrake as fd
import numpy as np
from numpy.polynomial import legendre

from ... import stabilisers
from ...discrete.geometry import reference
from ...discrete.spaces import FieldSpaces
from ...model.calculus import lifted


def remove_false_current(
    field: list[fd.Function], given: Any, spaces: FieldSpaces, free: np.ndarray
) -> None:
    """Move a projected field towards the interpolant of `given`, its part along the mesh."""
    cells, dx = spaces.cells, spaces.dx
    vector = spaces.as_vector(field)
    nodal = fd.Function(cells.nodal_vectors(spaces.components))
    moments = fd.assemble(fd.inner(vector, fd.TestFunction(nodal.function_space())) * dx)
    nodal.dat.data_wo[:] = moments.dat.data_ro / cells.lumped_mass[:, None]
    gradient = fd.assemble(fd.inner(fd.grad(nodal), fd.grad(nodal)) * dx)
    is_uniform = gradient * cells.spacing**2 <= 1e-26 * fd.assemble(fd.inner(nodal, nodal) * dx)
    current = cells.geometry.mirrored_curl(lifted(vector))

    def kept() -> float:
        # Without boundaries, |curl H|² and |grad H|² have the same integral.
        share = fd.assemble(fd.inner(current, current) * dx) / gradient
        return min(1.0, share / stabilisers.NUMBERS["MOSTLY_CURRENT"])

    if is_uniform or "initial_blend" not in stabilisers.active() or kept() == 1:
        return
    projection = field[0].dat.data_ro.copy()
    interpolant = _interpolant(given, spaces) * free
    # A field that is singular on an edge has no interpolant.
    if np.isfinite(cells.comm.allreduce(interpolant.sum())):
        field[0].dat.data_wo[:] = interpolant
        share = kept()
        field[0].dat.data[:] += share * (projection - interpolant)


def _interpolant(given: Any, spaces: FieldSpaces) -> np.ndarray:
    """From moments by a fine rule. The elements' own rules would leave a current."""
    if not spaces.cells.simplex and spaces.degree > 1:
        return _tensor_interpolant(given, spaces)
    moments = fd.FunctionSpace(
        spaces.cells.mesh, spaces.family, spaces.degree, variant="integral(9)"
    )
    exact = fd.Function(moments).interpolate(given)
    return fd.Function(spaces.parts[0]).interpolate(exact).dat.data_ro


def _tensor_interpolant(given: Any, spaces: FieldSpaces) -> np.ndarray:
    """FIAT's moments inside these cells are not those that keep a gradient a gradient."""
    cells, own, degree = spaces.cells, spaces.parts[0], spaces.degree
    fine = fd.FunctionSpace(cells.mesh, spaces.family, degree + 6 - cells.dimension)
    gauss, weights = legendre.leggauss(degree + 3)
    line = np.r_[0, 1, (gauss + 1) / 2]
    points = np.stack(np.meshgrid(*[line] * cells.dimension, indexing="ij"), axis=-1)
    # A component has moments along its own direction. Across it, two of those give way to the ends.
    along = np.pad(legendre.legvander(gauss, degree - 1).T * weights, [(0, 0), (2, 0)])
    across = np.vstack([np.eye(2, len(line)), along[:-1]])
    axes = range(cells.dimension)
    rules = [functools.reduce(np.kron, [along if k == c else across for k in axes]) for c in axes]

    def moments(space: Any) -> np.ndarray:
        values = reference.tabulate(space, points.reshape(-1, cells.dimension))[0]
        return np.vstack([rule @ values[..., c] for c, rule in enumerate(rules)])

    exact = fd.Function(fine).interpolate(given).dat.data_ro_with_halos[cells.dofs(fine)]
    result = np.zeros(own.node_set.total_size)
    result[cells.dofs(own)] = exact @ np.linalg.solve(moments(own), moments(fine)).T
    return result[: own.node_set.size]
