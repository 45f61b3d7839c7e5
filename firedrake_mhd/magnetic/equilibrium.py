"""What the magnetic step subtracts, so that it leaves a declared equilibrium as it is."""

from __future__ import annotations

from dataclasses import dataclass

import firedrake as fd
import numpy as np

from ..discrete.nodal import nodal_function, row_dots, vertex_measure
from ..discrete.problem import DiscreteProblem
from ..discrete.spaces import FieldSpaces
from ..model.calculus import lifted


@dataclass(frozen=True)
class EquilibriumForces:
    """The equilibrium's own terms, at the owned rows. Forces are over μ.

    A node gets Pᵀ (force - force_error) - true_force, for the P of forms.py. The true force stays
    inside Pᵀ because its direction turns with the field, and its part along the old field then
    drives flow. The error must not do that: it can be far larger than any force of the gas.

    Attributes:
        true_force: The Lorentz force that the gas's own forces call for, across the field.
        force_error: The rest of its discrete Lorentz force.
    """

    true_force: np.ndarray
    force_error: np.ndarray


def equilibrium_forces(
    problem: DiscreteProblem, spaces: FieldSpaces, field: list[fd.Function], force: np.ndarray
) -> EquilibriumForces:
    """Split the discrete Lorentz force of the equilibrium's field. Its true imbalance is left."""
    cells = spaces.cells
    true_force = _gas_imbalance(problem, spaces) / problem.permeability
    if cells.dimension > 1:
        test = fd.TestFunction(cells.nodal_vectors(spaces.components))
        form = fd.inner(spaces.as_vector(field), test) * vertex_measure(cells.mesh)
        nodal = fd.assemble(form).dat.data_ro
        along, squares = row_dots(true_force, nodal), row_dots(nodal, nodal)
        true_force -= np.divide(along, squares, out=0 * along, where=squares > 0)[:, None] * nodal
    acting = cells.lumped_mass[:, None] * problem.declared.on_field / problem.permeability
    return EquilibriumForces(true_force, force - true_force - acting)


def _gas_imbalance(problem: DiscreteProblem, spaces: FieldSpaces) -> np.ndarray:
    """The integrals of grad p + ρ (v · grad v - g) against the nodes' basis functions."""
    cells, rest = spaces.cells, problem.equilibrium_gas
    assert rest is not None
    gas = nodal_function(cells, rest.shape[1])
    gas.dat.data_wo[:] = rest
    density, *velocity, pressure = gas
    needed = lifted(fd.grad(pressure))
    if problem.equilibrium_flows:
        needed += density * cells.geometry.gradient(velocity) * lifted(velocity)
    test = fd.TestFunction(cells.nodal_vectors(spaces.components))
    force = fd.assemble(fd.inner(needed, lifted(test)) * cells.geometry.dx(2)).dat.data_ro
    given = rest[:, :1] * problem.declared.pull - problem.declared.on_gas[:, 1:-1]
    return force - cells.lumped_mass[:, None] * given
