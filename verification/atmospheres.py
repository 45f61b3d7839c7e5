"""Atmospheres at rest, their waves, and a heavy layer: the figures of the page on gravity."""

from __future__ import annotations

import dataclasses
import itertools
import math
from typing import Any

import firedrake as fd
import numpy as np

import firedrake_mhd as mhd
from firedrake_mhd.cases import CASES
from firedrake_mhd.cases.case import SHAPES, box
from verification import measures
from verification.axisymmetry import section
from verification.gas import GAS
from verification.measures import print_table
from verification.meshes import jittered
from verification.rayleigh_taylor import layer_rate

KINDS = ("isothermal", "polytropic", "warming", "central")


def column(shape: str, cells: int, height: float, irregular: bool = False) -> Any:
    """A box between walls, four cells wide."""
    extent = [(0, 4 * height / cells, 4)] * (SHAPES[shape] - 1) + [(0, height, cells)]
    mesh = box(extent, shape, "")
    return jittered(mesh, [count for *_, count in extent], 0.15) if irregular else mesh


def atmosphere(mesh: Any, kind: str, tilt: float = 0.0) -> tuple[mhd.Primitive, list[Any]]:
    """A gas at rest, and its gravity, at an angle to the last axis.

    The warming one is no polytrope, and the central one is isothermal above a point mass.
    """
    x, dimension = fd.SpatialCoordinate(mesh), mesh.geometric_dimension
    height = fd.Constant(math.cos(tilt)) * x[dimension - 1] + fd.Constant(math.sin(tilt)) * x[0]
    potential = height
    if kind == "central":
        potential = 10 - 50 / fd.sqrt(x**2 + 10 * height + 25)
    temperature, pressure = 1, fd.exp(-potential)
    if kind == "polytropic":
        temperature = 1 - height / 15
        pressure = temperature**15
    if kind == "warming":
        temperature = 1 / (0.75 - fd.tanh(height - 5) / 4)
        pressure = fd.exp(-0.75 * height) * fd.cosh(height - 5) ** 0.25
    zeros = [0] * max(2, dimension)
    gravity = [-potential.dx(k) for k in range(dimension)] + zeros[dimension:]
    return mhd.Primitive(density=pressure / temperature, velocity=zeros, pressure=pressure), gravity


def _between_walls(
    mesh: Any, initial: mhd.Primitive, gravity: list[Any], rest: mhd.Primitive | None
) -> mhd.Simulation:
    return mhd.Simulation(
        mhd.Problem(
            mesh, initial=initial, equilibrium=rest, gas=GAS, gravity=gravity, boundaries=mhd.Wall()
        )
    )


def rest_errors(
    mesh: Any, kind: str, until: float, declared: bool = False, tilt: float = 0.0
) -> np.ndarray:
    """The largest speed, and the largest relative change of temperature, at any node and step."""
    rest, gravity = atmosphere(mesh, kind, tilt)
    simulation = _between_walls(mesh, rest, gravity, rest if declared else None)
    state, errors = simulation.state, np.zeros(2)
    first = state.pressure.dat.data_ro / state.density.dat.data_ro
    while simulation.time < until:
        simulation.step(until=until)
        warming = state.pressure.dat.data_ro / state.density.dat.data_ro / first - 1
        found = [np.abs(a).max(initial=0) for a in (state.velocity.dat.data_ro, warming)]
        errors = np.maximum(errors, found)
    return np.max(mesh.comm.allgather(errors), axis=0)


def noise_growth(shape: str, cells: int, kind: str = "isothermal", until: float = 60) -> float:
    """The factor by which the kinetic energy of noise changes, on an irregular mesh."""
    mesh = column(shape, cells, 10, irregular=True)
    rest, gravity = atmosphere(mesh, kind)
    noise = fd.Function(fd.VectorFunctionSpace(mesh, "CG", 1, dim=len(gravity)))
    noise.dat.data[:] = 1e-6 * np.random.default_rng(0).normal(size=noise.dat.data.shape)
    simulation = _between_walls(mesh, rest.replace(velocity=noise), gravity, rest)
    energy = simulation.run(until)["kinetic_energy"]
    return energy[-len(energy) // 10 :].mean() / energy[0]


def torsional_energy(drop: float, periods: float = 5) -> float:
    """The share of its energy that an Alfvén wave keeps, in a pinch whose pressure drops so far.

    The Alfvén speed is 1 at every radius, so the exact wave keeps it all.
    """
    mesh = mhd.box_mesh((16, 32), (0, 0), (1, 20), periodic="y")
    r, z = fd.SpatialCoordinate(mesh)
    pressure = 0.005 * (1 - fd.Constant(drop) * r**2)
    squared = 1.01 - 2 * pressure
    pinch = mhd.Primitive(
        density=squared, velocity=(0, 0, 0), pressure=pressure, magnetic_field=(0, squared**0.5, 0)
    )
    swirl = 1e-5 * r * fd.sin(math.pi * r) ** 2 * fd.sin(math.pi * z / 10)
    initial = pinch.replace(velocity=(0, 0, swirl))
    simulation = mhd.Simulation(section(mesh, initial, equilibrium=pinch))
    state = simulation.state
    energy = (state.density * state.velocity[2] ** 2 + state.magnetic_field[2] ** 2) * r * fd.dx
    start = fd.assemble(energy)
    simulation.run(20 * periods)
    return fd.assemble(energy) / start


def wave_error(
    shape: str, cells: int, branch: str, declared: bool, irregular: bool = False
) -> float:
    """The relative L2 error of v in a standing wave, after one and a quarter periods.

    The atmosphere is isothermal, two scale heights deep and periodic over four. The branch is
    "sound" or "gravity", and the amplitude 1e-6.
    """
    mesh = box([(0, 4, 2 * cells), (0, 2, cells)], shape, "x")
    if irregular:
        jittered(mesh, [2 * cells, cells], 0.15)
    x, y = fd.SpatialCoordinate(mesh)
    gamma, k, m = GAS.gamma, math.pi / 2, math.pi / 2
    squares = np.roots([1, -gamma * (k**2 + m**2 + 1 / 4), (gamma - 1) * k**2])
    frequency = math.sqrt(max(squares) if branch == "sound" else min(squares))
    square = fd.Constant(frequency**2)
    # The displacement, from the equations of Lamb.
    up = 1e-6 * fd.exp(y / 2) * fd.sin(m * y)
    across = k * (up - gamma * up.dx(1)) / (gamma * k**2 - square)
    shift = fd.as_vector([across * fd.sin(k * x), up * fd.cos(k * x)])
    rest, gravity = atmosphere(mesh, "isothermal")
    initial = rest.replace(
        density=rest.density * (1 + shift[1] - fd.div(shift)),
        pressure=rest.pressure * (1 + shift[1] - gamma * fd.div(shift)),
    )
    simulation = _between_walls(mesh, initial, gravity, rest if declared else None)
    simulation.run(2.25 * math.pi / frequency)
    exact, dx = -fd.sqrt(square / 2) * shift, fd.dx(degree=4)
    error = fd.assemble((simulation.state.velocity - exact) ** 2 * dx)
    return math.sqrt(error / fd.assemble(exact**2 * dx))


def seeded_layer_rate(cells: int, shape: str, declared: bool, field: float = 0.0) -> float:
    """The growth rate of the Rayleigh-Taylor case from a seed of 1e-6, between t = 2 and 3."""
    case = CASES["rayleigh-taylor"](cells=cells, shape=shape, field=field, amplitude=1e-6)
    problem = case.problem(case.mesh())
    rest = problem.initial.replace(velocity=(0, 0))
    simulation = mhd.Simulation(
        dataclasses.replace(problem, equilibrium=rest if declared else None)
    )
    x, y = fd.SpatialCoordinate(problem.mesh)
    mode = simulation.state.velocity[1] * fd.cos(2 * math.pi * x) * fd.exp(-2 * math.pi * abs(y))
    sizes = []
    for time in (2, 3):
        simulation.run(time)
        sizes.append(fd.assemble(mode * fd.dx(degree=4)))
    return math.log(sizes[1] / sizes[0])


def atmospheres() -> None:
    """Atmospheres at rest, their waves, and a heavy layer."""
    rows = []
    for shape in ("interval", "triangle", "quadrilateral"):
        meshes = [column(shape, cells, 10, irregular=True) for cells in (32, 64, 128)]
        for kind in KINDS:
            errors = [rest_errors(mesh, kind, 2) for mesh in meshes]
            exact = np.max(errors) < 1e-11
            orders = ["-" if exact else f"{o:.2f}" for o in measures.order((32, 64, 128), errors)]
            declared = rest_errors(meshes[1], kind, 2, declared=True).max()
            rows.append([shape, kind, *errors[-1], *orders, declared])
    header = ["cells", "atmosphere", "v", "T", "order of v", "order of T", "declared"]
    print_table("Atmospheres at rest", header, rows)

    rows = []
    for branch, declared in itertools.product(("sound", "gravity"), (False, True)):
        errors = [wave_error("triangle", cells, branch, declared) for cells in (8, 16, 32)]
        order = f"{measures.order((8, 16, 32), errors):.2f}"
        rows.append([branch, "yes" if declared else "no", *errors, order])
    print_table("Standing waves", ["wave", "declared", "N = 8", "16", "32", "order"], rows)

    rows = []
    for shape in ("triangle", "quadrilateral"):
        rates = [seeded_layer_rate(32, shape, declared) for declared in (False, True)]
        rows.append([shape, *(f"{rate:.3f}" for rate in (*rates, layer_rate(0)))])
    print_table("A heavy layer from a seed of 1e-6", ["cells", "rate", "declared", "theory"], rows)
