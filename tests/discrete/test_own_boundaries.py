"""Boundary conditions that a user writes."""

import firedrake as fd
import numpy as np
import pytest

import firedrake_mhd as mhd
from firedrake_mhd.cases.case import SHAPES
from tests.marks import every_shape, slow
from tests.problems import Rules, advanced, largest, small_mesh, swirl_problem
from verification import measures
from verification.gas import GAS

CARRIED = mhd.FieldRule(kind="carried")


def test_the_rules_of_the_built_in_conditions_give_their_results():
    def built_in(state):
        return {1: mhd.Inflow(state), 2: mhd.Outflow(), "default": mhd.Wall()}

    def own(state):
        held, leaving = mhd.GasRule(state=state), mhd.GasRule(open=True)
        return {1: Rules(held, CARRIED, 7), 2: Rules(leaving, CARRIED, -1), "default": Rules()}

    first, second = (advanced(swirl_problem("triangle", 3, b), 3) for b in (built_in, own))
    assert first.diagnostics() == second.diagnostics()


@pytest.mark.ranks(1, 3)
@pytest.mark.parametrize("precedence", [1, 3])
def test_the_higher_precedence_has_the_corners(precedence):
    def sides(state):
        return {1: mhd.Inflow(state), 2: mhd.Outflow(), "default": Rules(precedence=precedence)}

    simulation = advanced(swirl_problem("triangle", 3, sides), 3)
    corner = ~simulation.problem.mesh.coordinates.dat.data_ro.any(axis=1)
    through = largest(simulation.state.velocity.dat.data_ro[corner, 1])
    assert through == pytest.approx(0.4 if precedence == 1 else 0, abs=1e-14)
    assert max(measures.drifts(simulation).values()) < 1e-10


@pytest.mark.ranks(1, slow(3))
@every_shape(quick=["interval"])
def test_a_hot_wall_with_a_voltage_keeps_its_temperature_and_pumps_flux(shape, shared_path):
    gas = mhd.GasRule(pressure=lambda s: s.density * (1 + s.time))
    driven = Rules(gas, mhd.FieldRule(electric_field=lambda s: (0, 0, s.time)), 2)

    def problem(mesh):
        initial = mhd.Primitive(density=1, velocity=(0, 0, 0), pressure=1, magnetic_field=(0, 1, 0))
        boundaries = {1: driven, "default": mhd.Wall()}
        return mhd.Problem(mesh, initial=initial, gas=GAS, boundaries=boundaries, resistivity=0.01)

    path = shared_path / "state.h5"
    mhd.Simulation(problem(small_mesh(shape))).run(0.05, outputs=[mhd.Checkpoint(path)])
    simulation = mhd.Simulation.from_checkpoint(path, problem)
    simulation.run(0.1)
    state, mesh = simulation.state, simulation.problem.mesh
    flux = fd.assemble(state.magnetic_field[1] * fd.dx(degree=5))
    assert flux == pytest.approx(1 - 0.1**2 / 2, abs=1e-9)
    x = mesh.coordinates.dat.data_ro.reshape(-1, SHAPES[shape])[:, 0]
    assert largest((state.columns[-1] / state.columns[0] - 1.1)[x == 0]) < 1e-14
    assert max(measures.drifts(simulation).values()) < 1e-10


def test_a_boundary_whose_electric_field_follows_h_drains_a_field_at_the_exact_rate():
    mesh = fd.UnitIntervalMesh(64)
    leaky = mhd.FieldRule(electric_field=lambda s: fd.cross(s.magnetic_field, s.normal))
    k = 0.8603335890193798  # k tan k = 1
    field = (0, 1e-4 * fd.cos(k * fd.SpatialCoordinate(mesh)[0]), 0)
    initial = mhd.Primitive(density=1, velocity=(0, 0, 0), pressure=1, magnetic_field=field)
    boundaries = {1: mhd.Wall(), 2: Rules(field=leaky)}
    problem = mhd.Problem(mesh, initial=initial, gas=GAS, boundaries=boundaries, resistivity=1)
    simulation = mhd.Simulation(problem)
    energy = simulation.run(0.3)["magnetic_energy"]
    assert energy[-1] / energy[0] == pytest.approx(np.exp(-0.6 * k**2), rel=3e-5)
    assert measures.drifts(simulation)["energy"] < 1e-13


@pytest.mark.ranks(1, 3)
def test_a_negative_pressure_on_the_boundary_is_named():
    wall = Rules(mhd.GasRule(pressure=-1))
    problem = swirl_problem("interval", 3, {1: mhd.Wall(), 2: wall})
    with pytest.raises(mhd.SolverError, match=r"Rules gives .* pressure -1 at \(1\)"):
        mhd.Simulation(problem, max_retries=2).step()


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        (Rules(gas=None), "Rules.gas_rule must return a GasRule"),
        (Rules(precedence="high"), "Rules.precedence must be a finite number"),
        (Rules(mhd.GasRule(open=True)), 'stable only with a "carried" field'),
        (Rules(field=CARRIED), "lets no gas through"),
        (Rules(mhd.GasRule(density=lambda s: s.rho)), "density of Rules.*'rho'"),
        (Rules(field=mhd.FieldRule(electric_field=1)), "electric field of Rules must be a tuple"),
    ],
)
def test_bad_rules_are_named(condition, message):
    with pytest.raises(mhd.SetupError, match=message):
        mhd.Simulation(swirl_problem("interval", 3, condition))
