"""A declaration removes the scheme's error, and nothing else."""

import math
import re
import warnings

import firedrake as fd
import numpy as np
import pytest

import firedrake_mhd as mhd
from firedrake_mhd.discrete.imbalance import declared_forces
from firedrake_mhd.discrete.problem import discretised
from tests.marks import slow
from tests.problems import advanced, largest
from verification import measures
from verification.axisymmetry import d_shape, section
from verification.gas import GAS
from verification.meshes import jittered

pytestmark = pytest.mark.filterwarnings("ignore:the equilibrium is out of balance")


def declared(mesh, rest, **keywords):
    keywords = {"gas": GAS, "boundaries": mhd.Wall(), **keywords}
    return mhd.Problem(mesh, initial=rest, equilibrium=rest, **keywords)


def air(mesh, height, points=None, digits=17):
    """It balances if the scale height is 1. With `points`, it comes from a table."""
    level = fd.exp(-fd.SpatialCoordinate(mesh)[0] / fd.Constant(height))
    if points:
        table = np.exp(-np.linspace(0, 2, points) / height).round(digits)
        level = mhd.from_grid(mesh, table, lower=(0,), upper=(2,), at="nodes")
    rest = mhd.Primitive(density=level, velocity=(0, 0), pressure=level)
    return declared(mesh, rest, gravity=(-1, 0))


@pytest.mark.ranks(1, slow(3))
@pytest.mark.parametrize(("height", "points"), [(1.001, None), (1.3, None), (1.05, 65), (1.3, 17)])
def test_an_atmosphere_of_the_wrong_height_falls(height, points):
    simulation = mhd.Simulation(air(fd.IntervalMesh(64, 2), height, points))
    simulation.run(0.5)
    found = mhd.sample(simulation, "velocity_x", np.linspace(0.875, 1.125, 17)[:, None]).mean()
    assert found == pytest.approx(-0.5 * (1 - 1 / height), rel=0.03)
    assert measures.drifts(simulation)["energy"] < 1e-12


@pytest.mark.parametrize(("points", "digits"), [(None, 17), (65, 17), (9, 17), (201, 17), (65, 3)])
def test_one_that_balances_as_well_as_its_data_do_rests(points, digits):
    mesh = jittered(fd.IntervalMesh(64, 2), [64], 0.15)
    simulation = advanced(air(mesh, 1, points, digits), 20)
    assert largest(simulation.state.velocity.dat.data_ro) < 1e-13


@pytest.mark.slow
@pytest.mark.ranks(1, 3)
@pytest.mark.parametrize("degree", [1, 2])
def test_a_solved_grad_shafranov_state_rests_unless_its_pressure_is_wrong(degree):
    mesh = d_shape(1)
    r = fd.SpatialCoordinate(mesh)[0]
    space = fd.FunctionSpace(mesh, "CG", degree)
    flux, test = fd.Function(space), fd.TestFunction(space)
    residual = (fd.dot(fd.grad(flux), fd.grad(test)) / r - r * test) * fd.dx(degree=6)
    fd.solve(residual == 0, flux, bcs=fd.DirichletBC(space, 0, "on_boundary"))

    def speed(slope):
        rest = mhd.Primitive(
            density=1,
            velocity=(0, 0, 0),
            pressure=0.02 + fd.Constant(slope) * flux,
            magnetic_field=(0, 0, 1 / r),
            vector_potential=flux / r,
        )
        return largest(
            advanced(section(mesh, rest, equilibrium=rest), 5).state.velocity.dat.data_ro
        )

    assert speed(1) < 1e-12 and speed(1.5) > 1e-4


def test_a_strong_field_that_is_out_of_balance_moves_as_if_nothing_were_declared():
    mesh = fd.IntervalMesh(64, 1)
    (x,) = fd.SpatialCoordinate(mesh)
    field = (0, 10 + fd.cos(math.pi * x) / 100)
    rest = mhd.Primitive(density=1, velocity=(0, 0), pressure=1, magnetic_field=field)
    simulation = mhd.Simulation(declared(mesh, rest))
    speed = math.sqrt(100 + GAS.gamma)
    simulation.run(0.5 / speed)
    assert mhd.sample(simulation, "velocity_x", [[0.5]]) == pytest.approx(0.1 / speed, rel=0.01)
    assert measures.drifts(simulation)["energy"] < 1e-12


def test_a_flow_that_carries_its_density_off_does_so():
    mesh = fd.PeriodicUnitIntervalMesh(64)
    wave = 2 * math.pi * fd.SpatialCoordinate(mesh)[0]
    rest = mhd.Primitive(density=1 + fd.sin(wave) / 5, velocity=(0.5, 0), pressure=1)
    simulation = mhd.Simulation(mhd.Problem(mesh, initial=rest, equilibrium=rest, gas=GAS))
    simulation.run(0.5)
    assert mhd.sample(simulation, "density", [[0], [0.5]]) == pytest.approx([0.8, 1.2], abs=2e-3)
    assert max(measures.drifts(simulation).values()) < 1e-12


@pytest.mark.ranks(1, slow(2))
@pytest.mark.parametrize(
    ("velocity", "field", "message"),
    [
        (lambda x: (0, fd.sin(math.pi * x)), (1, 0), r"changes its field: .* size 3\.\d+ at \("),
        (lambda x: (0.3 + 0 * x, 0), None, r"speed 0.3 at \(.*\), where a wall forbids it"),
        (lambda x: (0, 0.3), (1, 0), "slips along .* give the wall the same `velocity`"),
    ],
)
def test_a_flow_that_the_field_or_a_wall_forbids_is_refused(velocity, field, message):
    mesh = fd.IntervalMesh(32, 1)
    flow = velocity(fd.SpatialCoordinate(mesh)[0])
    rest = mhd.Primitive(density=1, velocity=flow, pressure=1, magnetic_field=field)
    with pytest.raises(mhd.SetupError, match=message):
        mhd.Simulation(declared(mesh, rest))


@pytest.mark.ranks(1, slow(2))
def test_only_a_state_out_of_balance_draws_a_warning():
    mesh = fd.SquareMesh(16, 16, 4)
    x, y = fd.SpatialCoordinate(mesh) - fd.as_vector([2, 2])
    # One set of forms for all states: a Bennett pinch, a sheared field and an atmosphere.
    pinch, confined, sheared, weight, gravity = constants = [fd.Constant(0) for _ in range(5)]
    core = 1 / (1 + x**2 + y**2)
    rest = mhd.Primitive(
        density=1,
        velocity=(0, 0, 0),
        pressure=5 + confined * core**2 / 2 - weight * y,
        magnetic_field=(
            -pinch * y * core,
            pinch * x * core + sheared * fd.sin(x),
            sheared * fd.cos(x),
        ),
    )
    problem = declared(mesh, rest, gravity=(0, -gravity, 0))

    def messages(*values):
        for constant, value in zip(constants, values, strict=True):
            constant.assign(value)
        with warnings.catch_warnings(record=True, action="always") as caught:
            forces = declared_forces(discretised(problem))
        texts = mesh.comm.allreduce([str(w.message) for w in caught])
        assert (largest(np.hstack(forces[1:])) > 0) == bool(texts)
        return texts

    assert not messages(1, 1, 0, 0, 0)
    assert not messages(0, 0, 1000, 1, 1)
    (lighter,) = messages(0, 0, 1000, 1, 0.8)
    assert "the size 0.2 at" in lighter
    (unconfined,) = messages(1, 0.5, 0, 0, 0)
    size, *place = map(float, re.search(r"size (\S+) at \((\S+), (\S+)\)", unconfined).groups())
    # Half of 2 r / (1 + r²)³, which peaks at r² = 1/5.
    assert size == pytest.approx(0.259, rel=0.35)
    assert math.dist(place, (2, 2)) == pytest.approx(0.447, abs=0.25)
