"""A state as the user writes it down."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import ufl

from ..errors import SetupError
from .calculus import lifted, scalar, vector
from .deferred import Deferred, deferred_in
from .geometry import Geometry
from .names import checked_name

_OTHER_NAME = {"magnetic_field": "magnetic_flux_density", "magnetic_flux_density": "magnetic_field"}


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Primitive:
    """Density, velocity, pressure and field, as numbers, UFL, or tuples of either.

    Vectors have two or three components, and at least as many as the mesh has dimensions.

    Args:
        density: The mass density.
        velocity: The velocity.
        pressure: The pressure of the gas alone.
        magnetic_field: The field H. Without it and the next two, there is no field.
        magnetic_flux_density: B = μH, in place of H.
        vector_potential: A, whose curl is added to B. A scalar stands for (0, 0, A): A_z, or A_θ.
        tracers: Mass fractions that the flow carries, by name. `initial` declares them. An inflow
            brings in none of those that it does not name.
    """

    density: Any
    velocity: Any
    pressure: Any
    magnetic_field: Any = None
    magnetic_flux_density: Any = None
    vector_potential: Any = None
    tracers: Mapping[str, Any] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.magnetic_field is not None and self.magnetic_flux_density is not None:
            raise SetupError("give magnetic_field (H) or magnetic_flux_density (B), not both")
        scalar("density", self.density)
        scalar("pressure", self.pressure)
        components = component_count(self)
        if components not in (2, 3):
            raise SetupError(f"velocity must have 2 or 3 components, not {components}")
        for name in _OTHER_NAME:
            if getattr(self, name) is not None:
                entries = vector(name, getattr(self, name))
                # A potential field has only the components along its mesh.
                is_whole = any(f.is_potential for f in deferred_in(entries, Deferred))
                if not is_whole or len(entries) > components:
                    vector(name, entries, components)
        _potential(self)
        given = {} if self.tracers is None else self.tracers
        if not isinstance(given, Mapping):
            raise SetupError(f"tracers must be a dictionary of names and values, not {given!r:.60}")
        object.__setattr__(self, "tracers", dict(given))
        for name, value in given.items():
            scalar(f"the tracer {checked_name('a tracer', name)!r}", value)

    def replace(self, **changes: Any) -> Primitive:
        """A copy with some values changed. A new H replaces a B, and the other way round."""
        dropped: dict[str, Any] = {
            other: None for name, other in _OTHER_NAME.items() if name in changes
        }
        return dataclasses.replace(self, **{**dropped, **changes})


def component_count(state: Primitive) -> int:
    """How many components the state's vectors have."""
    return len(vector("velocity", state.velocity))


def fluid_expressions(state: Primitive) -> list[Any]:
    """Density, the components of velocity, and pressure, in UFL."""
    velocity = vector("velocity", state.velocity)
    return [scalar("density", state.density), *velocity, scalar("pressure", state.pressure)]


def check_declared(name: str, tracers: Iterable[str], declared: Iterable[str]) -> None:
    """Refuse a boundary's tracer that the problem does not have."""
    for tracer in sorted(set(tracers) - set(declared), key=str):
        raise SetupError(f"{name} has the tracer {tracer!r}, but `initial` does not declare it")


def tracer_expressions(name: str, state: Primitive, declared: Iterable[str]) -> dict[str, Any]:
    """The state's tracers in UFL, which must be among the declared ones."""
    check_declared(name, state.tracers, declared)
    return {tracer: scalar(tracer, value) for tracer, value in state.tracers.items()}


def field_expressions(
    state: Primitive, permeability: float, geometry: Geometry, is_live: bool = False
) -> list[Any]:
    """The components of H, in UFL. Unless it `is_live`, it may not follow a Function's changes."""

    def read(entries: list[Any], is_potential: bool = False) -> list[Any]:
        found = [] if is_live else deferred_in(entries, Deferred)
        better = {function: function.in_field(is_potential) for function in found}
        return [ufl.replace(entry, better) for entry in entries] if better else entries

    field = ufl.zero(3)
    if state.magnetic_field is not None:
        field += lifted(read(vector("magnetic_field", state.magnetic_field)))
    if (flux_density := state.magnetic_flux_density) is not None:
        field += lifted(read(vector("magnetic_flux_density", flux_density))) / permeability
    if state.vector_potential is not None:
        field += geometry.curl(read(_potential(state), is_potential=True)) / permeability
    return [field[k] for k in range(component_count(state))]


def _potential(state: Primitive) -> list[Any]:
    given = state.vector_potential
    if given is None:
        return []
    if not isinstance(given, tuple | list) and not getattr(given, "ufl_shape", ()):
        return [ufl.zero(), ufl.zero(), scalar("vector_potential", given)]
    if component_count(state) == 2:
        raise SetupError("with two components, vector_potential must be the scalar A_z")
    return vector("vector_potential", given, 3)
