"""A refused magnetic step leaves nothing behind, and records keep their values."""

import firedrake as fd
import numpy as np
import pytest

import firedrake_mhd as mhd
from tests.problems import Meddler, advanced, swirl_problem
from verification.gas import GAS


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


def test_the_round_off_of_a_fast_flow_across_the_mesh_refuses_no_step():
    mesh = mhd.box_mesh((40, 16), (1, 0), (2, 0.4), periodic="y")
    r, z = fd.SpatialCoordinate(mesh)
    seed = 1e-7 * fd.sin(fd.pi * r) * fd.cos(5 * fd.pi * z)
    disc = mhd.Primitive(
        density=1, velocity=(seed, 0, r**-0.5), pressure=4e-4, magnetic_field=(0, 0.02, 0)
    )
    gravity = (-1 / r**2, 0, 0)
    problem = mhd.Problem(
        mesh, geometry="axisymmetric", initial=disc, gas=GAS, gravity=gravity, boundaries=mhd.Wall()
    )
    assert not mhd.Simulation(problem).run(1)["rejections"].any()
