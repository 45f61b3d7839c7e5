"""Which facets each boundary condition holds on."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import SetupError, checked_number, refuse_if_any
from ...meshes import boundary_names
from ...model.boundaries import BoundaryCondition, FieldRule, GasRule, Wall
from ..geometry.facets import BoundaryFacets


@dataclass(frozen=True)
class Patch:
    """The part of the boundary that one condition holds on.

    Attributes:
        name: The condition's, for messages.
        gas, field, precedence: Its rules.
        facets: Which of this rank's boundary facets belong to it.
    """

    name: str
    gas: GasRule
    field: FieldRule
    precedence: float
    facets: np.ndarray

    @property
    def is_wall(self) -> bool:
        """Whether no gas crosses it."""
        return self.gas.state is None and not self.gas.open and not self.gas.porous

    @property
    def drags_field(self) -> bool:
        """Whether it is a conducting wall that moves."""
        return self.gas.velocity is not None and self.field.kind == "conducting"


def resolve(mesh: Any, facets: BoundaryFacets, boundaries: Any) -> list[Patch]:
    """Disjoint patches that cover the whole boundary, in rising order of precedence."""
    names = boundary_names(mesh)
    if not isinstance(boundaries, Mapping):
        boundaries = {} if boundaries is None else {"default": boundaries}
    conditions: list[BoundaryCondition] = []
    ids: dict[int, list[int | str]] = {}
    for key, condition in boundaries.items():
        if not isinstance(condition, BoundaryCondition) or isinstance(condition, type):
            raise SetupError(
                f"boundary {key!r} needs Wall(), Inflow(state) or Outflow(), or an object with "
                f"gas_rule(), field_rule() and precedence, not {condition!r:.60}"
            )
        if condition not in conditions:
            conditions.append(condition)
        found = ids.setdefault(conditions.index(condition), [])
        for part in key if isinstance(key, tuple) else (key,):
            found.append(part if part == "default" else side_id(part, names, facets))
            if found[-1] in facets.axis_ids and condition != Wall():
                raise SetupError(f"the boundary {part!r} is the axis, which takes no condition")
    if sum("default" in found for found in ids.values()) > 1:
        raise SetupError('two different conditions are given as "default"')

    owner = np.full(len(facets.cells), -1)
    complaint = None
    for number, found in enumerate(ids.values()):
        for marker in (marker for marker in found if marker != "default"):
            clash = np.flatnonzero(facets.tagged[marker] & ~np.isin(owner, (-1, number)))
            if len(clash):
                place = _describe(clash[0], facets, names)
                complaint = f"two different conditions are given for {place}"
            owner[facets.tagged[marker]] = number
    for number, found in enumerate(ids.values()):
        if "default" in found:
            owner[owner < 0] = number
    refuse_if_any(mesh.comm, complaint)
    bare = np.flatnonzero(owner < 0)
    if len(bare):
        complaint = (
            f"no condition is given for {_describe(bare[0], facets, names)}: "
            'add one to `boundaries`, or cover the rest with the key "default"'
        )
    refuse_if_any(mesh.comm, complaint)
    patches = [_patch(conditions[number], owner == number) for number in ids]
    return sorted((p for p in patches if facets.exists(p.facets)), key=lambda p: p.precedence)


def _patch(condition: BoundaryCondition, flags: np.ndarray) -> Patch:
    name = type(condition).__name__
    gas = condition.gas_rule()
    field = condition.field_rule()
    for method, rule, kind in (("gas_rule", gas, GasRule), ("field_rule", field, FieldRule)):
        if not isinstance(rule, kind):
            raise SetupError(f"{name}.{method} must return a {kind.__name__}, not {rule!r:.60}")
    precedence = checked_number(f"{name}.precedence", condition.precedence)
    patch = Patch(name, gas, field, precedence, flags)
    if gas.open and field.kind != "carried":
        raise SetupError(f'{name} is open to the gas, and is stable only with a "carried" field')
    if patch.is_wall and field.kind == "carried":
        raise SetupError(f'{name} lets no gas through, so its field cannot be "carried"')
    if gas.porous and field.kind != "conducting":
        raise SetupError(f'{name} is porous, and holds its flux only with a "conducting" field')
    return patch


def side_id(key: Any, names: Mapping[str, int | str], facets: BoundaryFacets) -> int | str:
    """The id of a name or a number, or a SetupError."""
    marker = int(key) if isinstance(key, numbers.Integral) else names.get(key, key)
    if marker not in facets.tagged:
        known = ", ".join(_label(marker, names) for marker in facets.tagged)
        have = f"its boundaries are {known}" if known else "it has no tagged boundary"
        raise SetupError(f"the mesh has no boundary {key!r}: {have} (a periodic side is none)")
    return marker


def _label(marker: int | str, names: Mapping[str, int | str]) -> str:
    name = next((name for name, number in names.items() if number == marker), None)
    return repr(marker) if name is None else f"{name!r} ({marker!r})"


def _describe(facet: int, facets: BoundaryFacets, names: Mapping[str, int | str]) -> str:
    labels = [_label(marker, names) for marker, flags in facets.tagged.items() if flags[facet]]
    which = f"boundary {' and '.join(labels)}" if labels else "the untagged boundary"
    return f"{which} at {facets.locate(facet)}"
