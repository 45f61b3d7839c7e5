"""Reservoir: the base of a wind."""

import dataclasses

import firedrake as fd
import numpy as np
import pytest

import firedrake_mhd as mhd
from firedrake_mhd.cases.case import SHAPES, box
from tests.checks import assert_conserved
from tests.marks import every_shape, slow
from verification import measures, nodal_values, winds
from verification.gas import GAS

BASE = mhd.Reservoir(density=1, pressure=1)


def tube(shape, cells, base=BASE, pressure=1.0, field=0, **keywords):
    """Along x, between walls, and on the reservoir's adiabat."""
    mesh = box([(0, 1, cells)] + [(0, 2 / cells, 2)] * (SHAPES[shape] - 1), shape, "")
    still = mhd.Primitive(
        density=pressure ** (1 / GAS.gamma),
        velocity=(0, 0, 0),
        pressure=pressure,
        magnetic_field=(field, 0, 0),
    )
    given = {"initial": still, "gas": GAS} | keywords
    return mhd.Problem(mesh, boundaries={1: base, 2: mhd.Outflow(), "default": mhd.Wall()}, **given)


def at(simulation, quantity, x):
    """On the tube's axis."""
    low, high = simulation.state.spaces.cells.bounding_box()
    return mhd.sample(simulation, quantity, [x, *(low + high)[1:] / 2])[0]


@pytest.mark.ranks(1, slow(3))
@pytest.mark.parametrize("pressure", [0.9, slow(1.1)])
@every_shape(quick=["interval"])
def test_gas_crosses_at_the_speed_of_the_simple_wave(shape, pressure):
    simulation = mhd.Simulation(tube(shape, 40, pressure=pressure, field=0.5))
    simulation.run(0.5)
    exact = 3 * GAS.gamma**0.5 * (1 - pressure**0.2)
    assert [at(simulation, "velocity_x", x) for x in (0, 0.2)] == pytest.approx(
        [exact] * 2, rel=0.02
    )
    assert [at(simulation, name, 0) for name in ("density", "pressure")] == pytest.approx([1, 1])
    assert_conserved(simulation)


def test_into_a_vacuum_it_chokes_at_the_speed_of_sound():
    simulation = mhd.Simulation(tube("interval", 100, pressure=1e-6))
    history = simulation.run(0.3)
    assert at(simulation, "velocity_x", 0) == pytest.approx(GAS.gamma**0.5, rel=2e-3)
    assert history["boundary_mass"].max() < 0.3 * GAS.gamma**0.5


@pytest.mark.parametrize(("field", "slope"), [((0, 0, 0), 0), ((10, 5, 0), 0.5)])
def test_the_gas_enters_along_a_field_or_else_along_the_normal(field, slope):
    problem = tube("interval", 100)
    wind = problem.initial.replace(velocity=(0.5, 0.1, 0), magnetic_field=field)
    simulation = mhd.Simulation(dataclasses.replace(problem, initial=wind))
    simulation.run(1)
    along, across, _ = at(simulation, "velocity", 0.03)
    assert across / along == pytest.approx(slope, abs=0.015)


def test_gas_does_not_pump_itself_from_a_narrow_reservoir_to_a_wide_one():
    mesh = mhd.shell_mesh(2, np.linspace(1, 2, 17), geometry="axisymmetric")
    r, z = x = fd.SpatialCoordinate(mesh)
    seed = mhd.Primitive(
        density=1, velocity=0.1 * fd.as_vector([r, z, 0]) / (x**2) ** 1.5, pressure=1
    )
    sides = {"inner": BASE, "outer": mhd.Reservoir(density=1, pressure=1)}
    problem = mhd.Problem(mesh, geometry="axisymmetric", initial=seed, gas=GAS, boundaries=sides)
    energy = mhd.Simulation(problem).run(15)["kinetic_energy"]
    assert energy[-1] < energy[0]


def test_it_feeds_its_tracers_holds_its_temperature_and_follows_a_pulse():
    def pulse(s):
        return 1 + fd.conditional(abs(s.time - 0.3) < 0.002, 1, 0)

    base = mhd.Reservoir(density=1, pressure=pulse, tracers={"new": 1})
    problem = tube("interval", 40, base, 0.5, terms=[mhd.Conduction(0.01), mhd.Source(heating=0.2)])
    dyed = problem.initial.replace(tracers={"new": 0, "old": 1})
    simulation, held = mhd.Simulation(dataclasses.replace(problem, initial=dyed)), []
    history = simulation.run(0.5, outputs=[lambda s: held.append(at(s, "pressure", 0))])
    assert held[-1] == pytest.approx(1) and max(held) == pytest.approx(2)
    assert [at(simulation, name, 0) for name in ("new", "old")] == pytest.approx([1, 0], abs=1e-3)
    assert history["new_total"] == pytest.approx(history["new_added"], abs=1e-13)
    assert_conserved(simulation)


@pytest.mark.parametrize(
    ("keywords", "gas", "message"),
    [
        ({"density": -1, "pressure": 1}, GAS, "density must be greater than 0"),
        ({"density": 1}, GAS, "needs a pressure"),
        ({"density": 1, "pressure": 2}, mhd.IsothermalGas(sound_speed=1), "only a density"),
        ({"density": 1, "pressure": 1, "tracers": {"dye": 1}}, GAS, "does not declare"),
    ],
)
def test_a_bad_reservoir_is_named(keywords, gas, message):
    with pytest.raises(mhd.SetupError, match=message):
        mhd.Simulation(tube("interval", 4, mhd.Reservoir(**keywords), gas=gas))


@pytest.mark.slow
@pytest.mark.optimised
def test_parkers_wind_has_its_mass_flux_at_every_node_and_converges_at_second_order():
    worst, means, _ = np.transpose([winds.parker_errors(n // 2, n) for n in (48, 96)])
    assert worst.max() < 0.02 and measures.order((48, 96), means) > 1.7


@pytest.mark.slow
@pytest.mark.optimised
def test_a_coarse_shell_has_parkers_mass_flux_at_its_base_and_on_the_edges_of_its_cube():
    assert winds.parker_errors(4, 24, "cartesian")[0] < 0.08


@pytest.mark.slow
@pytest.mark.ranks(1, 3)
def test_a_streamers_base_keeps_its_flux_across_a_restart(shared_path):
    whole, path = winds.dipole(8, 16), shared_path / "checkpoint.h5"
    before = winds.weak_flux(whole, 1)
    whole.run(2, outputs=[mhd.Checkpoint(path)])
    resumed = mhd.Simulation.from_checkpoint(path, lambda m: winds.corona(m, 0, "axisymmetric"))
    masses = [simulation.run(3)["boundary_mass"][-1] for simulation in (whole, resumed)]
    assert masses[1] == pytest.approx(masses[0], rel=1e-7)
    assert nodal_values.worst_error(whole.problem.mesh, winds.weak_flux(whole, 1), before) < 1e-10
    assert np.isfinite(winds.streamer(whole)).all()
    assert_conserved(resumed)
