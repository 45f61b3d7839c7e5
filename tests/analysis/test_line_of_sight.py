"""Integrals along the line of sight, against exact ones."""

import firedrake as fd
import matplotlib.pyplot as plt
import numpy as np
import pytest

import firedrake_mhd as mhd
from firedrake_mhd.cases.case import SHAPES, box
from tests.marks import cases, every_shape, slow
from tests.problems import small_mesh
from verification.field_lines import ball_image_error, still

FIELD = {"magnetic_field": (1, 0, 0)}


@pytest.mark.ranks(1, slow(3))
@cases("domain", [*list(SHAPES)[1:], "section"], quick=["triangle"])
def test_a_balls_column_density_is_of_second_order(domain):
    coarse, fine = (ball_image_error(domain, cells) for cells in (16, 32))
    assert fine < min(0.02, coarse / 3)


@pytest.mark.ranks(1, 2, slow(3))
@every_shape(quick=["interval", "triangle"])
def test_rays_along_the_cells_faces_count_once_and_the_axes_are_as_seen(shape):
    dimension = SHAPES[shape]
    mesh = box([(0, 1, 4)] * dimension, shape, "")
    x = fd.SpatialCoordinate(mesh)
    simulation = still(mesh, 1 + sum((k + 1) * x[k] for k in range(dimension)), **FIELD)
    for pixels in (2, 4):
        image = mhd.line_of_sight(simulation, "density", "x", pixels)
        assert list(image.coordinates) == ["y", "z"][: dimension - 1]
        grids = np.meshgrid(*image.coordinates.values(), indexing="ij")
        wanted = 1.5 + sum((k + 2) * grid for k, grid in enumerate(grids))
        np.testing.assert_allclose(image.values, wanted, rtol=1e-6)


@pytest.mark.ranks(1, 3)
@cases("geometry", ["axisymmetric", "cartesian"], quick=[])
def test_the_sun_hides_the_corona_behind_it_from_an_instrument(geometry, shared_path):
    mesh = mhd.shell_mesh(12, [1, 1.4, 2], geometry=geometry)
    simulation = still(mesh, 3, 6, geometry=geometry)
    keywords = {"direction": (1, -2, 0.5), "pixels": 40}
    whole = mhd.line_of_sight(simulation, "emission_measure", **keywords)
    table = {"response": ((5, 7), (0, 4)), "log10": True, "temperature_unit": 5e5}
    seen = mhd.line_of_sight(simulation, "emission_measure", **keywords, **table)
    radii = np.hypot(*np.meshgrid(*whole.coordinates.values(), indexing="ij"))
    halves = np.sqrt(np.maximum(4 - radii**2, 0)) - np.sqrt(np.maximum(1 - radii**2, 0))
    clear = (abs(radii - 1) > 0.05) & (abs(radii - 2) > 0.1)
    np.testing.assert_allclose(whole.values[clear], 18 * halves[clear], rtol=0.04)
    wanted = 18 * halves * np.where(radii < 1, 1, 2)
    np.testing.assert_allclose(seen.values[clear], wanted[clear], rtol=0.04)
    seen.plot(shared_path / "image.png")
    assert plt.imread(shared_path / "image.png").std() > 0.05


@pytest.fixture(scope="module")
def warm_square():
    """Its p / ρ is 2."""
    return still(small_mesh("triangle"), 3, 6, **FIELD)


@pytest.mark.parametrize(
    ("text", "log10"),
    [
        ("1e5 0\n1e7 4\n", False),
        ("\ufeffAIA 171\r\n\r\nlogT;Response\r\n5,0;0\r\n7,0;4\r\n\r\n", True),
        ("# T [K], R\n1.0E5,0\n1.0E7,4.0", False),
    ],
)
def test_a_response_is_read_as_users_save_it(warm_square, text, log10, tmp_path):
    (path := tmp_path / "response.csv").write_text(text)
    keywords = {"response": path, "log10": log10, "temperature_unit": 5e5}
    image = mhd.line_of_sight(warm_square, "emission_measure", "-y", 3, **keywords)
    np.testing.assert_allclose(image.values, 18, rtol=1e-6)


def test_a_window_and_an_opaque_side_choose_what_is_seen(warm_square):
    image = mhd.line_of_sight(warm_square, "density", "x", 2, window=([0.5], [1.5]), opaque=1)
    np.testing.assert_allclose(image.values, [3, 0])
    np.testing.assert_allclose(image.coordinates["y"], [0.75, 1.25])
    assert not mhd.line_of_sight(warm_square, "density", "x", 2, opaque=2).values.any()


def test_bad_input_is_refused_with_its_cause(warm_square, tmp_path):
    (logs := tmp_path / "logs.txt").write_text("log T  response\n0.1 1\n5 2\n")
    mistakes = {
        "direction must be 2": {"direction": (0, 0, 1)},
        "not all 0": {"direction": (0, 0)},
        "not 'up'": {"direction": "up"},
        "pixels must be 1": {"pixels": 0},
        "GB of memory": {"pixels": 10**12},
        "takes a scalar": {"quantity": "velocity"},
        "no quantity 'euv'": {"quantity": "euv"},
        "not finite at": {"quantity": fd.ln(warm_square.state.density - 4)},
        "none is given": {"temperature_unit": 1e6},
        "nowhere near": {"response": ((1e5, 1e7), (1, 1))},
        "at least 0, and not its logarithm": {"response": ((1, 3), (-25, -24))},
        "must be T and rise": {"response": ((3, 1), (1, 1))},
        "two arrays of one length": {"response": ((1, 2, 3), (1, 1))},
        "give log10=True": {"response": logs},
        "cannot read": {"response": tmp_path / "missing"},
        "no boundary 'inner'": {"opaque": "inner"},
        "window must be": {"window": 1},
    }
    for message, keywords in mistakes.items():
        with pytest.raises(mhd.SetupError, match=message):
            mhd.line_of_sight(warm_square, **{"quantity": "density", "direction": "x", **keywords})
