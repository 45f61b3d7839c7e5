"""A problem's terms, the built-in ones among them, by where they act."""

from __future__ import annotations

from typing import Any

import ufl

from ..discrete.nodal_fields import NodalFields
from ..discrete.problem import DiscreteProblem
from ..errors import SetupError
from ..model.calculus import scalar, vector
from ..model.declaration import acceleration
from ..model.fields import at_fields, at_time
from ..model.gas import IsothermalGas
from ..model.primitive import tracer_expressions
from ..model.terms import has_method, named
from ..state import State
from .bound_terms import BoundTerm
from .gravity import Gravity
from .resistivity import Resistivity

_MASS, _ENERGY = 0, -1
# With an ending, each of these is a column of every history, or the name of a built-in term.
_TAKEN = (
    *("total", "kinetic", "internal", "magnetic", "boundary", "artificial"),
    *("gravity", "resistivity"),
)


def ohm_terms(problem: DiscreteProblem) -> dict[str, Any]:
    """The terms of Ohm's law, by name."""
    terms = {"resistivity": Resistivity(problem.resistivity), **_users_terms(problem)}
    return {
        name: term
        for name, term in terms.items()
        if has_method(term, "electric_field") or has_method(term, "resistivity")
    }


def gravity_terms(problem: DiscreteProblem) -> dict[str, Any]:
    """The terms that have a potential, by name."""
    return {n: t for n, t in _users_terms(problem).items() if has_method(t, "bind_potential")}


def follow_drivers(problem: DiscreteProblem, state: State) -> None:
    """Have the steps follow the boundaries, gravity and Ohm's law. Other terms ask themselves."""
    boundary, view = problem.boundary, state.view
    for live in boundary.live_states:
        state.drivers += live.drivers
    fields = NodalFields(problem.cells, view.magnetic_field, tracers=state.tracers)
    s = fields.s
    if problem.nodal_gravity is not None:
        state.follow("gravity", fields, acceleration(problem, s) or [])
    vars(s)["normal"] = ufl.as_vector([0.48, 0.6, 0.64])  # Any shows how E changes in time.
    for name, term in ohm_terms(problem).items():
        title = f"the term {name!r}"
        if has_method(term, "electric_field"):
            state.follow(title, fields, vector(title, at_fields(title, term.electric_field, s)))
        if has_method(term, "resistivity"):
            state.follow(title, fields, [scalar(title, at_fields(title, term.resistivity, s))])
    for patch in boundary.patches:
        if (electric := patch.field.electric_field) is not None:
            state.follow(patch.name, fields, vector(patch.name, at_fields(patch.name, electric, s)))
        for held in (patch.gas.density, patch.gas.pressure, *(patch.gas.tracers or {}).values()):
            if held is not None:
                state.follow(
                    patch.name, fields, [scalar(patch.name, at_fields(patch.name, held, s))]
                )
    for patch, inflow in boundary.inflows if boundary.tracers else ():
        fields = NodalFields(problem.cells, view.magnetic_field, inflow.nodes)
        given = at_time(patch.name, patch.gas.state, fields.s.time)
        for fraction in tracer_expressions(patch.name, given, boundary.tracers).values():
            state.follow(patch.name, fields, [fraction])


def bind_terms(problem: DiscreteProblem, state: State) -> list[BoundTerm]:
    """The user's terms that act on the gas."""
    _check_walls(problem)
    return [
        BoundTerm(name, term, problem, state, {_MASS: f"{name}_mass", _ENERGY: f"{name}_energy"})
        for name, term in _users_terms(problem).items()
        if has_method(term, "bind")
    ]


def bind_gravity(problem: DiscreteProblem, state: State) -> BoundTerm:
    """Gravity, for when the Euler solver does not have it."""
    return BoundTerm("gravity", Gravity(), problem, state, {_ENERGY: "gravity_work"})


def _check_walls(problem: DiscreteProblem) -> None:
    """Refuse what nothing would read."""
    viscous = any(role.viscous for role in problem.roles)
    conducting = any(role.conducts for role in problem.roles)
    for patch in problem.boundary.patches:
        gas = patch.gas
        if gas.temperature is not None and not conducting:
            raise SetupError(f"the temperature of {patch.name} needs Conduction among the terms")
        if gas.velocity is None and gas.no_slip and not viscous:
            raise SetupError(f"no_slip of {patch.name} needs Viscosity among the terms")
        if gas.velocity is not None and not (patch.drags_field or (viscous and gas.no_slip)):
            raise SetupError(
                f"the velocity of {patch.name} would drag nothing: that takes a conducting wall, "
                "or Viscosity among the terms and no slip"
            )


def _users_terms(problem: DiscreteProblem) -> dict[str, Any]:
    terms = named(problem.terms)
    taken = {*_TAKEN, *["bath"] * isinstance(problem.gas, IsothermalGas)}
    if any(has_method(term, "bind_potential") for term in terms.values()):
        taken.add("gravitational")
    for name in terms.keys() & taken:
        raise SetupError(f"the history has the name {name!r} already: give the term another `name`")
    return terms
