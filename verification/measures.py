"""Runs of the cases, and their errors against exact and reference solutions."""

from __future__ import annotations

import argparse
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

import firedrake_mhd as mhd
from firedrake_mhd.analysis import diagnostics, recovery
from firedrake_mhd.cases import CASES
from verification.rst_tables import format_table

DATA = Path(__file__).parents[1] / "demos/data"
TUBE_QUANTITIES = {
    "rho": "density",
    "vx": "velocity_x",
    "vy": "velocity_y",
    "vz": "velocity_z",
    "p": "pressure",
    "By": "magnetic_field_y",
    "Bz": "magnetic_field_z",
}


def parse_arguments(parser: argparse.ArgumentParser) -> argparse.Namespace:
    """Parse the command line, and keep PETSc from reporting the same flags as unused."""
    PETSc.Options()["options_left"] = False
    return parser.parse_args()


def solve(case: Any, mesh: Any = None, **options: Any) -> mhd.Simulation:
    """Run a case to its final time."""
    simulation = mhd.Simulation(case.problem(case.mesh() if mesh is None else mesh), **options)
    simulation.run(case.until)
    return simulation


def exact_errors(case: Any, simulation: mhd.Simulation, norm: str = "L1") -> np.ndarray:
    """The relative errors of v and of H; for a vortex, of their components in the plane."""
    mesh, state = simulation.problem.mesh, simulation.state
    exact = case.exact(mesh, fd.Constant(simulation.time))
    count = 2 if isinstance(case, CASES["vortex"]) else 3
    power, dx = {"L1": 1, "L2": 2}[norm], fd.dx(domain=mesh, degree=6)

    def size(components: Iterable[Any]) -> float:
        return fd.assemble(sum(abs(entry) ** power for entry in components) * dx) ** (1 / power)

    # On hexahedra the element is of first order, and outputs show a field recovered from it.
    field, _ = recovery.shown_field(state)
    recovery.update_shown(state, [field])
    pairs = ((state.velocity, exact.velocity), (field, exact.magnetic_field))
    return np.array(
        [
            size(a[k] - b[k] for k in range(count)) / size(b[k] for k in range(count))
            for a, b in pairs
        ]
    )


def order(cells: Sequence[float], errors: Sequence[Any]) -> np.ndarray:
    """The fitted order of convergence, for each column of errors."""
    return -np.polyfit(np.log(cells), np.log(errors), 1)[0]


def tube_reference(name: str) -> np.ndarray:
    """The columns of a shock tube's reference solution."""
    return np.genfromtxt(DATA / f"{name}.csv", delimiter=",", names=True, skip_header=3)


def tube_errors(simulation: mhd.Simulation, name: str, column: str = "rho") -> np.ndarray:
    """The relative L1 and L2 errors of one quantity along the tube."""
    values, exact = _along_tube(simulation, name, column)
    return np.array([np.linalg.norm(values - exact, p) / np.linalg.norm(exact, p) for p in (1, 2)])


def tube_ringing(simulation: mhd.Simulation, name: str, column: str) -> float:
    """By what share its total variation exceeds the reference's."""
    found, exact = np.abs(np.diff(_along_tube(simulation, name, column))).sum(axis=1)
    return found / exact - 1


def _along_tube(simulation: mhd.Simulation, name: str, column: str) -> np.ndarray:
    reference, flat = tube_reference(name), [0] * (simulation.problem.mesh.geometric_dimension - 1)
    ends = [5e-5, *flat], [1 - 5e-5, *flat]
    points, values = mhd.sample_line(simulation, TUBE_QUANTITIES[column], *ends, count=10000)
    exact = np.interp(np.reshape(points, (10000, -1))[:, 0], reference["x"], reference[column])
    return np.array([values, exact])


def density_error(simulation: mhd.Simulation, name: str) -> float:
    """The relative L1 error of the nodal densities, against a periodic 2D reference."""
    from scipy.interpolate import RegularGridInterpolator  # Or the memory benchmark counts it.

    data, mesh = np.load(DATA / f"{name}_density.npz"), simulation.problem.mesh
    centres = np.pad(data["x"].astype(float), 1, "reflect", reflect_type="odd")
    values = np.pad(data["rho"].astype(float), 1, "wrap")
    nodes = fd.Function(fd.VectorFunctionSpace(mesh, "CG", 1)).interpolate(mesh.coordinates)
    exact = RegularGridInterpolator((centres, centres), values)(nodes.dat.data_ro[:, ::-1])
    error = np.abs(simulation.state.density.dat.data_ro - exact).sum()
    return mesh.comm.allreduce(error) / mesh.comm.allreduce(exact.sum())


def field_noise(simulation: mhd.Simulation) -> float:
    """The relative L2 distance of H from the area-weighted mean of its values at each vertex."""
    field, space = simulation.state.magnetic_field, simulation.state.velocity.function_space()
    test, at_vertices = fd.TestFunction(space), fd.dx(scheme="KMV", degree=1)
    sums, weights = (fd.assemble(f * at_vertices) for f in (fd.inner(field, test), sum(test)))
    average = fd.Function(space)
    average.dat.data_wo[:] = sums.dat.data_ro / weights.dat.data_ro
    return fd.norm(field - average) / fd.norm(field)


def drifts(simulation: mhd.Simulation) -> dict[str, float]:
    """How far the budgets are from closing over a run, and the largest weak divergence."""
    return diagnostics.drifts(simulation.history)


def iterations(simulation: mhd.Simulation) -> tuple[float, float]:
    """The mean Newton and Krylov iterations of a step."""
    row = simulation.diagnostics()
    return row["newton_iterations"] / row["step"], row["krylov_iterations"] / row["step"]


def run_row(title: str, simulation: mhd.Simulation) -> list[Any]:
    """A row under :data:`RUN_HEADER`."""
    history, (newton, krylov) = simulation.history, iterations(simulation)
    minima = [history[name].min() for name in ("min_density", "min_pressure")]
    counts = f"{newton:.1f} / {krylov:.1f}"
    return [title, simulation.steps, counts, *minima, *drifts(simulation).values()]


RUN_HEADER = ["run", "steps", "Newton / Krylov", "min ρ", "min p", "mass", "energy", "divergence"]


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a table from rank 0."""
    if fd.COMM_WORLD.rank == 0:
        print(format_table(title, header, rows), flush=True)
