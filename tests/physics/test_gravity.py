"""Gravity, with no equilibrium declared."""

import firedrake as fd
import numpy as np
import pytest

import firedrake_mhd as mhd
from tests.problems import ROWS, advanced, each, rows_of, swirl_problem
from verification import measures
from verification.atmospheres import atmosphere, column
from verification.gas import GAS
from verification.rayleigh_taylor import layer_growth, layer_rate


@each(ROWS, quick=rows_of("interval", "triangle", components=[2]))
def test_the_budget_closes_with_resistivity_and_gravity(shape, components, options):
    problem = swirl_problem(
        shape, components, mhd.Wall(), resistivity=0.5, gravity=[-1.0] * components
    )
    simulation = advanced(problem, 8)
    drifts = measures.drifts(simulation)
    assert abs(simulation.history["gravity_work"][-1]) > 1e-3
    assert drifts["mass"] < 1e-12 and drifts["energy"] < 1e-10 and drifts["divergence"] < 1e-10


def test_free_fall_is_exact():
    mesh = fd.PeriodicUnitSquareMesh(4, 4)
    initial = mhd.Primitive(density=2, velocity=(1, 0), pressure=1, magnetic_field=(0.3, 0.4))
    simulation = mhd.Simulation(mhd.Problem(mesh, initial=initial, gas=GAS, gravity=(0.5, -2)))
    history = simulation.run(1)
    errors = mhd.error_norms(simulation, initial.replace(velocity=(1.5, -2)))
    assert max(norms["L2"] for norms in errors.values()) < 1e-12
    assert history["gravity_work"][-1] == pytest.approx(1.5**2 + 2**2 - 1)


def test_an_atmosphere_stays_at_rest_to_second_order():
    def error(cells):
        mesh = fd.PeriodicUnitIntervalMesh(cells)
        potential = 0.5 * fd.sin(2 * np.pi * fd.SpatialCoordinate(mesh)[0])
        rest = mhd.Primitive(
            density=fd.exp(-potential), velocity=(0, 0), pressure=fd.exp(-potential)
        )
        simulation = mhd.Simulation(
            mhd.Problem(mesh, initial=rest, gas=GAS, gravity=(-potential.dx(0), 0))
        )
        simulation.run(0.3)
        return [mhd.error_norms(simulation, rest)[name]["L1"] for name in ("density", "velocity")]

    assert np.all(measures.order((256, 512), [error(256), error(512)]) > 1.9)


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize("cells", [32, 64])
def test_the_heavy_layer_grows_at_its_rate_unless_the_field_holds_it(cells):
    assert layer_rate(0.5, thickness=0.004) == pytest.approx(np.sqrt(0.75 * np.pi), rel=0.03)
    for field in (0, 0.5):
        assert layer_growth(cells, field)[0] == pytest.approx(layer_rate(field), rel=0.1)
    assert layer_growth(cells, 1.2)[1] < 1


@pytest.mark.parametrize("declared", [False, True])
def test_a_gravity_that_changes_with_the_time_stays_balanced(declared):
    def speed(swing):
        mesh = column("interval", 32, 5)
        rest = atmosphere(mesh, "isothermal")[0]
        problem = mhd.Problem(
            mesh,
            initial=rest,
            equilibrium=rest if declared else None,
            gas=GAS,
            gravity=lambda s: (-1 - fd.Constant(swing) * fd.sin(3 * s.time), 0),
            boundaries=mhd.Wall(),
        )
        simulation = mhd.Simulation(problem)
        simulation.run(1)
        assert measures.drifts(simulation)["energy"] < 1e-12
        return mhd.sample(simulation, "velocity_x", [[2.5]])[0]

    # The walls' sound has not yet reached the middle.
    for swing in (1e-9, 1e-2):
        assert speed(swing) == pytest.approx(swing * (np.cos(3) - 1) / 3, rel=0.01)
