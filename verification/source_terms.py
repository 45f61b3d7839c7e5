"""Exact solutions with terms that a user would write."""

from __future__ import annotations

import math
from typing import Any

import firedrake as fd
import numpy as np

import firedrake_mhd as mhd
from firedrake_mhd.cases.case import SHAPES, box
from verification import measures
from verification.gas import GAS
from verification.meshes import jittered, strip

RATE, UNTIL = 3.0, 0.25
CORIOLIS = mhd.Source(
    force=lambda s: RATE * s.density * fd.as_vector([s.velocity[1], -s.velocity[0], 0]),
    name="coriolis",
)
HEATING = mhd.Source(
    heating=lambda s: fd.cos(4 * s.time) * (s.density + s.magnetic_field**2), name="heater"
)


def layers(mesh: Any, time: Any, terms: Any, normal: tuple[int, int] = (1, 0)) -> mhd.Primitive:
    """Layers that a uniform wind carries. ρ + H² and the total pressure are uniform in them.

    The Coriolis force turns the wind, and the heating raises the pressure everywhere alike. The
    layers are faint, or the limiter's error in them would hide that of the terms.
    """
    x, time = [*fd.SpatialCoordinate(mesh), 0], fd.Constant(time)
    wind, path = [1, 0, 0], [time, 0]
    if CORIOLIS in terms:
        sin, cos = fd.sin(RATE * time), fd.cos(RATE * time)
        wind, path = [cos, -sin, 0], [sin / RATE, (cos - 1) / RATE]
    field = fd.sin(2 * math.pi * sum(n * (x[k] - path[k]) for k, n in enumerate(normal))) / 10
    heat = fd.sin(4 * time) / 2 if HEATING in terms else 0
    return mhd.Primitive(
        density=2 - field**2,
        velocity=wind,
        pressure=1 - field**2 / 2 + (GAS.gamma - 1) * heat,
        magnetic_field=[
            entry * field / math.hypot(*normal) for entry in (-normal[1], normal[0], 0)
        ],
    )


def layers_problem(mesh: Any, terms: Any, normal: tuple[int, int] = (1, 0)) -> mhd.Problem:
    """The problem of those layers."""
    return mhd.Problem(mesh, initial=layers(mesh, 0, terms, normal), gas=GAS, terms=terms)


def gas_errors(simulation: mhd.Simulation, normal: tuple[int, int] = (1, 0)) -> np.ndarray:
    """The mean errors of density, velocity and pressure at the nodes."""
    mesh = simulation.problem.mesh
    exact = layers(mesh, simulation.time, simulation.problem.terms, normal)
    space = fd.VectorFunctionSpace(mesh, "CG", 1, dim=5)
    wanted = fd.as_vector([exact.density, *exact.velocity, exact.pressure])
    errors = abs(fd.Function(space).interpolate(wanted).dat.data_ro.T - simulation.state.columns)
    sums = mesh.comm.allreduce(errors.sum(axis=1)) * 5 / space.dim()
    return np.array([sums[0], sums[1:4].sum(), sums[4]])


def solved_layers(mesh: Any, terms: Any, normal: tuple[int, int] = (1, 0)) -> mhd.Simulation:
    """Those layers at the final time."""
    simulation = mhd.Simulation(layers_problem(mesh, terms, normal))
    simulation.run(UNTIL)
    return simulation


def added_terms() -> None:
    """The orders of a Coriolis force and of a heating."""
    rows, sizes = [], (32, 64, 128)
    for term in (CORIOLIS, HEATING):
        for kind in (*SHAPES, "oblique, irregular"):
            normal = (1, 0) if kind in SHAPES else (1, 1)
            meshes = (
                strip(kind, n)
                if kind in SHAPES
                else jittered(box([(0, 1, n)] * 2, "triangle", "xy"), [n, n], 0.15)
                for n in sizes
            )
            runs = [solved_layers(mesh, [term], normal) for mesh in meshes]
            orders = measures.order(sizes, [gas_errors(run, normal) for run in runs])
            drifts = [max(measures.drifts(run)[n] for run in runs) for n in ("mass", "energy")]
            rows.append([term.name, kind, *(f"{order:.2f}" for order in orders), *drifts])
    header = ["term", "cells", "order of ρ", "of v", "of p", "mass", "energy"]
    measures.print_table("A Coriolis force and a heating", header, rows)
