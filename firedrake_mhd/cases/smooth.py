"""Cases with exact solutions."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import firedrake as fd
import numpy as np

from ..discrete.problem import Problem
from ..model.gas import IdealGas
from ..model.primitive import Primitive
from .case import PLANAR, SOLID, Case, cells_parameter, parameter, shape_parameter, until_parameter


@dataclass(frozen=True, kw_only=True)
class ExactCase(Case):
    """A periodic case whose solution is known at all times."""

    @abstractmethod
    def exact(self, mesh: fd.MeshGeometry, time: Any) -> Primitive:
        """The solution at a time."""

    def problem(self, mesh: fd.MeshGeometry) -> Problem:
        return Problem(mesh, initial=self.exact(mesh, 0.0), gas=IdealGas(gamma=5 / 3))


def _wrapped(position: Any, period: float) -> Any:
    """The image of a position that is nearest to 0."""
    angle = 2 * math.pi * position / period
    return period / (2 * math.pi) * fd.atan2(fd.sin(angle), fd.cos(angle))


@dataclass(frozen=True, kw_only=True)
class Vortex(ExactCase):
    """The paper's magnetised vortex, carried along the diagonal."""

    cells: int = cells_parameter(60)
    until: float = until_parameter(2.0)
    shape: str = shape_parameter(*PLANAR, *SOLID)
    strength: float = parameter(1.0, "the strength; the centre is a vacuum just above 5.389489439")

    def extent(self) -> list[tuple[float, float, int]]:
        slab = (0.0, 3 * 20 / self.cells, 3)
        return [(-10.0, 10.0, self.cells)] * 2 + [slab] * (self.dimension - 2)

    def exact(self, mesh: fd.MeshGeometry, time: Any) -> Primitive:
        position = fd.SpatialCoordinate(mesh)
        x, y = (_wrapped(position[k] - time, 20) for k in range(2))
        field = fd.Constant(self.strength) / (2 * math.pi) * fd.exp((1 - x**2 - y**2) / 2)
        swirl = math.sqrt(2) * field
        across = self._across()
        return Primitive(
            density=1,
            velocity=(1 - y * swirl, 1 + x * swirl, *[0] * len(across)),
            pressure=1 - (1 + x**2 + y**2) * field**2 / 2,
            magnetic_field=(-y * field, x * field, *across),
        )

    def _across(self) -> list[Any]:
        return [0] * (self.dimension - 2)


@dataclass(frozen=True, kw_only=True)
class GuideVortex(Vortex):
    """The vortex in a strong field along its axis, which the time step ignores."""

    guide_field: float = parameter(100.0, "the field along z")

    panels: ClassVar[tuple[str, ...]] = (
        "pressure",
        "speed",
        "magnetic_field_x",
        "magnetic_field_z",
    )

    def _across(self) -> list[Any]:
        return [fd.Constant(self.guide_field)]


@dataclass(frozen=True, kw_only=True)
class AlfvenWave(ExactCase):
    """A circularly polarised Alfvén wave of wavelength 1, oblique to the mesh in 2D and 3D."""

    cells: int = cells_parameter(32, "cells along x; the other directions have half as many")
    until: float = until_parameter(1.0)
    shape: str = shape_parameter(*PLANAR, "interval", *SOLID)
    beta: float = parameter(0.2, "the gas pressure over that of the mean field")
    amplitude: float = parameter(0.1, "the amplitude, relative to the mean field")

    panels: ClassVar[tuple[str, ...]] = (
        "density",
        "velocity_z",
        "magnetic_field_y",
        "magnetic_field_z",
    )

    def _direction(self) -> np.ndarray:
        direction = np.array([1.0, 2.0, 2.0]) * (np.arange(3) < self.dimension)
        return direction / np.linalg.norm(direction)

    def extent(self) -> list[tuple[float, float, int]]:
        counts = [self.cells, self.cells // 2, self.cells // 2]
        return [(0.0, 1 / self._direction()[k], counts[k]) for k in range(self.dimension)]

    def exact(self, mesh: fd.MeshGeometry, time: Any) -> Primitive:
        along = self._direction()
        position = fd.SpatialCoordinate(mesh)
        first = np.cross([0, 0, 1], along) / np.hypot(*along[:2])
        second = np.cross(along, first)
        phase = 2 * math.pi * (sum(position[k] * along[k] for k in range(self.dimension)) - time)
        turning = fd.sin(phase) * fd.as_vector(first) + fd.cos(phase) * fd.as_vector(second)
        wave = fd.Constant(self.amplitude) * turning
        return Primitive(
            density=1,
            velocity=-wave,
            pressure=fd.Constant(self.beta / 2),
            magnetic_field=fd.as_vector(along) + wave,
        )


@dataclass(frozen=True, kw_only=True)
class TwistedCell(ExactCase):
    """A steady flow along a strong force-free field that curves and shears.

    It is steady but for forces of the size of the speed's fourth power.
    """

    cells: int = cells_parameter(32)
    until: float = until_parameter(0.5)
    field: float = parameter(100.0, "the strength of the field; the gas pressure is about 1")
    speed: float = parameter(0.2, "the speed of the flow; that of sound is about 1.3")

    panels: ClassVar[tuple[str, ...]] = ("pressure", "speed", "velocity_z", "current_z")

    def exact(self, mesh: fd.MeshGeometry, time: Any) -> Primitive:
        x, y = 2 * math.pi * fd.SpatialCoordinate(mesh)
        lines = fd.as_vector([-fd.sin(y) / 2, fd.sin(x), fd.cos(x) + fd.cos(y) / 2])
        speed = fd.Constant(self.speed)
        density: Any = 1
        for _ in range(4):  # Iterate on Bernoulli's law.
            density = (1 - speed**2 * lines**2 / (5 * density**2)) ** 1.5
        return Primitive(
            density=density,
            velocity=speed * lines / density,
            pressure=density ** (5 / 3),
            magnetic_field=fd.Constant(self.field) * lines,
        )
