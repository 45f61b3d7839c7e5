"""The gas's own gravity."""

import dataclasses
import math

import firedrake as fd
import numpy as np
import pytest

import firedrake_mhd as mhd
from firedrake_mhd import stabilisers
from firedrake_mhd.cases.case import SHAPES, box
from tests.checks import assert_conserved
from tests.marks import cases, every_shape, slow
from tests.problems import Meddler, advanced, small_mesh, swirl
from verification import measures
from verification import self_gravity as exact
from verification.gas import GAS
from verification.self_gravity import at_rest, energy_drift, potential_error


@pytest.mark.ranks(1, slow(3))
@every_shape(quick=["interval", "triangle"])
def test_jeans_mode_grows_at_its_rate(shape):
    assert abs(exact.jeans_error(shape, 32)) < 0.01


def test_a_cold_gas_keeps_that_rate_with_the_default_step():
    assert abs(exact.jeans_error("interval", 64, pressure=1e-6)) < 0.01


@pytest.mark.ranks(1, slow(3))
@cases("domain", exact.DOMAINS, quick=["section"])
def test_an_isolated_potential_is_of_second_order(domain):
    coarse, fine = (exact.off_centre_error(domain, cells) for cells in (16, 32))
    assert fine < min(0.04, coarse / 3)


def test_a_cloud_near_the_end_of_a_long_mesh_has_its_potential():
    mesh = box([(0, 1, 16), (-10, 10, 320)], "quadrilateral", "")
    density, potential = exact.gaussian(fd.SpatialCoordinate(mesh), (0, 8), 0.3)
    assert potential_error(at_rest(mesh, density, geometry="axisymmetric"), potential) < 0.02


@pytest.mark.slow
@pytest.mark.ranks(1, 3)
def test_a_cube_that_fills_the_mesh_has_its_binding_energy():
    simulation = mhd.Simulation(at_rest(box([(0, 1, 16)] * 3, "hexahedron", ""), 1))
    assert simulation.diagnostics()["gravitational_energy"] == pytest.approx(-0.941156, rel=0.01)


@pytest.mark.ranks(1, slow(3))
@cases(
    "kind", ["sheet", "slab", "filament", "periodic filament", "octant"], quick=["sheet", "slab"]
)
def test_each_kind_of_boundary_has_its_potential(kind):
    mirrors, keywords = (), {}
    if kind == "sheet":
        mesh = box([(-1, 1, 64)], "interval", "")
        x = fd.SpatialCoordinate(mesh)[0] - 0.3
        density, potential = 1 / fd.cosh(8 * x) ** 2, math.pi / 16 * fd.ln(2 * fd.cosh(8 * x))
    elif kind == "slab":
        mesh = box([(0, 2 * math.pi, 32), (0, 1, 16)], "triangle", "x")
        x, y = fd.SpatialCoordinate(mesh)
        density = 1 + fd.cos(x) / 2
        wave = (2 - fd.exp(-y) - fd.exp(y - 1)) * fd.cos(x)
        potential = math.pi * (y**2 + (1 - y) ** 2 - wave)
    elif kind == "octant":
        mesh, mirrors = box([(0, 1, 24)] * 3, "hexahedron", ""), [1, 3, "bottom"]
        density, potential = exact.gaussian(fd.SpatialCoordinate(mesh), (0, 0, 0), 0.3)
    else:
        if kind == "filament":
            mesh = mhd.cylinder_mesh(48, 1)
            squared = (fd.SpatialCoordinate(mesh) - fd.as_vector([0.2, 0.1])) ** 2
        else:
            mesh, keywords = (
                box([(0, 1, 48), (0, 1, 3)], "triangle", "y"),
                {"geometry": "axisymmetric"},
            )
            squared = fd.SpatialCoordinate(mesh)[0] ** 2
        density = fd.max_value(1 - 4 * squared, 1e-9)
        inside = math.pi * (squared - squared**2)
        outside = math.pi * (3 / 16 + fd.ln(4 * squared + 1e-30) / 8)
        potential = fd.conditional(squared < 0.25, inside, outside)
    problem = at_rest(mesh, density, mirrors=mirrors, **keywords)
    assert potential_error(problem, potential, up_to_constant="filament" in kind) < 0.01


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize(("domain", "cells"), [("section", 16), ("shell", 8)])
def test_a_polytrope_rests_at_second_order(domain, cells):
    errors = [exact.unrest(exact.polytrope(domain, n), 5) for n in (cells, 2 * cells)]
    assert measures.order([1, 2], errors) > 1.8


@pytest.mark.slow
@pytest.mark.ranks(1, 3)
def test_a_declared_polytrope_rests_to_round_off_and_after_a_restart(shared_path):
    def declared(mesh=None):
        problem = exact.polytrope("section", 24, mesh)
        return dataclasses.replace(problem, equilibrium=problem.initial)

    mhd.Simulation(declared()).run(1, outputs=[mhd.Checkpoint(shared_path / "state.h5")])
    history = mhd.Simulation.from_checkpoint(shared_path / "state.h5", declared).run(2)
    assert history["kinetic_energy"].max() < 1e-16 * history["internal_energy"][0]


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.ranks(1, 2)
@pytest.mark.parametrize(
    ("domain", "cells"), [("section", 32), ("hexahedron", 16), ("tetrahedron", 16)]
)
def test_a_collapse_keeps_its_energy(domain, cells):
    simulation = mhd.Simulation(exact.cloud(domain, cells))
    history = simulation.run(1.3)
    assert history["gravitational_energy"].min() < 1.5 * history["gravitational_energy"][0]
    assert energy_drift(history) < 1e-3
    assert_conserved(simulation)


def test_a_cold_sheet_falls_freely_and_the_fluxes_work_does_not_heat_it():
    """Its density is ρ₀ / (1 − 2π G ρ₀ t²)."""
    mesh = box([(-1, 1, 200)], "interval", "")
    density = 1e-3 + (1 - fd.tanh(20 * abs(fd.SpatialCoordinate(mesh)[0]) - 14)) / 2
    problem = at_rest(mesh, density, 1e-6 * density)
    with stabilisers.without("flux_work"):
        plain = mhd.Simulation(problem)
    simulation = mhd.Simulation(problem)
    for each in (simulation, plain):
        each.run((4 * math.pi * 1.001) ** -0.5)
    assert mhd.sample(simulation, "density", [0.1]) == pytest.approx(2.002, rel=0.005)
    pressures = [mhd.sample(each, "pressure", [0.1]) for each in (simulation, plain)]
    assert pressures[0] == pytest.approx(pressures[1], rel=0.05)


def attracting(mesh, boundaries=None, gas=GAS, **keywords):
    initial = swirl(mesh, 3)
    initial = initial if gas is GAS else initial.replace(pressure=initial.density)
    keywords = {"terms": [mhd.SelfGravity(2)], "boundaries": boundaries, **keywords}
    return mhd.Problem(mesh, initial=initial, gas=gas, **keywords)


@pytest.mark.ranks(1, slow(3))
@every_shape(quick=["interval"])
def test_a_magnetised_run_goes_on_alike_after_a_restart_and_stores_its_potential(
    shape, shared_path
):
    first = mhd.Simulation(attracting(small_mesh(shape, periodic=True)))
    outputs = [mhd.Checkpoint(shared_path / "state.h5"), mhd.Snapshots(shared_path / "frames.h5")]
    first.run(0.1, outputs=outputs)
    frame, point = mhd.load(shared_path / "frames.h5"), [[0.3] * SHAPES[shape]]
    stored, live = (mhd.sample(s, "gravitational_potential", point) for s in (frame, first))
    assert stored == pytest.approx(live)
    second = mhd.Simulation.from_checkpoint(shared_path / "state.h5", attracting)
    whole, resumed = first.run(0.2), second.run(0.2)
    assert_conserved(second)
    assert energy_drift(resumed) < 1e-5
    for name in ("gravitational_energy", "kinetic_energy"):
        np.testing.assert_allclose(resumed[name], whole[name], rtol=1e-3)


def test_it_goes_with_a_given_gravity_open_sides_a_bath_and_a_new_mesh():
    mesh, gas = small_mesh("interval"), mhd.IsothermalGas(sound_speed=1)
    simulation = advanced(attracting(mesh, mhd.Outflow(), gas, gravity=lambda s: (s.time, 0, 0)), 5)
    finer = simulation.remeshed(fd.UnitIntervalMesh(60))
    before, after = (each.diagnostics()["gravitational_energy"] for each in (simulation, finer))
    assert after == pytest.approx(before, rel=0.01)
    finer.run(0.2)
    assert_conserved(finer)


def test_a_solver_of_ones_own_gets_it_as_a_kick():
    problem = attracting(small_mesh("interval", periodic=True))
    ours, own = (
        mhd.Simulation(problem, euler=e).run(0.2) for e in (None, Meddler(lambda *_: None))
    )
    assert own["gravity_work"][-1] == pytest.approx(ours["gravity_work"][-1], rel=0.05)


class Unaware(Meddler):
    def take_forces(self):
        pass


def test_what_it_cannot_do_is_refused_with_the_cause():
    line, ring = small_mesh("interval"), box([(1, 2, 4), (0, 1, 4)], "triangle", "")
    calls = {
        "must be greater than 0": lambda: mhd.SelfGravity(0),
        "reaches the axis": lambda: mhd.Simulation(at_rest(ring, 1, geometry="axisymmetric")),
        "opposite another": lambda: mhd.Simulation(at_rest(line, 1, mirrors=[1, 2])),
        "no boundary 'equator'": lambda: mhd.Simulation(at_rest(line, 1, mirrors="equator")),
        "does not depend on the solution": lambda: at_rest(line, 1, gravity=lambda s: s.velocity),
        "does not know the gas's own": lambda: mhd.Simulation(
            at_rest(line, 1), euler=Unaware(None)
        ),
    }
    for message, call in calls.items():
        with pytest.raises(mhd.SetupError, match=message):
            call()


def test_a_restart_can_switch_it_on(tmp_path):
    plain = mhd.Simulation(attracting(small_mesh("interval", periodic=True), terms=[]))
    plain.run(0.1, outputs=[mhd.Checkpoint(tmp_path / "state.h5")])
    simulation = mhd.Simulation.from_checkpoint(tmp_path / "state.h5", attracting)
    history = simulation.run(0.3)
    assert_conserved(simulation)
    assert energy_drift({name: rows[plain.steps + 1 :] for name, rows in history.items()}) < 1e-5
