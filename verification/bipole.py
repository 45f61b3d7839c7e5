"""A coronal loop that is twisted at its feet, and how much of its flow is noise."""

from __future__ import annotations

from typing import Any

import firedrake as fd
import numpy as np

import firedrake_mhd as mhd
from verification.gas import GAS
from verification.measures import print_table


def bipole(cells: int | tuple[Any, ...], strength: float, sides: Any = None) -> mhd.Problem:
    """Two charges lie below a stratified box of side 2, and its floor turns above each."""
    mesh = mhd.box_mesh((cells,) * 3 if isinstance(cells, int) else cells, (-1, -1, 0), (1, 1, 2))
    x, y, z = fd.SpatialCoordinate(mesh)
    potential: Any = 0
    swirl: Any = fd.as_vector([0, 0, 0])
    for sign in (1, -1):
        offset = x - 0.35 * sign
        potential += 0.09 * sign / fd.sqrt(offset**2 + y**2 + (z + 0.3) ** 2)
        swirl += fd.exp(-16 * (offset**2 + y**2)) * fd.as_vector([-y, offset, 0])
    field = -fd.Constant(strength) * fd.grad(potential)
    rest = mhd.Primitive(
        density=fd.exp(-z), velocity=(0, 0, 0), pressure=fd.exp(-z), magnetic_field=field
    )
    floor = mhd.Wall(velocity=lambda time: fd.tanh(5 * time) * swirl)
    boundaries = {"bottom": floor, "default": sides or mhd.Wall()}
    return mhd.Problem(
        mesh, initial=rest, equilibrium=rest, gas=GAS, gravity=(0, 0, -1), boundaries=boundaries
    )


def noise_share(strength: float, cells: int = 18, until: float = 0.7) -> float:
    """The size of L³ v over that of v, at the nodes three or more cells from the walls.

    L takes from v its average by the mass matrix, and is 1 on a checkerboard.
    """
    simulation = mhd.Simulation(bipole(cells, strength))
    simulation.run(until)
    mesh = simulation.problem.mesh
    space = fd.VectorFunctionSpace(mesh, "CG", 1)
    rough, test = fd.Function(space).interpolate(simulation.state.velocity), fd.TestFunction(space)
    masses = fd.assemble(sum(test) * fd.dx).dat.data_ro
    places = fd.Function(space).interpolate(mesh.coordinates).dat.data_ro - [0, 0, 1]
    inside = np.abs(places).max(axis=1) < 1 - 5 / cells
    whole = mesh.comm.allreduce((rough.dat.data_ro[inside] ** 2).sum())
    for _ in range(3):
        average = fd.assemble(fd.inner(rough, test) * fd.dx).dat.data_ro / masses
        rough.dat.data[:] = 27 / 26 * (rough.dat.data_ro - average)
    return np.sqrt(mesh.comm.allreduce((rough.dat.data_ro[inside] ** 2).sum()) / whole)


def bipoles() -> None:
    """In a strong field, and in a very strong one."""
    rows = [[field, f"{noise_share(field):.1%}"] for field in (30, 300)]
    print_table("A twisted bipole at t = 0.7, on 18³ cells", ["field", "noise"], rows)
