"""A run that goes on on another mesh."""

import dataclasses

import firedrake as fd
import pytest

import firedrake_mhd as mhd
from firedrake_mhd.cases.case import SHAPES, box
from tests.checks import assert_positive
from tests.marks import every_shape, slow
from tests.problems import largest, swirl
from verification import measures
from verification.gas import GAS


def blast(mesh, **keywords):
    x = fd.SpatialCoordinate(mesh)
    inside = sum((entry - 0.5) ** 2 for entry in x) < 0.1
    initial = swirl(mesh, 3).replace(
        pressure=fd.conditional(inside, 1, 1e-6), tracers={"dye": fd.conditional(inside, 1, 0)}
    )
    terms = [mhd.Source(heating=lambda s: abs(x[0]) * s.density)]
    return mhd.Problem(
        mesh, initial=initial, gas=GAS, boundaries=mhd.Wall(), terms=terms, **keywords
    )


@pytest.mark.ranks(1, slow(3))
@every_shape(quick=["triangle"])
def test_a_refinement_keeps_the_mass_and_the_run_goes_on(shape):
    count = 4 if SHAPES[shape] == 3 else 8
    coarse, fine = (box([(0, 1, n)] * SHAPES[shape], shape, "") for n in (count, 2 * count))
    first = mhd.Simulation(blast(coarse), cfl=0.5)
    first.run(0.05)
    second = first.remeshed(fine)
    before, after = first.diagnostics(), second.diagnostics()
    assert (second.time, second.steps) == (0.05, first.steps)
    assert abs(after["remesh_mass"]) < 1e-14 and abs(after["dye_added"]) < 1e-14
    assert after["remesh_energy"] == pytest.approx(after["total_energy"] - before["total_energy"])
    assert abs(after["remesh_energy"]) < 0.05 * before["magnetic_energy"]
    history = second.run(0.1)
    assert max(measures.drifts(second).values()) < 1e-9 and len(history["time"]) == second.steps + 1
    assert_positive(second, rejections=0)
    assert history["source_energy"][-1] == pytest.approx(0.05, rel=0.06)


@pytest.mark.slow
@pytest.mark.ranks(1, 3)
def test_a_finer_disc_bulges_out_and_stays_positive_and_free_of_divergence():
    first = mhd.Simulation(blast(mhd.cylinder_mesh(12, 1)))
    first.run(0.05)
    second = first.remeshed(fd.UnitDiskMesh(4))
    history = second.run(0.1)
    assert_positive(second, rejections=0)
    assert 0 < history["remesh_mass"][-1] < 0.05
    assert max(measures.drifts(second).values()) < 1e-9
    with pytest.raises(mhd.SetupError, match="reaches beyond the old one"):
        first.remeshed(fd.SquareMesh(4, 4, 2))


@pytest.mark.slow
def test_a_strong_equilibrium_stays_at_rest_on_another_mesh():
    mesh = fd.UnitSquareMesh(8, 8)
    r = fd.SpatialCoordinate(mesh)[0]
    field = (0, 100 / (1 + r**2), 100 * r / (1 + r**2))
    rest = mhd.Primitive(density=1, velocity=(0, 0, 0), pressure=1, magnetic_field=field)
    problem = mhd.Problem(
        mesh,
        initial=rest,
        equilibrium=rest,
        gas=GAS,
        boundaries=mhd.Wall(),
        geometry="axisymmetric",
    )
    second = mhd.Simulation(problem).remeshed(fd.UnitSquareMesh(11, 13))
    second.run(0.1)
    assert largest(second.state.velocity.dat.data_ro) < 1e-10


def test_a_problem_that_does_not_fit_the_run_is_refused_on_the_new_mesh():
    first, mesh = mhd.Simulation(blast(fd.UnitIntervalMesh(8))), fd.UnitIntervalMesh(9)
    with pytest.raises(mhd.SetupError, match="permeability = 2.0, but the run has 1.0"):
        first.remeshed(mesh, lambda mesh: blast(mesh, permeability=2))
    with pytest.raises(mhd.SetupError, match="'dye' would be lost"):
        first.remeshed(mesh, lambda m: dataclasses.replace(blast(m), initial=swirl(m, 3)))
    with pytest.raises(mhd.SetupError, match="dimension"):
        first.remeshed(fd.UnitSquareMesh(2, 2))
