"""Broadened and saturated conduction."""

import dataclasses

import firedrake as fd
import numpy as np
import pytest

import firedrake_mhd as mhd
from tests.checks import assert_conserved
from tests.marks import cases, every_shape, slow
from tests.problems import advanced, swirl_problem
from verification import conduction, cooling, loops
from verification.transition_regions import COOL, layer, layer_errors

CONVERGED = 1.067e9  # The loop's first peak on cells of 1.5 km, with no broadening.


def peak_density(**keywords):
    return loops.corona_of(loops.flaring_loop(300, **keywords), 450)[:, 2].max()


@pytest.mark.slow
@pytest.mark.optimised
def test_a_flare_evaporates_as_much_on_coarse_cells_as_on_fine_ones():
    assert peak_density() == pytest.approx(CONVERGED, rel=0.02)
    assert peak_density(broadening=2.5e5 / loops.KELVIN) == pytest.approx(CONVERGED, rel=0.03)
    assert peak_density(broadening=None) < 0.8 * CONVERGED


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.ranks(1, 2)
def test_a_layer_under_an_oblique_field_keeps_its_pressure():
    assert abs(layer_errors(layer("triangle", 50, 0.8), 10)[0]) < 0.08


def test_the_default_leaves_a_resolved_run_alone():
    def totals(**keywords):
        spitzer = mhd.Conduction(parallel=lambda s: 1e-4 * s.temperature**2.5, **keywords)
        terms = [mhd.Cooling(exponent=-0.5), mhd.Source(heating=1), spitzer]
        return advanced(swirl_problem("interval", 3, terms=terms), 5).diagnostics()

    assert totals() == totals(broadening=None)


@pytest.mark.parametrize("conductivity", [0.03, 1e-5])
def test_the_thermal_instability_keeps_its_rate(conductivity):
    found, exact = cooling.thermal_instability("interval", 64, conductivity, along_field=True)
    assert found == pytest.approx(exact, rel=2e-3)


def test_a_fixed_broadening_slows_cooling_and_heating_by_the_conductivitys_factor():
    initial = mhd.Primitive(density=1, velocity=(0, 0), pressure=0.25)
    spitzer = mhd.Conduction(lambda s: s.temperature**2.5, broadening=1)
    terms = [mhd.Cooling(exponent=0, coefficient=3), mhd.Source(heating=1), spitzer]
    problem = mhd.Problem(
        fd.PeriodicUnitIntervalMesh(4), initial=initial, gas=cooling.GAS, terms=terms
    )
    history = mhd.Simulation(problem).run(0.01)
    assert history["cooling_energy"][-1] == pytest.approx(-0.03 / 32)
    assert history["source_energy"][-1] == pytest.approx(0.01 / 32)


class OwnHeating:
    """A uniform heating, through the public hook."""

    name = "source"

    def __init__(self, rate):
        self.rate = rate

    def bind(self, problem, state):
        state.add_heating(lambda state: self.rate)
        return self

    def max_step(self, state):
        return np.inf

    def advance(self, state, time, dt):
        state.conserved.dat.data[:, -1] += dt * self.rate / state.broadening


def test_a_users_term_follows_the_broadening_as_a_source_does():
    problem = layer("interval", 20)
    own = dataclasses.replace(problem, terms=[OwnHeating(0.1), *problem.terms[1:]])
    ours, theirs = (advanced(each, 3, tolerance=None) for each in (problem, own))
    assert ours.splitting.state.broadening.max() > 10
    assert theirs.diagnostics() == pytest.approx(ours.diagnostics(), rel=1e-9, abs=1e-12)


@pytest.mark.ranks(1, slow(3))
@every_shape(quick=["interval"])
def test_with_both_the_budgets_close_and_a_restart_goes_on_alike(shape, shared_path):
    problem = layer(shape, 20, 0.5 * (shape != "interval"), saturation=1)

    def again(mesh):
        flat = problem.initial.replace(density=problem.initial.pressure / COOL)
        return dataclasses.replace(problem, mesh=mesh, initial=flat)

    first = mhd.Simulation(problem)
    first.run(0.1, outputs=[mhd.Checkpoint(shared_path / "state.h5")])
    second = mhd.Simulation.from_checkpoint(shared_path / "state.h5", again)
    whole, resumed = first.run(0.2), second.run(0.2)
    assert_conserved(second)
    assert max(fd.COMM_WORLD.allgather(np.max(second.splitting.state.broadening, initial=0))) > 10
    for name in ("cooling_energy", "source_energy", "kinetic_energy"):
        assert resumed[name][-1] == pytest.approx(whole[name][-1], rel=1e-4)


@pytest.mark.ranks(1, slow(2))
@cases("shape", ["interval", "triangle", "hexahedron"], quick=["interval"])
def test_a_saturated_front_has_its_speed(shape):
    assert abs(conduction.saturated_front(shape, 100, shape != "interval")) < 0.05


def test_bad_keywords_are_refused():
    mistakes = {
        "saturation must be greater than 0": {"saturation": 0},
        'must be "adaptive", a temperature or None': {"broadening": "trac"},
        "broadening must be greater than 0": {"broadening": -1},
        "broadening must be a finite number": {"broadening": True},
        "function of s.temperature": {"broadening": 0.5},
    }
    for message, keywords in mistakes.items():
        with pytest.raises(mhd.SetupError, match=message):
            mhd.Simulation(swirl_problem("interval", 3, terms=[mhd.Conduction(1, **keywords)]))
