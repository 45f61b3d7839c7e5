"""The magnetic step as UFL, one function a term. The kernels are tested against these.

All vectors have three components. With bars for midpoint values, the step is

    inertia(v_new - v_old) = dt (lorentz_force + surface_force)
    mass(H_new - H_old) = -dt (induction + inflow_induction + outflow_induction)

where walls, inflows and the outflow's drag act on the nodal velocities (see mobility.py).
"""

from __future__ import annotations

from typing import Any

from ufl import cross, dot, inner, max_value, min_value


def inertia(density: Any, change: Any, test: Any, lumped: Any) -> Any:
    """The momentum that a change of velocity takes, with the measure of vertex quadrature."""
    return density * inner(change, test) * lumped


def mass(change: Any, test: Any, dx: Any) -> Any:
    """A change of H against a test function."""
    return inner(change, test) * dx


def lorentz_force(permeability: Any, field: Any, current: Any, test: Any, dx: Any) -> Any:
    """μ j × H. Tested with v, it is the power that `induction` takes from the field."""
    return permeability * inner(cross(current, field), test) * dx


def induction(
    velocity: Any, field: Any, current: Any, resistivity: Any, test_curl: Any, dx: Any
) -> Any:
    """curl E by parts, with E = H × v + η j. With no boundary term, it imposes n × E = 0."""
    return inner(cross(field, velocity) + resistivity * current, test_curl) * dx


def inflow_induction(velocity: Any, field: Any, normal: Any, test: Any, ds: Any) -> Any:
    """The boundary term of curl E, with the inflow's own velocity and field."""
    return inner(cross(normal, cross(field, velocity)), test) * ds


def outflow_induction(
    velocity: Any, field: Any, far_field: Any, old_velocity: Any, normal: Any, test: Any, ds: Any
) -> Any:
    """The boundary term of curl E. Where the flow turns back, it brings the far field."""
    entering = min_value(dot(old_velocity, normal), 0)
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
