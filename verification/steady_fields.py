"""Steady states in strong, curved fields. Whatever changes in them is an error."""

from __future__ import annotations

import math
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
from firedrake.mesh import plex_from_cell_list

import firedrake_mhd as mhd
from firedrake_mhd.cases import CASES
from firedrake_mhd.cases.case import box
from verification.gas import GAS
from verification.measures import order, print_table
from verification.meshes import jittered

MESHES = Path(__file__).with_name("gmsh")
RINGS = ((12, 0.5), (16, 0.5), (24, 0.5), (16, 0.0))  # Cells a unit of length, and the speed.


class Change(NamedTuple):
    """What a run did to a steady state.

    Attributes:
        velocity: The nodes' root mean square change over that of their velocity, or from rest
            over the speed 1.
        heat: The relative change of the internal energy.
    """

    velocity: float
    heat: float
    simulation: mhd.Simulation


def change(problem: mhd.Problem, until: float, **options: Any) -> Change:
    """Run a problem that should not change."""
    simulation = mhd.Simulation(problem, **options)
    before = simulation.state.velocity.dat.data_ro.copy()
    internal = simulation.run(until)["internal_energy"]
    return Change(velocity_change(simulation, before), internal[-1] / internal[0] - 1, simulation)


def velocity_change(simulation: mhd.Simulation, before: np.ndarray) -> float:
    """The `velocity` of :class:`Change`, from the nodes' earlier values."""
    moved = simulation.state.velocity.dat.data_ro - before
    sums = np.array([(moved**2).sum(), (before**2).sum(), len(before)])
    moved, speed, nodes = simulation.problem.mesh.comm.allreduce(sums)
    return math.sqrt(moved / (speed or nodes))


def periodic_square(kind: str, cells: int) -> Any:
    """Regular cells of a shape, "jittered" triangles, or those of "gmsh"."""
    if kind == "gmsh":
        return mhd.read_mesh(MESHES / f"square_{cells}.msh")
    mesh = box([(0, 1, cells)] * 2, "triangle" if kind == "jittered" else kind, "xy")
    return jittered(mesh, [cells] * 2, 0.15) if kind == "jittered" else mesh


def twisted_cell(
    kind: str, cells: int, field: float, declared: bool = False, until: float = 0.5, **options: Any
) -> Change:
    """The built-in case, with or without its field declared as the equilibrium."""
    mesh = periodic_square(kind, cells)
    initial = CASES["twisted-cell"](field=field).exact(mesh, 0)
    rest = initial.replace(density=1, velocity=(0, 0, 0), pressure=1) if declared else None
    return change(mhd.Problem(mesh, initial=initial, gas=GAS, equilibrium=rest), until, **options)


def twisted_errors(kind: str, field: float) -> list[float]:
    """The errors of v on N = 32, 64 and 128, at a quarter of the usual speed.

    At the usual one the case is not steady enough. It launches Alfvén waves, which in a weak field
    outweigh the error, and whose phases mix down to the scale of any cells.
    """
    case = CASES["twisted-cell"](field=field, speed=0.05)
    meshes = (periodic_square(kind, cells) for cells in (32, 64, 128))
    return [change(case.problem(mesh), case.until).velocity for mesh in meshes]


def beside_hot_core(ratio: float, cells: int = 32, field: float = 30, until: float = 0.25) -> float:
    """The error of v in one twisted cell, if its neighbour's core is so many times as hot.

    That neighbour is at rest, and a weaker H_z balances its core's pressure.
    """
    mesh = periodic_square("triangle", cells)
    x, y = 2 * math.pi * fd.SpatialCoordinate(mesh)
    flux, strength = fd.cos(x) + fd.cos(y) / 2, fd.Constant(field)
    heat = fd.Constant(ratio - 1) * (fd.max_value(flux - 0.6, 0) / 0.9) ** 3
    across = fd.sign(flux) * fd.sqrt(flux**2 - 2 * heat / strength**2)
    lines = fd.as_vector([-fd.sin(y) / 2, fd.sin(x), across])
    momentum = 0.2 * (fd.min_value(flux, 0) / 1.5) ** 2 * lines
    density: Any = 1
    for _ in range(4):  # Iterate on Bernoulli's law.
        density = (1 - momentum**2 / (5 * density**2)) ** 1.5
    rest = mhd.Primitive(
        density=1, velocity=(0, 0, 0), pressure=1 + heat, magnetic_field=strength * lines
    )
    initial = rest.replace(
        density=density, velocity=momentum / density, pressure=heat + density ** (5 / 3)
    )
    simulation = mhd.Simulation(mhd.Problem(mesh, initial=initial, equilibrium=rest, gas=GAS))
    before = simulation.state.velocity.copy(deepcopy=True)
    simulation.run(until)
    cool = fd.conditional(flux < 0, 1, 0)
    parts = (simulation.state.velocity - before) ** 2, before**2
    moved, whole = (fd.assemble(cool * part * fd.dx(degree=2)) for part in parts)
    return math.sqrt(moved / whole)


def annulus(per_unit: int) -> Any:
    """Triangles in 1 < r < 2: a lattice, joined irregularly to the two circles."""
    from scipy.spatial import Delaunay  # Or the memory benchmark counts it.

    steps = np.arange(-4 * per_unit, 4 * per_unit) / per_unit
    lattice = np.add.outer(steps, steps * np.exp(1j * math.pi / 3)).ravel()
    parts = [lattice[abs(abs(lattice) - 1.5) < 0.5 - 0.55 / per_unit]]
    for radius in (1, 2):
        count = int(2 * math.pi * radius * per_unit)
        parts.append(radius * np.exp(2j * math.pi * np.arange(count) / count))
    nodes = np.concatenate(parts)
    points = np.column_stack([nodes.real, nodes.imag])
    cells = Delaunay(points).simplices.astype(np.int32)
    cells = cells[abs(nodes[cells].mean(axis=1)) > 1]
    return fd.Mesh(plex_from_cell_list(2, cells, points, fd.COMM_WORLD))


def ring(per_unit: int, strength: float, speed: float = 0.5, until: float = 1.0) -> Change:
    """Gas that circles along the field of a wire, held on its path by its pressure."""
    mesh = annulus(per_unit)
    x, y = fd.SpatialCoordinate(mesh)
    radius, speed = fd.sqrt(x**2 + y**2), fd.Constant(speed)
    around, offset = fd.as_vector([-y, x]) / radius, (radius - 1.5) / 0.15
    initial = mhd.Primitive(
        density=1,
        velocity=speed * fd.sqrt(radius / 1.5) * fd.exp(-(offset**2) / 2) * around,
        pressure=1 + speed**2 * math.sqrt(math.pi) / 20 * fd.erf(offset),
        magnetic_field=fd.Constant(1.5 * strength) * around / radius,
    )
    return change(mhd.Problem(mesh, initial=initial, gas=GAS, boundaries=mhd.Wall()), until)


def uniform_field(per_unit: int, strength: float) -> Change:
    """Gas at rest in the annulus, in an oblique field."""
    field = (fd.Constant(0.6 * strength), fd.Constant(0.8 * strength))
    initial = mhd.Primitive(density=1, velocity=(0, 0), pressure=1, magnetic_field=field)
    problem = mhd.Problem(annulus(per_unit), initial=initial, gas=GAS, boundaries=mhd.Wall())
    return change(problem, 0.3)


def pinch_current(
    shape: str, cells: int, guide: float, declared: bool = False, until: float = 4.0
) -> float:
    """The share of its core's current that Bennett's pinch keeps, between walls."""
    mesh = box([(-1, 1, cells)] * 2, shape, "")
    x, y = fd.SpatialCoordinate(mesh)
    profile = 1 / (x**2 + y**2 + 0.16)
    pinch = mhd.Primitive(
        density=1,
        velocity=(0, 0, 0),
        pressure=0.02 + 0.0512 * profile**2,
        magnetic_field=(-0.8 * y * profile, 0.8 * x * profile, fd.Constant(guide)),
    )
    problem = mhd.Problem(
        mesh, initial=pinch, gas=GAS, boundaries=mhd.Wall(), equilibrium=pinch if declared else None
    )
    simulation = mhd.Simulation(problem)
    core = fd.exp(-(x**2 + y**2) / 0.15**2)
    current = simulation.state.current_density[2] * core * fd.dx(degree=4)
    before = fd.assemble(current)
    simulation.run(until)
    return fd.assemble(current) / before


def twisted_cells() -> None:
    """The twisted cell on four kinds of mesh."""
    runs = [(kind, b, False) for kind in ("triangle", "quadrilateral") for b in (1, 10, 100, 1000)]
    runs += [(kind, 100, declared) for declared in (True, False) for kind in ("jittered", "gmsh")]
    rows = []
    for kind, field, declared in runs:
        with warnings.catch_warnings(action="ignore"):
            coarse, fine = (twisted_cell(kind, cells, field, declared) for cells in (32, 64))
        counts = coarse.simulation.diagnostics()
        steps = f"{counts['step']} / {counts['rejections']}"
        fitted = f"{math.log2(coarse.velocity / fine.velocity):.2f}"
        title = kind + ", declared" * declared
        rows.append([title, field, steps, coarse.heat, coarse.velocity, fine.velocity, fitted])
    header = ["mesh", "field", "steps / rejected", "heat", "v", "v at 64", "order"]
    print_table("The twisted cell at N = 32", header, rows)
    rows = []
    for kind in ("triangle", "quadrilateral"):
        errors = twisted_errors(kind, 10)
        rows.append([kind, *errors, f"{order((32, 64, 128), errors):.2f}"])
    print_table("A slower flow in a field of 10", ["mesh", "N = 32", "64", "128", "order"], rows)
    rows = [[ratio, beside_hot_core(ratio)] for ratio in (1, 100)]
    print_table("A twisted cell beside a hot one", ["ratio of temperatures", "v"], rows)


def curved_fields() -> None:
    """The other steady states."""
    rows = []
    for field in (1, 100, 1000):
        counts = uniform_field(16, field).simulation.diagnostics()
        errors = [ring(size, field, speed).velocity for size, speed in RINGS]
        rows.append([field, *errors, f"{counts['step']} / {counts['rejections']}"])
    header = ["field", "ring, h = 1/12", "1/16", "1/24", "at rest", "uniform, steps / rejected"]
    print_table("Current-free fields with nothing declared", header, rows)
    with warnings.catch_warnings(action="ignore"):
        rows = [
            [shape + ", declared" * declared]
            + [f"{pinch_current(shape, 32, guide, declared):.4f}" for guide in (0, 3, 10)]
            for shape in ("triangle", "quadrilateral")
            for declared in (False, True)
        ]
    print_table(
        "The core current that Bennett's pinch keeps", ["cells", "H_z = 0", "3", "10"], rows
    )
