"""Magnetograms as the observatories save them: from_map."""

import math

import firedrake as fd
import numpy as np
import pytest
from astropy.io import fits

import firedrake_mhd as mhd
from tests.marks import slow
from verification import nodal_values
from verification.potential_fields import at_rest
from verification.winds import weak_flux

DIPOLE = np.array([1.0, -2.0, 1.5])
DATED = {"DATE-OBS": "2019-03-10T00:00:00", "BUNIT": "G"}
SINE = {"CTYPE1": "CRLN-CEA", "CTYPE2": "CRLT-CEA", "CDELT2": math.degrees(2 / 90)}
HEADERS = {
    "plain latitude": {"CTYPE1": "CRLN-CAR", "CTYPE2": "CRLT-CAR", "CDELT2": 2.0},
    "sine latitude": SINE,
    "GONG": {**SINE, "TELESCOP": "NSO-GONG", "CDELT2": 2 / 90, "CUNIT1": None, "CUNIT2": None},
    "HMI": {
        **SINE,
        "TELESCOP": "SDO/HMI",
        "CONTENT": "Carrington Synoptic Chart Of Br Field",
        "CDELT1": -2.0,
        "CDELT2": 2 / 90,
        "CUNIT1": "Degree",
        "CUNIT2": "Sine Latitude",
    },
}


def saved(path, data, header):
    if fd.COMM_WORLD.rank == 0:
        cards = {name: value for name, value in header.items() if value is not None}
        fits.writeto(path, data, fits.Header(DATED | cards), overwrite=True)
    return path


def synoptic(kind, middle=180.0):
    """A tilted dipole on 180 × 90 pixels, and its header."""
    longitude = np.radians(middle - 179 + 2 * np.arange(180))
    steps = np.linspace(-1, 1, 181)[1::2, None]
    latitude = steps * math.pi / 2 if kind == "plain latitude" else np.arcsin(steps)
    level = np.cos(latitude) * (DIPOLE[0] * np.cos(longitude) + DIPOLE[1] * np.sin(longitude))
    header = {"CRPIX1": 90.5, "CRPIX2": 45.5, "CRVAL1": middle, "CRVAL2": 0.0, "CDELT1": 2.0}
    header |= {"CUNIT1": "deg", "CUNIT2": "deg"}
    return level + DIPOLE[2] * np.sin(latitude), header | HEADERS[kind]


def shell(cells=8, geometry="cartesian"):
    return mhd.shell_mesh(cells, [1, 1.5, 2.5], geometry=geometry)


def dipole_error(mesh, found):
    x = fd.SpatialCoordinate(mesh)
    along = fd.dot(x, fd.Constant(DIPOLE)) if len(x) == 3 else DIPOLE[2] * x[1]
    exact = nodal_values.at_nodes(mesh, along / fd.sqrt(x**2))
    return nodal_values.worst_error(mesh, found.dat.data_ro, exact)


@pytest.mark.ranks(1, slow(3))
@pytest.mark.parametrize("kind", HEADERS)
def test_every_kind_of_synoptic_map_gives_the_same_sun(shared_path, kind):
    data, header = synoptic(kind, middle=153 + 360 * 2124 * (kind == "HMI"))
    data += 0.05
    data[:2, 20:100] = data[-1] = np.nan
    path = saved(shared_path / "sun map.fits", data, header)
    for mesh in (shell(), shell(24, "axisymmetric")):
        assert dipole_error(mesh, mhd.from_map(mesh, path)) < 0.05


@pytest.mark.slow
@pytest.mark.ranks(1, 3)
def test_a_spot_between_the_nodes_has_its_flux_on_each_mesh(shared_path):
    data, header = synoptic("sine latitude")
    data[:] = 0
    data[50, 7], data[30, 98] = 100, -100
    pixel = 100 * 4 * math.pi / data.size
    mesh = shell(6)
    flux = {"inner": mhd.from_map(mesh, saved(shared_path / "spots.fits", data, header)) / 2}
    field = mhd.potential_field(mesh, flux=flux, open=["outer"])
    coarse = mhd.Simulation(at_rest(mesh, field, mhd.Wall()))
    fine = coarse.remeshed(mhd.shell_mesh(6, [1, 1.1, 1.5, 2.5]))
    for simulation in (coarse, fine):
        leaving = mesh.comm.allreduce(np.maximum(-weak_flux(simulation, "bottom"), 0).sum())
        assert leaving == pytest.approx(pixel / 2, rel=0.04)


def patch(turn=0.0):
    x, y = np.meshgrid(np.linspace(0, 2, 81)[1::2], np.linspace(0, 1, 41)[1::2])
    header = {"CTYPE1": "HPLN-TAN", "CTYPE2": "HPLT-TAN", "CUNIT1": "arcsec", "CUNIT2": "arcsec"}
    header |= {"CDELT1": 0.5, "CDELT2": 0.5, "CRPIX1": 1, "CRPIX2": 1, "CRVAL1": 9, "CRVAL2": 9}
    return (x + 3 * y)[:: -1 if turn else 1, :: -1 if turn else 1], header | {"CROTA2": turn}


@pytest.mark.parametrize("turn", [0.0, 180.1])
def test_a_patch_lies_on_the_floor_with_north_up_and_keeps_its_net_flux(tmp_path, turn):
    import sunpy.map

    mesh = mhd.box_mesh((8, 4, 2), (0, 0, 0), (2, 1, 1))
    found = mhd.from_map(mesh, sunpy.map.Map(saved(tmp_path / "patch.fits", *patch(turn))))
    x, y, _ = mesh.coordinates.dat.data_ro.T
    inside = (abs(x - 1) < 0.9) & (abs(y - 0.5) < 0.4)
    assert found.dat.data_ro[inside] == pytest.approx((x + 3 * y)[inside])
    with pytest.raises(mhd.SetupError, match="net flux of 5 enters"):
        mhd.potential_field(mesh, flux={"bottom": found})
    with pytest.warns(UserWarning, match="2 times as wide as high, but the box 1 times"):
        mhd.from_map(mhd.box_mesh((2, 2, 2), (0, 0, 0), (1, 1, 1)), tmp_path / "patch.fits")


@pytest.mark.ranks(1, slow(3))
def test_what_cannot_be_read_rightly_is_named(shared_path):
    path, mesh = shared_path / "map.fits", shell(2)
    floor = mhd.box_mesh((2, 2, 2), (0, 0, 0), (2, 1, 1))
    data, header = synoptic("sine latitude")
    for domain, values, cards, message in (
        (mesh, np.where(data > 2.6, np.nan, data), header, "values away from the poles"),
        (mesh, data, header | {"CDELT2": 2 / 90}, "CDELT2 must be in degrees"),
        (mesh, np.array([data, data]), header, "several maps"),
        (mesh, data, {}, "SunPy cannot read"),
        (mesh, *patch(), "needs a 3D box"),
        (floor, *patch(30), "method rotate"),
        (floor, np.where(data > 2, np.nan, data), patch()[1], "beyond its limb"),
    ):
        with pytest.raises(mhd.SetupError, match=message):
            mhd.from_map(domain, saved(path, values, cards))
    for source, message in ((shared_path / "none.fits", "no map file"), (data, "or a SunPy map")):
        with pytest.raises(mhd.SetupError, match=message):
            mhd.from_map(mesh, source)


def test_a_monopole_is_kept_with_a_warning(tmp_path):
    data, header = synoptic("sine latitude")
    with pytest.warns(UserWarning, match="net flux is 100%"):
        found = mhd.from_map(shell(2), saved(tmp_path / "one.fits", 0 * data + 3, header))
    assert found.dat.data_ro == pytest.approx(3)
