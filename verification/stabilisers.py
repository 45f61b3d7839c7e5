"""What each stabiliser earns: small runs with it and without it, which the tests repeat."""

from __future__ import annotations

import functools
import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import firedrake as fd

import firedrake_mhd as mhd
from firedrake_mhd import stabilisers
from firedrake_mhd.cases import CASES
from firedrake_mhd.cases.case import box
from verification import (
    atmospheres,
    conduction,
    current_sheets,
    discs,
    gas_flows,
    measures,
    self_gravity,
    sheared_fields,
    steady_fields,
    steady_fields_3d,
    tracers,
    whistlers,
)
from verification.gas import GAS


class Trial(NamedTuple):
    """A run, and an error of it.

    Attributes:
        title: Both, in words.
        bound: What the error stays below with the stabiliser, and exceeds without it.
    """

    title: str
    error: Callable[[], float]
    bound: float


def _brio_wu_ringing() -> float:
    simulation = measures.solve(CASES["brio-wu"](cells=200))
    return measures.tube_ringing(simulation, "brio_wu", "vx")


def _orszag_tang_noise() -> float:
    return measures.field_noise(measures.solve(CASES["orszag-tang"](cells=48)))


def _flow_change(problem: Callable[[], mhd.Problem], until: float) -> Callable[[], float]:
    return lambda: steady_fields.change(problem(), until).velocity


def _radiative_shock_error() -> float:
    """Its conduction is so weak that the losses should be those without any."""
    stream = mhd.Primitive(density=1, velocity=(-2, 0), pressure=0.1, magnetic_field=(1, 0))
    sides = {1: mhd.Wall(), 2: mhd.Inflow(stream)}
    weak = [mhd.Conduction(parallel=lambda s: 1e-6 * s.temperature**2.5)]
    losses = []
    for conducting in (weak, []):
        terms = [mhd.Cooling(exponent=1, coefficient=2, cutoff=0.1), *conducting]
        mesh = fd.UnitIntervalMesh(200)
        problem = mhd.Problem(mesh, initial=stream, gas=GAS, boundaries=sides, terms=terms)
        losses.append(mhd.Simulation(problem).run(0.4)["cooling_energy"][-1])
    return abs(losses[0] / losses[1] - 1)


def _cooling_error() -> float:
    initial = mhd.Primitive(density=1, velocity=(0.5, 0), pressure=1, magnetic_field=(1, 0))
    terms = [mhd.Cooling(exponent=2), mhd.Conduction(parallel=lambda s: 1e-3 * s.temperature**2.5)]
    problem = mhd.Problem(fd.PeriodicUnitIntervalMesh(8), initial=initial, gas=GAS, terms=terms)
    return abs(mhd.Simulation(problem).run(1.5)["min_pressure"][-1] * 2 - 1)


def _flute() -> mhd.Problem:
    return steady_fields_3d.flute_flow(steady_fields_3d.cube("tetrahedron", 8), 30, "skew")


def _abc() -> mhd.Problem:
    return steady_fields_3d.abc_flow(steady_fields_3d.cube("hexahedron", 6), 100)


def _flow_through_a_corner() -> float:
    mesh = box([(0, 1, 16)] * 2, "triangle", "")
    x, y = math.pi * fd.SpatialCoordinate(mesh)
    velocity = (fd.sin(x) * fd.cos(y) / 10, -fd.cos(x) * fd.sin(y) / 10)
    pressure = 1 + (fd.cos(2 * x) + fd.cos(2 * y)) / 400
    initial = mhd.Primitive(density=1, velocity=velocity, pressure=pressure)
    problem = mhd.Problem(mesh, initial=initial, gas=GAS, boundaries=mhd.Wall())
    corners = [(0, 0), (0, 1), (1, 0), (1, 1)]
    return 10 * mhd.sample(steady_fields.change(problem, 3).simulation, "speed", corners).max()


def _sheared_noise(kind: str, cells: int) -> float:
    return sheared_fields.lasting_rate(steady_fields.periodic_square(kind, cells), 100)


_overshoot = functools.partial(current_sheets.overshoot, "a right angle", "interval", 400)
_rest = functools.partial(atmospheres.rest_errors, kind="isothermal", until=3)

TRIALS = {
    "commutator": [Trial("Brio–Wu, 200: ringing of v", _brio_wu_ringing, 0.2)],
    "relaxed_bounds": [
        Trial("a carried bump, 160: largest error", lambda: gas_flows.bump_error(160), 2e-5)
    ],
    "acoustic_dissipation": [Trial("Brio–Wu, 200: ringing of v", _brio_wu_ringing, 0.2)],
    "heat_return": [
        Trial("into a vacuum, 400: fastest v / escape speed", lambda: gas_flows.escape(400), 1.1)
    ],
    "balanced_jumps": [
        Trial(
            "an atmosphere at rest, 16: v",
            lambda: _rest(atmospheres.column("interval", 16, 10))[0],
            1e-12,
        )
    ],
    "balanced_shear": [
        Trial(
            "a stirred disc in (r, z), 40 × 4: heat",
            lambda: discs.unrest(
                discs.stirred(discs.keplerian(discs.strip("triangle", 40)), 0.01), 10
            )[1],
            1e-3,
        ),
        Trial(
            "a disc in a plane, 16 × 128: heat",
            lambda: discs.unrest(discs.planar(discs.ring(16)), 2)[1],
            0.01,
        ),
    ],
    "stratified_dissipation": [
        Trial(
            "an atmosphere, 4 × 16: growth of noise",
            lambda: atmospheres.noise_growth("triangle", 16),
            1,
        )
    ],
    "gravity_kick": [Trial("a cold gas in free fall, 16: steps", gas_flows.free_fall_steps, 100)],
    "flux_work": [
        Trial(
            "a collapse in (r, z), 16 × 32: energy",
            lambda: self_gravity.collapse_drift("section", 32),
            1e-3,
        ),
        Trial("a slab collapses, 64: energy", lambda: self_gravity.slab_drift(64), 1e-3),
    ],
    "tracer_dissipation": [
        Trial("a carried dye, 32: error", lambda: tracers.carried_error("interval", 32), 1e-2)
    ],
    "field_projection": [
        Trial(
            "the twisted cell, 16²: v",
            lambda: steady_fields.twisted_cell("triangle", 16, 100).velocity,
            0.05,
        )
    ],
    "edge_correction": [Trial("a flute flow, 8³: v", _flow_change(_flute, 0.05), 0.05)],
    "cell_averaging": [Trial("flow along an ABC field, 6³: v", _flow_change(_abc, 0.8), 0.05)],
    "hyperviscosity": [
        Trial("a sheared field, 24²: rate of noise", lambda: _sheared_noise("triangle", 24), 0.01),
        Trial(
            "the twisted cell, Gmsh 32²: v",
            lambda: steady_fields.twisted_cell("gmsh", 32, 100, until=0.1).velocity,
            0.03,
        ),
    ],
    "artificial_resistivity": [Trial("Orszag–Tang, 48²: noise of H", _orszag_tang_noise, 0.04)],
    "front_resistivity": [
        Trial("a field that turns, 400: overshoot", _overshoot, 0.08),
        Trial(
            "a shock of Hall drift, 32: overshoot", lambda: whistlers.drift_shock_overshoot(32), 0.3
        ),
    ],
    "heating_limit": [
        Trial("tenuous gas beside a dense one, 100: T", gas_flows.tenuous_temperature, 1.5),
        Trial(
            "the twisted cell in a field of 10, 16²: heat",
            lambda: steady_fields.twisted_cell("triangle", 16, 10).heat,
            1e-3,
        ),
    ],
    "ringing_filter": [
        Trial(
            "a diffusing sheet, 400: error",
            lambda: current_sheets.diffusing_sheet("interval", 400, 1)[0],
            0.05,
        )
    ],
    "initial_blend": [
        Trial(
            "a wire's field at rest, h = 1/6: v",
            lambda: steady_fields.ring(6, 100, speed=0, until=0.1).velocity,
            1e-6,
        )
    ],
    "nodal_hall_term": [
        Trial(
            "an oblique ion-cyclotron wave, 16²: error",
            lambda: whistlers.hall_wave("triangle", 16, -1, oblique=True)[1],
            0.08,
        )
    ],
    "nodal_conduction": [
        Trial(
            "a ring of heat, 24²: leak across the field",
            lambda: conduction.ring("triangle", 24)[1]["leak"],
            6e-3,
        )
    ],
    "null_fading": [
        Trial("a neutral line, 24 × 6: heat across it", conduction.neutral_line_leak, 1e-5)
    ],
    "bounded_broadening": [
        Trial("a radiative shock, 200: its losses", _radiative_shock_error, 0.1),
        Trial("a uniform gas in a field cools, 8: T", _cooling_error, 1e-6),
    ],
    "wall_corners": [
        Trial("a vortex in a box, 16²: v through a corner", _flow_through_a_corner, 1e-10)
    ],
}


def with_and_without(name: str, trial: Trial) -> tuple[Any, Any]:
    """The trial's two errors."""
    with warnings.catch_warnings(action="ignore"):
        error = trial.error()
        with stabilisers.without(name):
            return error, trial.error()


def stabiliser_gains() -> None:
    """Every trial."""
    rows = [
        [f"``{name}``", trial.title, *(f"{error:.2g}" for error in with_and_without(name, trial))]
        for name, trials in TRIALS.items()
        for trial in trials
    ]
    measures.print_table(
        "What they earn", ["stabiliser", "run, cells: error", "with", "without"], rows
    )
