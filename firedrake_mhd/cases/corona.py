"""The Sun's corona and wind above a synoptic map."""

from __future__ import annotations

import math
import os
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import firedrake as fd
import numpy as np

from ..discrete.gridded.arrays import from_grid
from ..discrete.gridded.solar_maps import from_map
from ..discrete.problem import Problem
from ..errors import SetupError, checked_number, on_all_ranks
from ..magnetic.initial.potential import potential_field
from ..meshes import shell_mesh
from ..model.boundaries import Outflow, Reservoir
from ..model.calculus import lifted
from ..model.gas import IdealGas
from ..model.primitive import Primitive
from .case import Case, cells_parameter, parameter, shape_parameter, until_parameter

# Lengths are in solar radii, speeds in 481 km/s, and H in this many gauss.
GAUSS = 2.207
GAMMA, GRAVITY, DENSITY, PRESSURE, OUTER = 1.05, 0.823, 2.0, 0.2565, 20.0
_ARRAYS = ("colatitude", "longitude", "radial_field")


@dataclass(frozen=True, kw_only=True)
class Corona(Case):
    """A polytropic wind opens the Sun's measured field into streamers, out to 20 radii."""

    cells: int = cells_parameter(
        16, "cells along a quarter of the equator; in radius, twice as many"
    )
    until: float = until_parameter(20.0)
    shape: str = shape_parameter("hexahedron")
    map: str = parameter("", "a synoptic map in gauss: FITS, or .npz with " + ", ".join(_ARRAYS))

    panels: ClassVar[tuple[str, ...]] = ("velocity_radial", "log_density")
    view: ClassVar[dict[str, Any]] = {"plane": ("longitude", 0.0), "window": ((-4, -4), (4, 4))}

    def node_count(self) -> int:
        return (6 * self.cells**2 + 2) * (2 * self.cells + 1)

    def mesh(self) -> fd.MeshGeometry:
        checked_number("cells", self.cells, at_least=2)
        return shell_mesh(self.cells, graded_radii(2 * self.cells, 30))

    def problem(self, mesh: fd.MeshGeometry) -> Problem:
        return corona(mesh, self.base_flux(mesh))

    def base_flux(self, mesh: fd.MeshGeometry) -> Any:
        """The map's radial field, in the case's units."""
        if not self.map:
            gauss = _low_harmonics(mesh)
        elif self.map.lower().endswith(".npz"):
            gauss = _from_arrays(mesh, os.path.expanduser(self.map))
        else:
            gauss = from_map(mesh, self.map)
        return gauss / GAUSS

    def continued(self, mesh: fd.MeshGeometry) -> Problem:
        return corona(mesh, 0)


def graded_radii(cells: int, growth: float) -> np.ndarray:
    """From the Sun outwards, with the last cell so many times the first."""
    ends = np.cumsum([0, *np.geomspace(1, growth, cells)])
    return 1 + (OUTER - 1) * ends / ends[-1]


def corona(mesh: fd.MeshGeometry, flux: Any, geometry: str = "cartesian") -> Problem:
    """Parker's wind, and the potential field of a flux through the base."""
    x = lifted(fd.SpatialCoordinate(mesh))
    radius = fd.sqrt(x**2)
    radii = np.geomspace(0.9, 1.1 * OUTER, 1000)
    density, speed = (from_grid(mesh, v, axes={"radius": radii}) for v in polytropic_wind(radii))
    field = potential_field(mesh, flux={"inner": flux}, open=["outer"], geometry=geometry)
    wind = Primitive(
        density=density,
        velocity=speed * x / radius,
        pressure=PRESSURE * (density / DENSITY) ** GAMMA,
        magnetic_field=field,
    )
    return Problem(
        mesh,
        geometry=geometry,
        initial=wind,
        gas=IdealGas(gamma=GAMMA),
        gravity=-GRAVITY * x / radius**3,
        boundaries={"inner": Reservoir(density=DENSITY, pressure=PRESSURE), "outer": Outflow()},
    )


def polytropic_wind(radii: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The density and the speed of the wind that passes the speed of sound, by Bernoulli's law."""
    from scipy import optimize  # Slow to import.

    at_base, power = GAMMA * PRESSURE / DENSITY, GAMMA - 1

    def energy(speed: float, radius: float, base: float) -> float:
        """Per mass, in a wind that starts with the speed `base`."""
        sound_squared = at_base * (base / (speed * radius**2)) ** power
        return speed**2 / 2 + sound_squared / power - GRAVITY / radius

    def sonic_point(base: float) -> tuple[float, float]:
        """Its radius, and the speed at the base that it implies in turn."""
        squared = energy(base, 1, base) / (1 / power - 3 / 2)
        radius = GRAVITY / (2 * squared)
        return radius, squared**0.5 * radius**2 * (squared / at_base) ** (1 / power)

    base = float(optimize.fixed_point(lambda base: sonic_point(base)[1], 0.01, xtol=1e-14))

    def speed_at(radius: float) -> float:
        sonic = (at_base * (base / radius**2) ** power) ** (1 / (GAMMA + 1))
        other = 10 if radius > sonic_point(base)[0] else 1e-9
        return optimize.brentq(
            lambda v: energy(v, radius, base) - energy(base, 1, base), sonic, other
        )

    speeds = np.array([speed_at(radius) for radius in radii])
    return DENSITY * base / (speeds * radii**2), speeds


def _low_harmonics(mesh: fd.MeshGeometry) -> fd.Function:
    from scipy.special import lpmv  # Slow to import.

    colatitude, longitude = np.ogrid[0 : math.pi : 91j, 0 : 2 * math.pi : 181j]
    gauss = sum(
        math.sqrt((2 - (m == 0)) * math.gamma(n - m + 1) / math.gamma(n + m + 1))
        * (-1) ** m
        * lpmv(m, n, np.cos(colatitude))
        * (g * np.cos(m * longitude) + h * np.sin(m * longitude))
        for n, m, g, h in np.loadtxt(Path(__file__).with_name("rotation_2215.txt"))
    )
    return from_grid(mesh, gauss, axes=_ARRAYS[:2], at="nodes")


def _from_arrays(mesh: fd.MeshGeometry, path: str) -> fd.Function:
    with on_all_ranks(mesh.comm):
        try:
            with np.load(path) as file:
                *angles, gauss = (file[name] for name in _ARRAYS)
        except (OSError, EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile) as error:
            raise SetupError(f"cannot read the arrays {_ARRAYS} from {path}: {error}") from None
    return from_grid(mesh, gauss, axes=dict(zip(_ARRAYS, angles, strict=False)))
