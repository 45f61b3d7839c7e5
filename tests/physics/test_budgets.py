"""Each gas term's columns in the history, against exact integrals.

They are measured as the change of the totals, so that the budgets close whatever a term does.
"""

import math

import firedrake as fd
import pytest

import firedrake_mhd as mhd
from verification.gas import GAS

REST = mhd.Primitive(density=1, velocity=(0, 0, 0), pressure=1)


def last_row(mesh, initial, term, until, max_dt=None, gas=GAS, **keywords):
    problem = mhd.Problem(mesh, initial=initial, gas=gas, terms=[term], **keywords)
    simulation = mhd.Simulation(problem, max_dt=max_dt)
    simulation.run(until)
    return simulation.diagnostics()


def test_a_source_books_the_integrals_of_its_mass_and_its_heating():
    mesh = fd.IntervalMesh(32, 2)
    source = mhd.Source(mass=lambda s: s.x[0] * s.time, heating=lambda s: 3 * s.x[0])
    row = last_row(mesh, REST, source, 0.01, boundaries=mhd.Wall())
    assert row["source_mass"] == pytest.approx(0.01**2, rel=1e-9)
    assert row["source_energy"] == pytest.approx(6 * 0.01, rel=1e-9)


def test_a_force_books_its_work():
    wind = REST.replace(density=2, velocity=(0, 1, 0))
    row = last_row(fd.PeriodicIntervalMesh(8, 3), wind, mhd.Source(force=(0, 4, 0)), 0.5)
    assert row["source_energy"] == pytest.approx(3 * (2**2 - 1**2), rel=1e-12)


def test_a_cooling_books_what_its_law_radiates():
    dense = REST.replace(density=3, pressure=6)
    row = last_row(fd.PeriodicIntervalMesh(8, 3), dense, mhd.Cooling(exponent=2), 0.5)
    temperature = 2 / (1 + 2 / 3 * 3 * 2 * 0.5)
    assert row["cooling_energy"] == pytest.approx(3 * 1.5 * 3 * (temperature - 2), rel=1e-12)
    assert row["cooling_mass"] == 0


def test_a_sponge_books_its_share_of_the_difference_from_its_state():
    wind, sponge = REST.replace(density=2, velocity=(1, 0, 0)), mhd.Sponge(2, REST)
    row = last_row(fd.PeriodicIntervalMesh(8, 3), wind, sponge, 0.5)
    assert row["sponge_mass"] == pytest.approx(3 * (2 - 1) * math.expm1(-1), rel=1e-12)
    assert row["sponge_energy"] == pytest.approx(3 * (2.5 - 1.5) * math.expm1(-1), rel=1e-12)


def test_viscosity_books_the_work_of_the_wall_that_drives_couette_flow():
    mesh = fd.IntervalMesh(32, 2)
    flow = REST.replace(velocity=(0, fd.SpatialCoordinate(mesh)[0] / 10, 0))
    walls = {1: mhd.Wall(no_slip=True), 2: mhd.Wall(velocity=(0, 0.2, 0))}
    row = last_row(mesh, flow, mhd.Viscosity(0.5), 0.3, boundaries=walls)
    assert row["viscosity_energy"] == pytest.approx(0.5 * 0.1 * 0.2 * 0.3, rel=1e-8)


def test_conduction_books_the_heat_that_leaves_through_cold_walls():
    mesh = fd.UnitIntervalMesh(64)
    warm = REST.replace(pressure=1 + fd.sin(math.pi * fd.SpatialCoordinate(mesh)[0]) / 10)
    # The gas has no time to move.
    row = last_row(
        mesh, warm, mhd.Conduction(1.5e4), 1e-5, 1e-6, boundaries=mhd.Wall(temperature=1)
    )
    exact = 1.5 * 0.2 / math.pi * math.expm1(-0.1 * math.pi**2)
    assert row["conduction_energy"] == pytest.approx(exact, rel=7e-4)


def test_the_bath_of_an_isothermal_gas_books_the_heat_of_a_decaying_shear():
    mesh, gas = fd.PeriodicUnitIntervalMesh(64), mhd.IsothermalGas(sound_speed=1)
    shear = REST.replace(velocity=(0, fd.sin(2 * math.pi * fd.SpatialCoordinate(mesh)[0]), 0))
    row = last_row(mesh, shear, mhd.Viscosity(0.05), 0.25, gas=gas)
    assert row["bath_energy"] == pytest.approx(math.expm1(-0.1 * math.pi**2) / 4, rel=1.3e-3)
