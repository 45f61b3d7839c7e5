"""What the scheme keeps, on every kind of mesh and on several ranks."""

import firedrake as fd
import numpy as np
import pytest

import firedrake_mhd as mhd
from firedrake_mhd.cases import CASES
from firedrake_mhd.cases.case import SHAPES
from tests.checks import assert_positive
from tests.marks import slow
from tests.problems import (
    OTHER_ELEMENTS,
    ROWS,
    advanced,
    each,
    largest,
    rows_of,
    swirl,
    swirl_problem,
)
from verification import measures
from verification.gas import GAS


def independent_divergence(simulation):
    """The weak divergence by its definition, assembled by Firedrake."""
    spaces, field = simulation.state.spaces, simulation.state.magnetic_field
    mesh, dx = simulation.problem.mesh, fd.dx(degree=spaces.quadrature_degree)
    slope = fd.grad(fd.TestFunction(spaces.potential))
    moments = fd.assemble(sum(field[k] * slope[k] for k in range(len(slope))) * dx)
    caps = ["top", "bottom"] if mesh.extruded and not mesh.extruded_periodic else []
    for side in ["on_boundary", *caps]:
        fd.DirichletBC(spaces.potential, 0, side).zero(moments)
    size = largest(fd.assemble(sum(slope) * fd.SpatialCoordinate(mesh)[0] * dx).dat.data_ro)
    return largest(moments.dat.data_ro) / size


def check_invariants(shape, components, options):
    for boundaries in (None, mhd.Wall()):
        simulation = advanced(swirl_problem(shape, components, boundaries), 8, **options)
        history, state = simulation.history, simulation.state
        drifts = measures.drifts(simulation)
        assert drifts["mass"] < 1e-12 and drifts["energy"] < 1e-10 and drifts["divergence"] < 1e-10
        assert np.all(history["boundary_mass"] == 0) and np.all(history["boundary_energy"] == 0)
        assert np.ptp(history["magnetic_energy"]) > 1e-5
        assert independent_divergence(simulation) < 1e-9
        dx = fd.dx(degree=simulation.state.spaces.quadrature_degree)
        magnetic = fd.assemble(fd.dot(state.magnetic_field, state.magnetic_field) / 2 * dx)
        assert history["magnetic_energy"][-1] == pytest.approx(magnetic, rel=1e-12)
        assert history["mass"][-1] == pytest.approx(fd.assemble(state.density * dx), rel=1e-12)


@each(ROWS + OTHER_ELEMENTS, quick=rows_of(components=[3]))
def test_mass_energy_and_divergence_are_kept(shape, components, options):
    check_invariants(shape, components, options)


@pytest.mark.slow
@pytest.mark.ranks(3)
def test_mass_energy_and_divergence_are_kept_on_three_ranks():
    for row in ROWS:
        check_invariants(*row)


def test_the_divergence_diagnostic_sees_a_divergence():
    simulation = mhd.Simulation(swirl_problem("triangle", 2, mhd.Wall()))
    field = simulation.state.magnetic_field
    x, _ = fd.SpatialCoordinate(simulation.problem.mesh)
    field.dat.data[:] = (
        fd.Function(field.function_space()).interpolate(fd.as_vector([x, 0])).dat.data
    )
    # (H, grad w) is minus the integral of w, which is some h / 5 times that of |grad w|.
    assert 0.02 < simulation.diagnostics()["weak_divergence"] < 0.15


@each(ROWS, quick=rows_of(components=[3]))
def test_the_magnetic_step_only_ever_heats(shape, components, options):
    for damping in (0, 1):
        simulation = advanced(swirl_problem(shape, components), 1, artificial_resistivity=damping)
        state = simulation.state
        before = state.pressure.dat.data_ro.copy(), state.velocity.dat.data_ro.copy()
        simulation._discretisation.magnetic.advance(simulation.time, 0.02)
        simulation.diagnostics()
        heating = state.pressure.dat.data_ro - before[0]
        assert largest(state.velocity.dat.data_ro - before[1]) > 1e-3
        assert heating.min() > -1e-14
        assert heating.max() > 1e-8 if damping else heating.max() < 1e-14


@pytest.mark.ranks(slow(2), 3)
def test_ranks_agree_with_one_whatever_the_overlap():
    def final_row(comm, **distribution):
        mesh = fd.UnitSquareMesh(12, 12, comm=comm, distribution_parameters=distribution)
        initial = swirl(mesh, 3)
        boundaries = {1: mhd.Inflow(initial), 2: mhd.Outflow(), (3, 4): mhd.Wall()}
        simulation = mhd.Simulation(
            mhd.Problem(mesh, initial=initial, gas=GAS, boundaries=boundaries)
        )
        simulation.run(0.1)
        return simulation.diagnostics()

    alone = final_row(fd.COMM_SELF)
    kinds = fd.DistributedMeshOverlapType
    for overlap in ((kinds.NONE, 0), (kinds.FACET, 1), (kinds.VERTEX, 2)):
        together = final_row(fd.COMM_WORLD, overlap_type=overlap)
        assert together["step"] == alone["step"]
        for name in (
            "kinetic_energy",
            "magnetic_energy",
            "entropy",
            "min_pressure",
            "boundary_energy",
        ):
            assert together[name] == pytest.approx(alone[name], rel=1e-8)


def blast_density(mesh, *, density=1, field=(28, 0), **options):
    """The nodal densities of a blast into a uniform gas, after a few steps."""
    x, y = fd.SpatialCoordinate(mesh)
    pressure = fd.conditional((x - 0.5) ** 2 + (y - 0.5) ** 2 < 0.027, 1000, 0.1)
    initial = mhd.Primitive(
        density=density, velocity=(0, 0), pressure=pressure, magnetic_field=field
    )
    problem = mhd.Problem(mesh, initial=initial, gas=GAS, boundaries=mhd.Wall())
    return advanced(problem, 6, **options).state.density.dat.data_ro


@pytest.mark.parametrize("viscosity", ["commutator", slow("entropy")])
@pytest.mark.parametrize("relaxation", [0, slow(0.1)])
def test_round_off_in_a_uniform_state_decides_nothing(viscosity, relaxation):
    mesh = fd.UnitSquareMesh(16, 16)
    euler = mhd.GraphViscosity(viscosity=viscosity, relaxation=relaxation)
    one = fd.Function(fd.FunctionSpace(mesh, "CG", 1))
    one.dat.data[:] = 1 + 2.3e-16 * np.random.default_rng(0).integers(-1, 2, len(one.dat.data))
    clean = blast_density(mesh, euler=euler)
    assert largest(blast_density(mesh, density=one, euler=euler) - clean) < 1e-7
    assert largest(blast_density(mesh, field=(28 * one, 0), euler=euler) - clean) < 1e-7


@pytest.mark.slow
@pytest.mark.parametrize("viscosity", ["commutator", "entropy"])
def test_units_do_not_matter(viscosity):
    def in_code_units(length, density, speed, permeability):
        mesh = fd.RectangleMesh(10, 10, length, length)
        x, y = 2 * np.pi / fd.Constant(length) * fd.SpatialCoordinate(mesh)
        rho, v, field = map(fd.Constant, (density, speed, speed * (density * permeability) ** 0.5))
        initial = mhd.Primitive(
            density=rho * fd.conditional(x < 3, 1, 0.3),
            velocity=(v * fd.sin(y), v * fd.sin(x), 0),
            pressure=rho * v**2,
            magnetic_flux_density=(field * fd.cos(y), field * fd.cos(x), field * fd.sin(x + y)),
        )
        boundaries = {1: mhd.Inflow(initial), 2: mhd.Outflow(), (3, 4): mhd.Wall()}
        problem = mhd.Problem(
            mesh,
            initial=initial,
            gas=GAS,
            permeability=permeability,
            boundaries=boundaries,
            resistivity=0.01 * length * speed,
            gravity=(0, fd.Constant(-(speed**2) / length), 0),
        )
        simulation = advanced(problem, 12, euler=mhd.GraphViscosity(viscosity=viscosity))
        state = simulation.state
        return np.r_[simulation.time * speed / length, state.velocity.dat.data_ro.ravel() / speed]

    code = in_code_units(1, 1, 1, 1)
    np.testing.assert_allclose(in_code_units(1e9, 1e-18, 4e5, 4e-7 * np.pi), code, atol=1e-7)
    np.testing.assert_allclose(in_code_units(1e-7, 1e4, 1e-5, 50), code, atol=1e-7)


@pytest.mark.optimised
@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("blast", {"cells": 32}),
        ("blast", {"cells": 32, "field": 282.1, "pressure": 1e4, "until": 1e-3}),
        slow("blast-3d", {"cells": 10}),
        slow("jet", {"cells": 20, "field": 141.42}),
        ("rotor", {"cells": 32}),
        slow("field-loop", {"cells": 32, "until": 0.3}),
        slow("wind-obstacle", {"cells": 30, "until": 0.3}),
        slow("harris-sheet", {"cells": 32, "until": 5}),
        slow("blast", {}),
        slow("blast-3d", {}),
        slow("jet", {}),
        slow("jet", {"field": 141.42}),
    ],
)
def test_hard_cases_finish_positive_with_closed_budgets(name, parameters):
    case = CASES[name](**parameters)
    simulation = measures.solve(case)
    drifts = measures.drifts(simulation)
    assert simulation.time == case.until
    assert simulation.problem.mesh.geometric_dimension == SHAPES[case.shape]
    assert_positive(simulation, rejections=0)
    assert drifts["mass"] < 1e-12 and drifts["energy"] < 1e-10 and drifts["divergence"] < 1e-10
