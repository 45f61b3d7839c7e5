"""Ambipolar diffusion: a damped Alfvén wave, a C-shock, and layers in which it is stiff."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import firedrake as fd
import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize_scalar

import firedrake_mhd as mhd
from firedrake_mhd.cases.case import SHAPES, box
from verification import measures, nodal_values
from verification.gas import GAS
from verification.meshes import jittered, strip


def damping_error(
    shape: str, cells: int, oblique: bool = False, coefficient: float = 0.05
) -> float:
    """The relative error of a circular Alfvén wave's rate, half its diffusivity times k²."""
    normal = np.array([1, 1 * oblique, 0])
    mesh = strip(shape, cells)
    if oblique:
        mesh = jittered(box([(0, 1, cells)] * 2, shape, "xy"), [cells] * 2, 0.15)
    k, along = 2 * math.pi * np.linalg.norm(normal), normal / np.linalg.norm(normal)
    phase = (
        2 * math.pi * sum(n * x for n, x in zip(normal, fd.SpatialCoordinate(mesh), strict=False))
    )
    rate = coefficient * k**2 / 2
    axes = fd.as_vector(np.cross([0, 0, 1], along)), fd.as_vector([0, 0, 1])

    def turning(angle: Any) -> Any:
        return 1e-3 * (fd.cos(angle) * axes[0] + fd.sin(angle) * axes[1])

    initial = mhd.Primitive(
        density=1,
        velocity=-turning(phase + math.asin(rate / k)),
        pressure=1,
        magnetic_field=fd.as_vector(along) + turning(phase),
    )
    problem = mhd.Problem(mesh, initial=initial, gas=GAS, terms=[mhd.Ambipolar(coefficient)])
    energy = mhd.Simulation(problem).run(1 / rate)["kinetic_energy"]
    return math.log(energy[0] / energy[-1]) / 2 - 1


class CShock:
    """The steady isothermal shock of Mac Low and others (1995), with a uniform density of ions.

    Upstream ρ = |H| = 1, with H at 45° to a flow of Alfvén number 5 and Mach number 50.
    """

    SPEED, SOUND, NORMAL = 5.0, 0.1, math.sqrt(0.5)

    def __init__(self) -> None:
        self.last = brentq(self._slope, 1.5, 6.95)
        start = [self.NORMAL * (1 + 1e-7)]
        self._field = solve_ivp(
            lambda _, h: self._slope(h), (0, 20), start, dense_output=True, rtol=1e-10, atol=0
        ).sol
        self._middle = brentq(lambda x: self._field(x)[0] - (self.NORMAL + self.last) / 2, 0, 20)

    def profile(self, places: np.ndarray) -> np.ndarray:
        """ρ, v_x, v_y and H_y."""
        (field,) = self._field(np.clip(places + self._middle, 0, 20))
        return np.array([*self._gas(field), field])

    def _gas(self, field: Any) -> tuple[Any, Any, Any]:
        push = self.SPEED**2 + self.SOUND**2 + (self.NORMAL**2 - field**2) / 2
        speed = (push + np.sqrt(push**2 - (2 * self.SOUND * self.SPEED) ** 2)) / (2 * self.SPEED)
        return self.SPEED / speed, speed, self.NORMAL * (field - self.NORMAL) / self.SPEED

    def _slope(self, field: Any) -> Any:
        density, speed, across = self._gas(field)
        carried = speed * field - across * self.NORMAL - self.SPEED * self.NORMAL
        return carried * density / (self.NORMAL**2 + field**2)


def c_shock_errors(shape: str, cells: int) -> np.ndarray:
    """The largest errors of ρ, v_x, v_y and H_y over their largest values, from a steep start."""
    shock, dimension = CShock(), SHAPES[shape]
    mesh = box(
        [(-6, 6, cells)] + [(0, 36 / cells, 3)] * (dimension - 1), shape, "y" * (dimension == 2)
    )
    density, *velocity, field = (
        nodal_values.along_x(mesh, lambda x, k=k: shock.profile(2 * x)[k]) for k in range(4)
    )
    initial = mhd.Primitive(
        density=density,
        velocity=velocity,
        pressure=shock.SOUND**2 * density,
        magnetic_field=(shock.NORMAL, field),
    )
    problem = mhd.Problem(
        mesh,
        initial=initial,
        gas=mhd.IsothermalGas(sound_speed=shock.SOUND),
        boundaries={1: mhd.Inflow(initial), 2: mhd.Outflow()},
        terms=[mhd.Ambipolar(lambda s: 1 / s.density)],
    )
    simulation = mhd.Simulation(problem)
    simulation.run(20)
    names = ("density", "velocity_x", "velocity_y", "magnetic_field_y")
    ends = [[x] + [18 / cells] * (dimension - 1) for x in (-5, 5)]
    points = np.linspace(*ends, 1000)
    found = np.array([mhd.sample(simulation, name, points) for name in names])

    def errors(shift: float) -> np.ndarray:
        exact = shock.profile(points[:, 0] - shift)
        return np.abs(found - exact).max(axis=1) / exact.max(axis=1)

    return errors(minimize_scalar(lambda shift: errors(shift)[-1], bounds=(-3, 3)).x)


def stiff_layer(shape: str, cells: int, coefficient: float) -> mhd.Problem:
    """A slab of stronger field, oblique to the mesh's plane, in a flow across it."""
    mesh = strip(shape, cells)
    x = fd.SpatialCoordinate(mesh)[0]
    strength = 0.1 + fd.conditional(abs(x - 0.5) < 0.125, 0.1, 0)
    initial = mhd.Primitive(
        density=1,
        velocity=(1, 0, 0),
        pressure=1,
        magnetic_field=(0, 0.6 * strength, 0.8 * strength),
    )
    return mhd.Problem(mesh, initial=initial, gas=GAS, terms=[mhd.Ambipolar(coefficient)])


def stiff_layer_errors(shape: str, cells: int = 64, coefficient: float = 1e5) -> dict[str, float]:
    """|H| should be even at once: the share of its variation that is left, and the steps."""
    problem = stiff_layer(shape, cells, coefficient)
    stiff, ideal = map(mhd.Simulation, (problem, dataclasses.replace(problem, terms=[])))
    strength, dx = fd.sqrt(stiff.state.magnetic_field**2), fd.dx(domain=problem.mesh, degree=3)

    def unevenness() -> float:
        mean = fd.assemble(strength * dx) / fd.assemble(1 * dx)
        return math.sqrt(fd.assemble((strength - fd.Constant(mean)) ** 2 * dx))

    before = unevenness()
    history = stiff.run(0.05)
    ideal.run(0.05)
    return {
        "stiffness": coefficient * 0.2**2 * history["dt"].max() * cells**2,
        "steps": stiff.steps,
        "ideal steps": ideal.steps,
        "left": unevenness() / before,
        "energy": measures.drifts(stiff)["energy"],
    }


def ambipolar() -> None:
    """On every kind of cell."""
    rows: list[list[Any]] = [
        [s, *(f"{damping_error(s, n):+.2%}" for n in (32, 64))] for s in SHAPES
    ]
    rows.append(
        [
            "triangle, oblique, irregular",
            *(f"{damping_error('triangle', n, True):+.2%}" for n in (32, 64)),
        ]
    )
    measures.print_table("The damping of an Alfvén wave", ["cells", "N = 32", "64"], rows)
    rows = [
        [s, n, *(f"{e:.2%}" for e in c_shock_errors(s, n))]
        for s, n in (("interval", 200), ("interval", 400), ("triangle", 200))
    ]
    measures.print_table("A C-shock", ["cells", "N", "ρ", "v_x", "v_y", "H_y"], rows)
    found = {shape: stiff_layer_errors(shape) for shape in SHAPES}
    rows = [[shape, *row.values()] for shape, row in found.items()]
    measures.print_table("A stiff layer", ["cells", *found["interval"]], rows)
