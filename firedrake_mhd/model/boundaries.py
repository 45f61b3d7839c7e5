"""The protocol of a boundary condition, and the built-in ones."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Protocol, runtime_checkable

from ..errors import SetupError, checked_number
from .calculus import vector
from .fields import is_function
from .primitive import Primitive

_FIELD_KINDS = ("conducting", "normal", "carried")


@dataclass(frozen=True, kw_only=True, eq=False)
class GasRule:
    """What a boundary does to the gas. With no arguments it is a wall without friction.

    Args:
        state: That of an :class:`Inflow`: a :class:`Primitive`, or a function from the time to one.
        open: Lets flow and waves leave, as an :class:`Outflow` does.
        porous: Lets gas cross at the speed that it finds, as a :class:`Reservoir` does.
        density: A coefficient that replaces the density at the nodes, after each stage.
        pressure: The same for the pressure.
        tracers: The mass fractions of the gas that a porous boundary lets in, by name.
        no_slip, velocity, temperature: As for :class:`Wall`. The velocity drags the field too, if
            that is "conducting".
    """

    state: Primitive | Callable[[Any], Primitive] | None = None
    open: bool = False
    porous: bool = False
    density: Any = None
    pressure: Any = None
    tracers: Mapping[str, Any] | None = None
    no_slip: bool = False
    velocity: Any = None
    temperature: Any = None

    def __post_init__(self) -> None:
        of_walls = self.no_slip or self.velocity is not None or self.temperature is not None
        if of_walls and (self.open or self.porous or self.state is not None):
            raise SetupError("no_slip, velocity and temperature are for walls only")
        if self.porous and (self.open or self.density is None):
            raise SetupError("a porous boundary needs a density, and cannot be open too")
        if self.tracers is not None and not (self.porous and isinstance(self.tracers, Mapping)):
            raise SetupError("tracers are a dictionary of names and values, for a porous boundary")
        if self.state is None:
            return
        if not isinstance(self.state, Primitive) and not callable(self.state):
            raise SetupError("a held state is a Primitive, or a function from the time to one")
        if self.open or self.density is not None or self.pressure is not None:
            raise SetupError("a GasRule with a state holds all of the gas, and takes nothing else")


@dataclass(frozen=True, kw_only=True, eq=False)
class FieldRule:
    """What a boundary does to the field. With no arguments it is a perfect conductor.

    Args:
        kind: "conducting" leaves no electric field along the boundary. "carried" has that of the
            gas that crosses it, and is the only kind for an open one. "normal" imposes H × n = 0.
        electric_field: A coefficient with three components, whose part along the boundary is added
            to that. Its `s` also has `s.normal`, the outward normal in three components.
    """

    kind: Literal["conducting", "normal", "carried"] = "conducting"
    electric_field: Any = None

    def __post_init__(self) -> None:
        if self.kind not in _FIELD_KINDS:
            raise SetupError(f"kind must be one of {_FIELD_KINDS}, not {self.kind!r}")
        if self.kind == "normal" and self.electric_field is not None:
            raise SetupError("where H × n = 0 is imposed, an electric_field would have no effect")


@runtime_checkable
class BoundaryCondition(Protocol):
    """What `Problem(boundaries=...)` takes.

    Attributes:
        precedence: At a node that conditions share, the gas follows the highest, and of equal ones
            the last. :class:`Outflow` has 0, :class:`Wall` 1, :class:`Reservoir` 1.5 and
            :class:`Inflow` 2.
    """

    precedence: ClassVar[float]

    def gas_rule(self) -> GasRule:
        """The rule for the gas."""

    def field_rule(self) -> FieldRule:
        """The rule for the field."""


@dataclass(frozen=True, kw_only=True)
class Wall:
    """An impermeable wall. By default it is at rest, has no friction and lets no heat through.

    Args:
        magnetic: "conducting" imposes n × E = 0, which line-ties any field through the wall.
            "normal" imposes H × n = 0, and lets the flow slip.
        no_slip: Whether a viscous gas sticks to it. The default is that it does to a moving wall.
        velocity: Moves the wall along itself, with the feet of a line-tied field. A vector, or a
            function from the time (a UFL scalar) to one.
        temperature: Holds a conducting gas at this p / ρ. It can be a function of the time too.
    """

    magnetic: Literal["conducting", "normal"] = "conducting"
    no_slip: bool | None = None
    velocity: Any = None
    temperature: Any = None
    precedence: ClassVar[float] = 1

    def __post_init__(self) -> None:
        if self.magnetic not in ("conducting", "normal"):
            raise SetupError(f'magnetic must be "conducting" or "normal", not {self.magnetic!r}')
        if self.no_slip not in (None, False, True):
            raise SetupError(f"no_slip must be True or False, not {self.no_slip!r:.60}")
        if self.velocity is not None and not is_function(self.velocity):
            object.__setattr__(self, "velocity", tuple(vector("a wall's velocity", self.velocity)))

    def gas_rule(self) -> GasRule:
        sticks = self.velocity is not None if self.no_slip is None else self.no_slip
        return GasRule(no_slip=sticks, velocity=self.velocity, temperature=self.temperature)

    def field_rule(self) -> FieldRule:
        return FieldRule(kind=self.magnetic)


@dataclass(frozen=True)
class Inflow:
    """Delivers a state's density, velocity and normal field, and carries its field in.

    It holds the pressure too where the flow is supersonic. Where its velocity lies along the
    boundary, it is a moving wall. It wins at nodes that it shares with other conditions.

    Args:
        state: A :class:`Primitive`, or a function from the time (a UFL scalar) to one.
    """

    state: Primitive | Callable[[Any], Primitive]
    precedence: ClassVar[float] = 2

    def __post_init__(self) -> None:
        if not isinstance(self.state, Primitive) and not callable(self.state):
            raise SetupError("Inflow takes a Primitive, or a function from the time to one")

    def gas_rule(self) -> GasRule:
        return GasRule(state=self.state)

    def field_rule(self) -> FieldRule:
        return FieldRule(kind="carried")


@dataclass(frozen=True, kw_only=True, eq=False)
class Reservoir:
    """The base of a wind. It holds a density, a pressure and the field's flux.

    Gas crosses it along the field, either way, at the speed that the solution finds.

    Args:
        density: A coefficient.
        pressure: A coefficient. An :class:`IsothermalGas` needs none.
        tracers: The mass fractions of the gas that enters. It has none of those that are not named.
    """

    density: Any
    pressure: Any = None
    tracers: Mapping[str, Any] | None = None
    precedence: ClassVar[float] = 1.5

    def __post_init__(self) -> None:
        for name in ("density", "pressure"):
            if isinstance(value := getattr(self, name), numbers.Real):
                checked_number(f"a reservoir's {name}", value, above=0)
        self.gas_rule()

    def gas_rule(self) -> GasRule:
        return GasRule(
            porous=True, density=self.density, pressure=self.pressure, tracers=self.tracers
        )

    def field_rule(self) -> FieldRule:
        return FieldRule()


@dataclass(frozen=True)
class Outflow:
    """Lets flow, field and waves leave, as if the domain went on beyond it."""

    precedence: ClassVar[float] = 0

    def gas_rule(self) -> GasRule:
        return GasRule(open=True)

    def field_rule(self) -> FieldRule:
        return FieldRule(kind="carried")
