"""Ambipolar diffusion: the ions, and the field with them, drift through the neutral gas."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

from ..model.calculus import scalar
from ..model.fields import Fields, at_fields
from ..model.names import checked_name
from ..model.terms import check_not_negative


@dataclass(frozen=True, eq=False)
class Ambipolar:
    """Adds `coefficient` H × (j × H) to the electric field, implicitly. It heats the gas.

    Args:
        coefficient: μ / (γ ρᵢ ρ), for ions of the density ρᵢ that feel the drag γ ρᵢ ρ per unit
            of their drift velocity. The diffusivity across the field is this times H².
        name: Its column in the history is `NAME_heating`.
    """

    coefficient: Any
    _: KW_ONLY
    name: str = "ambipolar"

    def __post_init__(self) -> None:
        checked_name("Ambipolar", self.name)
        check_not_negative("Ambipolar's coefficient", self.coefficient)

    def electric_field(self, s: Fields) -> Any:
        field = s.magnetic_field
        return self._coefficient(s) * s.cross(field, s.cross(s.current_density, field))

    def diffusivity(self, s: Fields) -> Any:
        return self._coefficient(s) * s.magnetic_field**2

    def _coefficient(self, s: Fields) -> Any:
        return scalar("coefficient", at_fields("coefficient", self.coefficient, s))
