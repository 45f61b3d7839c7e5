"""An applied electric field."""

import math

import firedrake as fd
import pytest

import firedrake_mhd as mhd
from tests.marks import cases, every_shape, slow
from tests.problems import Rules, advanced, largest, swirl_problem
from verification import measures
from verification.gas import GAS
from verification.meshes import strip

UNMAGNETISED = mhd.Primitive(density=1, pressure=1, velocity=(0, 0, 0))


@pytest.mark.ranks(1, slow(2))
@every_shape(quick=["interval"])
def test_a_pulse_from_its_far_tail_on_makes_the_field_of_faradays_law(shape):
    mesh, rate = strip(shape, 32), fd.Constant(0)
    wave = fd.sin(2 * fd.pi * fd.SpatialCoordinate(mesh)[0])
    pulse = mhd.ElectricField(
        lambda s: (0, 0, 1e-4 * rate * fd.exp(-((rate * (s.time - 0.5)) ** 2)) * wave)
    )
    problem = mhd.Problem(mesh, initial=UNMAGNETISED, gas=GAS, terms=[pulse])
    # The first starts at 1e-98 of its peak. The second starts at 0, and is shorter than a step.
    for value in (30, 100):
        rate.assign(value)
        simulation = mhd.Simulation(problem)
        history = simulation.run(0.7)
        amplitude = 2 * math.sqrt(history["magnetic_energy"][-1] / history["mass"][-1])
        assert amplitude == pytest.approx(2e-4 * math.pi**1.5, rel=0.01)
        assert history["rejections"][-1] == 0 and history["weak_divergence"].max() < 1e-9
        assert history["electric_field_work"][-1] == pytest.approx(
            history["magnetic_energy"][-1], rel=1e-6
        )


@pytest.mark.ranks(1, slow(2))
@pytest.mark.parametrize("parameters", [{}, slow({"pc_type": "lu"})], ids=["kernels", "forms"])
@cases("shape", ["interval", "triangle"], quick=["interval"])
def test_an_electric_field_of_zero_changes_nothing(shape, parameters):
    conducting = Rules(field=mhd.FieldRule(electric_field=(0, 0, 0)))
    plain = advanced(swirl_problem(shape, 3, mhd.Wall()), 2).state.velocity.dat.data_ro
    terms = [mhd.ElectricField((0, 0, 0.0)), mhd.Hall(0)]
    for boundary in (mhd.Wall(), conducting):
        problem = swirl_problem(shape, 3, boundary, terms=terms)
        simulation = advanced(problem, 2, solver_parameters=parameters)
        assert largest(simulation.state.velocity.dat.data_ro - plain) < 1e-8
        assert not simulation.history["electric_field_work"].any()


def test_a_term_cannot_take_a_built_in_column_of_the_history():
    for term in (mhd.ElectricField((0, 0, 1), name="equilibrium"), mhd.Viscosity(1, name="newton")):
        with pytest.raises(mhd.SetupError, match="the history has .* already"):
            mhd.Simulation(swirl_problem("interval", 3, terms=[term]))


def test_an_applied_field_sustains_a_current_and_pays_for_its_heat():
    mesh = fd.PeriodicUnitIntervalMesh(64)
    phase = 2 * math.pi * fd.SpatialCoordinate(mesh)[0]
    field = fd.as_vector([0, fd.sin(phase), fd.cos(phase)])
    problem = mhd.Problem(
        mesh,
        initial=mhd.Primitive(density=1, velocity=(0, 0, 0), pressure=1, magnetic_field=field),
        gas=GAS,
        permeability=2,
        resistivity=0.02,
        terms=[mhd.ElectricField(-0.02 * 2 * math.pi * field)],
    )
    simulation = mhd.Simulation(problem)
    history = simulation.run(1)
    assert history["magnetic_energy"][-1] == pytest.approx(1, rel=2.5e-3)
    assert history["electric_field_work"][-1] == pytest.approx(0.16 * math.pi**2, rel=7e-4)
    assert measures.drifts(simulation)["energy"] < 1e-10
