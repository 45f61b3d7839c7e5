"""Tracers."""

import dataclasses

import firedrake as fd
import numpy as np
import pytest

import firedrake_mhd as mhd
from tests.marks import every_shape, slow
from tests.problems import Meddler, largest, small_mesh, swirl
from verification import measures, nodal_values
from verification.gas import GAS
from verification.tracers import carried_error, dye_faults, dyed


def blast(shape, **keywords):
    """Shocks that run into gas a million times thinner, and against walls."""
    mesh = small_mesh(shape)
    inside = sum(x**2 for x in fd.SpatialCoordinate(mesh)) < 0.3
    initial = swirl(mesh, 3).replace(
        density=fd.conditional(inside, 1, 1e-6),
        pressure=fd.conditional(inside, 10, 1e-6),
        magnetic_field=(1e-3, 0, 0),
    )
    return mhd.Problem(mesh, initial=initial, gas=GAS, boundaries=mhd.Wall(), **keywords)


@pytest.mark.ranks(1, 3)
@every_shape(quick=["interval", "triangle"])
def test_tracers_keep_bounds_constants_and_mass_and_leave_the_flow_alone(shape):
    problem = blast(shape)
    simulation, plain = mhd.Simulation(dyed(problem)), mhd.Simulation(problem)
    beyond, constant, _ = dye_faults(simulation, 0.1)
    plain.run(0.1)
    total = simulation.history["stripes_total"]
    assert beyond < 1e-14 and constant == 0 and np.ptp(total) < 1e-13 * total[0]
    assert largest(np.array(simulation.state.columns) - plain.state.columns) < 1e-7


@pytest.mark.parametrize("viscosity", ["first-order", slow("entropy")])
def test_tracers_keep_bounds_constants_and_mass_with_gravity_and_the_other_viscosities(viscosity):
    problem = dyed(blast("interval", gravity=(-3, 0, 0)))
    simulation = mhd.Simulation(problem, euler=mhd.GraphViscosity(viscosity=viscosity))
    assert max(dye_faults(simulation, 0.2)) < 1e-14


@pytest.mark.parametrize("shape", ["interval", slow("triangle"), slow("quadrilateral")])
def test_a_smooth_dye_converges_at_second_order(shape):
    assert measures.order((32, 64), [carried_error(shape, n) for n in (32, 64)]) > 1.8


def pipe(entering, terms=(), speed=3):
    mesh = fd.UnitIntervalMesh(100)
    wind = mhd.Primitive(density=2, velocity=(speed, 0, 0), pressure=1)
    sides = {1: mhd.Inflow(lambda t: wind.replace(tracers=entering(t))), 2: mhd.Outflow()}
    initial = wind.replace(tracers={"new": 0, "old": 1})
    return mhd.Problem(mesh, initial=initial, gas=GAS, boundaries=sides, terms=terms)


@pytest.mark.ranks(1, slow(3))
def test_an_inflow_brings_the_tracers_that_it_names():
    simulation = mhd.Simulation(pipe(lambda t: {"new": t}))
    history = simulation.run(0.5)
    assert mhd.sample(simulation, "new", [0.3, 0.9]) == pytest.approx([0.4, 0.2], abs=7e-5)
    assert history["new_added"][-1] == pytest.approx(2 / 3, rel=7e-6)
    assert history["old_total"][-1] < 1e-9
    assert max(measures.drifts(simulation).values()) < 1e-12


def test_gas_that_enters_through_an_outflow_has_the_initial_tracers_of_that_place():
    mesh = fd.UnitIntervalMesh(50)
    (x,) = fd.SpatialCoordinate(mesh)
    initial = mhd.Primitive(density=1, velocity=(-1, 0, 0), pressure=1, tracers={"dye": 2 * x})
    problem = mhd.Problem(mesh, initial=initial, gas=GAS, boundaries=mhd.Outflow())
    simulation = mhd.Simulation(problem)
    simulation.run(0.5)
    assert mhd.sample(simulation, "dye", [0.2, 0.8]) == pytest.approx([1.4, 2], abs=2.5e-4)
    assert measures.drifts(simulation)["tracer dye"] < 1e-13


def test_coefficients_read_tracers_and_a_sponge_relaxes_them():
    mesh = fd.PeriodicUnitIntervalMesh(8)
    still = mhd.Primitive(density=1, velocity=(0, 0, 0), pressure=1, tracers={"dye": 0.5})
    terms = [mhd.Source(heating=lambda s: s.tracers["dye"])]
    history = mhd.Simulation(mhd.Problem(mesh, initial=still, gas=GAS, terms=terms)).run(1)
    assert history["source_energy"][-1] == pytest.approx(0.5)

    terms = [mhd.Sponge(2, still.replace(density=3, tracers={"dye": 1}))]
    simulation = mhd.Simulation(mhd.Problem(mesh, initial=still, gas=GAS, terms=terms))
    assert simulation.run(1)["dye_total"][-1] == pytest.approx(3 - 2.5 * np.exp(-2), rel=1e-12)
    assert measures.drifts(simulation)["tracer dye"] < 1e-14


def test_a_solver_that_wraps_the_built_in_one_can_say_that_it_carries_tracers():
    problem, solver = dyed(blast("interval")), Meddler(lambda *_: None)
    with pytest.raises(mhd.SetupError, match="Meddler does not carry tracers"):
        mhd.Simulation(problem, euler=solver)
    solver.carries_tracers = True
    simulation = mhd.Simulation(problem, euler=solver)
    assert max(dye_faults(simulation, 0.05)) < 1e-14
    assert (
        nodal_values.extremes(
            problem.mesh, abs(simulation.state.tracers["stripes"].dat.data_ro - 0.5)
        )[0]
        < 0.4
    )


@pytest.mark.parametrize(
    ("tracers", "message"),
    [
        (lambda x: [0.5], "dictionary of names"),
        (lambda x: {"my dye": 0}, "ASCII letters"),
        (lambda x: {"density": 0}, "'density' is a built-in quantity"),
        (lambda x: {"dye": (0, 1)}, "'dye' must be a number or a scalar"),
        (lambda x: {"dye": fd.sqrt(x - 0.5)}, "'dye' is not finite at"),
    ],
)
def test_bad_tracers_are_named(tracers, message):
    problem = blast("interval")
    with pytest.raises(mhd.SetupError, match=message):
        initial = problem.initial.replace(tracers=tracers(fd.SpatialCoordinate(problem.mesh)[0]))
        mhd.Simulation(dataclasses.replace(problem, initial=initial))


def test_a_tracer_that_initial_does_not_declare_is_named():
    with pytest.raises(mhd.SetupError, match="Inflow has the tracer 'nwe'"):
        mhd.Simulation(pipe(lambda t: {"nwe": 1}))
    with pytest.raises(mhd.SetupError, match="no tracer 'nwe': `initial` has new, old"):
        mhd.Simulation(pipe(lambda t: {}, [mhd.Source(heating=lambda s: s.tracers["nwe"])]))
