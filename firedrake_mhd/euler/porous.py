"""The velocity on a reservoir.

Its nodes keep their own equation of momentum, and the magnetic step ties the field's feet as on a
conducting wall. That leaves what the entering gas brings with it.
"""

from __future__ import annotations

import math
from numbers import Real
from typing import Any

import numpy as np

from ..discrete.boundary.nodes import BoundaryNodes
from ..discrete.boundary.patches import Patch
from ..discrete.nodal import row_dots, unit_rows
from ..errors import SetupError
from ..model.fields import Fields
from ..model.gas import IsothermalGas
from ..model.primitive import check_declared
from .replacements import Replacement

# Gas that enters up to this many times as fast as any returns can be part of a siphon.
_LARGEST_FLARE = 10


class Porous(Replacement):
    """Gas enters no faster than sound, and brings no velocity along the boundary of its own.

    Below the Alfvén speed the tied field sets that velocity. Above it no wave can, so it is
    upwinded.

    Gas that enters moving, at the reservoir's own pressure, brings energy for nothing. A loop would
    pump itself from its narrow foot to its wide one until it choked. So once gas returns to a
    reservoir, that which enters pays ρ v² / 2 for its speed: the siphon loss.
    """

    def __init__(self, boundary: BoundaryNodes, patch: Patch) -> None:
        super().__init__(boundary, patch)
        self.fastest_return = 0.0  # At any reservoir, as of the start of the step.
        normals = boundary.normals(patch.facets)
        self._openness = np.linalg.norm(normals, axis=1)[self.nodes]
        self._openness /= boundary.cells.lumped_mass[self.nodes]
        normals[boundary.wall_nodes] = boundary.along_walls(normals[boundary.wall_nodes])
        self._normals = unit_rows(normals[self.nodes])

    def returning(self, unknowns: np.ndarray) -> float:
        """The largest speed at which gas leaves the domain through this rank's nodes."""
        rows = unknowns[self.nodes]
        return (row_dots(rows[:, 1:-1], self._normals) / rows[:, 0]).max(initial=0)

    def _check(self) -> None:
        rule, gas, name = self._patch.gas, self._boundary.gas, self._patch.name
        check_declared(name, rule.tracers or (), self._boundary.tracers)
        is_plain = isinstance(rule.density, Real) and isinstance(rule.pressure, Real)
        if not isinstance(gas, IsothermalGas):
            if rule.pressure is None:
                raise SetupError(f"{name} needs a pressure, unless the gas is isothermal")
        elif rule.pressure is not None and not (
            is_plain and math.isclose(rule.pressure, gas.pressure(rule.density), rel_tol=1e-6)
        ):
            raise SetupError(f"an isothermal gas has the pressure c² ρ: give {name} only a density")

    def _expressions(self, s: Fields) -> list[Any]:
        density, pressure = super()._expressions(s)
        if self._patch.gas.pressure is None:
            pressure = self._boundary.gas.pressure(density, None)
        return [density, pressure, *s.magnetic_field]

    def _adjust(self, rows: np.ndarray, others: list[np.ndarray], duration: float) -> None:
        boundary, normals = self._boundary, self._normals
        density, velocity = rows[:, 0], rows[:, 1:-1]
        sound = boundary.gas.sound_speed(density, rows[:, -1])
        entering = -row_dots(velocity, normals)
        through = np.abs(row_dots(np.transpose(others), normals))
        excess = np.maximum(entering - through * np.sqrt(boundary.permeability / density), 0)
        lost = -np.expm1(-duration * self._openness * excess)
        velocity -= lost[:, None] * (velocity + entering[:, None] * normals)
        paid = np.minimum(row_dots(velocity, velocity), (_LARGEST_FLARE * self.fastest_return) ** 2)
        slowing = np.clip(entering, 0, duration * self._openness * paid / 2)
        velocity += slowing[:, None] * normals
        entering -= slowing
        velocity *= (sound / np.maximum(entering, sound))[:, None]
