"""A stated resistivity of any size, and the artificial one at jumps that turn the field."""

import warnings

import firedrake as fd
import numpy as np
import pytest

import firedrake_mhd as mhd
from firedrake_mhd.cases import CASES
from firedrake_mhd.cases.case import SHAPES
from tests.marks import every_shape, slow
from tests.problems import (
    OTHER_ELEMENTS,
    ROWS,
    advanced,
    each,
    largest,
    rows_of,
    small_mesh,
    swirl,
    swirl_problem,
)
from verification import measures
from verification.current_sheets import TURNING_TUBES, diffusing_sheet, overshoot
from verification.gas import GAS
from verification.resistive_decay import decay_rate_error


@pytest.mark.parametrize("resistivity", [1e-2, 0.1, 1, 10, 1e3])
def test_a_sheet_spreads_without_ringing(resistivity):
    error, simulation = diffusing_sheet("interval", 400, resistivity)
    assert error < 0.05 and simulation.history["rejections"][-1] == 0
    assert np.diff(simulation.history["internal_energy"]).min() > 0


@pytest.mark.slow
@pytest.mark.parametrize("shape", list(SHAPES)[1:])
def test_a_sheet_spreads_rightly_on_every_cell(shape):
    assert diffusing_sheet(shape, 100, 1)[0] < 0.05


def any_resistivity_leaves_the_mean_field(shape, components, options):
    mesh, iterations = small_mesh(shape, periodic=True), []
    initial = swirl(mesh, components).replace(density=1, velocity=[0] * components, pressure=1)
    for resistivity in (1e3, 1e8, 1e30):
        problem = mhd.Problem(mesh, initial=initial, gas=GAS, resistivity=resistivity)
        simulation = advanced(problem, 2, **options)
        history, drifts = simulation.history, measures.drifts(simulation)
        assert history["magnetic_energy"][-1] == pytest.approx(components / 8, rel=1e-3)
        assert largest(simulation.state.pressure.dat.data_ro - 1) < 0.2
        assert drifts["energy"] < 1e-9 and drifts["divergence"] < 1e-9
        assert history["rejections"][-1] == 0
        iterations.append(measures.iterations(simulation)[1])
    assert max(iterations) <= iterations[0] + 10 < 50


@each(ROWS[1:2] + ROWS[3:] + OTHER_ELEMENTS, quick=rows_of("interval", "triangle", components=[3]))
def test_any_resistivity_leaves_the_mean_field(shape, components, options):
    any_resistivity_leaves_the_mean_field(shape, components, options)


@pytest.mark.slow
@pytest.mark.ranks(3)
def test_any_resistivity_leaves_the_mean_field_on_several_ranks():
    for shape in ("triangle", "tetrahedron"):
        any_resistivity_leaves_the_mean_field(shape, 3, {})


@pytest.mark.parametrize("boundaries", [mhd.Wall(), mhd.Wall(magnetic="normal"), mhd.Outflow()])
@pytest.mark.filterwarnings("ignore:.*not normal to a Wall")
def test_the_budgets_close_where_a_large_resistivity_ends(boundaries):
    mesh = small_mesh("triangle")
    resistivity = fd.conditional(fd.SpatialCoordinate(mesh)[0] > 0.5, 1e4, 0)
    problem = mhd.Problem(
        mesh, initial=swirl(mesh, 3), gas=GAS, boundaries=boundaries, resistivity=resistivity
    )
    drifts = measures.drifts(advanced(problem, 6))
    assert drifts["energy"] < 1e-9 and drifts["divergence"] < 1e-9


@pytest.mark.slow
def test_a_stiff_resistivity_is_second_order_in_time():
    def error(steps):
        mesh = fd.PeriodicUnitIntervalMesh(4096)
        field = (0, 1e-4 * fd.sin(2 * np.pi * fd.SpatialCoordinate(mesh)[0]))
        initial = mhd.Primitive(density=1, velocity=(0, 0), pressure=1, magnetic_field=field)
        problem = mhd.Problem(mesh, initial=initial, gas=GAS, resistivity=100)
        energy = mhd.Simulation(problem, max_dt=2e-4 / steps).run(2e-4)["magnetic_energy"]
        return abs(energy[-1] / energy[0] - np.exp(-0.04 * (2 * np.pi) ** 2))

    assert measures.order([16, 32, 64], [error(steps) for steps in (16, 32, 64)]) > 1.8


@pytest.mark.slow
def test_the_forms_damp_a_stiff_resistivity_as_the_kernels_do():
    def energy(**options):
        problem = swirl_problem("triangle", 2, mhd.Wall(), resistivity=20)
        return advanced(problem, 2, **options).diagnostics()["magnetic_energy"]

    assembled = energy(solver_parameters={"ksp_type": "preonly", "pc_type": "lu"})
    assert energy() == pytest.approx(assembled, rel=1e-8)


@pytest.mark.optimised
@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("a right angle", "interval"),
        *(slow("a right angle", shape) for shape in list(SHAPES)[1:]),
        *(
            slow(name, shape)
            for name in TURNING_TUBES
            if name != "a right angle"
            for shape in ("interval", "triangle", "hexahedron")
        ),
    ],
)
def test_a_turning_field_hardly_overshoots(name, shape):
    assert overshoot(name, shape, 400) < 0.08


@pytest.mark.slow
@pytest.mark.optimised
def test_a_vortex_in_3d_is_not_damped_as_a_jump_that_turns_the_field():
    case = CASES["guide-vortex"](cells=40, shape="tetrahedron", guide_field=3)
    damped, undamped = (
        measures.exact_errors(case, measures.solve(case, artificial_resistivity=factor))[1]
        for factor in (1, 0)
    )
    assert damped < 1.2 * undamped


@every_shape(quick=["interval", "triangle"])
def test_a_sine_mode_decays_at_its_rate_at_second_order(shape):
    errors = [decay_rate_error(shape, cells) for cells in (12, 24)]
    assert errors[1] < 0.01 and measures.order((12, 24), errors) > 1.9


def test_the_artificial_resistivity_adds_only_what_the_stated_one_lacks():
    def added(stated):
        problem = swirl_problem("interval", 3, resistivity=fd.Constant(stated))
        return mhd.Simulation(problem)._discretisation.magnetic._begin(0.0, 0.01).artificial

    alone = added(0)
    stated = np.median(alone)
    assert stated > 0 and largest(added(stated) - np.maximum(alone - stated, 0)) == 0


@pytest.mark.ranks(1, slow(2))
def test_a_sheet_that_the_mesh_cannot_carry_draws_one_warning_with_cells_that_can():
    def messages(cells):
        mesh = fd.PeriodicUnitIntervalMesh(cells)
        x = 2 * np.pi * fd.SpatialCoordinate(mesh)[0]
        initial = mhd.Primitive(
            density=1, velocity=(-fd.sin(x), 0), pressure=0.2, magnetic_field=(0, 1)
        )
        problem = mhd.Problem(mesh, initial=initial, gas=GAS, resistivity=1e-4)
        with warnings.catch_warnings(record=True, action="always") as caught:
            mhd.Simulation(problem).run(0.4)
        return mesh.comm.allreduce([str(w.message) for w in caught if "carry" in str(w.message)])

    (message,) = messages(100)
    size = float(message.split("Cells of ")[1].split()[0])
    assert size > 1e-3 and not messages(round(1 / size))


def test_joule_heat_goes_where_the_resistivity_is():
    mesh = fd.PeriodicUnitIntervalMesh(128)
    x = fd.SpatialCoordinate(mesh)[0]
    field = (0, 0.1 * fd.sin(2 * np.pi * x), 0.1 * fd.cos(2 * np.pi * x))
    initial = mhd.Primitive(density=1, velocity=(0, 0, 0), pressure=1, magnetic_field=field)
    resistivity = 0.01 * fd.sin(np.pi * x) ** 2
    problem = mhd.Problem(mesh, initial=initial, gas=GAS, resistivity=resistivity, permeability=2)
    simulation = mhd.Simulation(problem)
    simulation.run(1e-3)
    heating = 2 / 3 * 2 * resistivity * (0.2 * np.pi) ** 2 * 1e-3
    assert fd.norm(simulation.state.pressure - 1 - heating) < 1.5e-3 * fd.norm(heating)
