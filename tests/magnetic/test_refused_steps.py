"""A refused magnetic step leaves nothing behind, and records keep their values."""

import numpy as np
import pytest

import firedrake_mhd as mhd
from tests.problems import Meddler, advanced, swirl_problem


def test_a_step_that_is_refused_at_its_end_leaves_no_trace():
    failing = False

    def verdict(state, time, dt):
        return not (failing and time > state.time)

    def after_three_steps():
        problem = swirl_problem("triangle", 2)
        return advanced(problem, 3, euler=Meddler(verdict), max_retries=1)

    disturbed, plain = after_three_steps(), after_three_steps()
    failing = True
    with pytest.raises(mhd.SolverError, match="refused"):
        disturbed.step()
    failing = False
    assert disturbed.splitting.clock.rejections == 2
    for _ in range(2):
        first, second = (each._discretisation for each in (disturbed, plain))
        shown = [each.state.view.artificial_resistivity.dat.data_ro for each in (first, second)]
        np.testing.assert_array_equal(*shown)
        assert first.magnetic._cautions._heat == second.magnetic._cautions._heat > 0
        for name, function in first.state.fields.items():
            expected = second.state.fields[name].dat.data_ro
            np.testing.assert_array_equal(function.dat.data_ro, expected)
        disturbed.step(), plain.step()


def test_the_records_of_a_step_outlast_the_next_one():
    simulation = advanced(swirl_problem("triangle", 2), 1)
    magnetic = simulation._discretisation.magnetic
    data = magnetic._begin(simulation.time, 0.01)
    outcome = magnetic._solve(data, 1.0, None)[1]
    arrays = [a for r in (data, outcome) for a in vars(r).values() if isinstance(a, np.ndarray)]
    copies = [array.copy() for array in arrays]
    simulation.step(), simulation.step()
    assert len(arrays) == 8
    for array, copy in zip(arrays, copies, strict=True):
        np.testing.assert_array_equal(array, copy)
