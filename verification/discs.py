"""Thin Keplerian discs, in (r, z) and in a plane, and their magnetorotational instability."""

from __future__ import annotations

import dataclasses
import itertools
import math
from typing import Any

import firedrake as fd
import numpy as np
from scipy import linalg, optimize

import firedrake_mhd as mhd
from firedrake_mhd.cases.case import PLANAR, box
from verification import measures, nodal_values
from verification.axisymmetry import section
from verification.gas import GAS
from verification.meshes import jittered

SOUND = 0.05  # The isothermal speed of sound, and so H / R at r = 1.
ALFVEN, WAVELENGTH = 0.0235, 0.2


def strip(shape: str, cells: int = 80, irregular: bool = False) -> Any:
    """From r = 1 to 2, and periodic in z."""
    mesh = box([(1, 2, cells), (0, 4 / cells, 4)], shape, "y")
    return jittered(mesh, [cells, 4], 0.15) if irregular else mesh


def keplerian(mesh: Any, declared: bool = False, spin: float = 0.0) -> mhd.Problem:
    """A uniform disc in (r, z), seen from a frame with this spin."""
    r = fd.SpatialCoordinate(mesh)[0]
    disc = mhd.Primitive(
        density=1, velocity=(0, 0, r**-0.5 - fd.Constant(spin) * r), pressure=SOUND**2
    )
    terms = [mhd.Rotation(spin)] if spin else []
    rest = disc if declared else None
    return section(mesh, disc, equilibrium=rest, gravity=(-1 / r**2, 0, 0), terms=terms)


def stratified(shape: str, cells: int = 8, declared: bool = False) -> mhd.Problem:
    """An isothermal one round a point mass, three scale heights up and down, each of some cells."""
    mesh = box([(1, 1.5, 10 * cells), (-3 * SOUND, 3 * SOUND, 6 * cells)], shape, "")
    r, z = fd.SpatialCoordinate(mesh)
    distance = fd.sqrt(r**2 + z**2)
    density = fd.exp((1 / distance - 1 / r) / SOUND**2)
    disc = mhd.Primitive(density=density, velocity=(0, 0, r**-0.5), pressure=SOUND**2 * density)
    gravity = (-r / distance**3, -z / distance**3, 0)
    return section(mesh, disc, equilibrium=disc if declared else None, gravity=gravity)


def planar(mesh: Any, declared: bool = False, spin: float = 0.0) -> mhd.Problem:
    """The uniform disc in the (x, y) plane, or as a cylinder."""
    x, y, *z = fd.SpatialCoordinate(mesh)
    cubed, zeros = (x**2 + y**2) ** 1.5, [0] * len(z)
    turning = cubed**-0.5 - fd.Constant(spin)
    disc = mhd.Primitive(density=1, velocity=(-y * turning, x * turning, *zeros), pressure=SOUND**2)
    return mhd.Problem(
        mesh,
        initial=disc,
        equilibrium=disc if declared else None,
        gas=GAS,
        gravity=(-x / cubed, -y / cubed, *zeros),
        boundaries=mhd.Wall(),
        terms=[mhd.Rotation(spin)] if spin else [],
    )


def stirred(problem: mhd.Problem, mach: float) -> mhd.Problem:
    """With random velocities at the nodes."""
    velocity = fd.as_vector(problem.initial.velocity)
    noise = fd.Function(fd.VectorFunctionSpace(problem.mesh, "CG", 1, dim=len(velocity)))
    noise.dat.data[:] = mach * SOUND * np.random.default_rng(0).uniform(-1, 1, noise.dat.data.shape)
    return dataclasses.replace(problem, initial=problem.initial.replace(velocity=velocity + noise))


def ring(cells: int) -> Any:
    """From r = 1 to 2, with nearly square cells."""
    return mhd.annulus_mesh((cells, 8 * cells), inner=1, outer=2)


def unrest(problem: mhd.Problem, orbits: float, **options: Any) -> tuple[float, float]:
    """The largest v_r over the speed of sound at any node and step, and change of the heat."""
    simulation, mesh = mhd.Simulation(problem, **options), problem.mesh
    x = fd.SpatialCoordinate(mesh)
    outwards = np.column_stack([nodal_values.at_nodes(mesh, x[k]) for k in range(2)])
    outwards[:, 1] *= problem.geometry == "cartesian"
    outwards /= np.linalg.norm(outwards, axis=1, keepdims=True)
    most, until = 0.0, 2 * math.pi * orbits
    while simulation.time < until:
        simulation.step(until=until)
        radial = (simulation.state.velocity.dat.data_ro[:, :2] * outwards).sum(axis=1)
        most = max(most, np.abs(radial).max(initial=0))
    heat = simulation.history["internal_energy"]
    return max(mesh.comm.allgather(most)) / SOUND, np.abs(heat / heat[0] - 1).max()


def unstable_mode(count: int = 800) -> tuple[float, np.ndarray, np.ndarray]:
    """The fastest rate in a vertical field, some radii, and the radial displacement there.

    It is the compressible eigenvalue problem between walls, by finite differences.
    """
    edges, spacing = np.linspace(1, 2, count + 1, retstep=True)
    r, centres = edges[1:-1], (edges[1:] + edges[:-1]) / 2
    k, sound = 2 * math.pi / WAVELENGTH, GAS.gamma * SOUND**2
    tension = (k * ALFVEN) ** 2

    def lowest(rate: float) -> tuple[np.ndarray, np.ndarray]:
        stiffness = ((sound + ALFVEN**2) * rate**2 + tension * sound) / (rate**2 + k**2 * sound)
        stiffness /= spacing**2
        epicyclic = (4 * rate**2 / (rate**2 + tension) - 3) / r**3
        own = tension + rate**2 + epicyclic + stiffness * r * (1 / centres[1:] + 1 / centres[:-1])
        coupled = -stiffness * np.sqrt(r[1:] * r[:-1]) / centres[1:-1]
        return linalg.eigh_tridiagonal(own, coupled, select="i", select_range=(0, 0))

    rate = optimize.brentq(lambda rate: lowest(rate)[0][0], 1e-3, 1)
    return rate, r, lowest(rate)[1][:, 0] / np.sqrt(r)


def instability(shape: str, cells: int) -> tuple[float, float]:
    """The rate at some cells a wavelength, and the share of H_θ that is in other modes."""
    mesh = box([(1, 2, 5 * cells), (0, WAVELENGTH, cells)], shape, "y")
    r, z = fd.SpatialCoordinate(mesh)
    _, radii, shift = unstable_mode()
    profile = np.interp(nodal_values.at_nodes(mesh, r), radii, shift / np.abs(shift).max(), 0, 0)
    seed = fd.Function(fd.FunctionSpace(mesh, "CG", 1))
    seed.dat.data_wo[:] = 1e-9 * profile
    disc = mhd.Primitive(
        density=1,
        velocity=(seed * fd.cos(2 * math.pi * z / WAVELENGTH), 0, r**-0.5),
        pressure=SOUND**2,
        magnetic_field=(0, ALFVEN, 0),
    )
    simulation = mhd.Simulation(section(mesh, disc, gravity=(-1 / r**2, 0, 0)))
    points = [*itertools.product(np.linspace(1, 2, 101), WAVELENGTH * np.arange(cells) / cells)]
    sizes = []
    for time in (12, 18):
        simulation.run(time)
        field = mhd.sample(simulation, "magnetic_field_theta", points).reshape(-1, cells)
        sizes.append(np.linalg.norm(np.fft.rfft(field), axis=0))
    others = np.linalg.norm(np.delete(sizes[1], 1))
    return math.log(sizes[1][1] / sizes[0][1]) / 6, others / sizes[1][1]


def discs() -> None:
    """Discs at rest, and the instability."""
    rows: list[list[Any]] = []
    for shape in PLANAR:
        makers = {
            "uniform": lambda declared, s=shape: keplerian(strip(s), declared),
            "irregular": lambda declared, s=shape: keplerian(strip(s, irregular=True), declared),
            "stratified": lambda declared, s=shape: stratified(s, declared=declared),
        }
        for name, make in makers.items():
            rows.append([name, shape, *unrest(make(False), 10), unrest(make(True), 10)[0]])
    measures.print_table("Ten orbits in (r, z)", ["disc", "cells", "v_r", "heat", "declared"], rows)

    rows = []
    for spin in (0, 0.6):
        errors = [unrest(planar(ring(n), spin=spin), 2)[0] for n in (16, 32, 64)]
        order = f"{measures.order((16, 32, 64), errors):.2f}"
        rows.append([str(spin), *errors, order, unrest(planar(ring(16), True, spin), 2)[0]])
    header = ["frame's spin", "N = 16", "32", "64", "order", "declared"]
    measures.print_table("Two orbits in a plane: v_r", header, rows)

    rows, theory = [], unstable_mode()[0]
    for shape, cells in itertools.product(PLANAR, (16, 32)):
        rate, others = instability(shape, cells)
        rows.append([shape, cells, f"{rate:.4f}", f"{theory:.4f}", others])
    header = ["cells", "a wavelength", "rate", "theory", "other modes"]
    measures.print_table("The magnetorotational instability", header, rows)
