"""Declared equilibria that flow, and those whose current is sustained."""

import dataclasses
import math

import firedrake as fd
import numpy as np
import pytest

import firedrake_mhd as mhd
from firedrake_mhd.cases.case import PLANAR
from tests.marks import cases, every_shape, slow
from tests.problems import advanced, largest, small_mesh
from verification import discs, measures, tokamak
from verification.gas import GAS

pytestmark = pytest.mark.filterwarnings("error:the equilibrium")
BY_FORMS = {"ksp_type": "preonly", "pc_type": "lu"}


def departure(problem, steps=20, **options):
    """The largest relative change of any unknown."""
    simulation = mhd.Simulation(problem, **options)
    fields = simulation.splitting.state.fields.values()
    before = [field.dat.data_ro.copy() for field in fields]
    for _ in range(steps):
        simulation.step()
    changes = [largest(f.dat.data_ro - old) for f, old in zip(fields, before, strict=True)]
    return max(changes) / max(map(largest, before))


def jet(mesh, permeability=1.0, kick=0.0):
    """A flow across a twisted field, both uniform on oblique planes."""
    x = fd.SpatialCoordinate(mesh)
    phase = 2 * math.pi * sum(x)
    normal = np.pad(np.ones(len(x)), (0, 3 - len(x)))
    first, second = map(fd.Constant, np.linalg.svd(normal[None])[2][1:])
    rest = mhd.Primitive(
        density=1 + fd.cos(phase) / 4,
        velocity=first * (1 + fd.sin(phase) / 4) + second / 2,
        pressure=1,
        magnetic_field=first * fd.cos(fd.sin(phase) / 2) + second * fd.sin(fd.sin(phase) / 2),
    )
    pushed = rest.velocity + fd.Constant(kick * normal) * fd.sin(2 * math.pi * x[0])
    return mhd.Problem(
        mesh,
        initial=rest.replace(velocity=pushed),
        equilibrium=rest,
        gas=GAS,
        permeability=permeability,
    )


@pytest.mark.parametrize("permeability", [1, slow(400)])
@every_shape(quick=["interval"])
def test_a_sheared_flow_and_field_rest_and_their_budgets_close_when_pushed(shape, permeability):
    mesh = small_mesh(shape, periodic=True)
    assert departure(jet(mesh, permeability), 10) < 1e-11
    drifts = measures.drifts(advanced(jet(mesh, permeability, kick=0.1), 10))
    assert max(drifts.values()) < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["triangle", "tetrahedron"])
def test_the_forms_take_the_same_steps_about_a_flow(shape):
    problem = jet(small_mesh(shape, periodic=True), 400, kick=0.1)
    options = {"max_dt": 0.02, "tolerance": None}
    tuned = advanced(problem, 3, **options)
    plain = advanced(problem, 3, solver_parameters=BY_FORMS, **options)
    assert largest(np.array(tuned.state.columns) - plain.state.columns) < 1e-7
    assert measures.drifts(plain)["energy"] < 1e-10


def wind(mesh, speed, kick=0.0):
    """It speeds up by half, and carries a field across it. Gravity is what that takes."""
    x = fd.SpatialCoordinate(mesh)[0]
    density = 1 / (1 + x / 2)
    velocity, pressure = fd.Constant(speed) / density, density**GAS.gamma
    rest = mhd.Primitive(
        density=density,
        velocity=(velocity, 0, 0),
        pressure=pressure,
        magnetic_field=(0, 0, density),
        tracers={"dye": x},
    )
    pull = velocity * velocity.dx(0) + (pressure + density**2 / 2).dx(0) / density
    sides = {1: mhd.Inflow(rest), 2: mhd.Outflow()}
    return mhd.Problem(
        mesh,
        initial=rest.replace(
            pressure=pressure * (1 + fd.Constant(kick) * fd.sin(math.pi * x) ** 2)
        ),
        equilibrium=rest,
        gas=GAS,
        gravity=(pull, 0, 0),
        boundaries=sides | ({"default": mhd.Wall()} if mesh.geometric_dimension > 1 else {}),
    )


@pytest.mark.parametrize("speed", [0.3, 3])
@cases("shape", ["interval", "triangle"], quick=["interval"])
def test_a_wind_through_open_sides_rests_and_closes_its_budgets(shape, speed):
    mesh = small_mesh(shape)
    simulation = mhd.Simulation(wind(mesh, speed))
    start = np.array(simulation.state.columns)
    simulation.run(2)
    assert largest(simulation.state.columns - start) < 1e-11
    assert max(measures.drifts(advanced(wind(mesh, speed, kick=0.3), 20)).values()) < 1e-10


@pytest.mark.parametrize("spin", [0, slow(0.6)])
@cases("shape", PLANAR, quick=["triangle"])
def test_a_declared_disc_rests(shape, spin):
    mesh = discs.strip(shape, 20, irregular=True)
    assert discs.unrest(discs.keplerian(mesh, True, spin), 3)[0] < 1e-11


@pytest.mark.slow
@pytest.mark.ranks(1, 3)
@pytest.mark.parametrize("spin", [0, 0.6])
def test_a_declared_disc_rests_in_a_plane_and_as_a_cylinder(spin):
    assert discs.unrest(discs.planar(discs.ring(8), True, spin), 2)[0] < 1e-10
    column = mhd.annulus_mesh((6, 48, 3), inner=1, outer=2, length=0.5, periodic=True)
    assert departure(discs.planar(column, True, spin)) < 1e-12


def magnetised_disc(mesh, spin=0.0):
    r = fd.SpatialCoordinate(mesh)[0]
    problem = discs.keplerian(mesh, True, 0.0)
    rest = problem.initial.replace(magnetic_field=(0, 0.2, 0.1 / r))
    return dataclasses.replace(problem, initial=rest, equilibrium=rest, terms=[mhd.Rotation(spin)])


@pytest.mark.slow
@pytest.mark.ranks(1, 3)
def test_a_disc_in_a_field_rests_and_remembers_its_frame_across_a_restart(shared_path):
    spin, path = fd.Constant(0), shared_path / "disc.h5"
    mesh = discs.strip("triangle", 16, irregular=True)
    assert departure(magnetised_disc(mesh, spin)) < 1e-12
    first = mhd.Simulation(magnetised_disc(mesh, spin))
    spin.assign(0.1)
    first.run(1, outputs=[mhd.Checkpoint(path)])
    second = mhd.Simulation.from_checkpoint(path, lambda mesh: magnetised_disc(mesh, spin))
    ends = [simulation.run(2) for simulation in (first, second)]
    for name in ("kinetic_energy", "internal_energy", "momentum_r"):
        assert ends[0][name][-1] == pytest.approx(ends[1][name][-1], rel=1e-7)
    assert measures.drifts(second)["energy"] < 1e-10


@pytest.mark.slow
def test_a_wave_on_a_declared_flow_is_the_one_without_the_declaration():
    def velocity(cells, declared):
        problem = jet(fd.PeriodicUnitIntervalMesh(cells), kick=0.05)
        rest = problem.equilibrium if declared else None
        simulation = mhd.Simulation(dataclasses.replace(problem, equilibrium=rest))
        simulation.run(0.3)
        return mhd.sample(simulation, "velocity", np.linspace(0, 1, 17)[:, None])

    errors = [largest(velocity(n, True) - velocity(n, False)) for n in (64, 128)]
    assert errors[0] < 2e-4 and errors[1] < errors[0] / 2


def sheet(mesh, resistivity, kick=0.0):
    x = fd.SpatialCoordinate(mesh)[0]
    field = fd.sin(2 * math.pi * x)
    rest = mhd.Primitive(
        density=1, velocity=(0, 0, 0), pressure=2 - field**2 / 2, magnetic_field=(0, field, 1)
    )
    wave = rest.replace(magnetic_field=(0, field + fd.Constant(kick) * fd.cos(2 * math.pi * x), 1))
    return mhd.Problem(
        mesh, initial=wave, equilibrium=rest, gas=GAS, resistivity=resistivity, sustained=True
    )


@pytest.mark.parametrize("options", [{}, slow({"solver_parameters": BY_FORMS})], ids=["", "forms"])
@pytest.mark.parametrize("resistivity", [0.01, 10])
@every_shape(quick=["interval"])
def test_a_sustained_current_stays_and_makes_no_heat(shape, resistivity, options):
    mesh = small_mesh(shape, periodic=True)
    assert departure(sheet(mesh, fd.Constant(resistivity)), 5, **options) < 1e-12
    pushed = advanced(sheet(mesh, fd.Constant(resistivity), kick=0.1), 5, **options)
    assert measures.drifts(pushed)["energy"] < 1e-10


def test_the_departure_from_a_sustained_current_decays_at_the_resistive_rate():
    problem = sheet(fd.PeriodicUnitIntervalMesh(64), 1e3, kick=1e-3)
    simulation = mhd.Simulation(problem, max_dt=2e-6)
    simulation.run(2e-5)
    found = mhd.sample(simulation, "magnetic_field_y", [[0.0], [0.25]])
    assert found == pytest.approx([1e-3 * math.exp(-0.02 * (2 * math.pi) ** 2), 1], rel=5e-3)


def test_there_is_nothing_to_sustain_without_an_equilibrium():
    with pytest.raises(mhd.SetupError, match="sustained=True keeps the current of an equilibrium"):
        dataclasses.replace(sheet(fd.PeriodicUnitIntervalMesh(8), 1), equilibrium=None)


@pytest.mark.slow
@pytest.mark.optimised
def test_the_tearing_mode_of_a_sustained_tokamak_grows():
    theory = tokamak.linear_rate()
    assert theory == pytest.approx(0.00385, rel=0.01)
    assert theory / 4 < tokamak.tearing_rate(24, 12) < theory
