"""Arrays on a grid as coefficients: from_grid."""

import math

import firedrake as fd
import numpy as np
import pytest

import firedrake_mhd as mhd
from firedrake_mhd.cases.case import box
from tests.marks import cases, slow
from verification import measures, nodal_values
from verification.gas import GAS

UNIT = {"lower": (0, 0), "upper": (1, 1)}


def grid_points(count, at):
    points = np.linspace(0, 1, 2 * count + 1)[int(at == "cells") :: 2]
    return np.meshgrid(points, points, indexing="ij")


@pytest.mark.ranks(1, slow(3))
@pytest.mark.parametrize("given", ["field", slow("potential")])
@cases("at", ["cells", "nodes"], quick=["cells"])
@pytest.mark.parametrize("periodic", [False, slow(True)])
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


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("at", ["cells", "nodes"])
def test_fractions_stay_between_0_and_1_as_floats_integers_or_masked(at, smooth):
    mesh, random = fd.UnitSquareMesh(13, 13), np.random.default_rng(0)
    steps = random.integers(0, 2, (6, 5))
    for values in (random.random((6, 5)), sum(grid_points(5, "nodes")) / 2, steps, steps > 0):
        plain, masked = (
            mhd.from_grid(mesh, given, at=at, smooth=smooth, **UNIT).dat.data_ro
            for given in (values, np.ma.masked_array(values, False))
        )
        assert 0 <= plain.min() < plain.max() <= 1 and np.array_equal(plain, masked)


def test_masked_values_do_no_harm_where_the_mesh_has_a_hole():
    mesh = mhd.annulus_mesh((3, 16), inner=0.5, outer=1)
    x, y = 2 * np.array(grid_points(200, "nodes")) - 1
    values = np.ma.masked_where(np.hypot(x, y) < 0.5, np.rint(1000 * x).astype(int))
    found = mhd.from_grid(mesh, values, lower=(-1, -1), upper=(1, 1), at="nodes")
    assert np.abs(nodal_values.at_nodes(mesh, found - 1000 * mesh.coordinates[0])).max() < 10


@pytest.mark.ranks(1, slow(3))
@pytest.mark.parametrize("smooth", [True, slow(False)])
@cases("at", ["cells", "nodes"], quick=["cells"])
def test_a_potential_keeps_its_net_flux_across_a_seam_and_on_a_new_mesh(at, smooth):
    x, y = grid_points(32, at)
    values = 1.01 * y + np.sin(2 * math.pi * x) * np.sin(math.pi * y) ** 2 / 100
    mesh = fd.PeriodicUnitSquareMesh(8, 8)
    potential = mhd.from_grid(mesh, values, at=at, smooth=smooth, **UNIT)
    potential *= 2
    state = mhd.Primitive(density=1, velocity=(0, 0), pressure=1, vector_potential=potential)
    simulation = mhd.Simulation(mhd.Problem(mesh, initial=state, gas=GAS))
    again = mhd.Simulation(simulation.remeshed(fd.PeriodicUnitSquareMesh(9, 9)).problem)
    for each in (simulation, again):
        means = [fd.assemble(component * fd.dx) for component in each.state.magnetic_field]
        assert means == pytest.approx([2.02, 0], abs=1e-5)
    potential.interpolate(potential**2)
    with pytest.raises(mhd.SetupError, match="changed in place"):
        mhd.Problem(mesh, initial=state, gas=GAS)


def test_an_extrapolation_nearly_rests_and_a_jump_does_not_overshoot():
    def started(field):
        gridded = mhd.from_grid(mesh, field, at="nodes", **UNIT)
        state = mhd.Primitive(density=1, velocity=(0, 0), pressure=1, magnetic_field=gridded)
        return mhd.Simulation(mhd.Problem(mesh, initial=state, gas=GAS, boundaries=mhd.Wall()))

    mesh, (x, y) = fd.UnitSquareMesh(12, 12), grid_points(24, "nodes")
    charge = 3 / np.conj(x - 0.5 + 1j * (y + 0.3))
    simulation = started((charge.real, charge.imag))
    simulation.step()
    assert np.abs(simulation.state.velocity.dat.data_ro).max() < 2e-3
    sheet = started((0 * x, 1.0 * (x > 0.45)))
    assert mhd.sample(sheet, "magnetic_field_y", [(0.39, 0.5), (0.53, 0.5)]) == pytest.approx(
        [0, 1]
    )


def test_cubic_data_are_exact_on_uneven_and_falling_axes_in_any_order():
    mesh = mhd.box_mesh((2, 3, 2), (0, 0, 0), (1, 1, 1))
    x, y, z = fd.SpatialCoordinate(mesh)
    edges, heights = np.linspace(0, 1, 8) ** 2, np.linspace(1, 0, 7) ** 3
    for at, axes, (along, up) in (
        (None, {"z": heights, "x": edges}, (edges, heights)),
        ("cells", {"z": heights, "x": edges}, [(a[1:] + a[:-1]) / 2 for a in (edges, heights)]),
    ):
        values = (up[:, None] - 0.5) ** 3 * (along - 2) ** 2
        found = mhd.from_grid(mesh, values, axes=axes, at=at, smooth=True)
        assert (
            np.abs(nodal_values.at_nodes(mesh, found - (z - 0.5) ** 3 * (x - 2) ** 2)).max() < 1e-12
        )


@pytest.mark.ranks(1, slow(3))
@pytest.mark.parametrize("geometry", ["cartesian", "axisymmetric"])
def test_a_vector_on_spherical_axes_gets_the_components_of_the_mesh(geometry):
    mesh = mhd.shell_mesh(3, [1, 1.5, 2], geometry=geometry)
    axes = {
        "longitude": 4 + np.arange(30) * math.pi / 15,
        "radius": np.geomspace(1, 2, 5),
        "colatitude": np.linspace(0, math.pi, 25),
    }
    phi, r, theta = np.meshgrid(*axes.values(), indexing="ij")
    # A uniform field (1, 0, 2), and a rotation about z.
    values = (
        np.sin(theta) * np.cos(phi) + 2 * np.cos(theta),
        np.cos(theta) * np.cos(phi) - 2 * np.sin(theta),
        r * np.sin(theta) - np.sin(phi),
    )
    found, x = mhd.from_grid(mesh, values, axes=axes, smooth=True), fd.SpatialCoordinate(mesh)
    exact = fd.as_vector([1 - x[1], x[0], 2] if geometry == "cartesian" else [0, 2, x[0]])
    assert nodal_values.at_nodes(mesh, (found - exact) ** 2).max() < 1e-8


@pytest.mark.parametrize(
    ("values", "keywords", "message"),
    [
        (np.ones(4), {}, r"need 2 axes.* shape is \(4,\)"),
        (np.ones((2, 5, 5)), {}, "last one of length 2 or 3"),
        ((np.ones((4, 4)), np.ones((4, 5))), {}, "different shapes"),
        (np.diag([1, np.nan, 1]), {}, r"index \[1, 1\] is nan"),
        (np.ma.masked_equal(np.eye(3), 0), {}, r"index \[\d, \d\] is masked"),
        (np.ones((4, 4)) * 1j, {}, "real numbers"),
        (np.ones((4, 4)), {"upper": (1, 0.9)}, r"to \(1, 0.9\), does not cover the mesh"),
        (np.ones((4, 4)), {"upper": 1}, "must be 2 finite coordinates"),
        (np.ones((4, 4)), {"at": "faces"}, '"cells" or "nodes"'),
        (np.ones((4, 4)), {"axes": "xq"}, "axes are among"),
        (np.ones((4, 4)), {"axes": "xr"}, "one direction twice"),
        (np.ones((4, 4)), {"axes": ("x", "radius")}, "all spherical or all Cartesian"),
        (np.ones((2, 2)), {"axes": {"x": (0, 1), "y": (0, 0.5, 1)}}, "y has 2 values"),
        (np.ones((2, 3)), {"axes": {"x": (0, 1), "y": (0, 1, 0.5)}}, "rise or fall"),
        (np.ones(4), {"axes": "colatitude", "lower": 0, "upper": 180}, "in radians"),
    ],
)
def test_bad_grids_are_named(values, keywords, message):
    with pytest.raises(mhd.SetupError, match=message):
        mhd.from_grid(fd.UnitSquareMesh(2, 2), values, **{**UNIT, "at": "nodes", **keywords})
