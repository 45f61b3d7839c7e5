"""When the user's Constants, Functions and classes are read, and inflows that change or slide."""

import dataclasses
import math

import firedrake as fd
import numpy as np
import pytest

import firedrake_mhd as mhd
from tests.marks import slow
from tests.problems import advanced, largest, small_mesh
from verification import measures
from verification.gas import GAS

REST = mhd.Primitive(density=1, velocity=(0, 0), pressure=1)


def test_the_initial_state_is_read_whole_when_the_simulation_is_built():
    mesh, level = fd.UnitIntervalMesh(16), fd.Constant(1)
    flow = mhd.Primitive(
        density=level, velocity=(level / 8, 0), pressure=level, magnetic_field=(0, level)
    )
    problem = mhd.Problem(mesh, initial=flow, gas=GAS, boundaries=mhd.Outflow())
    first = mhd.Simulation(problem)
    level.assign(2)
    second = mhd.Simulation(problem)
    level.assign(-1)
    # Each keeps its own surroundings too, or waves would enter.
    for simulation, value in ((first, 1), (second, 2)):
        history = simulation.run(0.2)
        np.testing.assert_allclose(history["kinetic_energy"], value**3 / 128, rtol=1e-10)
        np.testing.assert_allclose(history["magnetic_energy"], value**2 / 2, rtol=1e-10)
    with pytest.raises(mhd.SetupError, match="density must be positive"):
        mhd.Simulation(problem)


@pytest.mark.ranks(1, slow(2))
def test_resistivity_and_gravity_are_read_at_every_step():
    mesh = fd.PeriodicUnitIntervalMesh(64)
    mode = 1e-5 * fd.sin(2 * math.pi * fd.SpatialCoordinate(mesh)[0])
    pull, resistivity = fd.Constant(0), fd.Function(fd.FunctionSpace(mesh, "CG", 1))
    initial = REST.replace(magnetic_field=(0, mode))
    problem = mhd.Problem(
        mesh, initial=initial, gas=GAS, resistivity=resistivity, gravity=(0, pull)
    )
    simulation, speed = mhd.Simulation(problem), 0
    for diffusivity, gravity in ((0, 0), (0.02, 2), (0.5, -1), (0, 0)):
        resistivity.dat.data[:] = diffusivity
        pull.assign(gravity)
        before, speed = simulation.diagnostics(), speed + 0.05 * gravity
        simulation.run(simulation.time + 0.05)
        after = simulation.diagnostics()
        rate = math.log(before["magnetic_energy"] / after["magnetic_energy"]) / 0.1
        assert rate == pytest.approx(diffusivity * (2 * math.pi) ** 2, rel=0.01, abs=1e-4)
        assert after["momentum_y"] == pytest.approx(speed, abs=1e-10)
    resistivity.assign(-1)
    for _ in range(2):
        with pytest.raises(mhd.SetupError, match="resistivity must be finite and at least 0"):
            simulation.step()


def test_an_inflow_is_read_at_every_step():
    density = fd.Constant(1)
    wind = REST.replace(density=density, velocity=(5, 0), magnetic_field=(0, density))
    boundaries = {1: mhd.Inflow(wind), 2: mhd.Outflow()}
    problem = mhd.Problem(fd.UnitIntervalMesh(32), initial=wind, gas=GAS, boundaries=boundaries)
    simulation = advanced(problem, 2)
    density.assign(2)
    history = simulation.run(0.8)
    assert history["mass"][-1] == pytest.approx(2, rel=6e-6)
    assert history["magnetic_energy"][-1] == pytest.approx(2, rel=6e-6)


@pytest.mark.ranks(1, slow(2))
def test_two_simulations_of_one_problem_each_have_their_own_time_on_the_boundary():
    def wind(t):
        return mhd.Primitive(
            density=1 + t, velocity=(1 + t, 0, 0), pressure=1, magnetic_field=(1, t, 0)
        )

    def problem():
        wall = mhd.Wall(velocity=lambda t: (0, t, 0), temperature=lambda t: 1 + t)
        terms = [mhd.Viscosity(0.01), mhd.Conduction(0.01), mhd.Source(heating=lambda s: s.time)]
        sides = {1: mhd.Inflow(wind), 2: wall}
        return mhd.Problem(
            fd.UnitIntervalMesh(16), initial=wind(0), gas=GAS, boundaries=sides, terms=terms
        )

    shared = problem()
    ahead, behind = advanced(shared, 5), mhd.Simulation(shared)
    for _ in range(5):
        ahead.step()
        behind.step()
    for simulation, steps in ((ahead, 10), (behind, 5)):
        alone = advanced(problem(), steps).diagnostics()
        assert simulation.diagnostics() == pytest.approx(alone, rel=1e-12, abs=1e-14)


@pytest.mark.ranks(1, slow(2))
def test_a_write_that_cannot_take_effect_is_refused():
    mesh = fd.UnitIntervalMesh(16)
    simulation = advanced(mhd.Problem(mesh, initial=REST, gas=GAS, boundaries=mhd.Wall()), 1)
    for name in ("density", "velocity", "pressure"):
        values = getattr(simulation.state, name).dat.data
        if mesh.comm.rank == 0:
            values += 1
        with pytest.raises(mhd.SetupError, match=f"state.{name} has been written to"):
            simulation.step()
        simulation.step()
    assert largest(simulation.state.pressure.dat.data_ro - 1) < 1e-14
    mesh.coordinates.dat.data[:] *= 2
    for attempt in (simulation.step, lambda: mhd.Simulation(simulation.problem)):
        with pytest.raises(mhd.SetupError, match="the mesh has moved"):
            attempt()


@pytest.mark.slow
def test_a_subclass_acts_as_its_base_or_is_refused():
    mesh = fd.UnitIntervalMesh(16)
    bend = fd.sin(math.pi * fd.SpatialCoordinate(mesh)[0])
    flow = REST.replace(velocity=(0.5, 0.2), magnetic_field=(1, bend))

    def totals(boundary, gas=GAS):
        problem = mhd.Problem(mesh, initial=flow, gas=gas, boundaries=boundary)
        return advanced(problem, 5).diagnostics()

    for base in (mhd.Wall(), mhd.Wall(magnetic="normal"), mhd.Inflow(flow), mhd.Outflow()):
        own = type("Own", (type(base),), {})(**vars(base))
        assert totals(own) == pytest.approx(totals(base), rel=1e-9, abs=1e-12)

    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Air(mhd.IdealGas):
        gamma: float = 1.4

    class Stiffened(mhd.IdealGas):
        def pressure(self, density, internal_energy):
            return super().pressure(density, internal_energy) - 1

    assert totals(mhd.Wall(), Air())["total_energy"] == pytest.approx(
        totals(mhd.Wall(), mhd.IdealGas(gamma=1.4))["total_energy"]
    )
    with pytest.raises(mhd.SetupError, match=r"Stiffened overrides IdealGas\.pressure"):
        totals(mhd.Wall(), Stiffened(gamma=2))


@pytest.mark.ranks(1, slow(2))
def test_a_puff_into_still_cold_gas_is_not_stepped_over():
    mesh, middle, width = fd.UnitIntervalMesh(400), fd.Constant(0), fd.Constant(0)
    still = REST.replace(pressure=1e-4)
    puff = mhd.Inflow(
        lambda t: still.replace(velocity=(fd.conditional(abs(t - middle) < width / 2, 1.0, 0), 0))
    )
    problem = mhd.Problem(mesh, initial=still, gas=GAS, boundaries={1: puff, 2: mhd.Wall()})
    for time, duration in ((0.2, 0.1), (0.437, 0.03)):
        middle.assign(time)
        width.assign(duration)
        entered = mhd.Simulation(problem).run(time + duration)["boundary_mass"][-1]
        # A jump at the boundary loses about one cell's gas as it enters.
        assert entered == pytest.approx(duration, abs=1.2 / 400)


@pytest.mark.ranks(1, slow(2))
def test_no_gas_crosses_an_inflow_that_moves_along_itself():
    box, disc = small_mesh("quadrilateral"), fd.UnitDiskMesh(2)
    x, y = fd.SpatialCoordinate(disc)
    lid = {4: mhd.Inflow(REST.replace(velocity=(1, 0))), "default": mhd.Wall()}
    for mesh, boundaries in ((box, lid), (disc, mhd.Inflow(REST.replace(velocity=(-y, x))))):
        simulation = mhd.Simulation(mhd.Problem(mesh, initial=REST, gas=GAS, boundaries=boundaries))
        history = simulation.run(1)
        assert np.ptp(history["mass"]) < 1e-13 and measures.drifts(simulation)["energy"] < 1e-10
        assert history["kinetic_energy"][-1] > 1.05 * history["kinetic_energy"][0]
