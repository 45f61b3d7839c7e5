"""The protocols of added physics."""

from __future__ import annotations

import inspect
import numbers
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Protocol

from ..errors import SetupError, checked_number
from .fields import Fields
from .names import checked_name


@dataclass(frozen=True, kw_only=True)
class Role:
    """What a term tells the walls about itself, from its method `role()`.

    Args:
        conducts: It carries heat from place to place. It applies the `temperature` of a
            :class:`Wall`, which is refused without such a term.
        viscous: It carries momentum from place to place. It applies a wall's `no_slip`.
    """

    conducts: bool = False
    viscous: bool = False


class Process(Protocol):
    """A term that is bound to one simulation. Both methods are called on all ranks."""

    def max_step(self, state: Any) -> float:
        """The largest `dt` for :meth:`advance`, before the simulation's `cfl` factor, or inf."""

    def advance(self, state: Any, time: float, dt: float) -> bool | None:
        """Advance the :class:`State` in place from `time` by `dt`, under this term alone.

        To have the step redone shorter, raise :class:`StepRefused` or return False.
        """


class Term(Protocol):
    """Physics that acts on the gas, for `Problem(terms=[...])`.

    Its columns in the history are named after its attribute `name`, or else after its class.
    It may also have a method `frame_acceleration(s)`, whose vector, unless None, is added to the
    problem's gravity, and so balanced against the pressure, and a method `role()`, which returns
    a :class:`Role`.
    """

    def bind(self, problem: Any, state: Any) -> Process:
        """Set the term up for a :class:`Problem` and the :class:`State` of one simulation."""


class Potential(Protocol):
    """A :class:`GravityTerm` that is bound to one simulation. Arrays are of the owned nodes."""

    def potential(self, density: Any) -> Any:
        """The gravitational potential of a density. It is called on all ranks, once a step."""

    def max_step(self, density: Any) -> float:
        """The largest half step, before the simulation's `cfl` factor, or inf."""


class GravityTerm(Protocol):
    """A potential that is linear in the density, for `Problem(terms=[...])`.

    Minus its gradient is added to the problem's gravity, and so balanced against the pressure.
    """

    def bind_potential(self, problem: Any) -> Potential:
        """Set the term up for a :class:`Problem`."""


class OhmTerm(Protocol):
    """A part of the electric field, for `Problem(terms=[...])`. It has one method or both.

    It is named as a :class:`Term` is. The gas gets the energy that it takes from the field,
    unless it has an attribute `is_applied` that is true: that energy then leaves the problem.

    If its electric field diffuses H, it can also have a method `diffusivity(s)`, with the largest
    eigenvalue of ∂E/∂j. That may not be negative. The term is then implicit in the current alone,
    and does not ring when it is stiff.
    """

    def electric_field(self, s: Fields) -> Any:
        """Three components to add to H × v + η j, in the middle of the step."""

    def resistivity(self, s: Fields) -> Any:
        """A scalar to add to η. It is taken at the cells' centres, and may be of any size."""


def has_method(term: Any, name: str) -> bool:
    """An attribute that only holds a value does not count."""
    return inspect.ismethod(getattr(term, name, None))


def role_of(term: Any) -> Role:
    """The one way in which a term learns what another does."""
    role = term.role() if has_method(term, "role") else Role()
    if not isinstance(role, Role):
        raise SetupError(f"{type(term).__name__}.role must return a Role, not {role!r:.60}")
    return role


def checked_terms(given: Any) -> tuple[Any, ...]:
    """A Problem's `terms`, or a SetupError."""
    listed = isinstance(given, Iterable) and not isinstance(given, str | dict)
    terms = tuple(given) if listed else () if given is None else (given,)
    for number, term in enumerate(terms):
        binds = has_method(term, "bind") and _takes_two(term.bind)
        others = ("electric_field", "resistivity", "bind_potential")
        if not (binds or any(has_method(term, name) for name in others)):
            raise SetupError(
                f"terms[{number}] is no term: {term!r:.60}. Give Source(...), or an object with "
                "a method bind(problem, state), electric_field(s), resistivity(s) or "
                "bind_potential(problem)"
            )
    return terms


def named(terms: Iterable[Any]) -> dict[str, Any]:
    """The terms by the names that their columns start with. A repeated name gets a number."""
    result: dict[str, Any] = {}
    for term in terms:
        default = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", type(term).__name__).lower()
        stem = name = checked_name("a term", getattr(term, "name", default))
        number = 1
        while name in result:
            number += 1
            name = f"{stem}_{number}"
        result[name] = term
    return result


def check_not_negative(name: str, coefficient: Any) -> None:
    """Refuse a plain number at once. Other coefficients are checked where they are evaluated."""
    if isinstance(coefficient, numbers.Real):
        checked_number(name, coefficient, at_least=0)


def _takes_two(method: Any) -> bool:
    try:
        inspect.signature(method).bind(None, None)
    except TypeError:
        return False
    return True
