"""An electric field that is applied from outside."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

from ..model.fields import Fields, at_fields
from ..model.names import checked_name


@dataclass(frozen=True, eq=False)
class ElectricField:
    """Adds -curl E to the rate of H. Its energy comes from outside, and not from the gas.

    Args:
        field: E over μ, a coefficient with three components.
        name: Its column in the history is `NAME_work`.
    """

    field: Any
    _: KW_ONLY
    name: str = "electric_field"
    is_applied: ClassVar[bool] = True

    def __post_init__(self) -> None:
        checked_name("an ElectricField", self.name)

    def electric_field(self, s: Fields) -> Any:
        return at_fields("field", self.field, s)
