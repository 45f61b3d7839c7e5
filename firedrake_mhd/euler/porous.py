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


class Porous(Replacement):
    """Gas enters no faster than sound, and brings no velocity along the boundary of its own.

    Below the Alfvén speed the tied field sets that velocity. Above it no wave can, so it is upwinded.
    """

    def __init__(self, boundary: BoundaryNodes, patch: Patch) -> None:
        super().__init__(boundary, patch)
        normals = boundary.normals(patch.facets)
        self._openness = np.linalg.norm(normals, axis=1)[self.nodes]
        self._openness /= boundary.cells.lumped_mass[self.nodes]
        normals[boundary.wall_nodes] = boundary.along_walls(normals[boundary.wall_nodes])
        self._normals = unit_rows(normals[self.nodes])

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
        velocity *= (sound / np.maximum(entering, sound))[:, None]
