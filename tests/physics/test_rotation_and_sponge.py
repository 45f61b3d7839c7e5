"""Rotation and Sponge."""

import math

import firedrake as fd
import numpy as np
import pytest

import firedrake_mhd as mhd
from tests.marks import slow
from tests.problems import Meddler
from verification import measures
from verification.gas import GAS

WIND = mhd.Primitive(density=2, velocity=(1, 0, 0), pressure=1)


def uniform(*terms):
    mesh = fd.PeriodicUnitIntervalMesh(8)
    return mhd.Simulation(mhd.Problem(mesh, initial=WIND, gas=GAS, terms=terms))


@pytest.mark.parametrize(
    ("spin", "velocity"), [(3, (0, -1, 0)), (fd.Constant([0, 3, 0]), (0, 0, 1))]
)
def test_a_wind_turns_on_inertial_circles(spin, velocity):
    simulation = uniform(mhd.Rotation(spin))
    history = simulation.run(math.pi / 12)
    np.testing.assert_allclose(simulation.state.velocity.dat.data_ro, [velocity] * 8, atol=1e-13)
    assert np.ptp(history["kinetic_energy"]) < 1e-13


@pytest.mark.parametrize("force", [0, 12], ids=["inertial", "geostrophic"])
def test_a_wind_between_outflows_turns_as_it_does_without_them(force):
    terms = [mhd.Rotation(3, centrifugal=False), mhd.Source(force=(0, fd.Constant(force), 0))]
    problem = mhd.Problem(
        fd.UnitIntervalMesh(32), initial=WIND, gas=GAS, boundaries=mhd.Outflow(), terms=terms
    )
    simulation = mhd.Simulation(problem)
    simulation.run(13 * math.pi / 12)
    velocity = (1, 0, 0) if force else (0, -1, 0)
    np.testing.assert_allclose(simulation.state.velocity.dat.data_ro, [velocity] * 33, atol=2e-4)


def bucket_error(cells, turns_along):
    mesh = mhd.cylinder_mesh(cells, 1)
    x, y = fd.SpatialCoordinate(mesh)
    density, velocity = (fd.exp((x**2 + y**2) / 2), (0, 0)) if turns_along else (1, (y, -x))
    initial = mhd.Primitive(density=density, velocity=velocity, pressure=density)
    terms = [mhd.Rotation(1)]
    problem = mhd.Problem(mesh, initial=initial, gas=GAS, boundaries=mhd.Wall(), terms=terms)
    simulation = mhd.Simulation(problem)
    simulation.run(1)
    assert measures.drifts(simulation)["energy"] < 1e-12
    return mhd.error_norms(simulation, initial)["velocity"]["L1"]


@pytest.mark.slow
@pytest.mark.ranks(1, 3)
def test_gas_rests_in_a_turning_bucket_and_so_does_gas_that_the_frame_turns_under():
    assert bucket_error(24, turns_along=True) < 1e-13
    assert bucket_error(24, turns_along=False) < 6e-3 and bucket_error(48, turns_along=False) < 2e-3


@pytest.mark.slow
def test_gas_that_the_frame_turns_under_rests_to_second_order():
    assert measures.order((24, 48), [bucket_error(n, turns_along=False) for n in (24, 48)]) > 1.8


def in_a_ring(mesh, spin):
    rest = mhd.Primitive(density=1, velocity=(0, 0), pressure=1)
    terms = [mhd.Rotation(spin)]
    return mhd.Problem(mesh, initial=rest, gas=GAS, boundaries=mhd.Wall(), terms=terms)


def assert_rests_outside_the_frame(simulation, spin):
    (velocity,) = mhd.sample(simulation, "velocity", (1.5, 0))
    assert velocity == pytest.approx([0, -1.5 * spin], abs=2e-3)
    assert measures.drifts(simulation)["energy"] < 1e-12


@pytest.mark.ranks(1, slow(3))
def test_gas_stays_behind_when_the_frame_spins_up_even_across_a_restart(shared_path):
    spin, path = fd.Constant(0), shared_path / "ring.h5"
    first = mhd.Simulation(in_a_ring(mhd.annulus_mesh((4, 32), inner=1, outer=2), spin))
    first.run(0.05)
    spin.assign(0.1)
    first.run(0.2, outputs=[mhd.Checkpoint(path)])
    spin.assign(0.3)
    restarted = mhd.Simulation.from_checkpoint(path, lambda mesh: in_a_ring(mesh, spin))
    remeshed = first.remeshed(mhd.annulus_mesh((8, 64), inner=1, outer=2))
    for simulation in (first, restarted, remeshed):
        simulation.run(0.5)
        assert_rests_outside_the_frame(simulation, 0.3)


@pytest.mark.slow
@pytest.mark.parametrize("euler", [None, Meddler(lambda *_: None)], ids=["built-in", "own"])
def test_gas_stays_behind_a_frame_whose_spin_is_a_function_of_the_time(euler):
    mesh = mhd.annulus_mesh((8, 64), inner=1, outer=2)
    simulation = mhd.Simulation(in_a_ring(mesh, lambda s: fd.sin(s.time) / 2), euler=euler)
    simulation.run(2)
    assert_rests_outside_the_frame(simulation, math.sin(2) / 2)


def test_a_sponge_is_exact_at_any_rate():
    rate, rest = fd.Constant(2), mhd.Primitive(density=1, velocity=(0, 0, 0), pressure=3)
    simulation = uniform(mhd.Sponge(rate, rest))
    history = simulation.run(0.5)
    assert history["sponge_mass"][-1] == pytest.approx(math.expm1(-1), rel=1e-13)
    assert history["momentum_x"][-1] == pytest.approx(2 / math.e, rel=1e-13)
    rate.assign(1e12)
    simulation.step()
    np.testing.assert_allclose(np.transpose(simulation.state.columns), [[1, 0, 0, 0, 3]] * 8)


@pytest.mark.parametrize("component", [0, 1], ids=["sound", "alfven"])
def test_a_sponge_absorbs_a_pulse(component):
    mesh = fd.IntervalMesh(150, 3)
    (x,) = fd.SpatialCoordinate(mesh)
    rest = mhd.Primitive(density=1, velocity=(0, 0, 0), pressure=0.6, magnetic_field=(1, 0, 0))
    pulse = 1e-4 * (x - 0.5) * fd.exp(-(((x - 0.5) / 0.1) ** 2))
    initial = rest.replace(velocity=(0, pulse, 0), magnetic_field=(1, -pulse, 0))
    if component == 0:
        initial = rest.replace(density=1 + pulse, velocity=(pulse, 0, 0), pressure=0.6 + pulse)
    terms = [mhd.Sponge(4 * fd.max_value(x - 1, 0) ** 2, rest)]
    problem = mhd.Problem(mesh, initial=initial, gas=GAS, boundaries=mhd.Wall(), terms=terms)
    energy = mhd.Simulation(problem).run(4.8)["kinetic_energy"]
    assert energy[-1] < 2e-3 * energy[0]


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (lambda: mhd.Rotation((0, 1)), "three components"),
        (lambda: mhd.Rotation(lambda s: s.x[0]), "a frame rotates rigidly"),
        (lambda: mhd.Rotation(1, centrifugal=True), "cannot be periodic in x"),
        (lambda: mhd.Sponge(-1, WIND), "rate must be at least 0"),
        (
            lambda: mhd.Sponge(lambda s: s.x[0] - 0.5, WIND),
            "rate of 'sponge' must be .* at least 0",
        ),
        (lambda: mhd.Sponge(1, WIND.replace(pressure=-1)), "state of 'sponge', the pressure must"),
        (lambda: mhd.Sponge(1, WIND.replace(velocity=(0, 0))), "has 2 components"),
    ],
)
def test_a_bad_rotation_or_sponge_is_named(term, message):
    with pytest.raises(mhd.SetupError, match=message):
        uniform(term())
