"""Unstable layers and columns between walls."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

import firedrake as fd

from ..discrete.problem import Problem
from ..meshes.shapes import cylinder_mesh
from ..model.boundaries import Wall
from ..model.gas import IdealGas
from ..model.primitive import Primitive
from .case import Case, cells_parameter, parameter, shape_parameter, until_parameter


@dataclass(frozen=True, kw_only=True)
class HarrisSheet(Case):
    """Resistive reconnection of a Harris current sheet."""

    cells: int = cells_parameter(192, "cells along the sheet; across it, half as many")
    until: float = until_parameter(80.0)
    resistivity: float = parameter(0.005, "the magnetic diffusivity")

    periodic: ClassVar[str] = "x"
    panels: ClassVar[tuple[str, ...]] = ("current_z", "density", "velocity_x", "magnetic_field_y")

    def extent(self) -> list[tuple[float, float, int]]:
        return [(-12.8, 12.8, self.cells), (-6.4, 6.4, self.cells // 2)]

    def problem(self, mesh: fd.MeshGeometry) -> Problem:
        x, y = fd.SpatialCoordinate(mesh)
        density = 0.2 + 1 / fd.cosh(2 * y) ** 2
        initial = Primitive(
            density=density,
            velocity=(0, 0),
            pressure=density / 2,
            magnetic_field=(fd.tanh(2 * y), 0),
            vector_potential=0.1 * fd.cos(math.pi * x / 12.8) * fd.cos(math.pi * y / 12.8),
        )
        return Problem(
            mesh,
            initial=initial,
            gas=IdealGas(gamma=5 / 3),
            boundaries=Wall(),
            resistivity=self.resistivity,
        )


@dataclass(frozen=True, kw_only=True)
class RayleighTaylor(Case):
    """Gas of density 3 on gas of density 1, with a field along the interface."""

    cells: int = cells_parameter(64, "cells along the wavelength; in height, twice as many")
    until: float = until_parameter(4.0)
    field: float = parameter(0.3, "the field, as a fraction of the one that holds the layer")
    amplitude: float = parameter(0.005, "the first vertical velocity")
    thickness: float = parameter(0.02, "the half width of the interface")

    periodic: ClassVar[str] = "x"
    panels: ClassVar[tuple[str, ...]] = ("density", "velocity_y", "magnetic_pressure")

    def extent(self) -> list[tuple[float, float, int]]:
        return [(0.0, 1.0, self.cells), (-1.0, 1.0, 2 * self.cells)]

    def problem(self, mesh: fd.MeshGeometry) -> Problem:
        x, y = fd.SpatialCoordinate(mesh)
        wavenumber = 2 * math.pi
        width = fd.Constant(self.thickness)
        # For a sharp interface, growth^2 = (g k (3 - 1) - 2 k^2 H^2) / (3 + 1), with g = 1.
        critical = math.sqrt(1 / wavenumber)
        smooth_height = abs(y) + width * fd.ln(1 + fd.exp(-2 * abs(y) / width))
        envelope = fd.Constant(self.amplitude) * fd.exp(-wavenumber * smooth_height)
        initial = Primitive(
            density=2 + fd.tanh(y / width),
            velocity=(
                envelope * fd.tanh(y / width) * fd.sin(wavenumber * x),
                envelope * fd.cos(wavenumber * x),
            ),
            pressure=10 - 2 * y - smooth_height,
            magnetic_field=(fd.Constant(self.field * critical), 0),
        )
        return Problem(
            mesh, initial=initial, gas=IdealGas(gamma=5 / 3), boundaries=Wall(), gravity=(0, -1)
        )


@dataclass(frozen=True, kw_only=True)
class Kink(Case):
    """A screw pinch in a periodic cylinder, which winds itself into a helix."""

    cells: int = cells_parameter(24, "cells across the diameter, and along the axis")
    until: float = until_parameter(12.0)
    shape: str = shape_parameter("hexahedron")
    axial_field: float = parameter(0.5, "the field along the axis; around it, 1 at the wall")
    amplitude: float = parameter(0.005, "the first velocity on the axis")

    panels: ClassVar[tuple[str, ...]] = ("pressure", "speed", "current_z")

    def mesh(self) -> fd.MeshGeometry:
        return cylinder_mesh((self.cells, self.cells), 1, length=4, periodic=True)

    def problem(self, mesh: fd.MeshGeometry) -> Problem:
        x, y, z = fd.SpatialCoordinate(mesh)
        pinch = Primitive(
            density=1,
            velocity=(0, 0, 0),
            pressure=1.1 - x**2 - y**2,
            magnetic_field=(-y, x, fd.Constant(self.axial_field)),
        )
        helix = x * fd.cos(math.pi / 2 * z) + y * fd.sin(math.pi / 2 * z)
        stream = fd.Constant(self.amplitude) * (1 - x**2 - y**2) * helix
        return Problem(
            mesh,
            initial=pinch.replace(velocity=(stream.dx(1), -stream.dx(0), 0)),
            equilibrium=pinch,
            gas=IdealGas(gamma=5 / 3),
            boundaries=Wall(),
        )
