"""What the pictures hold."""

import firedrake as fd
import matplotlib.pyplot as plt
import numpy as np
import pytest

import firedrake_mhd as mhd
from firedrake_mhd.analysis.plotting import pieces
from firedrake_mhd.cases import AlfvenWave
from firedrake_mhd.cases.case import box
from firedrake_mhd.meshes import boundary_names


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def wave(**parameters):
    case = AlfvenWave(**{"cells": 8, **parameters})
    return mhd.Simulation(case.problem(case.mesh()))


def uniform(extent):
    state = mhd.Primitive(density=1, velocity=(0, 0, 0), pressure=1, magnetic_field=(2, 1, 0))
    mesh = box(extent, "triangle", "xy")
    return mhd.Simulation(mhd.Problem(mesh, initial=state, gas=mhd.IdealGas(gamma=5 / 3)))


@pytest.mark.ranks(1, 3)
def test_maps_and_field_lines_cover_a_periodic_mesh(shared_path):
    simulation, path = uniform([(0, 2, 8), (0, 1, 6)]), shared_path / "new/a.png"
    x, y = fd.SpatialCoordinate(simulation.problem.mesh)
    figure = mhd.plot_fields(simulation, {"mine": x * y}, path=path, field_lines=5, title="Run")
    assert plt.imread(path).std() > 0.1
    assert (figure is None) == (fd.COMM_WORLD.rank > 0)
    with pytest.raises(mhd.SetupError, match="does not meet"):
        mhd.plot_fields(simulation, {"mine": x * y}, plane=("y", 7))
    if figure:
        (axes,) = figure.axes
        assert (axes.get_title(), axes.get_xlabel(), axes.get_ylabel()) == ("mine", "$x$", "$y$")
        assert figure.get_suptitle() == "Run, $t$ = 0"
        colours, lines = axes.collections
        assert colours.get_clim() == pytest.approx((0, 2))
        assert len(lines.get_paths()) == 5
        for line in lines.get_paths():
            assert np.ptp(line.vertices @ (1, -2)) < 1e-6


def test_noise_in_the_field_is_not_smoothed_away():
    simulation = uniform([(0, 2, 8), (0, 1, 6)])
    simulation.splitting.state.field_parts[0].dat.data[7] += 1
    (axes,) = mhd.plot_fields(simulation, "magnetic_field_x").axes
    corners = fd.Function(fd.FunctionSpace(simulation.problem.mesh, "DG", 1, variant="equispaced"))
    expected = corners.interpolate(simulation.state.magnetic_field[0]).dat.data_ro
    assert np.ptp(axes.collections[0].get_array()) == pytest.approx(np.ptp(expected))
    assert np.ptp(expected) > 1


def test_intervals_and_thin_strips_are_drawn_as_lines():
    for simulation in (wave(shape="interval"), uniform([(0, 1, 30), (0, 0.1, 3)])):
        position = fd.SpatialCoordinate(simulation.problem.mesh)[0]
        figure = mhd.plot_fields(simulation, [3 * position, "log_density"])
        x, values = figure.axes[0].lines[0].get_data()
        assert (x[0], x[-1]) == pytest.approx((0, 1)) and np.diff(x).min() > -1e-12
        np.testing.assert_allclose(values, 3 * x, atol=1e-12)
        assert "density" in figure.axes[1].get_title()


@pytest.mark.parametrize("height", [0.1, 0.5, 0.9])
def test_a_cut_through_a_tetrahedron_has_the_right_area_and_values(height):
    corners = np.array([[0, 0, 0], [1, 0, 0], [0, 0, 1], [0, 1, 1.0]])
    values = np.column_stack([corners, corners @ (1, 2, 3)])[None]
    triangles = pieces.cut(values, np.array([[0, 1, 2, 3]]), 2, height)
    areas = np.abs(np.linalg.det(triangles[:, 1:, :2] - triangles[:, :1, :2])) / 2
    assert areas.sum() == pytest.approx(height * (1 - height))
    np.testing.assert_allclose(triangles[..., 2], triangles[..., :2] @ (1, 2) + 3 * height)


@pytest.mark.slow
@pytest.mark.ranks(1, 3)
@pytest.mark.parametrize("shape", ["tetrahedron", "hexahedron"])
def test_a_slice_of_a_solid_has_the_values_on_its_plane(shape):
    simulation = wave(shape=shape)
    x, y, z = fd.SpatialCoordinate(simulation.problem.mesh)
    for plane, lowest, highest in ((None, 75, 93), (("x", 3), 3, 168), (("y", 0), 0, 153)):
        figure = mhd.plot_fields(simulation, x + 10 * y + 100 * z, plane=plane)
        if figure:
            limits = figure.axes[0].collections[0].get_clim()
            assert limits == pytest.approx((lowest, highest), abs=1e-5)


def test_histories_are_drawn_and_few_figures_stay_open(tmp_path):
    simulation = wave(shape="interval")
    history = simulation.run(0.2)
    for _ in range(8):
        figure = mhd.plot_history(simulation, "kinetic_energy", path=tmp_path / "a.svg")
    assert len(plt.get_fignums()) < 8 and figure.number in plt.get_fignums()
    assert np.array_equal(figure.axes[0].lines[0].get_ydata(), history["kinetic_energy"])
    assert "kinetic energy" in (tmp_path / "a.svg").read_text()


def test_bad_requests_for_pictures_are_refused(tmp_path):
    simulation = wave(shape="interval")
    for message, request in {
        "scalars": lambda: mhd.plot_fields(simulation, "velocity"),
        "no quantity": lambda: mhd.plot_fields(simulation, ["densty"]),
        "2D meshes only": lambda: mhd.plot_fields(simulation, field_lines=True),
        "plane must be": lambda: mhd.plot_fields(simulation, plane=("z", 0)),
        "names must be some of time": lambda: mhd.plot_history(simulation, "energy"),
        "ends in .png": lambda: mhd.plot_history(simulation, path=tmp_path / "a.txt"),
    }.items():
        with pytest.raises(mhd.SetupError, match=message):
            request()


@pytest.mark.slow
@pytest.mark.ranks(1, 3)
def test_a_stored_shell_has_spherical_components_maps_and_meridional_planes(shared_path):
    mesh = mhd.shell_mesh(6, [1, 1.5, 2])
    x, y, z = fd.SpatialCoordinate(mesh)
    state = mhd.Primitive(density=3 + y, velocity=(1 - y, x, 2), pressure=1)
    gas, sides = mhd.IdealGas(gamma=5 / 3), {("inner", "outer"): mhd.Outflow()}
    simulation = mhd.Simulation(mhd.Problem(mesh, initial=state, gas=gas, boundaries=sides))
    simulation.run(0, outputs=[mhd.Snapshots(shared_path / "frames.h5", interval=1)])
    frame = mhd.load(shared_path / "frames.h5")
    assert boundary_names(frame.mesh) == {"inner": "bottom", "outer": "top"}
    points = [(0, 1.5, 0), (1.5, 0, 0), (0, 0, -1.5)]
    for name, exact in (
        ("radial", (0, 1, -2)),
        ("colatitude", (-2, -2, -1)),
        ("longitude", (0.5, 1.5, 0)),
    ):
        assert mhd.sample(frame, f"velocity_{name}", points[:2]) == pytest.approx(exact[:2])
    assert mhd.sample(frame, "velocity_radial", points[2]) == pytest.approx(-2)

    planes = [("radius", 1), ("radius", 2), ("longitude", np.pi / 2)]
    figures = [mhd.plot_fields(frame, "density", plane=plane) for plane in planes]
    for (name, position), figure in zip(planes, figures, strict=True):
        if figure:
            (colours,) = figure.axes[0].collections
            a, b = colours._triangulation.x, colours._triangulation.y
            on_sphere = position * np.sin(np.radians(a)) * np.cos(np.radians(b))
            exact = 3 + (on_sphere if name == "radius" else a)
            assert np.abs(colours.get_array() - exact).max() < 0.05
            assert np.ptp(a) == pytest.approx(360 if name == "radius" else 4)


def test_a_window_sets_the_view_and_the_scale():
    simulation = uniform([(0, 2, 8), (0, 1, 6)])
    x = fd.SpatialCoordinate(simulation.problem.mesh)[0]
    (axes,) = mhd.plot_fields(simulation, x, window=((0.6, 0), (0.9, 0.5))).axes
    assert axes.get_xlim() == (0.6, 0.9) and axes.collections[0].get_clim() == (0.5, 1)
    with pytest.raises(mhd.SetupError, match="does not meet"):
        mhd.plot_fields(simulation, x, window=((3, 0), (4, 1)))
