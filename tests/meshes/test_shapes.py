"""The built-in meshes."""

import math

import firedrake as fd
import numpy as np
import pytest

import firedrake_mhd as mhd
from firedrake_mhd.cases.case import SHAPES, box
from firedrake_mhd.meshes import boundary_names
from tests.marks import slow
from tests.problems import largest
from verification.gas import GAS


def areas(mesh):
    """Of each named boundary."""
    measure = fd.ds_v if mesh.extruded else fd.ds
    return {
        name: fd.assemble(1 * measure(number, domain=mesh))
        for name, number in boundary_names(mesh).items()
    }


@pytest.mark.ranks(1, slow(3))
@pytest.mark.parametrize("periodic", ["", "x", "y", "xy"])
def test_a_rectangle_has_its_names_on_its_sides(periodic):
    mesh = mhd.box_mesh((3, 4), (1, -2), (2, 3), periodic=periodic)
    places = {"xmin": (0, 1), "xmax": (0, 2), "ymin": (1, -2), "ymax": (1, 3)}
    assert {*boundary_names(mesh)} == {name for name in places if name[0] not in periodic}
    for name, number in boundary_names(mesh).items():
        axis, place = places[name]
        moment = fd.assemble(fd.SpatialCoordinate(mesh)[axis] * fd.ds(number))
        assert moment == pytest.approx(place * (5, 1)[axis])


@pytest.mark.ranks(1, slow(3))
def test_round_meshes_have_the_areas_and_volumes_of_their_polygons():
    def side(count):
        return 2 * count * math.sin(math.pi / count)

    def area(count):
        return count / 2 * math.sin(2 * math.pi / count)

    for mesh, volume, expected in (
        (mhd.cylinder_mesh(8, 2), 4 * area(16), {"outer": 2 * side(16)}),
        (mhd.cylinder_mesh((8, 2), 1, length=3), 3 * area(16), {"outer": 3 * side(16)}),
        (mhd.annulus_mesh((2, 9), 1, 2), 3 * area(9), {"inner": side(9), "outer": 2 * side(9)}),
    ):
        assert fd.assemble(1 * fd.dx(domain=mesh)) == pytest.approx(volume)
        assert areas(mesh) == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.ranks(1, 3)
@pytest.mark.parametrize("periodic", [False, True])
def test_a_wind_blows_along_each_solid_between_its_named_walls(periodic):
    wind = mhd.Primitive(density=1, velocity=(0, 0, 2), pressure=1, magnetic_field=(0, 0, 1))
    ends = {} if periodic else {"bottom": mhd.Inflow(wind), "top": mhd.Outflow()}
    for mesh, walls in (
        (mhd.cylinder_mesh((5, 3), 1, length=2, periodic=periodic), ("outer",)),
        (mhd.annulus_mesh((2, 9, 3), 1, 2, length=2, periodic=periodic), ("inner", "outer")),
        (
            mhd.box_mesh((3, 3, 3), (0, 0, 1), (1, 2, 3), periodic="y" + "z" * periodic),
            ("xmin", "xmax"),
        ),
    ):
        problem = mhd.Problem(mesh, initial=wind, gas=GAS, boundaries={walls: mhd.Wall(), **ends})
        simulation = mhd.Simulation(problem)
        simulation.run(0.3)
        assert largest(simulation.state.velocity.dat.data_ro - (0, 0, 2)) < 1e-9


@pytest.mark.ranks(1, 2)
def test_bad_shapes_are_refused():
    for message, build in {
        "two entries, or all three": lambda: mhd.box_mesh((3, 3), (0, 0, 0), (1, 1, 1)),
        "letters from 'xy'": lambda: mhd.box_mesh((3, 3), (0, 0), (1, 1), periodic="z"),
        "cells in y.*at least 3": lambda: mhd.box_mesh((3, 2), (0, 0), (1, 1), periodic="y"),
        "upper x": lambda: mhd.box_mesh((3, 3), (1, 0), (1, 1)),
        "whole number": lambda: mhd.cylinder_mesh(4.5, 1),
        "along the axis": lambda: mhd.cylinder_mesh(8, 1, length=1),
        "needs a length": lambda: mhd.cylinder_mesh(8, 1, periodic=True),
        "outer": lambda: mhd.annulus_mesh((2, 8), 2, 1),
        r"1.00e\+18 cells needs": lambda: mhd.box_mesh((10**6,) * 3, (0, 0, 0), (1, 1, 1)),
        r"9.00e\+400 cells needs": lambda: mhd.box_mesh((9, 10**400), (0, 0), (1, 1)),
        r"7.50e\+17 cells needs": lambda: mhd.cylinder_mesh(10**9, 1),
        r"1.20e\+10 cells needs": lambda: mhd.cylinder_mesh((4, 10**9), 1, length=1),
        r"1.00e\+14 cells needs": lambda: mhd.annulus_mesh((10**7, 10**7), 1, 2),
        "upper x must be a finite": lambda: mhd.box_mesh((3, 3), (0, 0), (10**400, 1)),
        "in y must be a whole": lambda: mhd.box_mesh((3, "12"), (0, 0), (1, 1)),
        "in x is inf": lambda: mhd.box_mesh((3, 3), (-1e308, 0), (1e308, 1)),
        "in y.*another unit": lambda: mhd.box_mesh((3, 3), (0, 0), (1, 1e-300)),
        "in x.*round-off": lambda: mhd.box_mesh((64, 3), (1e15, 0), (1e15 + 1, 1)),
        "diameter.*another unit": lambda: mhd.cylinder_mesh(8, 1e200),
        "the axis.*another unit": lambda: mhd.cylinder_mesh((8, 2), 1, length=1e-200),
        "in radius.*round-off": lambda: mhd.annulus_mesh((4, 8), 1, 1 + 1e-14),
        "in angle.*round-off": lambda: mhd.annulus_mesh((4, 8), 1e-20, 1),
    }.items():
        with pytest.raises(mhd.SetupError, match=message):
            build()


@pytest.mark.parametrize("shape", SHAPES)
def test_periodic_boxes_take_any_number_of_cells(shape):
    for cells in (47, 49, 61):
        extent = [(-0.5, 0.5, cells), (0.0, 0.1, 3), (0.0, 0.3, 3)][: SHAPES[shape]]
        mesh = box(extent, shape, "xyz")
        assert fd.FunctionSpace(mesh, "CG", 1).dim() == cells * 3 ** (len(extent) - 1)
        corners = mesh.coordinates.dat.data_ro.reshape(-1, len(extent))
        found = np.column_stack([corners.min(axis=0), corners.max(axis=0)])
        assert np.allclose(found, np.array(extent)[:, :2], rtol=0, atol=1e-14)


@pytest.mark.ranks(1, slow(3))
@pytest.mark.parametrize("periodic", ["", "xz"])
def test_a_graded_box_has_its_nodes_where_they_are_given(periodic):
    across, heights = [-1, -0.2, 0.1, 2], np.geomspace(1, 9, 5)
    mesh = mhd.box_mesh((across, 2, heights), (-1, 0, 1), (2, 1, 9), periodic=periodic)
    places = np.vstack(mesh.comm.allgather(mesh.coordinates.dat.data_ro)).round(12)
    for found, given in zip(places.T, (across, [0, 0.5, 1], heights), strict=True):
        assert np.unique(found) == pytest.approx(given)
    assert fd.assemble(1 * fd.dx(domain=mesh)) == pytest.approx(24)


@pytest.mark.ranks(1, slow(3))
def test_a_shell_tends_to_its_volume_and_has_its_nodes_on_its_spheres():
    for geometry in ("cartesian", "axisymmetric"):
        errors = []
        for cells in (3, 6):
            mesh = mhd.shell_mesh(cells, [0.5, 0.7, 2], geometry=geometry)
            ring = 1 if mesh.extruded else 2 * math.pi * mesh.coordinates[0]
            volume = fd.assemble(ring * fd.dx(domain=mesh, degree=4))
            errors.append(1 - volume / (4 * math.pi / 3 * (8 - 0.125)))
        assert errors[0] / errors[1] == pytest.approx(4, rel=0.1)
        places = np.vstack(mesh.comm.allgather(mesh.coordinates.dat.data_ro))
        assert np.unique(np.linalg.norm(places, axis=1).round(12)) == pytest.approx([0.5, 0.7, 2])
        assert len(places) == 3 * (6 * 36 + 2 if mesh.extruded else 13)
        assert [*boundary_names(mesh)] == ["inner", "outer"]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: mhd.shell_mesh(4, [2, 1]), "radii must be at least two finite numbers that rise"),
        (lambda: mhd.shell_mesh(4, [0, 1]), "inner radius"),
        (lambda: mhd.shell_mesh(0.5, [1, 2]), "whole number"),
        (lambda: mhd.shell_mesh(10**7, [1, 2]), "mesh of 6.00e.14 cells"),
        (lambda: mhd.shell_mesh(4, [1, 2], geometry="spherical"), "geometry must be"),
        (lambda: mhd.box_mesh((2, [0, 1, 3]), (0, 0), (1, 2)), "in y run from 0 to 3"),
    ],
)
def test_bad_radii_and_gradings_are_named(build, message):
    with pytest.raises(mhd.SetupError, match=message):
        build()
