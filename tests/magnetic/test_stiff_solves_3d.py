"""The factors of the stiff nodes, and the velocity's rough solver."""

import firedrake as fd
import numpy as np
import pytest
from scipy import sparse

import firedrake_mhd as mhd
from firedrake_mhd.cases.case import box
from firedrake_mhd.discrete.matrices import sparse_matrix
from firedrake_mhd.magnetic.preconditioners import local_factors
from firedrake_mhd.magnetic.preconditioners.algebra.rough_solver import RoughSolver
from tests.checks import assert_conserved
from tests.magnetic.test_magnetic_solver import kinds_of_solver
from tests.marks import slow
from tests.problems import largest
from verification.bipole import bipole
from verification.gas import GAS
from verification.stirred_box import stirred_box


def magnetic_step(problem, dt, **options):
    """Its iterations, its solvers and the velocity after it."""
    simulation = mhd.Simulation(problem, **options)
    step = simulation._discretisation.magnetic
    step.advance(0.05, dt)
    simulation.state.refresh()
    return step.iterations, kinds_of_solver(simulation)[1:], simulation.state.velocity.dat.data_ro


@pytest.mark.ranks(1, slow(3))
@pytest.mark.parametrize(
    ("sides", "field", "solver"),
    [
        (mhd.Outflow(), 400, "local in single precision"),
        slow(mhd.Outflow(), 3000, "local"),
        slow(mhd.Wall(), 20_000, "local"),
        slow(mhd.Wall(), 100_000, "local"),
    ],
)
def test_factors_of_all_nodes_are_nearly_the_jacobian(sides, field, solver, monkeypatch):
    monkeypatch.setattr(local_factors, "_PER_PRODUCT", 1e6)
    monkeypatch.setattr(local_factors, "_RIVAL_FIXED", np.inf)
    (newton, krylov), solvers, _ = magnetic_step(bipole(6, field, sides), 0.05)
    assert solvers == [solver]
    assert newton <= 5 and krylov <= 10 * newton


@pytest.mark.slow
@pytest.mark.ranks(1, 3)
def test_bounded_factors_give_the_same_step_at_any_stiffness(monkeypatch):
    monkeypatch.setattr(local_factors, "_RIVAL_FIXED", np.inf)
    problem = bipole(12, 2000, mhd.Outflow())
    (_, fewest), _, expected = magnetic_step(problem, 0.045)
    monkeypatch.setattr(local_factors, "_MOST_ENTRIES", 0)
    (newton, krylov), solvers, velocity = magnetic_step(problem, 0.045)
    assert solvers == ["local"] and newton <= 5 and 3 * fewest < krylov < 1000
    assert largest(velocity - expected) < 1e-6 * largest(expected)


@pytest.mark.slow
@pytest.mark.ranks(1, 3)
@pytest.mark.parametrize(
    ("shape", "twist", "solver"),
    [
        ("hexahedron", 0, "local"),
        ("hexahedron", 0.3, "coupled local in single precision"),
        ("tetrahedron", 0, "local in single precision"),
    ],
)
def test_a_field_that_is_stiff_near_its_source_is_factorised_there(shape, twist, solver):
    mesh = box([(0, 1, 10 if shape == "hexahedron" else 7)] * 3, shape, "")
    x, y, z = fd.SpatialCoordinate(mesh)
    spot = 300 * fd.exp(-40 * (x**2 + y**2)) - 300 * fd.exp(-40 * ((x - 0.2) ** 2 + y**2)) / 1.93
    floor, top = ("bottom", "top") if mesh.extruded else (5, 6)
    field = mhd.potential_field(mesh, flux={floor: spot}, open=[top])
    field += fd.Constant(twist) * 300 * fd.exp(-20 * (x**2 + y**2)) * fd.as_vector([-y, x, 0])
    flow = (0.1 * fd.sin(fd.pi * x) * z, 0, 0)
    initial = mhd.Primitive(density=1, velocity=flow, pressure=0.1, magnetic_field=field)
    problem = mhd.Problem(mesh, initial=initial, gas=GAS, boundaries=mhd.Wall())
    local, plain = (
        mhd.Simulation(problem, solver_parameters=options) for options in ({}, {"pc_type": "none"})
    )
    # The twist is far from balance, so a whole step would be cut short.
    steps = [simulation._discretisation.magnetic for simulation in (local, plain)]
    for step, simulation in zip(steps, (local, plain), strict=True):
        step.advance(0.0, 0.02 if twist else 0.08)
        simulation.state.refresh()
    assert solver in kinds_of_solver(local)
    assert steps[0].iterations[1] < steps[1].iterations[1] / 3
    assert largest(local.state.velocity.dat.data_ro - plain.state.velocity.dat.data_ro) < 1e-6
    assert_conserved(local)


@pytest.mark.slow
def test_a_stiff_layer_that_gets_the_edge_correction_is_not_factorised_without_it():
    mesh = box([(0, 1, 6), (0, 1, 6), (0, 4, 24)], "tetrahedron", "xy")
    x, y, z = fd.SpatialCoordinate(mesh)
    flow = (
        0.1
        * fd.sin(fd.pi * z / 4)
        * fd.as_vector([fd.sin(2 * fd.pi * y), fd.sin(2 * fd.pi * x), 0])
    )
    density = 1e-3 + (1 + fd.tanh(12 * (z - 0.8))) / 2
    initial = mhd.Primitive(
        density=density, velocity=flow, pressure=1e-3, magnetic_field=(4, 6, 20)
    )
    problem = mhd.Problem(mesh, initial=initial, gas=GAS, boundaries=mhd.Wall())
    simulation = mhd.Simulation(problem, tolerance=None)
    simulation.step(), simulation.step()
    assert simulation.diagnostics()["krylov_iterations"] < 200


@pytest.mark.slow
@pytest.mark.ranks(1, 3)
def test_stiff_tetrahedra_take_the_same_steps_with_either_inner_solver():
    mesh = box([(0, 1, 6)] * 3, "tetrahedron", "xyz")
    runs = [
        stirred_box("tetrahedron", 6, 100, mesh=mesh, solver_parameters=options)
        for options in ({}, {"stiff_ksp_rtol": 0.1})
    ]
    for run in runs:
        run.step(), run.step()
        assert kinds_of_solver(run)[1:] == ["velocity"]
    ours, petscs = (run.diagnostics()["krylov_iterations"] for run in runs)
    assert ours < 1.2 * petscs
    assert largest(np.subtract(*(run.state.velocity.dat.data_ro for run in runs))) < 1e-6


@pytest.mark.ranks(1, slow(3))
def test_the_rough_solver_meets_its_tolerance_whichever_rows_are_coupled():
    comm, random = fd.COMM_WORLD, np.random.default_rng(1)
    count = 33 * comm.size
    is_coupled = (np.arange(count) % 3 < 2) | (random.random(count) < 0.4)
    root = sparse.random_array((count, count), density=0.2, rng=random).toarray() * is_coupled
    whole = np.eye(count) + root.T @ root
    whole /= np.sqrt(np.outer(whole.diagonal(), whole.diagonal()))
    rows = slice(33 * comm.rank, 33 * comm.rank + 33)
    own = sparse.csr_array(whole[rows])
    matrix = sparse_matrix(comm, (33, 33), np.diff(own.indptr), own.indices, own.data)
    load, solution = 1e40 * random.normal(size=count), np.empty(33)
    RoughSolver(comm, matrix, 1e-4, 100).apply(load[rows], solution)
    residual = whole @ np.concatenate(comm.allgather(solution)) - load
    assert np.linalg.norm(residual) < 1.1e-4 * np.linalg.norm(load)


@pytest.mark.slow
def test_a_mesh_that_is_stiff_all_over_and_too_large_to_factorise_keeps_few_iterations(monkeypatch):
    monkeypatch.setattr(local_factors, "_MOST_ENTRIES", 0)
    mesh = mhd.cylinder_mesh((12, 12), 0.5, length=1)
    simulation = stirred_box("hexahedron", 12, 100, mesh=mesh, direction=(0, 0, 1))
    simulation.step()
    assert kinds_of_solver(simulation)[1:] == ["velocity"]
    assert simulation.diagnostics()["krylov_iterations"] < 100


@pytest.mark.slow
@pytest.mark.ranks(1, 3)
def test_open_sides_cost_the_block_factorisation_few_more_iterations():
    options = {"solver_parameters": {"stiff_ksp_rtol": 0.1}}
    (closed, *_), (opened, solvers, _) = (
        magnetic_step(bipole(8, 1000, sides), 0.05, **options)
        for sides in (mhd.Wall(), mhd.Outflow())
    )
    assert solvers == ["velocity"] and opened[1] < 2 * closed[1]


@pytest.mark.slow
@pytest.mark.ranks(3)
@pytest.mark.parametrize("options", [{}, {"stiff_ksp_rtol": 0.1}])
def test_a_rank_can_lack_stiff_nodes_outflows_and_moving_walls(options):
    mesh = mhd.box_mesh((24, 4, 4), (0, 0, 0), (6, 1, 1))
    x, y, z = fd.SpatialCoordinate(mesh)
    density = 1e-3 + (1 + fd.tanh(6 * (x - 1.2))) / 2
    initial = mhd.Primitive(
        density=density, velocity=(0, 0, 0), pressure=density, magnetic_field=(20, 0, 0)
    )
    ends = {"xmin": mhd.Outflow(), "xmax": mhd.Wall(velocity=(0, 0.1 * z, 0.1 * y))}
    problem = mhd.Problem(
        mesh, initial=initial, gas=GAS, boundaries={**ends, "default": mhd.Wall()}
    )
    _, solvers, velocity = magnetic_step(problem, 0.03, solver_parameters=options)
    _, _, expected = magnetic_step(problem, 0.03, solver_parameters={"pc_type": "none"})
    assert solvers and largest(velocity - expected) < 1e-6 * largest(expected)
