"""potential_field, and fields that are weakly solenoidal already."""

import dataclasses
import math

import firedrake as fd
import numpy as np
import pytest

import firedrake_mhd as mhd
from tests.marks import cases, slow
from verification import measures, twisted_spot
from verification.potential_fields import DOMAINS, at_rest, energy_error, known_field, unrest
from verification.winds import weak_flux


@pytest.mark.ranks(1, slow(3))
@cases("domain", DOMAINS, quick=["section"])
def test_the_energy_converges_at_second_order(domain):
    errors = [energy_error(domain, cells) for cells in (4, 8)]
    assert measures.order((4, 8), errors) > 1.8 and errors[-1] < 0.03


@pytest.mark.slow
@pytest.mark.parametrize(("family", "degree"), [("N1curl", 1), ("N2curl", 2)])
def test_the_potential_belongs_to_the_chosen_element(family, degree):
    errors = [energy_error("triangle", n, field_family=family, field_degree=degree) for n in (4, 8)]
    assert measures.order((4, 8), errors) == pytest.approx(2 if degree == 1 else 6, abs=0.4)


@pytest.mark.parametrize("sides", [slow(mhd.Wall()), mhd.Outflow()], ids=["walls", "outflows"])
@cases("domain", DOMAINS, quick=["section"])
def test_the_gas_rests(domain, sides):
    assert unrest(domain, sides, cells=4, until=0.5) < 1e-8


def spot(mesh):
    return fd.exp(-(((fd.SpatialCoordinate(mesh)[0] - 0.4) / 0.1) ** 2))


@pytest.mark.ranks(1, slow(3))
def test_a_users_own_discrete_gradient_is_taken_as_it_is():
    mesh = fd.UnitSquareMesh(8, 8)
    space = fd.FunctionSpace(mesh, "CG", 1)
    potential, test = fd.Function(space), fd.TestFunction(space)
    laplacian = fd.inner(fd.grad(fd.TrialFunction(space)), fd.grad(test)) * fd.dx
    fd.solve(laplacian == -spot(mesh) * test * fd.ds(3), potential, fd.DirichletBC(space, 0, 4))
    given = fd.as_vector([*fd.grad(potential), 0])
    simulation = mhd.Simulation(at_rest(mesh, given, mhd.Wall()), field_family="N1curl")
    assert fd.norm(simulation.state.magnetic_field - given) < 1e-10 * fd.norm(given)


def test_it_can_be_scaled_added_to_and_read_like_any_expression():
    mesh, strength = fd.UnitSquareMesh(8, 8), fd.Constant(1)
    field = mhd.potential_field(mesh, flux={3: strength * spot(mesh)}, open=4)
    x, y = fd.SpatialCoordinate(mesh)
    twist = fd.as_vector([y, 0, x])
    whole = 3 * fd.as_vector([*field, 0]) + twist
    found = mhd.Simulation(at_rest(mesh, whole, mhd.Wall())).state.magnetic_field
    assert fd.norm(found - whole) < 1e-10
    strength.assign(2)
    simulation = mhd.Simulation(at_rest(mesh, field, mhd.Wall()))
    assert weak_flux(simulation, 3).sum() == pytest.approx(-0.2 * math.sqrt(math.pi), rel=1e-5)
    across = mhd.Simulation(at_rest(mesh, (0, 0, field[1]), mhd.Wall())).state.magnetic_field
    assert fd.assemble(across[2] * fd.dx) == pytest.approx(0.2 * math.sqrt(math.pi), rel=1e-5)


def test_on_an_interval_it_is_uniform():
    mesh = fd.UnitIntervalMesh(5)
    field = mhd.potential_field(mesh, flux={2: 3}, open=[1])
    simulation = mhd.Simulation(at_rest(mesh, field, mhd.Wall()))
    assert mhd.sample(simulation, "magnetic_field_x", [0.1, 0.7]) == pytest.approx(-3)


@pytest.mark.ranks(1, slow(3))
@pytest.mark.parametrize("declared", [False, slow(True)])
def test_a_new_mesh_solves_for_it_again(declared):
    problem, exact = known_field("quadrilateral", 2, mhd.Wall())
    problem = dataclasses.replace(problem, equilibrium=problem.initial if declared else None)
    finer = mhd.Simulation(problem).remeshed(fd.UnitSquareMesh(16, 16, quadrilateral=True))
    assert finer.run(0.01)["magnetic_energy"][-1] == pytest.approx(exact, rel=1e-5)


@pytest.mark.ranks(1, slow(3))
def test_bad_conditions_are_named():
    mesh = fd.UnitSquareMesh(4, 4)
    for keywords, message in (
        ({"flux": {3: 2, 4: -1}}, "net flux of 1 enters the domain, which is 33.3%"),
        ({"flux": {"floor": 1}}, "no boundary 'floor'"),
        ({"flux": {(3, 4): 1}, "open": [4]}, "two conditions for the side 4"),
        ({"flux": {3: (0, 1)}, "open": [4]}, "scalar"),
        ({"flux": 1}, "dictionary of sides"),
        ({"flux": {1: 1}, "open": [2], "geometry": "axisymmetric"}, "is the axis"),
        ({"flux": {3: spot(fd.UnitSquareMesh(4, 4))}, "open": [4]}, "another mesh"),
    ):
        with pytest.raises(mhd.SetupError, match=message):
            mhd.potential_field(mesh, **keywords)
    planar = mhd.potential_field(mesh, flux={3: 1}, open=[4])
    with pytest.raises(mhd.SetupError, match="geometry='axisymmetric' too"):
        mhd.Simulation(at_rest(mesh, planar, mhd.Wall(), "axisymmetric"))


@pytest.mark.slow
def test_the_energy_that_a_twist_puts_in_converges_to_the_poynting_flux():
    errors = np.abs([twisted_spot.energy_error(across) for across in (11, 22)])
    assert measures.order((11, 22), errors) > 1.7 and errors[-1] < 0.06
