"""Each stabiliser earns its place, and the paper's scheme has none that were added to it."""

import pytest

import firedrake_mhd as mhd
from firedrake_mhd import stabilisers
from firedrake_mhd.cases import CASES
from tests.marks import slow
from tests.problems import advanced
from verification.stabilisers import TRIALS, with_and_without
from verification.steady_fields import periodic_square


@pytest.mark.parametrize(
    ("name", "number"),
    [
        slow(name, k) if k else (name, k)
        for name in stabilisers.TABLE
        for k in range(len(TRIALS[name]))
    ],
)
def test_a_run_fails_without_it(name, number):
    trial = TRIALS[name][number]
    error, without = with_and_without(name, trial)
    assert error < trial.bound < without


def test_every_stabiliser_has_a_trial_and_an_unknown_one_is_refused():
    assert TRIALS.keys() == stabilisers.TABLE.keys() and all(TRIALS.values())
    with pytest.raises(ValueError, match="'filter'"), stabilisers.without("filter"):
        pass


def twisted_problem(mesh):
    return CASES["twisted-cell"](field=10).problem(mesh)


def test_the_papers_magnetic_step_makes_no_heat_and_couples_the_whole_velocity():
    problem = twisted_problem(periodic_square("jittered", 8))
    paper, ours = (advanced(problem, 3, scheme=scheme) for scheme in ("paper", "stabilised"))
    assert paper.diagnostics()["artificial_heating"] == 0 < ours.diagnostics()["artificial_heating"]
    assert not paper._discretisation.magnetic._equations.cross_field.active
    assert paper._settings["euler"] == mhd.GraphViscosity(viscosity="entropy")
    assert stabilisers.active() == stabilisers.TABLE.keys()


def test_an_unknown_scheme_is_named():
    with pytest.raises(mhd.SetupError, match="scheme must be one of .* not 'Paper'"):
        mhd.Simulation(twisted_problem(periodic_square("triangle", 4)), scheme="Paper")


@pytest.mark.slow
@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize("scheme", ["paper", "stabilised"])
def test_a_restart_keeps_the_scheme(scheme, shared_path):
    first = mhd.Simulation(twisted_problem(periodic_square("jittered", 8)), scheme=scheme)
    first.run(0.1, outputs=[mhd.Checkpoint(shared_path / "run.h5")])
    second = mhd.Simulation.from_checkpoint(shared_path / "run.h5", twisted_problem)
    ends = [simulation.run(0.2) for simulation in (first, second)]
    for name in ("kinetic_energy", "artificial_heating"):
        assert ends[0][name][-1] == pytest.approx(ends[1][name][-1], rel=1e-7)
