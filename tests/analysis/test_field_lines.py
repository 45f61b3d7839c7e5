"""Field lines and their maps, against exact ones."""

import math

import firedrake as fd
import matplotlib.pyplot as plt
import numpy as np
import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLPolyDataReader

import firedrake_mhd as mhd
from firedrake_mhd.cases.case import SHAPES, box
from tests.marks import cases, every_shape, slow
from tests.problems import small_mesh
from verification import field_lines as exact
from verification.field_lines import still

OBLIQUE = np.array([0.6, 0.3, 0.2])


@pytest.mark.ranks(1, slow(3))
@cases("shape", list(SHAPES)[1:], quick=["triangle"])
def test_an_arcades_lines_end_at_their_feet_at_second_order(shape):
    coarse, fine = (exact.arcade_errors(shape, cells) for cells in (16, 32))
    assert fine["feet"] < min(0.2, 0.62 * coarse["feet"])
    assert fine["Q"] < 0.05 and fine["twist"] < 0.05


@pytest.mark.ranks(1, slow(3))
@cases("geometry", ["axisymmetric", "cartesian"], quick=[])
def test_a_dipoles_lines_end_at_their_feet_at_second_order(geometry):
    coarse, fine = (exact.dipole_errors(geometry, cells) for cells in (16, 32))
    assert fine["feet"] < min(0.2, 0.62 * coarse["feet"]) and fine["Q"] < 0.02


@pytest.mark.slow
def test_the_squashing_factor_of_four_charges_is_that_of_scipys_lines():
    found, wanted = exact.quadrupole_squashing(32)
    np.testing.assert_allclose(found, wanted, rtol=0.05)


@pytest.mark.ranks(1, 2, slow(3))
@every_shape(quick=["interval", "triangle"])
def test_a_uniform_field_has_straight_lines_through_periodic_sides(shape):
    dimension = SHAPES[shape]
    simulation = still(small_mesh(shape, periodic=True), magnetic_field=OBLIQUE * [1, 2**0.5, 1])
    seeds = np.array([[0.5] * 3, [0.0] * 3, [0.31, 0.77, 0.13]])[:, :dimension]
    lines = mhd.field_lines(simulation, seeds, max_length=1.1)
    direction = OBLIQUE * [1, 2**0.5, 1] / np.linalg.norm(OBLIQUE * [1, 2**0.5, 1])
    assert lines.ends == [(None, None)] * 3 and np.isnan(lines.squashing).all()
    np.testing.assert_allclose(lines.length, 2.2)
    for seed, points, in_space in zip(seeds, lines.points, lines.points_in_space, strict=True):
        np.testing.assert_allclose(in_space[-1] - in_space[0], 2.2 * direction, atol=1e-4)
        shift = (points[0] + points[-1]) / 2 - seed
        np.testing.assert_allclose(shift, shift.round(), atol=1e-4)
        assert (np.diff(points[:, 0]) > 0).all()


@pytest.mark.ranks(1, slow(3))
@every_shape(quick=["triangle"])
def test_lines_along_the_cells_edges_reach_both_walls(shape):
    dimension = SHAPES[shape]
    simulation = still(box([(0, 1, 4)] * dimension, shape, ""), magnetic_field=(2, 0, 0))
    seeds = np.array([[0.5, 0.5, 0.5], [0, 0.25, 0.25], [1, 0, 0], [0.3, 1, 0.5]])[:, :dimension]
    lines = mhd.field_lines(simulation, seeds)
    assert lines.ends == [(1, 2)] * 4
    np.testing.assert_allclose([lines.length, lines.squashing / 2], 1, rtol=1e-7)
    np.testing.assert_allclose(np.concatenate(lines.strength), 2)


@pytest.mark.ranks(1, slow(3))
def test_a_closed_line_is_one_turn_and_a_null_is_a_point():
    mesh = box([(-1, 1, 16)] * 2, "triangle", "")
    x, y = fd.SpatialCoordinate(mesh)
    lines = mhd.field_lines(
        still(mesh, magnetic_field=(-y, x, 0)), [(0.5, 0), (0.02, 0.01), (0, 0)]
    )
    assert list(lines.returns) == [True, True, False] and len(lines.points[2]) == 1
    radii = np.array([0.5, math.hypot(0.02, 0.01), 0])
    np.testing.assert_allclose(lines.length, 2 * math.pi * radii, rtol=5e-3)


@pytest.mark.slow
@pytest.mark.ranks(1, 3)
def test_a_sections_lines_wind_round_the_axis_and_stay_on_it():
    mesh = box([(0, 1, 8), (0, 2, 8)], "triangle", "")
    pitch, r = 1.5, fd.SpatialCoordinate(mesh)[0]
    simulation = still(mesh, geometry="axisymmetric", magnetic_field=(0, 1, pitch * r))
    radii = np.array([0, 0.3, 0.7])
    lines = mhd.field_lines(simulation, np.column_stack([radii, 0 * radii]))
    squared = 1 + (pitch * radii) ** 2
    ends = np.column_stack([radii * math.cos(2 * pitch), radii * math.sin(2 * pitch), [2] * 3])
    np.testing.assert_allclose([line[-1] for line in lines.points_in_space], ends, atol=1e-5)
    np.testing.assert_allclose(lines.length, 2 * np.sqrt(squared), rtol=1e-6)
    np.testing.assert_allclose(lines.twist, pitch / math.pi / np.sqrt(squared), rtol=1e-5)
    np.testing.assert_allclose(lines.squashing, 2, rtol=1e-4)


@pytest.mark.ranks(1, slow(3))
@cases("geometry", ["axisymmetric", "cartesian"], quick=[])
def test_the_map_of_a_dipole_has_its_open_caps(geometry, shared_path):
    simulation, axis = exact.dipole(geometry, 16)
    found = mhd.connectivity(simulation, "inner", 48)
    *longitude, latitude = np.meshgrid(*found.coordinates.values(), indexing="ij")
    cosine = np.sin(latitude) * axis[-1]
    if longitude:
        cosine += np.cos(latitude) * (axis[0] * np.cos(*longitude) + axis[1] * np.sin(*longitude))
    excess = 3 * (1 - cosine**2) - 1
    assert found.is_open[excess < -0.1].all() and found.is_closed[excess > 0.1].all()
    assert set(found.other_end[found.is_open]) == {"outer"}
    np.testing.assert_allclose(found.normal_field, 2 * cosine, atol=0.15)
    found.plot(shared_path / "map.png")
    mhd.plot_field_lines(simulation, 20, path=shared_path / "lines.png")
    assert all(plt.imread(shared_path / name).std() > 0.05 for name in ("map.png", "lines.png"))


@pytest.mark.ranks(1, slow(3))
def test_a_frame_gives_its_simulations_lines_and_map_and_a_file_for_paraview(shared_path):
    simulation = exact.arcade("triangle", 16)
    simulation.run(0, outputs=[mhd.Snapshots(shared_path / "frames.h5")])
    frame, seeds = mhd.load(shared_path / "frames.h5"), [(0.2, 0), (0.495, 0)]
    lines, again = (mhd.field_lines(source, seeds) for source in (simulation, frame))
    assert again.ends == lines.ends == [(3, 3), (3, 4)]
    np.testing.assert_allclose(again.length, lines.length, rtol=1e-6)

    found = mhd.connectivity(frame, 3, 20)
    assert found.is_closed[1:-1].all() and list(found.coordinates) == ["x"]
    np.testing.assert_allclose(
        found.normal_field, np.sin(np.pi * found.coordinates["x"]), atol=0.01
    )

    lines.write(shared_path / "new" / "lines.vtp")
    reader = vtkXMLPolyDataReader()
    reader.SetFileName(str(shared_path / "new" / "lines.vtp"))
    reader.Update()
    data = reader.GetOutput()
    assert data.GetNumberOfLines() == 2
    assert (vtk_to_numpy(data.GetPoints().GetData()) == np.vstack(lines.points_in_space)).all()
    assert list(vtk_to_numpy(data.GetCellData().GetArray("is_open"))) == [0, 1]
    mhd.plot_field_lines(frame, lines, path=shared_path / "lines.png")
    assert plt.imread(shared_path / "lines.png").std() > 0.05


@pytest.mark.ranks(1, 2)
def test_bad_input_is_refused_with_its_cause(shared_path):
    run = exact.arcade("triangle", 16)
    calls = {
        r"seed \(0.7, 0.5\), number 1, is outside": lambda: mhd.field_lines(
            run, [(0, 0.5), (0.7, 0.5)]
        ),
        "seeds must be rows of 2": lambda: mhd.field_lines(run, [(0, 0, 0)]),
        "finite": lambda: mhd.field_lines(run, [(0, np.nan)]),
        "max_length must be greater": lambda: mhd.field_lines(run, [(0, 0)], max_length=0),
        "must be a Simulation": lambda: mhd.field_lines("frames.h5", [(0, 0)]),
        "ends in .vtp": lambda: mhd.field_lines(run, [(0, 0.5)]).write(shared_path / "a.vtu"),
        "no boundary 'floor'": lambda: mhd.connectivity(run, "floor"),
        "pixels must be 1": lambda: mhd.connectivity(run, 3, (4, 4)),
        "GB of memory": lambda: mhd.connectivity(run, 3, 10**12),
        "lines must be": lambda: mhd.plot_field_lines(run, [(0, 0)]),
        "direction must be 3": lambda: mhd.plot_field_lines(run, direction=(0, 0, 0)),
    }
    for message, call in calls.items():
        with pytest.raises(mhd.SetupError, match=message):
            call()
    assert len(mhd.field_lines(run, [])) == 0
