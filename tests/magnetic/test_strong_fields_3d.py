"""Strong fields in 3D: flow across and along them, the stiff solve, and the kink."""

import pytest

import firedrake_mhd as mhd
from tests.checks import assert_conserved
from tests.magnetic.test_magnetic_solver import SINGLE, kinds_of_solver
from tests.marks import slow
from tests.problems import largest
from verification import bipole, kink, measures
from verification.gas import GAS
from verification.steady_fields import change
from verification.steady_fields_3d import abc_flow, cube, flute_flow
from verification.stirred_box import stirred_box

pytestmark = pytest.mark.filterwarnings("error:.*(lock|heated smooth flow)")


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.ranks(1, 3)
@pytest.mark.parametrize(
    ("shape", "irregular"), [("hexahedron", False), ("hexahedron", True), ("tetrahedron", True)]
)
def test_flow_across_a_strong_field_does_not_lock(shape, irregular):
    run = change(flute_flow(cube(shape, 12, irregular), 100), 0.5)
    assert run.velocity < 0.05
    assert_conserved(run.simulation)


@pytest.mark.slow
def test_hexahedra_of_degree_2_lock_and_say_so():
    with pytest.warns(UserWarning, match="lock"):
        run = change(flute_flow(cube("hexahedron", 8), 100, "skew"), 0.1, field_degree=2)
    assert run.velocity > 0.5


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.parametrize(("shape", "bound"), [("hexahedron", 1e-2), ("tetrahedron", 2e-2)])
def test_flow_along_a_force_free_field_is_steady(shape, bound):
    run = change(abc_flow(cube(shape, 12), 100), 0.5)
    assert run.velocity < bound and abs(run.heat) < 3e-5
    assert_conserved(run.simulation)


@pytest.mark.slow
@pytest.mark.optimised
@pytest.mark.ranks(1, 3)
@pytest.mark.parametrize("shape", ["hexahedron", "tetrahedron"])
def test_a_declared_field_holds_on_an_irregular_mesh(shape):
    problem = abc_flow(cube(shape, 12, irregular=True), 100, declared=True)
    run = change(problem, 0.2)
    assert run.velocity < 5e-2
    assert_conserved(run.simulation)
    rest = mhd.Problem(
        problem.mesh, initial=problem.equilibrium, equilibrium=problem.equilibrium, gas=GAS
    )
    assert change(rest, 0.1).velocity < 1e-12


@pytest.mark.ranks(1, 3)
@pytest.mark.parametrize(
    ("periodic", "direction", "grading"),
    [("xyz", None, 1), slow("xy", None, 1.5), slow("", (0, 0, 1), 1), slow("z", (1, 0, 0), 1)],
)
def test_fourier_transforms_solve_a_box_in_few_iterations(periodic, direction, grading):
    def run(courant, **options):
        mesh = mhd.box_mesh((7, 6, 5), (0, 0, 0), (1, 1, 1), periodic=periodic)
        mesh.coordinates.dat.data[:, 2] **= grading
        walls = None if periodic == "xyz" else mhd.Wall()
        simulation = stirred_box(
            "hexahedron", 7, courant, mesh=mesh, direction=direction, boundaries=walls, **options
        )
        simulation.step(), simulation.step()
        return simulation

    for courant in (1000, 100):
        simulation = run(courant)
        assert kinds_of_solver(simulation) == [SINGLE, "fourier"]
        assert measures.iterations(simulation)[1] < 30
        assert_conserved(simulation)
    if periodic == "xy":
        other = run(100, solver_parameters={"stiff_ksp_rtol": 0.1})
        assert kinds_of_solver(other) == [SINGLE, "velocity"]
        assert (
            largest(simulation.state.velocity.dat.data_ro - other.state.velocity.dat.data_ro) < 1e-6
        )


@pytest.mark.slow
@pytest.mark.optimised
def test_a_loop_that_is_twisted_at_its_feet_stays_smooth():
    assert bipole.noise_share(30) < 0.02


@pytest.mark.slow
def test_a_field_through_all_walls_is_not_left_to_the_transforms():
    simulation = stirred_box("hexahedron", 6, 50, mesh=mhd.box_mesh([6] * 3, [0] * 3, [1] * 3))
    simulation.step()
    assert kinds_of_solver(simulation) == [SINGLE, "local in single precision"]


@pytest.mark.slow
def test_an_upright_field_in_a_cylinder_pays_for_no_correction():
    for direction, corrects in (((0, 0, 1), False), ((0, 0.6, 0.8), True)):
        mesh = mhd.cylinder_mesh((6, 4), 0.5, length=1)
        simulation = stirred_box("hexahedron", 6, 3, mesh=mesh, direction=direction)
        simulation.step()
        assert (simulation._discretisation.magnetic._equations.corrected is not None) == corrects


@pytest.mark.slow
@pytest.mark.optimised
def test_a_pinch_kinks_at_the_linear_rate_unless_its_axial_field_is_strong():
    theory = kink.linear_rate(0.5)
    assert theory == pytest.approx(0.5074, abs=1e-4) and kink.linear_rate(3) == 0
    assert kink.growth(24)[0] == pytest.approx(theory, rel=0.1)
    assert kink.growth(12, axial_field=3)[1] < 1
