"""What checkpoints and snapshots both say of their run, and the checks of it when it is read."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterable
from typing import Any

import h5py

from .._version import __version__
from ..discrete.geometry.cells import Cells
from ..discrete.problem import Problem
from ..discrete.spaces import FieldSpaces
from ..meshes.names import CAPS, boundary_names
from ..model.gas import IsothermalGas
from ..model.geometry import GEOMETRIES
from ..model.names import is_name
from ..model.primitive import component_count
from .untrusted import Forbidden


def describe(problem: Problem, spaces: FieldSpaces, identity: str) -> dict[str, Any]:
    """The entries that both kinds of file have."""
    return {
        "identity": identity,
        "written_by": __version__,
        "mesh": problem.mesh.name,
        "boundary_names": boundary_names(problem.mesh),
        "problem": constants_of(problem),
        "toroidal_power": spaces.power,
    }


def toroidal_power(description: dict[str, Any], cells: Cells) -> int:
    """That of a file's H_θ. The second release stored none, and chose it by the mesh's hole."""
    if not cells.geometry.is_axisymmetric:
        return 0
    is_wide = cells.bounding_box()[0][0] / cells.largest_radius > 0.1
    return description.get("toroidal_power", -1 if is_wide else 1)


def constants_of(problem: Problem) -> dict[str, Any]:
    """What the unknowns mean nothing without."""
    return {
        "components": component_count(problem.initial),
        "gamma": problem.gas.gamma,
        "covolume": problem.gas.covolume,
        "permeability": problem.permeability,
        "geometry": problem.geometry,
        "temperature": problem.gas.temperature if isinstance(problem.gas, IsothermalGas) else None,
    }


def read_description(group: h5py.Group) -> dict[str, Any]:
    """A file's, with the entries of :func:`describe` checked. They reach kernels and files."""
    description = json.loads(group["description"][()])
    # The first release had neither of these.
    constants = {"geometry": "cartesian", "temperature": None, **description["problem"]}
    description["problem"] = constants
    if not re.fullmatch("[0-9a-f]{32}", description["identity"]):
        raise Forbidden("its identity is not a hexadecimal number")
    if constants["components"] not in (2, 3) or constants["geometry"] not in GEOMETRIES:
        raise Forbidden("it has an unknown geometry or number of components")
    check_numbers(constants[name] for name in ("gamma", "covolume", "permeability"))
    if description.get("toroidal_power", 0) not in (-1, 0, 1):
        raise Forbidden("it has an unknown weight of the toroidal field")
    check_numbers([constants["temperature"] or 0])
    for tag in description["boundary_names"].values():
        if not isinstance(tag, int) and tag not in CAPS:
            raise Forbidden(f"it has {tag!r:.60} in the place of a boundary's id")
    return description


def check_names(names: Iterable[Any]) -> None:
    """Refuse any that a field or a column could not have had."""
    for name in (name for name in names if not is_name(name)):
        raise Forbidden(f"{name!r:.60} is not the name of a field or of a column")


def check_numbers(values: Iterable[Any]) -> None:
    """Refuse any that is not a number."""
    for value in values:
        if not isinstance(value, int | float) or math.isnan(value):
            raise Forbidden(f"it has {value!r:.60} in the place of a number")
