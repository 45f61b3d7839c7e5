"""Atmospheres, and declared equilibria as the gas sees them."""

import dataclasses
import math

import firedrake as fd
import numpy as np
import pytest

import firedrake_mhd as mhd
from firedrake_mhd.cases.case import SHAPES
from tests.checks import assert_positive
from tests.marks import cases, every_shape, slow
from tests.problems import Meddler, advanced, largest, rough_problem, small_mesh, swirl
from verification import measures
from verification.atmospheres import (
    atmosphere,
    column,
    rest_errors,
    seeded_layer_rate,
    torsional_energy,
    wave_error,
)
from verification.gas import GAS
from verification.rayleigh_taylor import layer_rate

FLAT = ["interval", "triangle", "quadrilateral"]


@cases("shape", FLAT, quick=["interval"])
def test_polytropes_rest_undeclared_and_other_atmospheres_converge(shape):
    mesh = column(shape, 16, 10, irregular=True)
    for kind in ("isothermal", "polytropic"):
        assert rest_errors(mesh, kind, 3).max() < 1e-12
    errors = [rest_errors(column(shape, cells, 10), "warming", 2) for cells in (32, 64)]
    assert np.all(measures.order((32, 64), errors) > 1.8)


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize("declared", [False, True])
def test_sound_and_gravity_waves_converge(declared):
    for branch in ("sound", "gravity"):
        errors = [wave_error("triangle", cells, branch, declared) for cells in (16, 32)]
        assert errors[0] < 0.07 and errors[1] < 0.07 / 2**1.8


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize("declared", [False, True])
def test_a_heavy_layer_grows_at_its_rate_from_a_tiny_seed(declared):
    assert seeded_layer_rate(32, "triangle", declared) == pytest.approx(layer_rate(0), rel=0.05)


@pytest.mark.slow
@pytest.mark.optimised
def test_an_alfven_wave_does_not_feel_the_gradient_of_the_pressure():
    assert torsional_energy(0.9) == pytest.approx(1, abs=0.01)


def any_state(mesh, components):
    """No force of the gas balances it, as in a pinch."""
    return swirl(mesh, components).replace(velocity=[0] * components, magnetic_field=None)


@pytest.mark.filterwarnings("ignore:the equilibrium is out of balance")
@every_shape(quick=["interval"])
def test_the_euler_step_alone_holds_any_declared_state(shape):
    mesh, components = small_mesh(shape), max(2, SHAPES[shape])
    rest = any_state(mesh, components)
    problem = mhd.Problem(
        mesh,
        initial=rest,
        equilibrium=rest,
        gas=GAS,
        gravity=[-1.0] * components,
        boundaries={1: mhd.Inflow(rest), 2: mhd.Outflow(), "default": mhd.Wall()},
    )
    state = mhd.Simulation(problem).splitting.state
    start = state.conserved.dat.data_ro.copy()
    for viscosity in ("commutator", "entropy", "first-order")[: 3 if shape == "interval" else 1]:
        stepper = mhd.GraphViscosity(viscosity=viscosity).bind(problem)
        stepper.take_forces()
        for _ in range(200):
            stepper.advance(state, 0, 0.9 * stepper.max_step(state))
        assert largest(state.conserved.dat.data_ro - start) < 1e-13


def sheet(mesh, kick=0.0):
    """Pressure, weight and the Lorentz force all take part."""
    x, y = fd.SpatialCoordinate(mesh)
    field = fd.tanh(4 * y - 2)
    rest = mhd.Primitive(
        density=fd.exp(-y),
        velocity=(0, 0),
        pressure=fd.exp(-y) + (1 - field**2) / 2,
        magnetic_field=(field, 0),
    )
    flow = (0, fd.Constant(kick) * fd.sin(math.pi * x) * fd.sin(math.pi * y))
    return mhd.Problem(
        mesh,
        initial=rest.replace(velocity=flow),
        equilibrium=rest,
        gas=GAS,
        gravity=(0, -1),
        boundaries={4: mhd.Outflow(), "default": mhd.Wall()},
    )


@pytest.mark.slow
@pytest.mark.ranks(1, 2)
@pytest.mark.filterwarnings("error:the equilibrium")
def test_an_equilibrium_and_its_budgets_survive_a_restart(shared_path):
    for kick in (0.0, 0.1):
        path = shared_path / f"{kick}.h5"
        unbroken = mhd.Simulation(sheet(small_mesh("triangle"), kick))
        unbroken.run(0.2, outputs=[mhd.Checkpoint(path)])
        restarted = mhd.Simulation.from_checkpoint(path, sheet)
        first, second = unbroken.run(0.4), restarted.run(0.4)
        assert measures.drifts(restarted)["energy"] < 1e-10
        for name in ("gravity_work", "equilibrium_work", "kinetic_energy"):
            np.testing.assert_allclose(first[name], second[name], rtol=1e-6, atol=1e-12)
            assert (abs(second[name][-1]) > 1e-6) == (kick > 0)
        assert kick or largest(restarted.state.velocity.dat.data_ro) < 1e-12


@pytest.mark.filterwarnings("ignore:the equilibrium is out of balance")
@pytest.mark.parametrize("declared", [slow(False), True])
@pytest.mark.parametrize("shape", ["interval", slow("triangle")])
def test_rough_states_stay_admissible_under_strong_gravity(shape, declared):
    for seed, gamma in enumerate((1.1, 1.4, 3)):
        problem = rough_problem(shape, seed, 8, mhd.IdealGas(gamma=gamma))
        rest = atmosphere(problem.mesh, "isothermal")[0] if declared else None
        problem = dataclasses.replace(problem, gravity=(-1e3, -1e3), equilibrium=rest)
        simulation = advanced(problem, 30)
        drifts = measures.drifts(simulation)
        assert_positive(simulation, rejections=15 if declared else 4)
        assert drifts["mass"] < 1e-12 and drifts["energy"] < 1e-10


def test_a_users_solver_gets_gravity_once_and_cannot_hold_an_equilibrium():
    mesh, rest = (
        fd.PeriodicUnitIntervalMesh(8),
        mhd.Primitive(density=1, velocity=(0, 0), pressure=1),
    )
    problem, own = (
        mhd.Problem(mesh, initial=rest, gas=GAS, gravity=(2, 0)),
        Meddler(lambda *_: None),
    )
    assert mhd.Simulation(problem, euler=own).run(0.5)["momentum_x"][-1] == pytest.approx(1)
    with pytest.raises(mhd.SetupError, match="Meddler cannot hold an equilibrium"):
        mhd.Simulation(dataclasses.replace(problem, equilibrium=rest), euler=own)


class Wrapper(Meddler):
    def take_forces(self):
        self.stepper.take_forces()


@pytest.mark.parametrize("declared", [False, slow(True)])
def test_a_wrapper_of_the_built_in_solver_that_passes_the_forces_on_holds_an_atmosphere(declared):
    mesh = column("interval", 16, 10, irregular=True)
    rest, gravity = atmosphere(mesh, "warming" if declared else "isothermal")
    problem = mhd.Problem(mesh, initial=rest, gas=GAS, gravity=gravity, boundaries=mhd.Wall())

    def speed(problem, kind):
        return largest(
            advanced(problem, 10, euler=kind(lambda *_: None)).state.velocity.dat.data_ro
        )

    assert (
        speed(dataclasses.replace(problem, equilibrium=rest if declared else None), Wrapper) < 1e-13
    )
    assert speed(problem, Meddler) > 0.1


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize(("cells", "field"), [((8, 16), 0.1), ((8, 16), 10), ((8, 16, 3), 10)])
def test_noise_does_not_grow_on_a_steep_pressure_that_a_field_confines(cells, field):
    count = len(cells)
    mesh = mhd.box_mesh(cells, (0, 0, 0)[:count], (1, 2, 3)[:count], periodic="xz"[: count - 1])
    level = fd.exp(-2 * fd.SpatialCoordinate(mesh)[1])
    axial = fd.sqrt(fd.Constant(field) ** 2 + 2 - 2 * level)
    rest = mhd.Primitive(
        density=level, velocity=(0, 0, 0), pressure=level, magnetic_field=(0, 0, axial)
    )
    noise = fd.Function(fd.VectorFunctionSpace(mesh, "CG", 1, dim=3))
    noise.dat.data[:] = 1e-7 * np.random.default_rng(0).normal(size=noise.dat.data.shape)
    problem = mhd.Problem(
        mesh, initial=rest.replace(velocity=noise), equilibrium=rest, gas=GAS, boundaries=mhd.Wall()
    )
    energy = mhd.Simulation(problem).run(20)["kinetic_energy"]
    assert energy[-50:].max() < energy[0] / 2


@pytest.mark.ranks(1, slow(3))
def test_an_atmosphere_around_a_point_mass_rests_to_fourth_order():
    errors = [rest_errors(column("triangle", cells, 10), "central", 1).max() for cells in (16, 32)]
    assert errors[0] > 12 * errors[1]


def test_a_point_mass_may_lie_midway_between_two_nodes():
    mesh = fd.PeriodicUnitSquareMesh(9, 9, quadrilateral=True)
    offset = fd.SpatialCoordinate(mesh) - fd.as_vector([0.5, 0.5])
    still = mhd.Primitive(density=1, velocity=(0, 0), pressure=1)
    gravity = -1e-4 * offset / (offset**2) ** 1.5
    simulation = mhd.Simulation(mhd.Problem(mesh, initial=still, gas=GAS, gravity=gravity))
    simulation.run(0.01)
    free_fall = 0.01 * 1e-4 / (0.5 / 9**2)
    assert 0 < largest(simulation.state.velocity.dat.data_ro) < free_fall
