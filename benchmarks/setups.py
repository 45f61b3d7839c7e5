"""The simulations that the benchmarks run, by name."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import firedrake as fd
import numpy as np

import firedrake_mhd as mhd
from firedrake_mhd.cases import corona
from firedrake_mhd.cases.case import SHAPES, box
from verification.bipole import bipole
from verification.gas import GAS
from verification.loops import flaring_loop
from verification.stirred_box import stirred_box


def _corona(cells: int, layers: int, path: str = "", field: float = 1) -> mhd.Simulation:
    mesh = mhd.shell_mesh(cells, corona.graded_radii(layers, 30))
    return mhd.Simulation(corona.corona(mesh, field * corona.Corona(map=path).base_flux(mesh)))


def _dipole(cells: int) -> mhd.Simulation:
    mesh = mhd.shell_mesh(3 * cells // 8, corona.graded_radii(cells, 40), geometry="axisymmetric")
    return mhd.Simulation(corona.corona(mesh, 2 * fd.SpatialCoordinate(mesh)[1], "axisymmetric"))


def _stretched_bipole(cells: int, field: float) -> mhd.Simulation:
    """Its cells grow fourfold from the middle to the sides, and from the floor to the top."""
    half, heights = (np.cumsum([0, *np.geomspace(1, 4, n)]) for n in (cells // 2, cells))
    across = np.concatenate([-half[:0:-1], half]) / half[-1]
    return mhd.Simulation(bipole((across, across, 2 * heights / heights[-1]), field))


def _cloud(shape: str, cells: int, attracts: bool, periodic: bool = False) -> mhd.Simulation:
    """A stirred ball of gas in a weak field, which starts to collapse if it attracts."""
    dimension = SHAPES[shape]
    mesh = box([(-1, 1, cells)] * dimension, shape, "xyz" * periodic)
    x = fd.SpatialCoordinate(mesh)
    density = 0.01 + fd.exp(-6 * x**2)
    initial = mhd.Primitive(
        density=density,
        velocity=[0.1 * fd.sin(fd.pi * x[(k + 1) % dimension]) for k in range(dimension)],
        pressure=0.05 * density,
        magnetic_field=[0.01] * dimension,
    )
    terms = [mhd.SelfGravity(1)] * attracts
    problem = mhd.Problem(mesh, initial=initial, gas=GAS, boundaries=mhd.Wall(), terms=terms)
    return mhd.Simulation(problem, max_dt=0.5 / cells)


SETUPS: dict[str, Callable[..., mhd.Simulation]] = {
    "bipole": lambda cells, field: mhd.Simulation(bipole(cells, field)),
    "open bipole": lambda cells, field: mhd.Simulation(bipole(cells, field, mhd.Outflow())),
    "stretched bipole": _stretched_bipole,
    "periodic box": lambda cells: stirred_box("hexahedron", cells, 0.1),
    "cloud": _cloud,
    "corona": _corona,
    "dipole": _dipole,
    "loop": lambda cells: mhd.Simulation(flaring_loop(cells)),
    "bare loop": lambda cells: mhd.Simulation(dataclasses.replace(flaring_loop(cells), terms=[])),
}
