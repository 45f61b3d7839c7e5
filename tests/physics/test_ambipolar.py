"""Ambipolar diffusion."""

import dataclasses

import firedrake as fd
import numpy as np
import pytest

import firedrake_mhd as mhd
from firedrake_mhd import stabilisers
from tests.checks import assert_conserved
from tests.marks import cases, every_shape, slow
from tests.problems import advanced, swirl_problem
from verification import ambipolar
from verification.axisymmetry import pipe
from verification.gas import GAS


@pytest.mark.ranks(1, slow(3))
@every_shape(quick=["interval"])
def test_an_alfven_wave_is_damped_at_its_rate(shape):
    assert abs(ambipolar.damping_error(shape, 32)) < 0.01


@pytest.mark.slow
def test_an_oblique_wave_on_irregular_cells_is_damped_at_its_rate():
    assert abs(ambipolar.damping_error("triangle", 32, oblique=True)) < 0.01


@pytest.mark.slow
@pytest.mark.optimised
def test_a_c_shock_relaxes_to_its_ordinary_differential_equation():
    assert ambipolar.c_shock_errors("interval", 100).max() < 0.02


@pytest.mark.ranks(1, slow(3))
@every_shape(quick=["interval"])
def test_a_stiff_layer_takes_the_flows_steps_and_does_not_ring(shape):
    found = ambipolar.stiff_layer_errors(shape, 32)
    assert found["stiffness"] > 1e4 and found["steps"] <= found["ideal steps"] + 1
    assert found["left"] < 1e-3 and found["energy"] < 1e-11


@pytest.mark.parametrize("case", ["guided sheet", "front"])
def test_the_flows_steps_give_what_much_shorter_ones_do(case):
    mesh = fd.PeriodicUnitIntervalMesh(128)
    (x,) = fd.SpatialCoordinate(mesh)
    field = (0, fd.conditional(abs(x - 0.5) < 0.05, 0.3, 0), 0)
    if case == "guided sheet":
        field = (0, 0.2 * fd.tanh(4 * fd.sin(2 * fd.pi * x)), 0.05)
    initial = mhd.Primitive(density=1, velocity=(1, 0, 0), pressure=1, magnetic_field=field)
    problem = mhd.Problem(mesh, initial=initial, gas=GAS, terms=[mhd.Ambipolar(300)])
    long, short = (mhd.Simulation(problem, max_dt=dt).run(0.02) for dt in (None, 4e-4))
    assert long["step"][-1] <= 8
    assert np.ptp(long["magnetic_energy"]) == pytest.approx(
        np.ptp(short["magnetic_energy"]), rel=0.015
    )


def test_without_the_filter_a_stiff_layer_rings():
    with stabilisers.without("ringing_filter"):
        assert ambipolar.stiff_layer_errors("interval", 32, 1e3)["left"] > 0.1


def force_free_error(cells):
    mesh = fd.PeriodicUnitIntervalMesh(cells)
    phase = 2 * fd.pi * fd.SpatialCoordinate(mesh)[0]
    field = (0, fd.sin(phase), fd.cos(phase))
    initial = mhd.Primitive(density=1, velocity=(1, 0, 0), pressure=1, magnetic_field=field)
    problem = mhd.Problem(mesh, initial=initial, gas=GAS, terms=[mhd.Ambipolar(3)])
    simulation = mhd.Simulation(problem)
    simulation.run(0.25)
    carried = fd.as_vector([0, -fd.cos(phase), fd.sin(phase)])
    return fd.norm(carried - simulation.state.magnetic_field)


def test_a_stiff_term_spares_a_force_free_field_at_second_order():
    """An isotropic diffusion of that size would take it down by 30 e-folds."""
    assert force_free_error(128) < min(0.03, 0.3 * force_free_error(64))


@pytest.mark.ranks(1, 3)
@cases("shape", ["interval", "triangle", "hexahedron"], quick=[])
def test_beside_other_terms_and_walls_it_heats_and_conserves(shape):
    terms = [mhd.Ambipolar(lambda s: 5 / s.density**1.5), mhd.Hall(0.1)]
    simulation = advanced(swirl_problem(shape, 3, mhd.Wall(), terms=terms, resistivity=1), 4)
    assert_conserved(simulation)
    assert (np.diff(simulation.history["ambipolar_heating"]) > 0).all()


@pytest.mark.slow
@pytest.mark.ranks(1, 3)
def test_a_pinch_diffuses_as_under_the_resistivity_that_it_amounts_to():
    """A toroidal field's current is all across it."""
    mesh = pipe("quadrilateral", 16)
    r = fd.SpatialCoordinate(mesh)[0]
    field = (0, 0, r * fd.exp(-4 * r**2))
    initial = mhd.Primitive(density=1, velocity=(0, 0, 0), pressure=1, magnetic_field=field)
    plain = mhd.Problem(
        mesh, geometry="axisymmetric", initial=initial, gas=GAS, boundaries=mhd.Wall()
    )
    changes = {"terms": [mhd.Ambipolar(5)]}, {"resistivity": lambda s: 5 * s.magnetic_field**2}
    runs = (mhd.Simulation(dataclasses.replace(plain, **change)).run(0.3) for change in changes)
    first, second = (np.ptp(history["magnetic_energy"]) for history in runs)
    assert first == pytest.approx(second, rel=0.02)


def test_a_negative_coefficient_is_refused():
    with pytest.raises(mhd.SetupError, match="coefficient must be at least 0"):
        mhd.Ambipolar(-1)
    with pytest.raises(mhd.SetupError, match="diffusivity of 'ambipolar' must be .* at least 0"):
        advanced(swirl_problem("interval", 3, terms=[mhd.Ambipolar(lambda s: s.x[0] - 0.5)]), 1)
