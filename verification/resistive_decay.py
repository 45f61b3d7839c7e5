"""A sine mode of the field under a uniform resistivity."""

from __future__ import annotations

import math

import firedrake as fd

import firedrake_mhd as mhd
from firedrake_mhd.cases.case import SHAPES, box
from verification.gas import GAS


def decay_rate_error(shape: str, cells: int, resistivity: float = 0.02) -> float:
    """The relative error of the rate at which a weak sine mode of H decays."""
    dimension = SHAPES[shape]
    mesh = box([(0, 1, cells)] + [(0, 3 / cells, 3)] * (dimension - 1), shape, "xyz")
    zeros = [0] * max(2, dimension)
    mode = 1e-5 * fd.sin(2 * math.pi * fd.SpatialCoordinate(mesh)[0])
    initial = mhd.Primitive(
        density=1, velocity=zeros, pressure=1, magnetic_field=(0, mode, *zeros[2:])
    )
    problem = mhd.Problem(mesh, initial=initial, gas=GAS, resistivity=resistivity)
    energy = mhd.Simulation(problem).run(0.25)["magnetic_energy"]
    return abs(math.log(energy[0] / energy[-1]) / (0.5 * resistivity * (2 * math.pi) ** 2) - 1)
