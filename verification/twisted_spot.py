"""The energy that enters where a spot is twisted, against the exact Poynting flux.

The field is that of a charge below the floor, and the density falls so that the Alfvén speed is 1
everywhere. A small twist then travels up each line without reflection, with H_θ = -√ρ v_θ.
"""

from __future__ import annotations

import math

import firedrake as fd
import numpy as np
from scipy import integrate

import firedrake_mhd as mhd
from verification import measures
from verification.gas import GAS

RADIUS, RATE, DURATION = 0.3, 0.05, 1.0  # The radius is the charge's depth too.


def twisted_spot(across: int) -> mhd.Problem:
    """In a box that is five radii wide."""
    mesh = mhd.box_mesh((across,) * 3, (-0.75, -0.75, 0), (0.75, 0.75, 1.5))
    x, y, z = fd.SpatialCoordinate(mesh)
    offset = fd.as_vector([x, y, z + RADIUS])
    strength = RADIUS**2 / offset**2
    flux = -strength * fd.dot(offset, fd.FacetNormal(mesh)) / fd.sqrt(offset**2)
    field = mhd.potential_field(
        mesh, flux={("xmin", "xmax", "ymin", "ymax", "bottom", "top"): flux}
    )
    swirl = RATE * fd.exp(-(x**2 + y**2) / RADIUS**2) * fd.as_vector([-y, x, 0])
    floor = mhd.Wall(velocity=lambda time: fd.sin(math.pi / 2 * time / DURATION) ** 2 * swirl)
    rest = mhd.Primitive(
        density=strength**2, velocity=(0, 0, 0), pressure=3e-4, magnetic_field=field
    )
    boundaries = {"bottom": floor, "default": mhd.Wall()}
    return mhd.Problem(mesh, initial=rest, gas=GAS, boundaries=boundaries)


def poynting_energy() -> float:
    """The integral of √ρ v² H_z over the floor and the time."""

    def ring(r: float) -> float:
        cosine = RADIUS / math.hypot(r, RADIUS)
        return 2 * math.pi * r * cosine**5 * (RATE * r * math.exp(-((r / RADIUS) ** 2))) ** 2

    return 3 / 8 * DURATION * integrate.quad(ring, 0, np.inf)[0]


def energy_error(across: int) -> float:
    """That of `boundary_energy`, relative and with its sign."""
    history = mhd.Simulation(twisted_spot(across)).run(DURATION)
    return history["boundary_energy"][-1] / poynting_energy() - 1


def twisted_spots() -> None:
    """On three meshes."""
    rows = [[f"{across / 5:g}", f"{energy_error(across):+.1%}"] for across in (11, 22, 44)]
    measures.print_table("A twisted spot", ["cells a radius", "error of boundary_energy"], rows)
