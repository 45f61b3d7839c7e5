"""Free energy and relative helicity, against exact values."""

import math

import firedrake as fd
import numpy as np
import pytest

import firedrake_mhd as mhd
from firedrake_mhd.cases.case import box
from tests.marks import cases, every_shape, slow
from tests.problems import small_mesh
from verification import free_energies
from verification.field_lines import still


@pytest.mark.ranks(1, slow(3))
@cases("shape", ["triangle", "quadrilateral", "hexahedron"], quick=["triangle"])
def test_those_of_a_force_free_arcade(shape):
    assert np.abs(free_energies.arcade_energy_errors(shape, 16)).max() < 0.02


@pytest.mark.ranks(1, 3)
@cases("geometry", ["axisymmetric", "cartesian"], quick=[])
def test_those_of_a_force_free_rope(geometry):
    assert np.abs(free_energies.rope_energy_errors(geometry, 16)).max() < 0.02


@pytest.mark.ranks(1, slow(3))
@every_shape(quick=["interval"])
def test_a_helical_wave_has_its_own_whatever_the_guide_field_along_it(shape):
    dimension = small_mesh(shape).geometric_dimension
    mesh = box([(0, 1, 32)] + [(0, 1, 3)] * (dimension - 1), shape, "xyz")
    phase = 2 * math.pi * fd.SpatialCoordinate(mesh)[0]
    simulation = still(mesh, magnetic_field=(0.5, fd.sin(phase), fd.cos(phase)))
    assert mhd.free_energy(simulation) == pytest.approx(0.5, rel=0.02)
    assert mhd.relative_helicity(simulation) == pytest.approx(1 / (2 * math.pi), rel=0.02)


@pytest.mark.ranks(1, 3)
@cases("domain", ["tetrahedron", "shell", "section", "annulus"], quick=[])
def test_a_field_without_current_has_neither(domain):
    geometry = "axisymmetric" if domain == "section" else "cartesian"
    if domain == "annulus":
        mesh = mhd.annulus_mesh((6, 48), 1, 2)
        x, y = fd.SpatialCoordinate(mesh)
        field, most = (-y / (x**2 + y**2), x / (x**2 + y**2), 1), 2e-3
    elif domain == "tetrahedron":
        mesh = small_mesh(domain)
        x = fd.SpatialCoordinate(mesh)
        field, most = mhd.potential_field(mesh, flux={5: x[0] * x[1] ** 2}, open=[6]), 1e-8
    else:
        mesh = mhd.shell_mesh(4, np.geomspace(1, 2, 5), geometry=geometry)
        x = fd.SpatialCoordinate(mesh)
        flux = {"inner": x[1] + x[0] ** 2}
        field, most = mhd.potential_field(mesh, flux=flux, open=["outer"], geometry=geometry), 1e-8
    simulation = still(mesh, geometry=geometry, magnetic_field=field)
    energy = simulation.diagnostics()["magnetic_energy"]
    assert mhd.free_energy(simulation) < most * energy
    assert abs(mhd.relative_helicity(simulation)) < most * energy


@pytest.mark.slow
@pytest.mark.optimised
def test_a_twisted_region_gains_the_helicity_that_its_floor_injects():
    assert abs(free_energies.injected_helicity_error(32)) < 0.05
