"""Samples and error norms, on a state that the elements hold exactly."""

import firedrake as fd
import numpy as np
import pytest

import firedrake_mhd as mhd
from firedrake_mhd.analysis import sampling
from firedrake_mhd.cases import AlfvenWave
from verification.gas import GAS


def linear():
    mesh = fd.UnitSquareMesh(4, 4)
    x, y = fd.SpatialCoordinate(mesh)
    state = mhd.Primitive(density=1 + x, velocity=(x, -y), pressure=3, magnetic_field=(-y, x))
    gas = mhd.IdealGas(gamma=1.4)
    problem = mhd.Problem(mesh, initial=state, gas=gas, permeability=2, boundaries=mhd.Outflow())
    return mhd.Simulation(problem), state


@pytest.mark.ranks(1, 3)
def test_samples_are_the_discrete_solution_and_nan_outside():
    simulation, _ = linear()
    tolerance = simulation.problem.mesh.tolerance
    points, density = mhd.sample_line(simulation, "density", (0, 0), (1, 1), count=9)
    np.testing.assert_allclose(density, 1 + np.linspace(0, 1, 9))
    x, y = points.T
    flux = mhd.sample(simulation, "magnetic_flux_density", points)
    np.testing.assert_allclose(flux, np.column_stack([-2 * y, 2 * x]), atol=1e-9)
    current = mhd.sample(simulation, "current_z", [(0.3, 0.2), (1.01, 0.5), (0.9, 0.9)])
    np.testing.assert_allclose(current, [2, np.nan, 2], atol=1e-8)
    own = mhd.sample(simulation, fd.exp(simulation.state.density), (0.3, 0.2))
    np.testing.assert_allclose(own, [np.exp(1.3)])
    assert np.isnan(mhd.sample(simulation, "density", [(5, 5)])).all()
    assert simulation.problem.mesh.tolerance == tolerance


def test_points_may_be_the_transpose_of_rows_of_coordinates():
    mesh = fd.UnitSquareMesh(4, 4)
    x, y = fd.SpatialCoordinate(mesh)
    initial = mhd.Primitive(density=1 + x + 2 * y, velocity=(0, 0), pressure=1)
    gas = mhd.IdealGas(gamma=1.4)
    simulation = mhd.Simulation(mhd.Problem(mesh, initial=initial, gas=gas, boundaries=mhd.Wall()))
    xs, ys = rows = np.random.default_rng(0).uniform(size=(2, 9))
    assert mhd.sample(simulation, "density", rows.T) == pytest.approx(1 + xs + 2 * ys)


def test_samples_on_a_periodic_interval_follow_the_run():
    case = AlfvenWave(cells=64, shape="interval")
    simulation = mhd.Simulation(case.problem(case.mesh()))
    simulation.run(0.25)
    points, values = mhd.sample_line(simulation, "magnetic_field_y", 0, 1)
    np.testing.assert_allclose(values, 0.1 * np.sin(2 * np.pi * (points[:, 0] - 0.25)), atol=2e-3)


def test_error_norms_are_relative_unless_the_exact_value_is_zero():
    simulation, state = linear()
    x, _ = fd.SpatialCoordinate(simulation.problem.mesh)
    exact = state.replace(density=1 + x + x**4, velocity=(0, 0), pressure=4)
    errors = mhd.error_norms(simulation, exact)
    squared_size = 7 / 3 + 2 * (1 / 5 + 1 / 6) + 1 / 9
    assert errors["density"] == pytest.approx({"L1": 0.2 / 1.7, "L2": (9 * squared_size) ** -0.5})
    assert errors["velocity"] == pytest.approx({"L1": 1, "L2": (2 / 3) ** 0.5})
    assert errors["pressure"] == pytest.approx({"L1": 0.25, "L2": 0.25})
    assert errors["magnetic_field"] == pytest.approx({"L1": 0, "L2": 0}, abs=1e-9)


def test_bad_requests_for_samples_and_norms_are_refused():
    simulation, state = linear()
    for message, request in {
        "no quantity 'rho'.*density": lambda: mhd.sample(simulation, "rho", [(0, 0)]),
        "rows of 2": lambda: mhd.sample(simulation, "density", [(0, 0, 0)]),
        "finite": lambda: mhd.sample(simulation, "density", [(0, np.nan)]),
        "count": lambda: mhd.sample_line(simulation, "density", (0, 0), (1, 1), count=0),
        "another mesh": lambda: mhd.error_norms(linear()[0], state),
        "must be a Primitive": lambda: mhd.error_norms(simulation, None),
    }.items():
        with pytest.raises(mhd.SetupError, match=message):
            request()


@pytest.mark.slow
@pytest.mark.ranks(1, 3)
def test_the_top_layer_of_a_periodic_extrusion_is_sampled_as_the_others():
    mesh = mhd.box_mesh((4, 4, 4), (0, 0, 0), (1, 1, 1), periodic="z")
    x, y, _ = fd.SpatialCoordinate(mesh)
    initial = mhd.Primitive(
        density=1 + x + 3 * y, velocity=(0, 0, x), pressure=1, magnetic_field=(0, 0, y)
    )
    problem = mhd.Problem(mesh, initial=initial, gas=mhd.IdealGas(gamma=2), boundaries=mhd.Wall())
    state = (simulation := mhd.Simulation(problem)).state
    parts = state.density, state.velocity[2], state.magnetic_field[2], state.current_density[0]
    values = mhd.sample(simulation, fd.as_vector(parts), [(0.3, 0.6, z) for z in (0.1, 0.9)])
    np.testing.assert_allclose(values, [[3.1, 0.3, 0.6, 1]] * 2)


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
