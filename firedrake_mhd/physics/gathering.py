"""A problem's terms, the built-in ones among them, by where they act."""

from __future__ import annotations

from typing import Any

from ..discrete.problem import DiscreteProblem
from ..errors import SetupError
from ..model.gas import IsothermalGas
from ..model.terms import has_method, named, role_of
from ..state import State
from .bound_terms import BoundTerm
from .electric_field import AppliedField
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


def applied_fields(problem: DiscreteProblem, state: State) -> list[AppliedField]:
    """Those of them that drive the run from outside."""
    return [
        AppliedField(name, term, problem, state)
        for name, term in ohm_terms(problem).items()
        if has_method(term, "electric_field") and getattr(term, "is_applied", False)
    ]


def bind_terms(problem: DiscreteProblem, state: State) -> list[BoundTerm]:
    """The user's terms that act on the gas."""
    _check_walls(problem)
    terms = sorted(_users_terms(problem).items(), key=lambda item: role_of(item[1]).viscous)
    return [
        BoundTerm(name, term, problem, state, {_MASS: f"{name}_mass", _ENERGY: f"{name}_energy"})
        for name, term in terms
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
    for name in terms.keys() & {*_TAKEN, *["bath"] * isinstance(problem.gas, IsothermalGas)}:
        raise SetupError(f"the history has the name {name!r} already: give the term another `name`")
    return terms
