"""One timed piece of work, in a process of its own. speed.py runs these, and reads their JSON."""

from __future__ import annotations

import dataclasses
import json
import resource
import sys
import tempfile
import time
import timeit
from functools import partial
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

import firedrake_mhd as mhd
from firedrake_mhd.cases import CASES
from firedrake_mhd.cases.case import PLANAR
from setups import SETUPS
from verification import measures
from verification.axisymmetry import pipe, section, swirl
from verification.steady_fields import velocity_change
from verification.steady_fields_3d import cube, flute_flow
from verification.stirred_box import stirred_box

_PHASES = {"euler": ("MHDEulerMaxStep", "MHDEulerAdvance"), "magnetic": ("MHDMagneticStep",)}
_REST = mhd.Primitive(density=0.22, velocity=(0, 0), pressure=0.13)
_STIFF = 100 * 0.22 / (4 * 0.228)
_SOURCES = {
    "Coriolis": mhd.Source(force=lambda s: s.density * fd.perp(s.velocity)),
    "heating": mhd.Source(heating=lambda s: fd.exp(-s.time) * s.density * s.magnetic_field**2),
}


# The implicit ones are at 100 times the explicit limit of a step of 0.228 h, for ρ near 0.22.
_TERMS = {
    "cooling": lambda h: mhd.Cooling(((0.1, 0.5, 1, 5), (0.1, 1, 0.5, 1))),
    "rotation": lambda h: mhd.Rotation(1),
    "sponge": lambda h: mhd.Sponge(lambda s: fd.max_value(10 * s.x[0] - 8, 0), _REST),
    "viscosity": lambda h: mhd.Viscosity(_STIFF * h),
    "conduction": lambda h: mhd.Conduction(1.5 * _STIFF * h),
    "parallel conduction": lambda h: mhd.Conduction(parallel=1.5 * _STIFF * h),
    "Spitzer conduction": lambda h: mhd.Conduction(
        parallel=lambda s: 1.5 * _STIFF * h * (s.temperature / 0.6) ** 2.5
    ),
    "electric field": lambda h: mhd.ElectricField(lambda s: (0, 0, fd.sin(2 * fd.pi * s.x[0]))),
    "Hall": lambda h: mhd.Hall(h),
    "saturated conduction": lambda h: dataclasses.replace(
        _TERMS["Spitzer conduction"](h), saturation=1.5
    ),
    "ambipolar": lambda h: mhd.Ambipolar(h),
    "stiff ambipolar": lambda h: mhd.Ambipolar(2000 * h),
    "self-gravity": lambda h: mhd.SelfGravity(1),
}


def _with_physics(problem: mhd.Problem, name: str, spacing: float) -> mhd.Problem:
    """Orszag-Tang with one more piece of physics."""
    initial, changes = problem.initial, dict[str, Any]()
    if name in ("Hall", "three components"):
        vectors = {key: (*getattr(initial, key), 0) for key in ("velocity", "magnetic_field")}
        changes["initial"] = initial.replace(**vectors)
    if name == "tracer":
        dye = fd.sin(2 * fd.pi * fd.SpatialCoordinate(problem.mesh)[0])
        changes["initial"] = initial.replace(tracers={"dye": dye})
    elif name == "isothermal gas":
        changes["gas"] = mhd.IsothermalGas(sound_speed=0.6**0.5)
    elif name == "resistivity of the current":
        changes["resistivity"] = lambda s: 1e-4 * fd.max_value(1, s.current_density**2 / 400)
    elif name != "three components":
        changes["terms"] = [_SOURCES.get(name) or _TERMS[name](spacing)]
    return dataclasses.replace(problem, **changes)


def _phase_seconds() -> np.ndarray:
    return np.array(
        [
            sum(PETSc.Log.Event(name).getPerfInfo()["time"] for name in names)
            for names in _PHASES.values()
        ]
    )


def _timed(simulation: mhd.Simulation, until: float, steps: int | None) -> dict[str, float]:
    """Time the loop, up to a time or for some steps."""
    before, start = _phase_seconds(), time.perf_counter()
    first = simulation.diagnostics()
    if steps is None:
        simulation.run(until)
    for _ in range(steps or 0):
        simulation.step()
    seconds, last = time.perf_counter() - start, simulation.diagnostics()
    count, nodes = last["step"] - first["step"], simulation.state.density.function_space().dim()
    phases = dict(zip(_PHASES, (_phase_seconds() - before) / (count * nodes), strict=True))
    counts = {
        name: (last[f"{name}_iterations"] - first[f"{name}_iterations"]) / count
        for name in ("newton", "krylov", "viscosity", "conduction")
        if f"{name}_iterations" in last
    }
    return {
        "seconds": seconds,
        "steps": count,
        "nodes": nodes,
        "step": seconds / (count * nodes),
        "peak": 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
        **phases,
        **counts,
    }


def case(name: str, steps: int | None = None, **parameters: Any) -> dict[str, float]:
    """A case with default options: to its end, or some steps after the first three."""
    chosen = CASES[name](**parameters)
    if steps is None:
        # Loads the code that a first step needs, which is not the time loop's cost.
        measures.solve(CASES[name](**{**parameters, "until": chosen.until / 100}))
    simulation = mhd.Simulation(chosen.problem(chosen.mesh()))
    for _ in range(0 if steps is None else 3):
        simulation.step()
    before = simulation.state.velocity.dat.data_ro.copy() if name == "twisted-cell" else None
    result = _timed(simulation, chosen.until, steps)
    if before is not None:
        result["v"] = velocity_change(simulation, before)
    elif steps is None and hasattr(chosen, "exact"):
        result["v"], result["B"] = measures.exact_errors(chosen, simulation)
    return result


def real(name: str, until: float = 0, steps: int | None = None, **parameters: Any) -> Any:
    """One of setups.py: from its start to a time, or some steps after the first three."""
    if steps is None:  # Loads the code, which is not the time loop's cost.
        SETUPS[name](**{**parameters, "cells": 8}).run(until / 10)
    simulation = SETUPS[name](**parameters)
    for _ in range(0 if steps is None else 3):
        simulation.step()
    return _timed(simulation, until, steps)


def in_turns(
    name: str, steps: int, turns: int, physics: str | None = None, **parameters: Any
) -> dict[str, float]:
    """A case that takes some steps for each line of input, and reports them before it waits."""
    if name in SETUPS:
        simulation = SETUPS[name](**parameters)
    else:
        chosen = CASES[name](**parameters)
        problem = chosen.problem(chosen.mesh())
        simulation = mhd.Simulation(
            _with_physics(problem, physics, 1 / chosen.cells) if physics else problem
        )
    result = _timed(simulation, 0, 3)
    for _ in range(turns):
        _report(result)
        if fd.COMM_WORLD.rank == 0:
            input()
        # A blocking call would spin, and take a core from the run whose turn it is.
        request = fd.COMM_WORLD.Ibarrier()
        while not request.Test():
            time.sleep(0.002)
        fd.COMM_WORLD.Barrier()
        result = _timed(simulation, 0, steps)
    return result


def stirred(shape: str, cells: int, courant: float, steps: int) -> dict[str, float]:
    """Steps at a given Courant number, after the first.

    A cell's shape means an oblique field in a periodic box. Loops are tied to walls at their ends.
    """
    loop: dict[str, Any] = {}
    if shape == "line-tied box":
        loop = {"mesh": mhd.box_mesh([cells] * 3, (0, 0, 0), (1, 1, 1)), "direction": (0, 0, 1)}
    elif shape == "line-tied cylinder":
        loop = {"mesh": mhd.cylinder_mesh((cells, cells), 0.5, length=1), "direction": (0, 0, 1)}
    simulation = stirred_box("hexahedron" if loop else shape, cells, courant, **loop)
    simulation.step()
    return _timed(simulation, 0, steps)


def flute(cells: int) -> dict[str, float]:
    """The flute flow on hexahedra in a field of 100, after a short run that loads the code."""
    for until in (0.01, 0.5):
        simulation = mhd.Simulation(flute_flow(cube("hexahedron", cells), 100))
        before = simulation.state.velocity.dat.data_ro.copy()
        result = _timed(simulation, until, None)
    return {**result, "v": velocity_change(simulation, before)}


def sections(cells: int) -> dict[str, float]:
    """The step of one swirl in a pipe, and in a plane channel. They take turns."""
    runs = {}
    for shape in PLANAR:
        mesh = pipe(shape, cells)
        for geometry in ("axisymmetric", "cartesian"):
            problem = dataclasses.replace(section(mesh, swirl(mesh)), geometry=geometry)
            runs[shape, geometry] = mhd.Simulation(problem)
            _timed(runs[shape, geometry], 0, 3)
    turns = [{key: _timed(run, 0, 3)["step"] for key, run in runs.items()} for _ in range(15)]
    return {" ".join(key): float(np.mean([turn[key] for turn in turns])) for key in runs}


def stored_frames(frames: int) -> dict[str, float]:
    """The seconds and the peak bytes to load the last of so many frames of a 64² mesh."""
    chosen, folder = CASES["orszag-tang"](cells=64), tempfile.TemporaryDirectory()
    simulation = mhd.Simulation(chosen.problem(chosen.mesh()), max_dt=1e-4)
    path = f"{folder.name}/frames.h5"
    simulation.run(1e-4 * (frames - 1), outputs=[mhd.Snapshots(path, interval=1e-4)])
    assert len(mhd.load(path).times) == frames
    seconds = min(timeit.repeat(lambda: mhd.load(path), number=1, repeat=5))
    return {"seconds": seconds, "peak": 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss}


def gridded(cells: int) -> dict[str, float]:
    """The time to sample density and field on a grid of the mesh's size, in steps."""
    for count in (16, cells):  # The first loads the code.
        chosen = CASES["orszag-tang"](cells=count)
        simulation = mhd.Simulation(chosen.problem(chosen.mesh()))
        _timed(simulation, 0, 3)
        step, start = _timed(simulation, 0, 5)["seconds"] / 5, time.perf_counter()
        mhd.sample_grid(simulation, ["density", "magnetic_field"], count)
    return {"steps": (time.perf_counter() - start) / step}


def measuring(cells: int) -> dict[str, float]:
    """The seconds of a step of the bipole in a weak field, and of each measurement after it."""
    for count in (8, cells):  # The first loads the code.
        simulation = SETUPS["bipole"](cells=count, field=3)
        _timed(simulation, 0, 3)
        seconds = {"step": _timed(simulation, 0, 5)["seconds"] / 5}
        seeds = np.random.default_rng(0).uniform((-1, -1, 0), (1, 1, 2), (10_000, 3))
        seen = {"direction": (1, 2, 3), "pixels": 512, "response": ((0.5, 1, 2), (0, 1, 0))}
        jobs = {
            "10,000 field lines": partial(mhd.field_lines, simulation, seeds),
            "a map of connectivity, 128²": partial(mhd.connectivity, simulation, "bottom"),
            "an image, 512²": partial(mhd.line_of_sight, simulation, "emission_measure", **seen),
            "the free energy": partial(mhd.free_energy, simulation),
            "the relative helicity": partial(mhd.relative_helicity, simulation),
        }
        seconds |= {title: timeit.timeit(job, number=1) for title, job in jobs.items()}
    return seconds


def plain_firedrake(cells: int) -> dict[str, float]:
    """The paper's recipe for the magnetic solve: assembled, BiCGStab, no preconditioner."""
    chosen = CASES["orszag-tang"](cells=cells)
    mesh = chosen.mesh()
    initial = chosen.problem(mesh).initial
    space = fd.VectorFunctionSpace(mesh, "CG", 1) * fd.FunctionSpace(mesh, "N2curl", 1)
    old, new = fd.Function(space), fd.Function(space)
    old.sub(0).interpolate(fd.as_vector(initial.velocity))
    old.sub(1).project(fd.as_vector(initial.magnetic_field))
    (v0, h0), (v1, h1), (w, psi) = fd.split(old), fd.split(new), fd.TestFunctions(space)
    v, h, dt = (v0 + v1) / 2, (h0 + h1) / 2, fd.Constant(0.1875 / cells)
    turned = fd.as_vector([h[1], -h[0]])
    form = initial.density * fd.dot(v1 - v0, w) * fd.dx(scheme="KMV", degree=1)
    form += (fd.dot(h1 - h0, psi) + dt * fd.dot(turned, fd.curl(h) * w - fd.curl(psi) * v)) * fd.dx
    parameters = {
        "mat_type": "aij",
        "snes_linesearch_type": "basic",
        "snes_rtol": 1e-10,
        "ksp_type": "bcgs",
        "ksp_rtol": 1e-5,
        "pc_type": "none",
    }
    solver = fd.NonlinearVariationalSolver(
        fd.NonlinearVariationalProblem(form, new), solver_parameters=parameters
    )
    seconds = []
    for _ in range(6):
        new.assign(old)
        start = time.perf_counter()
        solver.solve()
        seconds.append(time.perf_counter() - start)
    return {"step": float(np.median(seconds[1:])) / cells**2}


def _report(result: dict[str, float]) -> None:
    if fd.COMM_WORLD.rank == 0:
        print(json.dumps(result), flush=True)


if __name__ == "__main__":
    PETSc.Log.begin()
    _report(globals()[sys.argv[1]](**json.loads(sys.argv[2])))
