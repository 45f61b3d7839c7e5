"""The magnetic step's terms on open boundaries and moving walls. The kernels are held to these."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from firedrake.assemble import get_assembler
from ufl import cross, dot, inner, max_value, min_value
from ufl.algorithms import expand_derivatives

from ...discrete.boundary.nodes import BoundaryNodes
from ...discrete.boundary.states import BoundaryState
from ...discrete.boundary.surroundings import Surroundings
from ...discrete.matrices import scale_matrix, without_small_entries
from ...discrete.problem import DiscreteProblem
from ...discrete.spaces import FieldSpaces
from ...model.calculus import lifted
from ..forms import given_electric_field
from ..numbering import on_facets
from .facet_rules import facet_degree, patch_measure, relaxation_steps, whole_boundary
from .open_field import OpenField


class WeakNormalField:
    """The b of normal_field.py as coefficients of a form, and their matrix from the unknowns.

    Args:
        spaces, boundary: The discretisation.
        change: The step's unknowns: the changes of v, and of the parts of H.
        old: The part of H along the mesh, before the step.
    """

    def __init__(
        self, spaces: FieldSpaces, boundary: BoundaryNodes, change: fd.Function, old: fd.Function
    ) -> None:
        mesh = spaces.cells.mesh
        self._change, self._old = change, old
        self._midpoint = fd.Function(change.function_space())
        space = spaces.cells.nodal_vectors(spaces.cells.dimension) * spaces.potential
        self._coefficients = fd.Function(space)
        self._matrix = _weak_normal_matrix(spaces, boundary, change.function_space(), space)
        average, rest = fd.split(self._coefficients)
        self.value = dot(average, fd.FacetNormal(mesh)) + rest

    def update(self) -> None:
        """Follow the unknowns."""
        self._midpoint.sub(1).assign(self._old + self._change.sub(1) / 2)
        with self._midpoint.dat.vec_ro as field, self._coefficients.dat.vec_wo as coefficients:
            self._matrix.mult(field, coefficients)

    def derivative(self, form: Any) -> Callable[[], Any]:
        """A function that assembles what a form's Jacobian gains through b."""
        partial = fd.derivative(form, self._coefficients)
        assemble = get_assembler(expand_derivatives(0.5 * partial), mat_type="aij").assemble
        return lambda: assemble().petscmat.matMult(self._matrix)


def _weak_normal_matrix(
    spaces: FieldSpaces, boundary: BoundaryNodes, unknowns: Any, coefficients: Any
) -> Any:
    mesh, dx = spaces.cells.mesh, spaces.dx
    ds = whole_boundary(spaces, boundary, facet_degree(spaces))
    field = fd.TrialFunctions(unknowns)[1]
    (average, rest), (vector, potential) = (
        fd.TrialFunctions(coefficients),
        fd.TestFunctions(coefficients),
    )
    moments, mass = (
        without_small_entries(fd.assemble(form, mat_type="aij").petscmat, 0)
        for form in (
            inner(field, vector + fd.grad(potential)) * dx,
            (dot(average, fd.FacetNormal(mesh)) + rest) * potential * ds,
        )
    )
    with fd.assemble(sum(vector) * dx).dat.vec_ro as volumes:
        to_average = _inverse(volumes.array_r)
    # Potentials that vanish on the boundary have a diagonal of round-off there.
    chosen = fd.Function(coefficients)
    everywhere = np.ones_like(boundary.outflow_facets)
    chosen.dat[1].data[:] = on_facets(spaces.potential, boundary.facets, everywhere)
    with chosen.dat.vec_ro as flags:
        jacobi = _inverse(flags.array_r * mass.getDiagonal().array_r)

    result = moments.copy()
    scale_matrix(result, to_average, None)
    for length in relaxation_steps(spaces.cells.dimension):
        step = moments - mass @ result
        scale_matrix(step, length * jacobi, None)
        result = result + without_small_entries(step, 0)
    return result


def open_terms(
    problem: DiscreteProblem,
    spaces: FieldSpaces,
    velocity: Any,
    old_velocities: tuple[Any, ...],
    field: Any,
    normal_field: WeakNormalField | None,
    open_field: OpenField,
    velocity_test: Any,
    test: Any,
) -> tuple[Any, Any]:
    """What all those facets add to the force, and to the induction, at the midpoint.

    The old velocities are the gas's, and P times that.
    """
    cells = spaces.cells
    boundary = problem.boundary
    permeability = fd.Constant(problem.permeability)
    force = ufl.Form([])
    induction = ufl.Form([])
    normal = lifted(fd.FacetNormal(cells.mesh))
    if normal_field is not None:
        field = _tangential(field, normal) + normal_field.value * normal
    for inflow in open_field.inflows:
        _, carrier, _, carried = _split(inflow.state)
        if cells.dimension > 1:
            carried += lifted(inflow.state.excess().function)
        ds = patch_measure(spaces, boundary, inflow.patch)
        induction += given_electric_field(cross(carried, carrier), normal, test, ds)
        induction -= inner(_tangential(lifted(fd.grad(inflow.potential)), normal), test) * ds
    for patch, wall in boundary.wall_states:
        if patch.drags_field:
            electric = cross(field, _tangential(_split(wall)[1], normal))
            ds = patch_measure(spaces, boundary, patch)
            induction += given_electric_field(electric, normal, test, ds)
    for patch in (p for p in boundary.patches if p.gas.open):
        assert boundary.surroundings is not None and open_field.far is not None
        density, _, pressure, nodal = _split(boundary.surroundings)
        far = open_field.far.expression
        sound = problem.gas.sound_speed(density, pressure)
        fast = fd.sqrt(sound**2 + permeability * fd.dot(nodal, nodal) / density)
        subfast = subfast_fraction(old_velocities[0], fast, normal)
        ds = patch_measure(spaces, boundary, patch)
        induction += outflow_induction(velocity, field, far, old_velocities, normal, test, ds)
        force += surface_force(permeability, field, far, subfast, normal, velocity_test, ds)
    return force, induction


def drag_form(problem: DiscreteProblem, spaces: FieldSpaces, old_velocity: Any) -> Any:
    """The outflows' force per velocity, which absorbs the field's share of a wave. Or None."""
    boundary = problem.boundary
    count = spaces.components
    if boundary.surroundings is None:
        return None
    mesh = spaces.cells.mesh
    density, _, pressure, far = _split(boundary.surroundings)
    sound = problem.gas.sound_speed(density, pressure)
    normal = lifted(fd.FacetNormal(mesh))
    alfven = far * fd.sqrt(fd.Constant(problem.permeability) / density)
    subfast = subfast_fraction(old_velocity, fd.sqrt(sound**2 + dot(alfven, alfven)), normal)
    impedance = field_impedance(sound, alfven, normal)
    test = fd.TestFunction(spaces.cells.nodal_matrices(count))
    drag = subfast * density * sum(impedance[k] * test[k] for k in np.ndindex(count, count))
    return sum(drag * patch_measure(spaces, boundary, p) for p in boundary.patches if p.gas.open)


def field_impedance(sound: Any, alfven: Any, normal: Any) -> Any:
    """The square root of MHD's acoustic tensor, less the part that the Euler solver supplies."""
    through, across = dot(alfven, normal), _tangential(alfven, normal)
    total = fd.sqrt(sound**2 + dot(alfven, alfven) + 2 * sound * abs(through))
    length = fd.sqrt(dot(across, across))
    along = across / fd.conditional(length > 0, length, 1)
    tilted = length * normal - through * along
    lengthwise = ufl.outer(along, along)
    magnetosonic = ufl.outer(tilted, tilted) + sound * abs(through) * lengthwise
    shear = ufl.Identity(3) - ufl.outer(normal, normal) - lengthwise
    return magnetosonic / total + abs(through) * shear


def outflow_induction(
    velocity: Any, field: Any, far_field: Any, old_velocities: Any, normal: Any, test: Any, ds: Any
) -> Any:
    """The boundary term of curl E. Where the flow turns back, it brings the far field."""
    entering = min_value(min_value(*(dot(old, normal) for old in old_velocities)), 0)
    upwinding = entering * _tangential(far_field - field, normal)
    return inner(cross(normal, cross(field, velocity)) + upwinding, test) * ds


def surface_force(
    permeability: Any, field: Any, far_field: Any, subfast: Any, normal: Any, test: Any, ds: Any
) -> Any:
    """The force on the sheet of current between H and the far field.

    It balances the energy of `outflow_induction`, which would otherwise grow without bound.
    """
    sheet = cross(normal, far_field - field)
    return permeability * subfast * inner(cross(sheet, field), test) * ds


def subfast_fraction(old_velocity: Any, fast_speed: Any, normal: Any) -> Any:
    """How much the surroundings act: 1 at rest, and 0 once the flow outruns the fast wave."""
    return max_value(0, min_value(1, 1 - dot(old_velocity, normal) / fast_speed))


def _tangential(vector: Any, normal: Any) -> Any:
    return vector - dot(vector, normal) * normal


def _split(state: BoundaryState | Surroundings) -> tuple[Any, Any, Any, Any]:
    values = list(state.function)
    count = len(values) // 2 - 1
    return values[0], lifted(values[1 : count + 1]), values[count + 1], lifted(values[count + 2 :])


def _inverse(values: np.ndarray) -> np.ndarray:
    return np.divide(1, values, out=np.zeros_like(values), where=values > 0)
