"""The whole problem as the user declares it. `Problem` adds the checks on the mesh."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from types import MappingProxyType
from typing import Any

import firedrake as fd

from ..errors import SetupError, checked_number
from .boundaries import BoundaryCondition
from .calculus import vector
from .fields import Fields, at_fields
from .gas import Gas, check_law
from .primitive import Primitive
from .terms import GravityTerm, OhmTerm, Role, Term, checked_terms, has_method, named, role_of


@dataclass(frozen=True, eq=False, repr=False)
class Declaration:
    """The arguments of a Problem, with the checks that need no mesh."""

    mesh: fd.MeshGeometry
    _: KW_ONLY
    initial: Primitive
    gas: Gas
    permeability: float = 1.0
    boundaries: Mapping[Any, Any] | BoundaryCondition | None = None
    resistivity: Any = 0.0
    gravity: Any = None
    equilibrium: Primitive | None = None
    terms: Sequence[Term | OhmTerm | GravityTerm] = ()
    geometry: str = "cartesian"
    sustained: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.initial, Primitive):
            raise SetupError(f"initial must be Primitive(...), not {self.initial!r}")
        check_law(self.gas)
        if not isinstance(self.sustained, bool):
            raise SetupError(f"sustained must be True or False, not {self.sustained!r:.60}")
        if self.sustained and self.equilibrium is None:
            raise SetupError("sustained=True keeps the current of an equilibrium: declare one")
        permeability = checked_number("permeability", self.permeability, above=0)
        object.__setattr__(self, "permeability", permeability)
        object.__setattr__(self, "terms", checked_terms(self.terms))
        if isinstance(self.boundaries, Mapping):
            object.__setattr__(self, "boundaries", MappingProxyType(dict(self.boundaries)))

    @property
    def roles(self) -> list[Role]:
        """The :class:`Role` of each term, for a term's `bind` to read."""
        return [role_of(term) for term in self.terms]


def acceleration(problem: Declaration, s: Fields) -> list[Any] | None:
    """The components of gravity plus the terms' `frame_acceleration`, or None without either."""
    given = {"gravity": at_fields("gravity", problem.gravity, s)}
    for name, term in named(problem.terms).items():
        if has_method(term, "frame_acceleration"):
            title = f"the acceleration of {name!r}"
            given[title] = at_fields(title, term.frame_acceleration, s)
    parts = [vector(n, value, len(s.velocity)) for n, value in given.items() if value is not None]
    return [sum(entries) for entries in zip(*parts, strict=True)] or None
