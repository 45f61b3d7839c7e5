"""The names that users give to terms, tracers and fields, and those that are taken."""

from __future__ import annotations

from typing import Any

from ..errors import SetupError
from . import spherical
from .geometry import Geometry

_SCALARS = (
    *("density", "pressure", "log_density", "log_pressure", "speed", "magnetic_pressure"),
    "artificial_resistivity",
)
_VECTORS = ("velocity", "magnetic_field", "magnetic_flux_density", "current_density")


def is_name(name: Any) -> bool:
    """Whether every file format can hold it."""
    return isinstance(name, str) and name.isascii() and name.isidentifier()


def checked_name(owner: str, name: Any) -> str:
    """Such a name, or a SetupError."""
    if not is_name(name):
        raise SetupError(f"{owner} needs a name of ASCII letters, digits and _, not {name!r:.60}")
    return name


def built_in_quantities(geometry: Geometry) -> set[str]:
    """The names that samples, plots and frames know in every problem."""
    stems = (*_VECTORS[:-1], "current")
    axes = (*geometry.component_names, *spherical.COMPONENTS)
    components = (f"{stem}_{axis}" for stem in stems for axis in axes)
    return {*_SCALARS, *_VECTORS, *components}


def unclashing(name: str, geometry: Geometry) -> str:
    """Today's name of a stored field or of its column, which could once be that of a quantity."""
    stem, _, ending = name.rpartition("_")
    field = stem if ending in ("added", "total") else name
    return f"own_{name}" if field in built_in_quantities(geometry) else name
