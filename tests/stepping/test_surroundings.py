"""What lies outside an outflow: it follows what has left, and what the terms do."""

import math
from pathlib import Path

import firedrake as fd
import numpy as np
import pytest

import firedrake_mhd as mhd
from firedrake_mhd.euler.outflow import exterior_state
from firedrake_mhd.magnetic.boundaries.open_facets import field_impedances
from firedrake_mhd.stepping.surroundings.waves import Waves
from tests.marks import cases, slow
from tests.output.released_runs import channel
from tests.problems import ROWS, advanced, each, largest, swirl_problem
from verification import measures, open_boxes, open_tubes
from verification.gas import GAS
from verification.open_tubes import STILL, Tube

OBLIQUE = ["interval", "triangle", "hexahedron"]


@pytest.mark.ranks(1, slow(3))
@cases("shape", OBLIQUE, quick=["interval"])
def test_sods_waves_leave(shape):
    assert open_tubes.riemann_errors("Sod", shape, 24 if shape == "interval" else 64).max() < 4e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "most"), [("Brio-Wu", 0.03), ("colliding winds", 5e-3), ("slow shock", 0.02)]
)
def test_strong_waves_leave(name, most):
    assert open_tubes.riemann_errors(name, "interval", 100).max() < most


@cases("shape", ["interval", "triangle"], quick=["interval"])
def test_a_supersonic_wind_fills_its_box(shape):
    assert open_tubes.wind_error(shape, 10) < 5e-3


@pytest.mark.slow
@pytest.mark.optimised
def test_a_blast_leaves_and_the_ambient_pressure_returns():
    assert open_boxes.blast_errors("triangle", 32).max() < 0.055


def test_no_small_wave_gains_energy_at_an_outflow():
    """The quadratic forms of docs/boundaries.rst, in (p, v, tangential H), for n = (1, 0, 0)."""
    random, count, small = np.random.default_rng(0), 20_000, 1e-7
    alfven = random.normal(size=(count, 3)) * 10 ** random.uniform(-1.5, 1.5, (count, 1))
    alfven[:, 1:] = np.abs(alfven[:, 1:2]) * [1, 0]
    fast = np.sqrt(1 + (alfven**2).sum(axis=1))
    flow = random.uniform(-1.5, 1.5, count) * np.where(random.random(count) < 0.5, 1, fast)
    normals, ones = np.tile([1.0, 0, 0], (count, 1)), np.ones((count, 1))
    far = np.hstack([ones, flow[:, None] * normals + [0, 0.7, 0], 0.6 * ones])

    def diagonal(values, size):
        return values[:, None, None] * np.eye(size)

    induction = np.zeros((count, 6, 6))
    induction[:, 4:, 1] = alfven[:, 1:]
    induction[:, 4:, 2:4] = diagonal(-alfven[:, 0], 2)
    flux = diagonal(flow, 6) + induction + induction.swapaxes(1, 2)
    flux[:, 0, 1] = flux[:, 1, 0] = 1
    jumps = np.empty((count, 4, 4))
    for k, wave in enumerate(small * np.eye(4)):
        inside = far + wave[[0, 1, 2, 3, 0]]
        outside = exterior_state(GAS, inside, far, alfven, normals)
        jumps[..., k] = (outside - inside)[:, [4, 1, 2, 3]] / small
    subfast = np.clip(1 - flow / fast, 0, 1)[:, None, None]
    penalty = -subfast * induction.swapaxes(1, 2)
    penalty[:, :4, :4] += (flux[:, :4, :4] - diagonal(1 + abs(flow), 4)) @ jumps / 2
    penalty[:, 1:4, 1:4] += subfast * field_impedances(ones[:, 0], alfven.T, normals.T).T
    penalty[:, 4:, 4:] += diagonal(np.maximum(-flow, 0), 2)
    loss = flux / 2 + penalty
    assert (np.linalg.eigvalsh(loss + loss.swapaxes(1, 2))[:, 0] / fast).min() > -1e-5

    # The surroundings gain no more than that loses only if they take this very flux.
    waves = Waves(ones[:, 0], flow, alfven, normals)
    shapes = waves.shapes
    assert largest(shapes.swapaxes(1, 2) @ shapes - np.eye(6)) < 1e-13
    assert largest(flux @ shapes - shapes * waves.speeds[:, None]) < 1e-12
    assert largest(shapes @ waves.fluxes() - (flux + penalty) @ shapes) < 1e-4


@pytest.mark.ranks(1, slow(3))
@cases("shape", OBLIQUE, quick=["interval"])
def test_a_cooling_gas_keeps_its_mass(shape):
    assert abs(open_tubes.cooling_error(shape, 8)) < 1e-10


class Fading:
    """A term of one's own, under which a dye decays."""

    def bind(self, problem, state):
        return self

    def max_step(self, state):
        return math.inf

    def advance(self, state, time, dt):
        state.tracers["dye"].dat.data[:] *= math.exp(-dt)


def test_a_wind_that_a_force_turns_stays_uniform():
    tube = Tube("interval", 16)
    wind = STILL.replace(velocity=(0.5, 0, 0), magnetic_field=(1, 0.5, 0), tracers={"dye": 1})
    turning = mhd.Source(
        force=lambda s: s.density * fd.as_vector([s.velocity[1], -s.velocity[0], 0])
    )
    simulation = tube.simulation(wind, terms=[turning, Fading()])
    simulation.run(2)
    exact = [1, 0.5 * math.cos(2), -0.5 * math.sin(2), 0, 0.6]
    assert largest(tube.profile(simulation)[:, 1:] - exact) < 1e-3
    assert np.ptp(tube.profile(simulation)[:, 1:], axis=0).max() < 1e-10
    assert np.ptp(simulation.state.tracers["dye"].dat.data_ro) < 1e-10


def against_a_long_tube(initial, terms, until):
    """The largest differences of ρ, v and p."""
    profiles = []
    for tube in (Tube("interval", 24), Tube("interval", 24, -3, 4)):
        simulation = tube.simulation(initial(tube.along), terms=terms)
        simulation.run(until)
        rows = tube.profile(simulation)
        profiles.append(rows[abs(rows[:, 0] - 0.5) < 0.501][:, [1, 2, -1]])
    return np.abs(np.subtract(*profiles)).max(axis=0)


def test_the_surroundings_cool_as_the_gas_around_a_cloud_does():
    cloud = lambda x: STILL.replace(density=1 + 3 * fd.exp(-100 * (x - 0.5) ** 2))  # noqa: E731
    cooling = mhd.Cooling(exponent=1, coefficient=0.5)
    assert against_a_long_tube(cloud, [cooling], 1.5).max() < 0.02


def test_heat_that_conduction_brings_to_an_outflow_raises_no_pressure():
    spot = lambda x: STILL.replace(density=1 / (1 + fd.exp(-50 * (x - 0.5) ** 2)))  # noqa: E731
    assert against_a_long_tube(spot, [mhd.Conduction(isotropic=0.05)], 2)[2] < 0.01


def test_an_atmosphere_under_a_force_of_ones_own_rests():
    tube = Tube("interval", 32)
    level = fd.exp(-tube.along)
    weight = mhd.Source(force=lambda s: s.density * fd.as_vector([-1, 0, 0]))
    simulation = tube.simulation(STILL.replace(density=level, pressure=level), terms=[weight])
    simulation.run(4)
    assert largest(simulation.state.velocity.dat.data_ro) < 0.01


@pytest.mark.ranks(1, slow(3))
def test_a_jet_that_cools_leaves_the_pressure_outside_alone():
    mesh = fd.UnitSquareMesh(8, 8)
    jet = fd.exp(-((6 * fd.SpatialCoordinate(mesh)[1] - 3) ** 4))
    wind = mhd.Primitive(density=1, velocity=(0.5, 0), pressure=0.6)
    problem = mhd.Problem(
        mesh,
        initial=wind,
        gas=GAS,
        boundaries={1: mhd.Inflow(wind), "default": mhd.Outflow()},
        terms=[mhd.Source(heating=lambda s: -0.3 * jet * s.pressure)],
    )
    assert mhd.Simulation(problem).run(8)["min_pressure"][-1] > 0.55


def test_gas_that_comes_back_is_the_ambient_gas_once_what_had_left_is_in():
    tube = Tube("interval", 32)
    dyed = fd.conditional(abs(tube.along - 0.8) < 0.15, 1, 0)
    wind = STILL.replace(density=1 + dyed, velocity=(0.6, 0, 0), tracers={"dye": dyed})
    braking = mhd.Source(force=lambda s: s.density * fd.as_vector([-1, 0, 0]))
    simulation = tube.simulation(wind, terms=[braking])
    simulation.run(1.8)  # The gas has gone out by 0.18, and back by 0.72.
    end = np.argmax(tube.mesh.coordinates.dat.data_ro)
    assert simulation.state.tracers["dye"].dat.data_ro[end] < 0.01
    assert simulation.state.density.dat.data_ro[end] == pytest.approx(1, abs=0.02)


@cases("shape", OBLIQUE, quick=["interval"])
def test_an_atmosphere_with_open_sides_rests(shape):
    assert open_boxes.atmosphere_speeds(shape, "isothermal", mhd.Outflow(), 3).max() < 1e-11


@cases("shape", ["triangle", "quadrilateral", "hexahedron"], quick=["triangle"])
def test_a_potential_field_with_open_sides_rests(shape):
    assert open_boxes.potential_speeds(shape, 5, mhd.Outflow(), 4).max() < 1e-8


@pytest.mark.ranks(1, slow(3))
@each([ROWS[1], ROWS[3], ROWS[7]], quick=[ROWS[3]])
def test_a_restart_needs_no_initial_state(shape, components, options, shared_path):
    terms = [mhd.Cooling(exponent=1, coefficient=0.3), mhd.Hall(0.02)]
    problem = swirl_problem(shape, components, mhd.Outflow())
    dyed = problem.initial.replace(tracers={"dye": problem.initial.density})
    given = {"gas": GAS, "boundaries": mhd.Outflow(), "terms": terms}
    whole = advanced(mhd.Problem(problem.mesh, initial=dyed, **given), 4)
    whole.run(whole.time, outputs=[mhd.Checkpoint(shared_path / "saved.h5")])
    placeholder = STILL.replace(tracers={"dye": 0})
    restarted = mhd.Simulation.from_checkpoint(
        shared_path / "saved.h5", lambda mesh: mhd.Problem(mesh, initial=placeholder, **given)
    )
    for _ in range(6):
        whole.step(), restarted.step()
    for name in ("time", "mass", "magnetic_energy", "kinetic_energy", "dye_total"):
        assert restarted.history[name] == pytest.approx(whole.history[name], rel=1e-8)
    assert max(measures.drifts(restarted).values()) < 1e-10


def test_a_restart_and_a_new_mesh_keep_the_gravity_that_an_equilibrium_balances(tmp_path):
    gravity = fd.Constant(1.0)

    def air(mesh):
        level = fd.exp(-fd.SpatialCoordinate(mesh)[0])
        rest = mhd.Primitive(density=level, pressure=level, velocity=(0, 0))
        given = {"gas": GAS, "gravity": (-gravity, 0), "boundaries": mhd.Wall()}
        return mhd.Problem(mesh, initial=rest, equilibrium=rest, **given)

    whole = mhd.Simulation(air(fd.IntervalMesh(64, 4)))
    gravity.assign(1.03)
    whole.run(0.1, outputs=[mhd.Checkpoint(tmp_path / "saved.h5")])
    restarted = mhd.Simulation.from_checkpoint(tmp_path / "saved.h5", air)
    for run in (restarted, whole.remeshed(fd.IntervalMesh(96, 4))):
        run.run(0.6)
        assert mhd.sample(run, "velocity_x", [[2]])[0] == pytest.approx(-0.03 * 0.6, rel=0.01)


def test_a_new_mesh_keeps_a_wind_that_has_replaced_the_initial_state():
    simulation = Tube("interval", 10).simulation(STILL, STILL.replace(velocity=(0.3, 0, 0)))
    simulation.run(6)
    finer = simulation.remeshed(fd.UnitIntervalMesh(20))
    finer.run(7)
    assert largest(finer.state.velocity.dat.data_ro - [0.3, 0, 0]) < 1e-3


@pytest.mark.ranks(1, slow(2))
def test_a_released_checkpoint_with_outflows_goes_on():
    path = Path(__file__).parents[1] / "data/format_3/channel/checkpoint.h5"
    simulation = mhd.Simulation.from_checkpoint(path, channel)
    ends = []
    for time in (2, 2.5):
        simulation.run(time)
        ends.append([mhd.sample(simulation, q, [(1, 0.1)])[0] for q in ("velocity_x", "pressure")])
    assert ends[1] == pytest.approx(ends[0], rel=0.1)
    assert max(measures.drifts(simulation).values()) < 1e-10
