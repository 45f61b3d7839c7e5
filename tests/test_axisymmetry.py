"""Problems in (r, z)."""

import math
import warnings

import firedrake as fd
import numpy as np
import pytest

import firedrake_mhd as mhd
from firedrake_mhd.cases.case import PLANAR, box
from tests.marks import cases, slow
from tests.problems import Meddler, advanced, largest
from verification import measures
from verification.axisymmetry import (
    FIRST_ZERO,
    axis_current_errors,
    d_shape,
    pinch,
    pipe,
    sausage_rate,
    sausage_theory,
    section,
    sedov,
    solovev,
    swirl,
    wave_errors,
)
from verification.cooling import TABLE
from verification.meshes import jittered

REST = mhd.Primitive(density=1, velocity=(0, 0, 0), pressure=1, magnetic_field=(0, 2, 0))
both_shapes = pytest.mark.parametrize("shape", PLANAR)


def square(shape, inner=0):
    return jittered(box([(inner, inner + 1, 8), (0, 1, 8)], shape, ""), [8, 8])


@pytest.mark.ranks(1, slow(3))
@cases("shape", PLANAR, quick=["triangle"])
def test_a_gas_in_an_axial_field_rests_and_totals_are_over_the_solid(shape):
    history = mhd.Simulation(section(pipe(shape, 8, irregular=True), REST)).run(0.5)
    assert history["kinetic_energy"].max() < 1e-26
    assert [history[n][-1] for n in ("mass", "magnetic_energy")] == pytest.approx(
        [math.pi, 2 * math.pi]
    )


@pytest.mark.parametrize("kind", ["torsional", slow("fast")])
@cases("shape", PLANAR, quick=["triangle"])
def test_waves_in_a_pipe_converge_at_second_order(shape, kind):
    errors = [wave_errors(kind, pipe(shape, n)) for n in (16, 32)]
    assert measures.order((16, 32), errors)[:2].min() > 1.8 and errors[1][2] < 0.006


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize("hall", [0, 0.1])
@both_shapes
def test_the_current_on_the_axis_converges(shape, hall):
    coarse, fine = axis_current_errors(shape, (16, 32), hall)
    assert fine < (min(0.65 * coarse, 0.15) if shape == "triangle" else min(coarse / 3, 0.02))


@pytest.mark.parametrize("inner", [1e-3, 0.1])
@cases("shape", PLANAR, quick=["triangle"])
def test_conducting_walls_keep_the_toroidal_flux_however_small_the_hole(shape, inner):
    mesh = square(shape, inner)
    r, z = fd.SpatialCoordinate(mesh)
    initial = REST.replace(magnetic_field=(0, 0, r * fd.cos(z) + fd.Constant(inner) / r))
    simulation = mhd.Simulation(section(mesh, initial, resistivity=0.05))
    degree = simulation.state.spaces.quadrature_degree
    flux = simulation.state.magnetic_field[2] * fd.dx(degree=degree)
    before = fd.assemble(flux)
    simulation.run(0.5)
    assert fd.assemble(flux) == pytest.approx(before, rel=1e-9)


def test_signs_are_those_of_left_handed_components():
    mesh = pipe("triangle", 8, irregular=True)
    r = fd.SpatialCoordinate(mesh)[0]
    initial = REST.replace(velocity=(0, 0, r), magnetic_field=(0, 0, 3 * r), vector_potential=r)
    simulation = mhd.Simulation(section(mesh, initial))
    points = [(0, 0.5), (0.5, 0.3)]
    assert mhd.sample(simulation, "magnetic_field_z", points) == pytest.approx([2, 2])
    assert mhd.sample(simulation, "magnetic_field_theta", points) == pytest.approx([0, 1.5])
    assert mhd.sample(simulation, "current_z", points) == pytest.approx([6, 6])
    assert simulation.history["angular_momentum"][0] == pytest.approx(math.pi / 2, rel=0.02)


@pytest.mark.slow
def test_gas_at_rest_seen_from_a_turning_frame_stays_so():
    mesh = pipe("triangle", 16)
    r = fd.SpatialCoordinate(mesh)[0]
    initial = REST.replace(velocity=(0, 0, -r))
    history = mhd.Simulation(section(mesh, initial, terms=[mhd.Rotation(1)])).run(0.5)
    assert np.abs(history["momentum_r"]).max() < 1.5e-3


@pytest.mark.slow
@both_shapes
def test_bessel_modes_decay_at_their_rates(shape):
    mesh = pipe(shape, 24)
    r = fd.SpatialCoordinate(mesh)[0]
    odd, even = (1e-4 * fd.bessel_J(order, FIRST_ZERO * r) for order in (1, 0))
    decay = math.exp(-0.1 * FIRST_ZERO**2)

    def run(initial, **physics):
        simulation = mhd.Simulation(section(mesh, initial, **physics), max_dt=1e-6)
        simulation.run(1e-5)
        return simulation

    still, wall = REST.replace(magnetic_field=None), mhd.Wall(no_slip=True)
    viscous = run(still.replace(velocity=(0, 0, odd)), terms=[mhd.Viscosity(1e4)], boundaries=wall)
    warm = run(still.replace(pressure=1 + even), terms=[mhd.Conduction(1.5e4)])
    resistive = run(still.replace(magnetic_field=(0, even, 0)), resistivity=1e4)
    for found, exact in (
        (viscous.state.velocity[2], odd),
        (warm.state.pressure - 1, even),
        (resistive.state.magnetic_field[1], even),
    ):
        share = fd.assemble(found * exact * r * fd.dx(degree=5)) / fd.assemble(
            exact**2 * r * fd.dx(degree=5)
        )
        assert share == pytest.approx(decay, rel=0.01)


@pytest.mark.slow
def test_the_hall_term_carries_a_toroidal_field_with_the_electrons():
    """Where only H_θ is weak and ρ uniform, ∂ H_θ / ∂t = 2 d H_θ ∂_z H_θ / r."""
    mesh = pipe("triangle", 32)
    r, z = fd.SpatialCoordinate(mesh)
    twist = 1e-3 * r * (1 + fd.sin(2 * math.pi * z) / 10) * (1 - r**2) ** 2
    initial = REST.replace(magnetic_field=(0, 0, twist))
    simulation = mhd.Simulation(section(mesh, initial, terms=[mhd.Hall(1e3)]))
    before = mhd.sample(simulation, "magnetic_field_theta", (0.5, 0))
    simulation.run(0.002)
    rate = (mhd.sample(simulation, "magnetic_field_theta", (0.5, 0)) - before) / 0.002
    assert rate == pytest.approx(2e3 * before**2 * 0.2 * math.pi / 0.5, rel=8e-3)


def everything(mesh):
    r = fd.SpatialCoordinate(mesh)[0]
    initial = swirl(mesh).replace(tracers={"dye": r**2})
    sides = {
        2: mhd.Wall(velocity=lambda t: (0, 0, 0.2 + t), temperature=1),
        3: mhd.Inflow(initial),
        "default": mhd.Outflow(),
    }
    terms = [
        mhd.Cooling(TABLE, coefficient=0.1),
        mhd.Rotation(0.5),
        mhd.Sponge(r**2, initial),
        mhd.Viscosity(0.02),
        mhd.Conduction(parallel=lambda s: s.temperature**2.5),
        mhd.Hall(0.1),
        mhd.ElectricField(lambda s: (0, 0, s.x[0])),
    ]
    return section(
        mesh, initial, boundaries=sides, terms=terms, gravity=(0, -1, 0), resistivity=0.01
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(whistlers|artificial)")
@pytest.mark.ranks(1, 3)
@pytest.mark.parametrize("inner", [0, 0.2])
@both_shapes
def test_all_terms_and_boundaries_keep_the_budgets_across_a_restart(shape, inner, shared_path):
    first = mhd.Simulation(everything(square(shape, inner)))
    first.run(0.05, outputs=[mhd.Checkpoint(shared_path / "state.h5")])
    second = mhd.Simulation.from_checkpoint(shared_path / "state.h5", everything)
    whole, resumed = first.run(0.1), second.run(0.1)
    drifts = measures.drifts(second)
    assert drifts.pop("divergence") < 1e-9 and max(drifts.values()) < 1e-11
    assert resumed["angular_momentum"][-1] == pytest.approx(whole["angular_momentum"][-1], rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("inner", "permeability"), [(0, 1), (0, 400), (0.2, 400)])
def test_the_forms_take_the_same_steps_on_a_section(inner, permeability):
    mesh = square("triangle", inner)
    sides = {3: mhd.Wall(velocity=(0, 0, fd.SpatialCoordinate(mesh)[0])), "default": mhd.Wall()}
    problem = section(
        mesh, swirl(mesh), permeability=permeability, resistivity=0.01, boundaries=sides
    )
    with warnings.catch_warnings(action="ignore"):
        tuned = advanced(problem, 2, max_dt=0.003)
        plain = advanced(
            problem, 2, max_dt=0.003, solver_parameters={"ksp_type": "preonly", "pc_type": "lu"}
        )
    assert largest(np.array(tuned.state.columns) - plain.state.columns) < 1e-7


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize(("shape", "cells"), [("triangle", 128), ("quadrilateral", 64)])
def test_a_point_blast_is_round_and_has_sedovs_radius(shape, cells):
    simulation, radii = sedov(shape, cells)
    assert np.abs(radii - 1).max() < 0.02 and np.ptp(radii) < 0.02
    assert max(measures.drifts(simulation).values()) < 1e-11


@pytest.mark.slow
@pytest.mark.optimised
@both_shapes
def test_a_sausage_mode_grows_at_the_linear_rate(shape):
    assert sausage_rate(shape, 32) == pytest.approx(sausage_theory(2 * math.pi), rel=0.1)


@pytest.mark.slow
@pytest.mark.ranks(1, 3)
def test_a_tokamak_holds_if_declared_and_converges_if_not():
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*out of balance")
        assert solovev(d_shape(0), declared=True)[1] < 1e-13
    coarse, fine = (solovev(d_shape(level), declared=False)[1] for level in (0, 1))
    assert fine < coarse / 2


@pytest.mark.slow
def test_a_pinch_without_its_hoop_force_is_no_equilibrium():
    mesh = pipe("triangle", 16)
    field = pinch(fd.SpatialCoordinate(mesh)[0])[1]
    planar = REST.replace(pressure=1 - field**2 / 2, magnetic_field=(0, 0, field))
    with pytest.warns(UserWarning, match="out of balance"):
        mhd.Simulation(section(mesh, planar, equilibrium=planar))


@pytest.mark.parametrize(
    ("mesh", "keywords", "message"),
    [
        (lambda: square("triangle", -0.1), {}, "must lie in r ≥ 0, but it reaches r = -0.1"),
        (lambda: fd.UnitIntervalMesh(4), {}, "needs a 2D mesh"),
        (lambda: fd.PeriodicUnitSquareMesh(4, 4), {}, "cannot be periodic in r"),
        (lambda: square("triangle"), {"boundaries": {(1, 2, 3, 4): mhd.Outflow()}}, "is the axis"),
        (lambda: square("triangle"), {"terms": [mhd.Rotation((0, 0, 1))]}, "about its axis"),
    ],
)
def test_a_bad_section_is_named(mesh, keywords, message):
    with pytest.raises(mhd.SetupError, match=message):
        mhd.Simulation(section(mesh(), REST, **keywords))


def test_what_only_a_planar_problem_can_have_is_refused():
    mesh = pipe("triangle", 8)
    with pytest.raises(mhd.SetupError, match="need 3 components"):
        section(mesh, mhd.Primitive(density=1, velocity=(0, 0), pressure=1))
    with pytest.raises(mhd.SetupError, match="does not have the terms of axisymmetry"):
        mhd.Simulation(section(mesh, REST), euler=Meddler(lambda *_: None))
    with pytest.raises(mhd.SetupError, match="geometry must be one of"):
        mhd.Problem(mesh, initial=REST, gas=mhd.IdealGas(gamma=2), geometry="polar")
