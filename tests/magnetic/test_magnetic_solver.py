"""The magnetic solve: PETSc's options, precision, and strong fields."""

import firedrake as fd
import numpy as np
import pytest
import ufl
from firedrake.petsc import PETSc

import firedrake_mhd as mhd
from firedrake_mhd.cases import CASES
from firedrake_mhd.magnetic.solve.bicgstab import SingleBiCGStab
from tests.marks import slow
from tests.problems import advanced, largest, small_mesh, swirl, swirl_problem
from verification import measures
from verification.gas import GAS
from verification.stirred_box import stirred_box

SINGLE = "mass in single precision"


@pytest.mark.slow
@pytest.mark.ranks(1, 3)
def test_other_solvers_give_the_same_solution():
    def energy(parameters):
        problem = swirl_problem("triangle", 2, mhd.Wall())
        simulation = advanced(problem, 3, solver_parameters=parameters)
        return simulation.diagnostics()["magnetic_energy"], kinds_of_solver(simulation)

    default, _ = energy({})
    for parameters, kind in (
        ({"ksp_type": "preonly", "pc_type": "lu"}, "assembled"),
        ({"pc_type": "fieldsplit"}, "assembled"),
        ({"pc_type": "fieldsplit", "pc_fieldsplit": {"type": "schur"}}, "assembled"),
        ({"mat_type": "aij"}, "assembled"),
        ({"ksp_type": "gmres"}, "mass"),
        ({"ksp_rtol": 1e-10}, "mass"),
        ({"snes_linesearch_type": "bt"}, SINGLE),
        ({"ksp_type": "bcgsl"}, "mass"),
        ({"pc_type": "none", "snes_linesearch_type": "bt"}, "mass"),
    ):
        value, built = energy(parameters)
        assert value == pytest.approx(default, rel=1e-9)
        assert built == [kind]


def solvers(simulation):
    return simulation._discretisation.magnetic._solvers.built


def kinds_of_solver(simulation):
    return list(solvers(simulation))


@pytest.mark.slow
@pytest.mark.ranks(1, 3)
def test_single_precision_takes_the_same_steps_in_any_units():
    def run(shape, components, length, density, speed, **options):
        mesh = small_mesh(shape)
        mesh.coordinates.dat.data[:] *= length
        unit = ufl.replace(
            fd.as_vector(fluid_and_field(swirl(mesh, components))),
            {fd.SpatialCoordinate(mesh): fd.SpatialCoordinate(mesh) / fd.Constant(length)},
        )
        density, speed = fd.Constant(density), fd.Constant(speed)
        initial = mhd.Primitive(
            density=density * unit[0],
            pressure=density * speed**2 * unit[1],
            velocity=[speed * unit[2 + k] for k in range(components)],
            magnetic_field=[
                fd.sqrt(density) * speed * unit[2 + components + k] for k in range(components)
            ],
        )
        boundaries = {1: mhd.Wall(), "default": mhd.Outflow()}
        simulation = advanced(
            mhd.Problem(mesh, initial=initial, gas=GAS, boundaries=boundaries), 4, **options
        )
        row = simulation.diagnostics()
        return simulation, row["magnetic_energy"] / row["internal_energy"]

    def fluid_and_field(state):
        return [state.density, state.pressure, *state.velocity, *state.magnetic_field]

    for shape, components in (("interval", 3), ("triangle", 3), ("tetrahedron", 3)):
        double, expected = run(shape, components, 1, 1, 1, solver_parameters={"ksp_type": "bcgs"})
        # Squares of these lengths are out of single precision's range.
        for units in ((1, 1, 1), (3e24, 1e-27, 1e8), (1e-21, 1e12, 1e-3)):
            single, share = run(shape, components, *units)
            assert kinds_of_solver(single) == [SINGLE]
            assert share == pytest.approx(expected, rel=1e-9)
            assert np.all(
                measures.iterations(single) <= 1.2 * np.array(measures.iterations(double))
            )


@pytest.mark.ranks(1, slow(2))
def test_double_precision_takes_over_where_single_stalls(monkeypatch):
    # Without its own preconditioner, this resistivity is too stiff for single precision.
    monkeypatch.setattr("firedrake_mhd.magnetic.preconditioners.resistive._LEAST_STIFFNESS", np.inf)

    def run(**options):
        mesh = fd.PeriodicUnitSquareMesh(16, 16)
        problem = mhd.Problem(mesh, initial=swirl(mesh, 2), gas=GAS, resistivity=300)
        return advanced(problem, 3, max_change=None, **options)

    default, double = run(), run(solver_parameters={"ksp_type": "bcgs"})
    assert kinds_of_solver(default) == [SINGLE, "mass"]
    np.testing.assert_allclose(default.history["time"], double.history["time"], rtol=1e-7)
    assert default.history["rejections"][-1] == 0
    assert solvers(default)[SINGLE].iterations[0] <= 6


@pytest.mark.parametrize("prefix", ["", "mine_", "mine"])
def test_the_command_line_overrides_the_parameters(prefix):
    name = "mine_ksp_type" if prefix else "ksp_type"
    PETSc.Options()[name] = "gmres"
    try:
        parameters = {"ksp_type": "cgs", "snes_max_it": 7}
        problem = swirl_problem("triangle", 2)
        simulation = advanced(problem, 1, solver_parameters=parameters, options_prefix=prefix)
    finally:
        del PETSc.Options()[name]
    snes = solvers(simulation)["mass"]._snes
    assert (snes.ksp.getType(), snes.getTolerances()[3]) == ("gmres", 7)


def test_iterations_do_not_depend_on_the_shape_of_the_cells():
    def iterations(stretch):
        mesh = fd.PeriodicUnitSquareMesh(4, 4 * stretch)
        simulation = advanced(mhd.Problem(mesh, initial=swirl(mesh, 2), gas=GAS), 3)
        return measures.iterations(simulation)[1]

    assert iterations(100) < 1.3 * iterations(1) < 25


@pytest.mark.parametrize(
    "parameters",
    [{}, slow({"ksp_type": "preonly", "pc_type": "lu"})],
)
def test_thin_cells_loosen_neither_the_tolerance_nor_the_measure_of_a_change(parameters):
    def shear(thickness):
        mesh = fd.PeriodicUnitSquareMesh(8, 8)
        mesh.coordinates.dat.data[:, 1] *= thickness
        wave = fd.sin(2 * np.pi * fd.SpatialCoordinate(mesh)[1] / fd.Constant(thickness))
        initial = mhd.Primitive(density=1, velocity=(wave, 0), pressure=1, magnetic_field=(0.3, 1))
        problem = mhd.Problem(mesh, initial=initial, gas=GAS)
        simulation = advanced(problem, 3, max_dt=0.01 * thickness, solver_parameters=parameters)
        assert simulation.history["weak_divergence"].max() < 1e-10
        (newton,) = solvers(simulation).values()
        return newton.change

    assert shear(1e-4) == pytest.approx(shear(1) * 1e-2, rel=0.01)


@pytest.mark.slow
@pytest.mark.optimised
def test_a_guide_field_changes_neither_the_steps_nor_the_errors():
    errors = []
    for field in (0, 10, 100, 1000):
        case = CASES["guide-vortex"](guide_field=field)
        simulation = measures.solve(case)
        energy = simulation.history["total_energy"]
        assert simulation.steps <= 40 and measures.iterations(simulation)[1] < 35
        assert np.ptp(energy) < 1e-8 * (energy[0] - 200 * field**2)
        errors.append(measures.exact_errors(case, simulation))
    assert np.all(
        np.max(errors, axis=0) < np.minimum(1.2 * np.min(errors, axis=0), [2.4e-4, 2.4e-2])
    )


@pytest.mark.slow
@pytest.mark.optimised
def test_guide_field_iterations_hardly_grow_with_the_mesh():
    cases = (CASES["guide-vortex"](cells=cells, guide_field=1000) for cells in (60, 240))
    coarse, fine = (measures.iterations(measures.solve(case))[1] for case in cases)
    assert fine <= 1.5 * coarse


@pytest.mark.slow
@pytest.mark.ranks(1, 3)
@pytest.mark.optimised
def test_steps_at_a_courant_number_of_100_converge():
    for shape, cells, components in (
        ("interval", 64, 3),
        ("triangle", 32, 2),
        ("triangle", 16, 3),
        ("quadrilateral", 16, 2),
        ("tetrahedron", 6, 3),
    ):
        simulation = stirred_box(shape, cells, 100, components)
        for _ in range(3):
            simulation.step()
        assert simulation.history["fast_courant"][1:].min() > 100
        assert simulation.history["rejections"][-1] == 0
        assert measures.iterations(simulation)[1] < 80
        drifts = measures.drifts(simulation)
        assert drifts["energy"] < 1e-12 and drifts["divergence"] < 1e-10
    guided = measures.solve(CASES["guide-vortex"](cells=30, guide_field=2000, until=0.5))
    assert measures.iterations(guided)[1] < 40


@pytest.mark.slow
@pytest.mark.optimised
def test_the_damping_breeds_no_noise_in_a_fast_smooth_flow():
    mesh = fd.PeriodicRectangleMesh(160, 3, 1, 3 / 160)
    field = fd.sin(np.pi * fd.SpatialCoordinate(mesh)[0]) ** 4 / 2
    initial = mhd.Primitive(
        density=1, velocity=(4, 0), pressure=1 - field**2 / 2, magnetic_field=(0, field)
    )
    simulation = mhd.Simulation(mhd.Problem(mesh, initial=initial, gas=GAS))
    unknowns = simulation.splitting.state.conserved.dat.data
    unknowns[:, 2] += 1e-10 * np.random.default_rng(0).normal(size=len(unknowns))
    simulation.run(0.25)
    # But for the seed, nothing depends on y.
    rows = [
        mhd.sample_line(simulation, "velocity_y", (0.01, y / 160), (0.99, y / 160))[1]
        for y in (0.5, 1.5)
    ]
    assert largest(rows[0] - rows[1]) < 1e-8


def test_a_tiny_wave_on_a_huge_field_is_not_lost():
    def velocity(background, amplitude):
        mesh = fd.PeriodicUnitIntervalMesh(32)
        wave = fd.Constant(amplitude) * fd.sin(2 * np.pi * fd.SpatialCoordinate(mesh)[0])
        field = (fd.Constant(background), 0.0 + wave, 0)
        initial = mhd.Primitive(density=1, velocity=(0, 0, 0), pressure=1, magnetic_field=field)
        simulation = mhd.Simulation(mhd.Problem(mesh, initial=initial, gas=GAS), max_fast_courant=1)
        simulation.run(0.25 / background)
        return largest(simulation.state.velocity.dat.data_ro[:, 1]) / amplitude

    # After a quarter period all of the wave is in the velocity.
    assert velocity(1e4, 1e-6) == pytest.approx(1, abs=0.01)


def test_a_breakdown_in_single_precision_is_a_refused_step(monkeypatch):
    simulation = mhd.Simulation(swirl_problem("triangle", 2))
    monkeypatch.setattr(SingleBiCGStab, "_multiply", lambda *_: np.full(5, np.nan))
    simulation.step()
    assert kinds_of_solver(simulation) == [SINGLE, "mass"]
