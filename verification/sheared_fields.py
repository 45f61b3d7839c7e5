"""A force-free field that shears, which the elements make unstable at the scale of the cells."""

from __future__ import annotations

import math
from typing import Any

import firedrake as fd
import numpy as np

import firedrake_mhd as mhd
from firedrake_mhd.magnetic.damping.roughness import Roughness
from verification.gas import GAS
from verification.measures import print_table
from verification.steady_fields import Change, change, periodic_square
from verification.steady_fields_3d import cube


def sheared_problem(mesh: Any, strength: float, noise: float = 0.0) -> mhd.Problem:
    """A force-free field whose direction turns once across the box. With noise, it is declared."""
    angle = 2 * math.pi * fd.SpatialCoordinate(mesh)[1]
    field = fd.Constant(strength) * fd.as_vector([fd.sin(angle), 0, fd.cos(angle)])
    rest = mhd.Primitive(density=1, velocity=(0, 0, 0), pressure=1, magnetic_field=field)
    if not noise:
        return mhd.Problem(mesh, initial=rest, gas=GAS)
    velocity = fd.Function(fd.VectorFunctionSpace(mesh, "CG", 1, dim=3))
    velocity.dat.data[:] = noise * np.random.default_rng(0).normal(size=velocity.dat.data.shape)
    return mhd.Problem(mesh, initial=rest.replace(velocity=velocity), equilibrium=rest, gas=GAS)


def sheared_field(kind: str, cells: int, strength: float, **options: Any) -> Change:
    """That field at rest."""
    return change(sheared_problem(periodic_square(kind, cells), strength), 0.5, **options)


def noise_rate(mesh: Any, strength: float, courant: float | None = None) -> float:
    """The rate at which the speed of noise grows on that field, over the Alfvén speed.

    It is that of the second half of 20 crossings of the box, or of 12 steps if those take longer.
    """
    problem = sheared_problem(mesh, strength, noise=1e-8)
    simulation = mhd.Simulation(problem, max_fast_courant=courant, max_change=None)
    while simulation.steps < 12 or simulation.time < 20 / strength:
        simulation.step()
    history = simulation.history
    return _late_rate(strength * history["time"], history["kinetic_energy"], 1 / 2)


def lasting_rate(mesh: Any, strength: float, courant: float | None = None) -> float:
    """The same for the roughest part of H, in the last third of 200 crossings.

    The smooth part of the noise stays, and hides a slow growth from the kinetic energy. A steady
    flow makes H grow linearly, which reads as a rate of 0.006 here.
    """
    problem = sheared_problem(mesh, strength, noise=1e-8)
    simulation = mhd.Simulation(problem, max_fast_courant=courant, max_change=None)
    cells = simulation.state.spaces.cells
    roughness, masses = Roughness(cells), cells.lumped_mass[:, None]
    test = fd.TestFunction(cells.nodal_vectors(3))
    moments = fd.inner(simulation.state.magnetic_field, test) * fd.dx(degree=4)
    first, times, squares = fd.assemble(moments).dat.data_ro, [0.0], [0.0]
    while (simulation.steps < 30 or times[-1] < 200) and squares[-1] < 1e-8:
        simulation.step()
        rough = roughness(roughness(roughness((fd.assemble(moments).dat.data_ro - first) / masses)))
        times.append(strength * simulation.time)
        squares.append(mesh.comm.allreduce((masses * rough**2).sum()))
    return _late_rate(times, squares, 2 / 3)


def _late_rate(times: Any, squares: Any, start: float) -> float:
    late = slice(int(start * len(times)), None)
    return np.polyfit(times[late], np.log(squares[late]) / 2, 1)[0]


def sheared_fields() -> None:
    """The heat of a sheared field at rest, and the growth of noise on it."""
    rows = [
        [kind, *(sheared_field(kind, 32, field).heat for field in (10, 100, 1000))]
        for kind in ("triangle", "quadrilateral")
    ]
    print_table("The heat of a sheared field", ["cells", "field 10", "100", "1000"], rows)
    meshes = {
        "triangle, 32²": [periodic_square("triangle", 32)],
        "jittered, 32²": [periodic_square("jittered", 32)],
        "jittered hexahedra, 8³": [cube("hexahedron", 8, irregular=True)],
    }
    scan = {"triangle, 24² to 64²": [periodic_square("triangle", n) for n in range(24, 65, 2)]}
    runs = [(100, None), (1000, None), (100, 4), (1000, 4)]
    header = ["mesh", "field 100", "1000", "100, short steps", "1000, short steps"]
    for rate, chosen in ((noise_rate, scan | meshes), (lasting_rate, meshes)):
        rows = [
            [title, *(f"{max(rate(mesh, *run) for mesh in each):.3f}" for run in runs)]
            for title, each in chosen.items()
        ]
        print_table(f"The largest {rate.__name__}", header, rows)
