"""Winds from a reservoir: Parker's exact one, and a dipole's streamer against MAS."""

from __future__ import annotations

import math
from typing import Any

import firedrake as fd
import numpy as np
from scipy.special import lambertw

import firedrake_mhd as mhd
from firedrake_mhd.cases.corona import corona, graded_radii
from firedrake_mhd.model.calculus import lifted
from verification import measures, nodal_values

SONIC_RADIUS = 3.0
# The mass flux per solid angle of Parker's (1958) isothermal wind, with ρ = c = 1 at r = 1.
PARKER_FLUX = math.sqrt(-lambertw(-(SONIC_RADIUS**4) * math.exp(3 - 4 * SONIC_RADIUS)).real)
# Predictive Science's MAS on 192 × 145 cells, at t = 150: the mass loss, the unsigned flux at
# r = 5, and v_r at r = 10 and at these colatitudes.
COLATITUDES = (10, 45, 90)
MAS = (0.378, 6.47, 0.601, 0.584, 0.456)


def parker(mesh: Any, geometry: str = "axisymmetric", field: float = 0.0) -> mhd.Problem:
    """From a rough guess, along the field of a monopole."""
    x = lifted(fd.SpatialCoordinate(mesh))
    r = fd.sqrt(x**2)
    density = fd.exp(2 * SONIC_RADIUS * (1 / r - 1)) / r
    guess = mhd.Primitive(density=density, velocity=2 * (r - 1) / (r + 3) * x / r, pressure=density)
    if field:
        sides: Any = {"flux": {"inner": field}, "open": ["outer"], "geometry": geometry}
        guess = guess.replace(magnetic_field=mhd.potential_field(mesh, **sides))
    return mhd.Problem(
        mesh,
        geometry=geometry,
        initial=guess,
        gas=mhd.IsothermalGas(sound_speed=1),
        gravity=-2 * SONIC_RADIUS * x / r**3,
        boundaries={"inner": mhd.Reservoir(density=1), "outer": mhd.Outflow()},
    )


def parker_errors(
    cells: int, layers: int, geometry: str = "axisymmetric", field: float = 0.0
) -> tuple[float, float, float]:
    """The relative error of ρ v_r r² at t = 30: worst node, mean, and the mass loss."""
    mesh = mhd.shell_mesh(cells, np.geomspace(1, 20, layers + 1), geometry=geometry)
    simulation = mhd.Simulation(parker(mesh, geometry, field))
    simulation.run(30)
    state, x = simulation.state, lifted(fd.SpatialCoordinate(mesh))
    flux = state.density * fd.dot(state.velocity, x) * fd.sqrt(x**2) / PARKER_FLUX
    errors = np.abs(nodal_values.at_nodes(mesh, flux) - 1)
    mean = mesh.comm.allreduce(errors.sum()) / mesh.comm.allreduce(len(errors))
    return (
        nodal_values.extremes(mesh, errors)[1],
        mean,
        over_sphere(simulation, flux / x**2, 5) / (4 * math.pi) - 1,
    )


def over_sphere(
    simulation: mhd.Simulation, quantity: Any, radius: float, size: Any = np.real
) -> Any:
    """The integral of a function of a quantity."""
    is_section = simulation.problem.geometry == "axisymmetric"
    heights, longitudes = np.meshgrid(
        np.linspace(-1, 1, 801)[1::2], np.linspace(0, 2 * math.pi, 1 if is_section else 90, False)
    )
    around = np.sqrt(1 - heights**2) * np.exp(1j * longitudes)
    points = np.stack([around.real, *[around.imag] * (not is_section), heights], axis=-1)
    values = mhd.sample(simulation, quantity, radius * points.reshape(heights.size, -1))
    return 4 * math.pi * radius**2 * size(values).mean()


def weak_flux(simulation: mhd.Simulation, side: Any) -> np.ndarray:
    """(H, grad w) for the potentials w on a side: the flux that the scheme conserves."""
    spaces = simulation.state.spaces
    along = fd.as_vector(list(simulation.state.magnetic_field)[: spaces.cells.dimension])
    moments = fd.assemble(fd.inner(along, fd.grad(fd.TestFunction(spaces.potential))) * spaces.dx)
    flags = fd.Function(spaces.potential)
    fd.DirichletBC(spaces.potential, 1, side).apply(flags)
    return moments.dat.data_ro * flags.dat.data_ro


def dipole(cells: int, layers: int, **options: Any) -> mhd.Simulation:
    """The command line's corona above H_r = 2 cos θ, in (r, z)."""
    mesh = mhd.shell_mesh(cells, graded_radii(layers, 40), geometry="axisymmetric")
    x = fd.SpatialCoordinate(mesh)
    return mhd.Simulation(corona(mesh, 2 * x[1] / fd.sqrt(x**2), "axisymmetric"), **options)


def streamer(simulation: mhd.Simulation) -> list[float]:
    """What :data:`MAS` has."""
    state, x = simulation.state, lifted(fd.SpatialCoordinate(simulation.problem.mesh))
    angles = np.radians(COLATITUDES)
    return [
        over_sphere(simulation, state.density * fd.dot(state.velocity, x) / fd.sqrt(x**2), 5),
        over_sphere(simulation, "magnetic_field_radial", 5, np.abs),
        *mhd.sample(
            simulation, "velocity_radial", 10 * np.array([np.sin(angles), np.cos(angles)]).T
        ),
    ]


def parker_winds() -> None:
    """On a section."""
    rows = []
    for cells, layers, field in ((12, 24, 0), (24, 48, 0), (48, 96, 0), (12, 48, 5)):
        worst, mean, loss = parker_errors(cells, layers, field=field)
        rows.append([cells, layers, field, f"{worst:.2%}", f"{mean:.3%}", f"{loss:+.2%}"])
    header = ["cells", "in radius", "field", "worst node", "mean", "mass loss"]
    measures.print_table("Parker's wind", header, rows)


def parker_shell() -> None:
    """The same in 3D."""
    worst, _, loss = parker_errors(16, 48, "cartesian")
    header = ["cells", "in radius", "worst node", "mass loss"]
    measures.print_table(
        "Parker's wind in a shell", header, [[16, 48, f"{worst:.2%}", f"{loss:+.2%}"]]
    )


def streamers() -> None:
    """At t = 150."""
    simulation = dipole(36, 96)
    before = weak_flux(simulation, 1)
    simulation.run(150)
    drift = nodal_values.worst_error(simulation.problem.mesh, weak_flux(simulation, 1), before)
    rows = [
        ["MAS, 192 × 145", *(f"{value:.3f}" for value in MAS), "-"],
        ["ours, 96 × 72", *(f"{value:.3f}" for value in streamer(simulation)), drift],
    ]
    header = ["code, cells", "mass loss", "open flux", *(f"{a}°" for a in COLATITUDES), "drift"]
    measures.print_table("A dipole's streamer", header, rows)
