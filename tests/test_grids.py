"""from_grid, sample_grid and remeshed."""

import dataclasses
import math

import firedrake as fd
import numpy as np
import pytest

import firedrake_mhd as mhd
import measures
from experiments import GAS
from firedrake_mhd.analysis import sampling
from firedrake_mhd.cases.case import SHAPES, box
from problems import largest, swirl

UNIT = {"lower": (0, 0), "upper": (1, 1)}


def grid_points(count, at):
    points = np.linspace(0, 1, 2 * count + 1)[int(at == "cells") :: 2]
    return np.meshgrid(points, points, indexing="ij")


@pytest.mark.slow_except("1ranks-False-cells-field")
@pytest.mark.ranks(1, 3)
@pytest.mark.parametrize("given", ["field", "potential"])
@pytest.mark.parametrize("at", ["cells", "nodes"])
@pytest.mark.parametrize("periodic", [False, True])
def test_gridded_data_converge_at_second_order_without_divergence(periodic, at, given):
    def state(module, x, y):
        x, y = 2 * math.pi * x + 1, 2 * math.pi * y + 2
        field = module.sin(x) * module.cos(y), -module.cos(x) * module.sin(y)
        return 2 + module.sin(x + y), field, module.sin(x) * module.sin(y) / (2 * math.pi)

    errors = []
    for count in (16, 32):
        mesh = box([(0, 1, count + 5)] * 2, "triangle", "xy" * periodic)
        density, field, potential = state(np, *grid_points(count, at))
        magnetic = {"magnetic_field": mhd.from_grid(mesh, field, at=at, **UNIT)}
        if given == "potential":
            magnetic = {
                "vector_potential": mhd.from_grid(mesh, potential, at=at, smooth=True, **UNIT)
            }
        density = mhd.from_grid(mesh, density, at=at, **UNIT)
        initial = mhd.Primitive(density=density, velocity=(0, 0), pressure=1, **magnetic)
        simulation = mhd.Simulation(
            mhd.Problem(mesh, initial=initial, gas=GAS, boundaries=mhd.Wall())
        )
        density, field, _ = state(fd, *fd.SpatialCoordinate(mesh))
        exact = mhd.Primitive(density=density, velocity=(0, 0), pressure=1, magnetic_field=field)
        norms = mhd.error_norms(simulation, exact)
        errors.append([norms[name]["L2"] for name in ("density", "magnetic_field")])
        assert simulation.history["weak_divergence"][0] < 1e-12
    assert measures.order((21, 37), errors).min() > 1.8


def test_positive_data_stay_positive_beyond_the_last_centres():
    mesh = fd.UnitIntervalMesh(40)
    values = mhd.from_grid(mesh, [1e-6, 1, 1, 1e-6], lower=0, upper=1, at="cells").dat.data_ro
    assert values.min() > 0


@pytest.mark.parametrize(
    ("values", "keywords", "message"),
    [
        (np.ones(4), {}, r"need 2 axes.* shape is \(4,\)"),
        (np.ones((2, 5, 5)), {}, "last one of length 2 or 3"),
        ((np.ones((4, 4)), np.ones((4, 5))), {}, "different shapes"),
        (np.diag([1, np.nan, 1]), {}, r"index \[1, 1\] is nan"),
        (np.ma.masked_equal(np.eye(3), 0), {}, r"index \[0, 1\] is nan"),
        (np.ones((4, 4)) * 1j, {}, "real numbers"),
        (np.ones((4, 4)), {"upper": (1, 0.9)}, r"to \(1, 0.9\), does not cover the mesh"),
        (np.ones((4, 4)), {"upper": 1}, "must be 2 finite coordinates"),
        (np.ones((4, 4)), {"at": "faces"}, '"cells" or "nodes"'),
    ],
)
def test_bad_grids_are_named(values, keywords, message):
    with pytest.raises(mhd.SetupError, match=message):
        mhd.from_grid(fd.UnitSquareMesh(2, 2), values, **{**UNIT, "at": "nodes", **keywords})


@pytest.mark.ranks(1, 3)
def test_a_grid_has_its_coordinates_and_marks_what_is_outside(monkeypatch):
    mesh = fd.UnitSquareMesh(6, 6)
    x, y = fd.SpatialCoordinate(mesh)
    initial = mhd.Primitive(
        density=1 + x + 2 * y, velocity=(0, 0), pressure=1, magnetic_field=(y, 3)
    )
    simulation = mhd.Simulation(mhd.Problem(mesh, initial=initial, gas=GAS, boundaries=mhd.Wall()))
    grid = mhd.sample_grid(simulation, ["density", "magnetic_field"], (8, 5), upper=(2, 1))
    x, y = np.meshgrid(*grid.coordinates.values(), indexing="ij")
    assert np.array_equal(grid.inside, x < 1) and grid.bounds.tolist() == [[0, 2], [0, 1]]
    np.testing.assert_allclose(grid["density"], np.where(x < 1, 1 + x + 2 * y, np.nan))
    np.testing.assert_allclose(grid["magnetic_field"][:4, :, 0], y[:4])
    assert grid.variables["magnetic_field"][0] == ("x", "y", "component")
    for count in (10**6, 10**200):
        with pytest.raises(mhd.SetupError, match="points.* needs about .* GB"):
            mhd.sample_grid(simulation, "density", count)
        with pytest.raises(mhd.SetupError, match="points.* needs about .* GB"):
            mhd.sample_line(simulation, "density", (0, 0), (1, 1), count=count**2)

    # Many points go in pieces, of which the last is not full.
    monkeypatch.setattr(sampling, "_PIECE", 17)
    again = mhd.sample_grid(simulation, ["density", "magnetic_field"], (8, 5), upper=(2, 1))
    np.testing.assert_equal((again.values, again.inside), (grid.values, grid.inside))
    found = mhd.sample(simulation, "density", np.column_stack([x.ravel(), y.ravel()]))
    np.testing.assert_allclose(found, grid["density"].ravel(), rtol=1e-14)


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


@pytest.mark.slow_except("1ranks-triangle")
@pytest.mark.ranks(1, 3)
@pytest.mark.parametrize("shape", list(SHAPES))
def test_a_refinement_keeps_the_mass_and_the_run_goes_on(shape):
    count = 4 if SHAPES[shape] == 3 else 8
    coarse, fine = (box([(0, 1, n)] * SHAPES[shape], shape, "") for n in (count, 2 * count))
    first = mhd.Simulation(blast(coarse), cfl=0.5)
    first.run(0.05)
    second = first.remeshed(fine)
    before, after = first.diagnostics(), second.diagnostics()
    assert (second.time, second.steps) == (0.05, first.steps) and after["min_pressure"] > 0
    assert abs(after["remesh_mass"]) < 1e-14 and abs(after["dye_added"]) < 1e-14
    assert after["remesh_energy"] == pytest.approx(after["total_energy"] - before["total_energy"])
    assert abs(after["remesh_energy"]) < 0.05 * before["magnetic_energy"]
    history = second.run(0.1)
    assert max(measures.drifts(second).values()) < 1e-9 and len(history["time"]) == second.steps + 1
    assert history["source_energy"][-1] == pytest.approx(0.05, rel=0.1)


@pytest.mark.slow
@pytest.mark.ranks(1, 3)
def test_a_finer_disc_bulges_out_and_stays_positive_and_free_of_divergence():
    first = mhd.Simulation(blast(mhd.cylinder_mesh(12, 1)))
    first.run(0.05)
    second = first.remeshed(fd.UnitDiskMesh(4))
    history = second.run(0.1)
    assert history["min_pressure"].min() > 0 and 0 < history["remesh_mass"][-1] < 0.05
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


def test_another_problem_is_checked():
    first, mesh = mhd.Simulation(blast(fd.UnitIntervalMesh(8))), fd.UnitIntervalMesh(9)
    with pytest.raises(mhd.SetupError, match="permeability = 2.0, but the run has 1.0"):
        first.remeshed(mesh, lambda mesh: blast(mesh, permeability=2))
    with pytest.raises(mhd.SetupError, match="'dye' would be lost"):
        first.remeshed(mesh, lambda m: dataclasses.replace(blast(m), initial=swirl(m, 3)))
    with pytest.raises(mhd.SetupError, match="dimension"):
        first.remeshed(fd.UnitSquareMesh(2, 2))
