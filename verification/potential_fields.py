"""Potential fields against exact energies, and whether they leave the gas at rest."""

from __future__ import annotations

import math
from typing import Any

import firedrake as fd
import numpy as np

import firedrake_mhd as mhd
from firedrake_mhd.cases.case import SHAPES, box
from verification import measures, nodal_values
from verification.gas import GAS

SOURCE_SURFACE = 2.5
DOMAINS = (*list(SHAPES)[1:], "section", "shell")


def at_rest(mesh: Any, field: Any, sides: Any, geometry: str = "cartesian") -> mhd.Problem:
    """A uniform gas in a field."""
    rest = mhd.Primitive(density=1, velocity=(0, 0, 0), pressure=1, magnetic_field=field)
    return mhd.Problem(mesh, geometry=geometry, initial=rest, gas=GAS, boundaries=sides)


def known_field(
    domain: str, cells: int, sides: Any, strength: float = 1
) -> tuple[mhd.Problem, float]:
    """And its exact energy: an arcade in a closed box, or a dipole below a source surface."""
    if domain in SHAPES:
        dimension = SHAPES[domain]
        mesh = box([(0, 1, cells)] * dimension, domain, "")
        flux = math.prod(fd.cos(math.pi * x) for x in list(fd.SpatialCoordinate(mesh))[:-1])
        floor = "bottom" if mesh.extruded else 2 * dimension - 1
        field = mhd.potential_field(mesh, flux={floor: fd.Constant(strength) * flux})
        k = math.pi * math.sqrt(dimension - 1)
        return at_rest(mesh, field, sides), strength**2 / (2**dimension * k * math.tanh(k))
    geometry = "axisymmetric" if domain == "section" else "cartesian"
    mesh = mhd.shell_mesh(cells, np.geomspace(1, SOURCE_SURFACE, cells + 1), geometry=geometry)
    x = fd.SpatialCoordinate(mesh)
    along = x[1] if domain == "section" else fd.dot(x, fd.Constant((0.48, 0.6, 0.64)))
    flux = fd.Constant(strength) * along / fd.sqrt(x**2)
    field = mhd.potential_field(mesh, flux={"inner": flux}, open=["outer"], geometry=geometry)
    energy = 2 * math.pi / 3 * (SOURCE_SURFACE**3 - 1) / (2 * SOURCE_SURFACE**3 + 1)
    return at_rest(mesh, field, sides, geometry), strength**2 * energy


def energy_error(domain: str, cells: int, **options: Any) -> float:
    """Relative."""
    problem, exact = known_field(domain, cells, mhd.Wall())
    return abs(mhd.Simulation(problem, **options).history["magnetic_energy"][0] / exact - 1)


def unrest(domain: str, sides: Any, cells: int = 6, until: float = 1) -> float:
    """The largest speed in a field of 30."""
    simulation = mhd.Simulation(known_field(domain, cells, sides, 30)[0])
    simulation.run(until)
    speeds = np.linalg.norm(simulation.state.velocity.dat.data_ro, axis=1)
    return nodal_values.extremes(simulation.problem.mesh, speeds)[1]


def potential_fields() -> None:
    """In each kind of domain."""
    rows, cells = [], (4, 8, 16)
    for domain in DOMAINS:
        errors = [energy_error(domain, count) for count in cells]
        speeds = [unrest(domain, sides) for sides in (mhd.Wall(), mhd.Outflow())]
        rows.append([domain, errors[-1], f"{measures.order(cells, errors):.2f}", *speeds])
    header = ["domain", "energy, N = 16", "order", "v, walls", "v, outflows"]
    measures.print_table("Potential fields", header, rows)
