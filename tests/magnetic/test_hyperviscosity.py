"""The damping of the velocity at the scale of the cells."""

import dataclasses

import firedrake as fd
import numpy as np
import pytest

import firedrake_mhd as mhd
from firedrake_mhd.cases import CASES
from firedrake_mhd.cases.case import SHAPES, box
from firedrake_mhd.discrete.geometry.cells import Cells
from firedrake_mhd.magnetic.damping.roughness import Roughness
from tests.checks import assert_conserved
from tests.marks import cases, every_shape, slow
from tests.problems import advanced, largest, small_mesh
from verification import measures
from verification.gas import GAS
from verification.meshes import jittered
from verification.steady_fields import periodic_square


def places(cells):
    space = cells.nodal_vectors(cells.dimension)
    points = fd.Function(space).interpolate(fd.SpatialCoordinate(cells.mesh)).dat.data_ro
    return points.reshape(-1, cells.dimension)


@pytest.mark.ranks(1, slow(3))
@every_shape(quick=["triangle"])
def test_a_linear_function_is_not_rough_even_beside_a_wall(shape):
    counts = [5] * SHAPES[shape]
    cells = Cells(jittered(box([(0, 1, 5)] * len(counts), shape, ""), counts))
    roughness, x = Roughness(cells), places(cells)
    assert largest(roughness(1 + 3 * x)) < 1e-13 < 1e-3 < largest(roughness(x**2))
    first, second = np.random.default_rng(0).normal(size=(2, *x.shape))
    products = np.vdot(first, roughness(second)), np.vdot(roughness.transposed(first), second)
    assert cells.comm.allreduce(products[0] - products[1]) == pytest.approx(0, abs=1e-12)


@cases("shape", ["quadrilateral", "hexahedron"])
def test_roughness_has_its_symbol_on_a_lattice(shape):
    cells = Cells(box([(0, 1, 6)] * SHAPES[shape], shape, "xyz"))
    for wave in ([1, 0, 0], [2, 1, 1], [3, 1, 0]):
        k = 2 * np.pi * np.array(wave[: cells.dimension])
        mode = np.cos(places(cells) @ k)[:, None]
        symbol = 1 - np.prod(np.cos(k / 12) ** 2)
        assert largest(Roughness(cells)(mode) - symbol * mode) < 1e-13


def long_mesh(shape, periodic):
    counts = [24, 4, 4][: SHAPES[shape]]
    return jittered(box([(0, n / 24, n) for n in counts], shape, periodic), counts)


def damped_noise(mesh, field, **keywords):
    """A strong field's explicit damping of noise, in a density that varies by eight decades."""
    random = np.random.default_rng(mesh.comm.rank)
    density = fd.Function(fd.FunctionSpace(mesh, "CG", 1))
    density.dat.data[:] = 10 ** random.uniform(-8, 0, len(density.dat.data))
    density.interpolate(fd.conditional(fd.SpatialCoordinate(mesh)[0] < 0.1, density, 1))
    initial = mhd.Primitive(
        density=density, velocity=(0, 0, 0), pressure=density, magnetic_field=field
    )
    parts = mhd.Simulation(mhd.Problem(mesh, initial=initial, gas=GAS, **keywords))._discretisation
    velocity = random.normal(size=(len(density.dat.data), 3))
    parts.problem.boundary.constrain(velocity)
    data = dataclasses.replace(parts.magnetic._begin(0.0, 1.0), velocity=velocity)
    change, heat, *_ = parts.magnetic._damping.finish(data, 0 * velocity)
    mass = (data.density * parts.problem.cells.lumped_mass)[:, None]
    lost = -mesh.comm.allreduce(np.vdot(mass * change, velocity + change / 2))
    assert heat.min(initial=0) >= 0 and mesh.comm.allreduce(heat.sum()) == pytest.approx(
        lost, 1e-12
    )
    assert lost > 0.02 * mesh.comm.allreduce(mass.sum()) and largest(change) < 2 * largest(velocity)
    return mass * change, parts.problem.cells


@pytest.mark.ranks(1, slow(3))
@cases("shape", list(SHAPES)[1:], quick=["triangle"])
def test_it_keeps_the_momentum_and_turns_kinetic_energy_into_heat(shape):
    impulses, cells = damped_noise(long_mesh(shape, "xyz"), (30, 10, 0))
    assert largest(cells.comm.allreduce(impulses.sum(axis=0))) < 1e-13 * largest(impulses)


@pytest.mark.slow
@pytest.mark.ranks(1, 3)
def test_it_keeps_the_angular_momentum_in_a_pipe():
    impulses, cells = damped_noise(
        long_mesh("triangle", ""), (0, 30, 0), geometry="axisymmetric", boundaries=mhd.Wall()
    )
    torque = cells.comm.allreduce(cells.node_radii @ impulses[:, 2])
    assert abs(torque) < 1e-13 * largest(impulses)


@pytest.mark.ranks(1, slow(3))
def test_the_budget_closes_where_it_pulls_on_an_inflow():
    mesh = small_mesh("triangle")
    x, y = 6 * fd.SpatialCoordinate(mesh)
    initial = mhd.Primitive(
        density=1,
        velocity=(1, fd.sin(5 * y), fd.cos(4 * x + 3 * y)),
        pressure=1,
        magnetic_field=(20 * fd.sin(y), 0, 20 * fd.cos(y)),
    )
    boundaries = {1: mhd.Inflow(initial), 2: mhd.Outflow(), "default": mhd.Wall()}
    problem = mhd.Problem(mesh, initial=initial, gas=GAS, boundaries=boundaries)
    simulation = advanced(problem, 4, max_change=None)
    assert simulation._discretisation.magnetic._equations.data.viscosity is not None
    assert measures.drifts(simulation)["energy"] < 1e-11


@pytest.mark.parametrize(
    ("physics", "options", "solver"),
    [
        ({}, {"pc_type": "none"}, "mass"),
        slow({"resistivity": 30}, {}, "resistive"),
        slow({"terms": [mhd.Hall(1)]}, {}, "ohm"),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_the_solvers_that_eliminate_the_velocity_solve_the_same_step(physics, options, solver):
    problem = CASES["twisted-cell"](field=10).problem(periodic_square("jittered", 8))
    problem = dataclasses.replace(problem, **physics)
    ours, direct = (
        advanced(problem, 1, solver_parameters=chosen) for chosen in (options, {"pc_type": "lu"})
    )
    magnetic = ours._discretisation.magnetic
    assert magnetic._equations.data.viscosity is not None
    assert magnetic._solvers.built[solver].iterations[0] > 0
    assert largest(ours.state.velocity.dat.data_ro - direct.state.velocity.dat.data_ro) < 1e-7
    assert_conserved(ours)
