"""IsothermalGas."""

import dataclasses

import firedrake as fd
import numpy as np
import pytest

import firedrake_mhd as mhd
from tests.marks import every_shape, slow
from tests.problems import largest, small_mesh, swirl
from verification import measures
from verification.isothermal_tubes import tube_error

GAS = mhd.IsothermalGas(sound_speed=2)


def stirred(mesh, *terms):
    initial = swirl(mesh, 3)
    initial = initial.replace(pressure=4 * initial.density)
    sides = {1: mhd.Inflow(initial), "default": mhd.Outflow()}
    return mhd.Problem(mesh, initial=initial, gas=GAS, boundaries=sides, terms=terms)


@pytest.mark.optimised
@every_shape(quick=["interval"])
def test_an_isothermal_shock_tube_converges_to_its_exact_solution(shape):
    errors = [tube_error(shape, n) for n in (100, 200, 400)]
    assert errors[-1] < 5e-3 and measures.order((100, 200, 400), errors) > 0.75


@pytest.mark.ranks(1, slow(3))
@every_shape(quick=["interval"])
def test_the_bath_closes_the_budget_across_a_restart(shape, shared_path):
    path, terms = shared_path / "state.h5", [mhd.Viscosity(0.01), mhd.Rotation(0.5)]
    first = mhd.Simulation(stirred(small_mesh(shape), *terms))
    first.run(0.05, outputs=[mhd.Checkpoint(path)])
    second = mhd.Simulation.from_checkpoint(path, lambda mesh: stirred(mesh, *terms))
    whole, resumed = first.run(0.1), second.run(0.1)
    np.testing.assert_allclose(resumed["bath_energy"], whole["bath_energy"], rtol=1e-6)
    assert max(measures.drifts(second).values()) < 1e-10
    assert whole["internal_energy"] == pytest.approx(6 * whole["mass"], rel=1e-13)
    assert largest(second.state.columns[-1] - 4 * second.state.columns[0]) < 1e-14


def test_an_isothermal_atmosphere_rests():
    mesh = fd.UnitIntervalMesh(32)
    density = fd.exp(-3 * fd.SpatialCoordinate(mesh)[0])
    initial = mhd.Primitive(density=density, velocity=(0, 0, 0), pressure=4 * density)
    problem = mhd.Problem(
        mesh, initial=initial, gas=GAS, boundaries=mhd.Wall(), gravity=(-12, 0, 0)
    )
    assert mhd.Simulation(problem).run(1)["kinetic_energy"].max() < 1e-26


def test_what_contradicts_an_isothermal_gas_is_refused(tmp_path):
    problem = stirred(small_mesh("interval"))
    with pytest.raises(mhd.SetupError, match="pressure must be c² ρ"):
        dataclasses.replace(problem, initial=problem.initial.replace(pressure=1))
    for term in (mhd.Source(heating=1), mhd.Cooling(exponent=1), mhd.Conduction(1)):
        with pytest.raises(mhd.SetupError, match="no effect on an IsothermalGas"):
            mhd.Simulation(dataclasses.replace(problem, terms=[term]))

    mhd.Simulation(problem).run(0.01, outputs=[mhd.Checkpoint(tmp_path / "state.h5")])

    def cooler(mesh):
        still = mhd.Primitive(density=1, velocity=(0, 0, 0), pressure=1)
        gas = mhd.IsothermalGas(sound_speed=1)
        return mhd.Problem(mesh, initial=still, gas=gas, boundaries=mhd.Wall())

    with pytest.raises(mhd.SetupError, match="temperature = 1.0, but the checkpoint .* 4.0"):
        mhd.Simulation.from_checkpoint(tmp_path / "state.h5", cooler)
