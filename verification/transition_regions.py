"""Broadened transition regions: a flare's evaporation, and a steady layer in an oblique field."""

from __future__ import annotations

import functools
from typing import Any

import firedrake as fd
import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import firedrake_mhd as mhd
from firedrake_mhd.cases.case import SHAPES, box
from verification import measures, nodal_values
from verification.gas import GAS
from verification.loops import KELVIN, corona_of, flaring_loop, graded_mesh
from verification.meshes import jittered

COOL, HEATING = 0.02, 0.1


@functools.cache
def _steady_layer() -> tuple[float, Any]:
    """p, and T and its flux above the foot, for (T^(5/2) T')' = p² / T^(5/2) − HEATING."""

    def shot(pressure: float) -> Any:
        def slopes(_: float, unknowns: np.ndarray) -> list[float]:
            conductivity = max(unknowns[0], COOL / 2) ** 2.5
            return [unknowns[1] / conductivity, pressure**2 / conductivity - HEATING]

        return solve_ivp(
            slopes, (0, 1), [COOL, 0], "LSODA", dense_output=True, rtol=1e-9, atol=1e-12
        )

    pressure = brentq(lambda p: shot(p).y[1, -1], 0.07, 0.5)
    return pressure, shot(pressure).sol


def layer(
    shape: str, cells: int, tilt: float = 0, stiffness: float = 1, **conduction: Any
) -> mhd.Problem:
    """That steady state above a cool slab, with the field at the angle `tilt` to its normal.

    `stiffness` multiplies all three terms, and so shortens their times beside that of sound.
    """
    counts = [cells] + [3] * (SHAPES[shape] - 1)
    mesh = box(
        [(-0.25, 1, cells)] + [(0, 3.75 / cells, 3)] * (len(counts) - 1),
        shape,
        "y" * (len(counts) == 2),
    )
    if shape == "hexahedron":
        mesh = mhd.box_mesh(counts, (-0.25, 0, 0), (1, 3.75 / cells, 3.75 / cells), periodic="yz")
    if shape == "triangle":
        mesh = jittered(mesh, counts)
    pressure, solution = _steady_layer()
    density = nodal_values.along_x(mesh, lambda x: pressure / solution(np.maximum(x, 0))[0])
    field = 3 * np.array([np.cos(tilt), np.sin(tilt), 0])
    initial = mhd.Primitive(
        density=density, velocity=(0, 0, 0), pressure=pressure, magnetic_field=field
    )
    factor = fd.Constant(stiffness)
    terms = [
        mhd.Source(heating=factor * HEATING),
        mhd.Cooling(coefficient=factor, exponent=-0.5, cutoff=COOL),
        mhd.Conduction(
            parallel=lambda s: factor * s.temperature**2.5 / np.cos(tilt) ** 2, **conduction
        ),
    ]
    return mhd.Problem(mesh, initial=initial, gas=GAS, boundaries=mhd.Wall(), terms=terms)


def layer_errors(problem: mhd.Problem, until: float = 20) -> np.ndarray:
    """The relative errors of the top's pressure and temperature."""
    simulation = mhd.Simulation(problem)
    simulation.run(until)
    pressure, solution = _steady_layer()
    top = [1] + [0] * (problem.mesh.geometric_dimension - 1)
    (found,), (density,) = (mhd.sample(simulation, name, [top]) for name in ("pressure", "density"))
    return np.array([found / pressure - 1, found / density / solution(1)[0] - 1])


def steady_layers() -> None:
    """On 50 cells."""
    rows = [
        [
            shape,
            *(
                f"{layer_errors(layer(shape, 50, tilt, broadening=b))[0]:+.1%}"
                for b in ("adaptive", None)
            ),
        ]
        for shape, tilt in (("interval", 0), ("triangle", 0.8), ("hexahedron", 0.8))
    ]
    measures.print_table("The pressure above a steady layer", ["cells", "adaptive", "none"], rows)


def evaporation() -> None:
    """The flaring loop's peak density by t = 500 s, and that at 600 s. It takes 20 minutes."""
    runs: dict[str, tuple[Any, Any]] = {
        f"{size / 1e5:g} km, none": (graded_mesh(size), None) for size in (6e5, 3e5, 1.5e5)
    }
    runs |= {
        "100 km, none": (300, None),
        "100 km, adaptive": (300, "adaptive"),
        "100 km, below 250,000 K": (300, 2.5e5 / KELVIN),
        "300 km, adaptive": (100, "adaptive"),
    }
    rows = []
    for title, (cells, broadening) in runs.items():
        time, temperature, density = corona_of(flaring_loop(cells, broadening=broadening)).T
        values = density[time <= 500].max() / 1e9, density[-1] / 1e9, temperature.max() / 1e6
        rows.append([title, *(f"{value:.3f}" for value in values)])
    header = ["cells, broadening", "n, first peak", "n at 600 s", "peak T"]
    measures.print_table("A flare's evaporation, in 10⁹ cm⁻³ and MK", header, rows)
