"""The fields `s` that a coefficient can be a function of."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Mapping
from typing import Any, NoReturn

import firedrake as fd
import ufl

from ..errors import SetupError
from .geometry import Geometry


class Time(fd.Constant):
    """A Constant that Python cannot read as a number, which would freeze it at its first value."""

    def evaluate(self, *_: Any) -> NoReturn:
        raise SetupError(
            "the time is a UFL symbol and has no value yet: write fd.sin and fd.conditional, "
            "and not math.sin, float or if"
        )

    __float__ = evaluate


class _UnknownField(SetupError, AttributeError):
    pass


class _Tracers(dict[str, Any]):
    def __missing__(self, name: str) -> NoReturn:
        raise SetupError(f"there is no tracer {name!r}: `initial` has {', '.join(self) or 'none'}")


class Fields:
    """What a coefficient that is a function gets as its argument `s`. Each entry is UFL.

    Attributes:
        x: The position.
        time: The time.
        density: The mass density.
        velocity: The velocity, with as many components as the problem's vectors.
        pressure: The pressure of the gas.
        temperature: The pressure over the density.
        magnetic_field: H, with as many components as the velocity.
        current_density: curl H, always with three components.
        tracers: The tracers' mass fractions, by name.
    """

    def __init__(
        self,
        geometry: Geometry,
        time: Any,
        gas: tuple[Any, Any, Any],
        field: Any,
        tracers: Mapping[str, Any] | None = None,
    ) -> None:
        self.geometry = geometry
        self.x = ufl.SpatialCoordinate(geometry.mesh)
        self.time = time
        self.density, self.velocity, self.pressure = gas
        self.temperature = self.pressure / self.density
        self.magnetic_field = field
        self.current_density = geometry.curl(field)
        self.tracers = _Tracers(tracers or {})

    def cross(self, first: Any, second: Any) -> Any:
        """The cross product, in three components. `fd.cross` has the wrong sign for (r, z, θ)."""
        return self.geometry.cross(first, second)

    def __getattr__(self, name: str) -> NoReturn:
        near = difflib.get_close_matches(name, vars(self), 1)
        hint = f" (is {near[0]!r} meant?)" if near else ""
        raise _UnknownField(f"s has no field {name!r}{hint}: it has {', '.join(vars(self))}")


def placeholders(geometry: Geometry, components: int, tracers: Iterable[str]) -> Fields:
    """Fields with no values, to check a coefficient and to see what it depends on."""
    mesh = geometry.mesh
    scalars = fd.FunctionSpace(mesh, "CG", 1)
    vectors = fd.VectorFunctionSpace(mesh, "CG", 1, dim=components)
    density, velocity, pressure, field = map(ufl.Coefficient, [scalars, vectors] * 2)
    fractions = {name: ufl.Coefficient(scalars) for name in tracers}
    return Fields(geometry, Time(0.0), (density, velocity, pressure), field, fractions)


def is_function(coefficient: Any) -> bool:
    """Whether a coefficient is a function of the fields. UFL can be called too."""
    return callable(coefficient) and not isinstance(coefficient, ufl.core.expr.Expr)


def at_fields(name: str, coefficient: Any, fields: Fields) -> Any:
    """A coefficient's numbers or UFL, unchecked."""
    return _called(name, coefficient, fields, "the fields s")


def at_time(name: str, value: Any, time: Any) -> Any:
    """The same for what can be a function of the time."""
    return _called(name, value, time, "the time")


def _called(name: str, coefficient: Any, argument: Any, meaning: str) -> Any:
    if not is_function(coefficient):
        return coefficient
    try:
        return coefficient(argument)
    except SetupError as error:
        raise SetupError(f"in {name}: {error}") from error
    except Exception as error:  # The user's own code can raise anything.
        raise SetupError(
            f"{name} must be a function from {meaning} to UFL (fd.sin and fd.conditional, not "
            f"math.sin or if), but it raised {type(error).__name__}: {error}"
        ) from error
