"""Rotation against gravity and against the pressure, with nothing declared."""

import dataclasses

import firedrake as fd
import numpy as np
import pytest

import firedrake_mhd as mhd
from firedrake_mhd.cases.case import PLANAR
from tests.marks import cases, slow
from tests.problems import advanced, largest
from verification import discs, measures
from verification.axisymmetry import d_shape, pipe, section, swirl
from verification.discs import keplerian, planar, ring, strip, unrest


@pytest.mark.parametrize("max_dt", [None, slow(0.01)])
@cases("shape", PLANAR, quick=["triangle"])
def test_a_thin_disc_stays_put(shape, max_dt):
    speed, heat = unrest(keplerian(strip(shape, irregular=True)), 2, max_dt=max_dt)
    assert speed < 1e-3 and heat < 1e-4


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize("declared", [False, True])
def test_noise_does_not_grow_on_a_disc(declared):
    for problem in (keplerian(strip("triangle", 40, True), declared), planar(ring(16), declared)):
        quiet = unrest(problem, 10)[0]
        assert unrest(discs.stirred(problem, 1e-3), 10)[0] < quiet + 3e-3


@pytest.mark.slow
@pytest.mark.ranks(1, 3)
def test_a_thin_disc_stays_put_in_a_turning_frame():
    assert max(unrest(keplerian(strip("triangle"), spin=0.6), 2)) < 1e-3


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize("shape", PLANAR)
def test_a_stratified_disc_stays_put(shape):
    speed, heat = unrest(discs.stratified(shape), 3)
    assert speed < 3e-3 and heat < 1e-4


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.ranks(1, 3)
@pytest.mark.parametrize("spin", [0, 0.6])
def test_a_disc_in_a_plane_converges_at_second_order(spin):
    errors = [unrest(planar(ring(cells), spin=spin), 1)[0] for cells in (16, 32)]
    assert measures.order((16, 32), errors) > 1.8 and errors[1] < 0.02


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize("shape", PLANAR)
def test_the_magnetorotational_instability_has_its_rate(shape):
    rate, others = discs.instability(shape, 16)
    assert rate == pytest.approx(discs.unstable_mode()[0], rel=0.05) and others < 0.02


def test_a_rigid_swirl_of_uneven_density_rests():
    mesh = pipe("triangle", 24, length=1 / 6)
    r = fd.SpatialCoordinate(mesh)[0]
    rigid = mhd.Primitive(density=1 + r**2, velocity=(0, 0, r), pressure=0.6 + r**2 / 2 + r**4 / 4)
    simulation = mhd.Simulation(section(mesh, rigid))
    simulation.run(2)
    assert largest(simulation.state.velocity.dat.data_ro[:, 0]) < 1e-4


def without_field(state):
    return state.replace(magnetic_field=None, vector_potential=None)


def spin_drift(history):
    return np.ptp(history["angular_momentum"]) / history["angular_momentum"][0]


@pytest.mark.ranks(1, slow(3))
@pytest.mark.parametrize("gravity", [None, slow((-1, 0, 0))])
@cases("shape", PLANAR, quick=["triangle"])
def test_a_swirl_keeps_its_angular_momentum_and_its_energy(shape, gravity):
    mesh = pipe(shape, 16, irregular=True)
    simulation = mhd.Simulation(section(mesh, without_field(swirl(mesh)), gravity=gravity))
    history = simulation.run(1)
    assert spin_drift(history) < 1e-13 and max(measures.drifts(simulation).values()) < 1e-13
    assert history["gravity_work"].any() == (gravity is not None)


@pytest.mark.slow
def test_a_curved_wall_exerts_no_torque_on_a_blast():
    mesh = d_shape(0)
    r, z = fd.SpatialCoordinate(mesh)
    hot = fd.conditional((r - 1) ** 2 + z**2 < 0.02, 30, 1)
    blast = mhd.Primitive(density=1, velocity=(0, 0, 1 + z), pressure=hot)
    assert spin_drift(mhd.Simulation(section(mesh, blast)).run(0.5)) < 1e-13


def test_a_cold_fast_swirl_stays_admissible():
    mesh = pipe("triangle", 16, irregular=True)
    cold = without_field(swirl(mesh)).replace(pressure=1e-8)
    simulation = mhd.Simulation(section(mesh, cold))
    history = simulation.run(0.5)
    assert history["min_pressure"].min() > 0 and spin_drift(history) < 1e-3
    assert max(measures.drifts(simulation).values()) < 1e-13


@pytest.mark.slow
def test_a_swirl_that_the_field_brings_is_balanced_from_then_on(shared_path):
    def twisted(mesh):
        return section(mesh, swirl(mesh).replace(velocity=(0, 0, 0)))

    first = mhd.Simulation(twisted(pipe("triangle", 8)))
    first.run(0.1, outputs=[mhd.Checkpoint(shared_path / "state.h5")])
    second = mhd.Simulation.from_checkpoint(shared_path / "state.h5", twisted)
    ends = [simulation.run(0.3)["kinetic_energy"][-1] for simulation in (first, second)]
    assert ends[0] == pytest.approx(ends[1], rel=1e-8)


@pytest.mark.slow
def test_a_disc_of_isothermal_gas_stays_put_too():
    problem = keplerian(strip("triangle"))
    simulation = advanced(
        dataclasses.replace(problem, gas=mhd.IsothermalGas(sound_speed=discs.SOUND)), 100
    )
    assert largest(simulation.state.velocity.dat.data_ro[:, 0]) < 1e-4 * discs.SOUND
    assert spin_drift(simulation.history) < 1e-13
