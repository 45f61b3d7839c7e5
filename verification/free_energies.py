"""Free energy and relative helicity: of force-free fields, and of a region that is twisted."""

from __future__ import annotations

import math
from typing import Any

import firedrake as fd
import numpy as np
from scipy import integrate, special

import firedrake_mhd as mhd
from firedrake_mhd.cases.case import box
from verification import measures
from verification.field_lines import ALPHA, DECAY, arcade, still
from verification.gas import GAS


def arcade_energy_errors(shape: str, cells: int) -> np.ndarray:
    """The relative errors of the free energy and of the relative helicity."""
    k, top = math.pi, math.exp(-DECAY)
    squared = (1 - top**2) / (4 * DECAY * k**2)  # The integral of A², for A = cos kx e^(-l z) / k.
    guide = ALPHA * 2 / k**2 * (1 - top) / DECAY
    potential = ((1 + top**2) / math.tanh(k) - 2 * top / math.sinh(k)) / (4 * k) + guide**2 / 2
    mean = 2 / k**3 * (1 + top) * math.tanh(k / 2)  # The integral of the potential field's A.
    exact = np.array([k**2 * squared - potential, 2 * (ALPHA * squared - guide * mean)])
    simulation = arcade(shape, cells, periodic=shape == "hexahedron")
    return np.array([mhd.free_energy(simulation), mhd.relative_helicity(simulation)]) / exact - 1


def rope_energy_errors(geometry: str, cells: int, permeability: float = 3) -> np.ndarray:
    """The same for Lundquist's rope, in a cylinder of radius and length 1 with caps."""
    if geometry == "axisymmetric":
        mesh = box([(0, 1, cells), (0, 1, cells)], "triangle", "")
        r = fd.SpatialCoordinate(mesh)[0]
        field: Any = (0, fd.bessel_J(0, ALPHA * r), fd.bessel_J(1, ALPHA * r))
    else:
        mesh = mhd.cylinder_mesh((cells, cells), 1, length=1)
        x, y, _ = fd.SpatialCoordinate(mesh)
        r = fd.sqrt(x**2 + y**2 + 1e-20)
        around = fd.bessel_J(1, ALPHA * r) / r
        field = (-y * around, x * around, fd.bessel_J(0, ALPHA * r))
    simulation = still(mesh, geometry=geometry, permeability=permeability, magnetic_field=field)
    return (
        np.array(
            [
                mhd.free_energy(simulation) / permeability,
                mhd.relative_helicity(simulation) / permeability**2,
            ]
        )
        / _rope_values()
        - 1
    )


def _rope_values() -> np.ndarray:
    """By series in J₀(k r) cosh k (z − 1/2), with J₁(k) = 0, for the potential field."""

    def over_disc(integrand: Any) -> float:
        return integrate.quad(lambda r: 2 * math.pi * r * integrand(r), 0, 1, limit=200)[0]

    def along(r: float) -> float:
        return special.j0(ALPHA * r)

    def around(r: float) -> float:
        return special.j1(ALPHA * r)

    mean = over_disc(along) / math.pi
    energy = over_disc(lambda r: along(r) ** 2 + around(r) ** 2) / 2 - math.pi * mean**2 / 2
    helicity = 2 * over_disc(lambda r: around(r) ** 2) / ALPHA
    for k in special.jn_zeros(1, 30):
        norm = math.pi * special.j0(k) ** 2
        amplitude = over_disc(lambda r, k=k: along(r) * special.j0(k * r)) / norm
        depth = 2 * math.tanh(k / 2) / k
        energy -= amplitude**2 * norm * depth / 2
    return np.array([energy, helicity])


def injected_helicity_error(cells: int, until: float = 1.5) -> float:
    """Two Gaussian spots turn along their own contours. Each injects −Φ² / 6π for a radian."""
    across = np.sinh(np.linspace(-1.5, 1.5, cells + 1)) * 1.5 / np.sinh(1.5)
    heights = 2 * (np.geomspace(1, 6, 3 * cells // 4 + 1) - 1) / 5
    mesh = mhd.box_mesh((across, across, heights), (-1.5, -1.5, 0), (1.5, 1.5, 2))
    x, y, z = fd.SpatialCoordinate(mesh)
    radius, peak = 0.3, 10
    spots = {c: fd.exp(-((x - c) ** 2 + y**2) / radius**2) for c in (0.55, -0.55)}
    field = mhd.potential_field(mesh, flux={"bottom": peak * (spots[0.55] - spots[-0.55])})
    swirl = sum(spot * fd.as_vector((-y, x - c, 0)) for c, spot in spots.items())
    initial = mhd.Primitive(
        density=fd.exp(-z), velocity=(0, 0, 0), pressure=fd.exp(-z) / 10, magnetic_field=field
    )
    sides = {"bottom": mhd.Wall(velocity=lambda t: fd.tanh(3 * t) * swirl), "default": mhd.Wall()}
    simulation = mhd.Simulation(
        mhd.Problem(mesh, initial=initial, gas=GAS, gravity=(0, 0, -0.1), boundaries=sides)
    )
    simulation.run(until)
    angle, flux = math.log(math.cosh(3 * until)) / 3, peak * math.pi * radius**2
    return mhd.relative_helicity(simulation) / (-(flux**2) * angle / (3 * math.pi)) - 1


def free_energies() -> None:
    """On 32 cells."""
    runs = {
        f"arcade, {s}": arcade_energy_errors(s, 32)
        for s in ("triangle", "quadrilateral", "hexahedron")
    }
    runs["rope, section"] = rope_energy_errors("axisymmetric", 32)
    runs["rope, cylinder"] = rope_energy_errors("cartesian", 32)
    rows = [[title, *(f"{error:+.2%}" for error in errors)] for title, errors in runs.items()]
    measures.print_table(
        "Linear force-free fields", ["field, cells", "free energy", "helicity"], rows
    )
    rows = [[str(cells), f"{injected_helicity_error(cells):+.1%}"] for cells in (22, 32, 44)]
    measures.print_table("The helicity of a twisted region", ["cells", "error"], rows)
