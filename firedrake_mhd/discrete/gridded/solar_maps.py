"""Measured maps of the Sun's field, which SunPy reads."""

from __future__ import annotations

import math
import os
import warnings
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np

from ...errors import SetupError, on_all_ranks
from ...meshes import boundary_names
from ..geometry.cells import Cells
from .axes import Axis
from .function import Averaged
from .table import Table

_POLAR_CAP = math.radians(55)  # The latitude beyond which values may be missing.
_SMALL_NET_FLUX = 0.15  # Of the unsigned flux. Beyond it, that is no error of measurement.
_SAME_SHAPE = 1.05  # How far a patch is stretched without a warning.


def from_map(mesh: fd.MeshGeometry, source: Any) -> fd.Function:
    """A magnetogram as a scalar coefficient, in the map's unit. Call it on all ranks.

    A synoptic map is a function of the direction, with z north and x at the Carrington longitude 0.
    A patch covers the bottom of a box, with x to the west and y to the north. Either is averaged
    over the cells, and as the flux of a :func:`potential_field` integrated against its elements.

    Args:
        mesh: A 3D mesh. An (r, z) section takes a synoptic map's means over the longitude.
        source: A FITS file or a SunPy map. Only the first rank's is read.

    Raises:
        SetupError: If SunPy is missing or cannot read it, or if it has gaps away from the poles.
    """
    cells = Cells(mesh)
    box = np.array(cells.bounding_box())
    table = None
    with on_all_ranks(mesh.comm):
        if cells.dimension == 1:
            raise SetupError("a map needs a mesh in 3D, or an (r, z) section")
        if mesh.comm.rank == 0:
            solar = _opened(source)
            if _is_synoptic(solar):
                table = _synoptic(solar, cells.dimension)
            elif cells.dimension < 3 or boundary_names(mesh).get("inner") == "bottom":
                raise SetupError("the map is a patch, and not the whole Sun: it needs a 3D box")
            else:
                table = _patch(solar, box)
    return Averaged.of(mesh, mesh.comm.bcast(table))


def _opened(source: Any) -> Any:
    try:
        import sunpy.map
    except ImportError as error:
        raise SetupError(
            f"from_map needs SunPy: pip install 'firedrake-mhd[maps]' ({error})"
        ) from None
    if isinstance(source, sunpy.map.GenericMap):
        return source
    if not isinstance(source, str | os.PathLike):
        raise SetupError(f"a map is a FITS file or a SunPy map, not {source!r:.60}")
    path = Path(source).expanduser()
    if not path.is_file():
        raise SetupError(f"there is no map file {path}")
    try:
        found = sunpy.map.Map(path)
    except Exception as error:  # Its readers raise many kinds.
        raise SetupError(f"SunPy cannot read {path} as a map: {error}") from None
    if isinstance(found, list) or math.prod(found.meta.get(f"naxis{k}", 1) for k in (3, 4)) > 1:
        raise SetupError(f"{path} holds several maps: give the SunPy map of one of them")
    return found


def _is_synoptic(solar: Any) -> bool:
    is_heliographic = solar.coordinate_system[0][:4] in ("CRLN", "HGLN")
    return is_heliographic and solar.data.shape[1] * _steps(solar)[0] > math.radians(350)


def _steps(solar: Any) -> np.ndarray:
    """The sizes of a pixel, in radians."""
    return np.abs([scale.to_value("rad / pix") for scale in solar.scale])


def _values(solar: Any) -> np.ndarray:
    """With the first index along a row of the image, and NaN for what is missing."""
    missing = ~np.isfinite(solar.data) | (False if solar.mask is None else solar.mask)
    return np.where(missing, np.nan, np.asarray(solar.data, dtype=float)).T


def _synoptic(solar: Any, dimension: int) -> Table:
    values = _values(solar)
    longitudes, latitudes = _directions(solar, *values.shape)
    if not np.isfinite(latitudes).all() or min(-latitudes.min(), latitudes.max()) < _POLAR_CAP:
        raise SetupError(
            f"the map's header puts its {len(latitudes)} rows at the latitudes from "
            f"{math.degrees(latitudes[0]):.3g}° to {math.degrees(latitudes[-1]):.3g}°, so it does "
            "not cover the Sun. CDELT2 must be in degrees, also for steps in the sine of latitude"
        )
    order = np.argsort(latitudes)
    order = order[np.abs(latitudes[order]) < math.pi / 2 - 1e-9]
    latitudes = np.pad(latitudes[order], 1, constant_values=(-math.pi / 2, math.pi / 2))
    values = np.pad(values[:, order], [(0, 0), (1, 1)], constant_values=np.nan)
    _fill_poles(values, latitudes, longitudes)
    axes = [
        Axis("longitude", longitudes, longitudes.min(), longitudes.max()),
        Axis("latitude", latitudes, -math.pi / 2, math.pi / 2),
    ]
    if not axes[0].closes:
        raise SetupError(f"the map has only {math.degrees(np.ptp(longitudes)):.4g}° of longitude")
    net, unsigned = (
        np.trapezoid(v.mean(axis=0), np.sin(latitudes)) / 2 for v in (values, abs(values))
    )
    if abs(net) <= _SMALL_NET_FLUX * unsigned:
        values -= net
    else:
        warnings.warn(
            f"the map's net flux is {abs(net) / unsigned:.0%} of its unsigned flux, which is too "
            "much for an error of measurement. It is kept, so the field has a monopole",
            stacklevel=3,
        )
    return Table(axes, values, dimension, smooth=False)


def _directions(solar: Any, columns: int, rows: int) -> tuple[np.ndarray, np.ndarray]:
    """The Carrington longitudes of the columns, and the latitudes of the rows."""
    with warnings.catch_warnings():
        # Synoptic maps name no observer, and their directions need none.
        warnings.filterwarnings("ignore", "Missing metadata")
        across = solar.wcs.pixel_to_world(np.arange(columns), np.full(columns, (rows - 1) / 2))
        along = solar.wcs.pixel_to_world(np.full(rows, (columns - 1) / 2), np.arange(rows))
        offset = 0.0
        if solar.coordinate_system[0].startswith("HGLN"):
            offset = (solar.carrington_longitude - solar.heliographic_longitude).to_value("rad")
    return np.unwrap(across.lon.to_value("rad")) + offset, along.lat.to_value("rad")


def _fill_poles(values: np.ndarray, latitudes: np.ndarray, longitudes: np.ndarray) -> None:
    """Each pole gets the mean of the values nearest to it, and the gaps lie between those."""
    known = ~np.isnan(values)
    gaps = np.argwhere(~known & (np.abs(latitudes) < _POLAR_CAP))
    for column, row in gaps[:1]:
        raise SetupError(
            f"the map lacks {len(gaps)} values away from the poles, as at the longitude "
            f"{math.degrees(longitudes[column]) % 360:.4g}° and the latitude "
            f"{math.degrees(latitudes[row]):.3g}°: fill them in its data"
        )
    columns = np.arange(len(values))
    values[:, 0] = values[columns, known.argmax(axis=1)].mean()
    values[:, -1] = values[columns, -1 - known[:, ::-1].argmax(axis=1)].mean()
    known[:, [0, -1]] = True
    for column, flags in zip(values, known, strict=True):
        column[:] = np.interp(latitudes, latitudes[flags], column[flags])


def _patch(solar: Any, box: np.ndarray) -> Table:
    values = _values(solar)
    if missing := np.isnan(values).sum():
        raise SetupError(
            f"the map lacks {missing} of its {values.size} values, as a whole disc does beyond "
            "its limb: cut a patch out with its method submap"
        )
    signs = np.sign([scale.value for scale in solar.scale])
    turn = signs[:, None] * solar.rotation_matrix
    if abs(turn[0, 1]) > math.tan(math.radians(5)) * abs(turn[0, 0]):
        raise SetupError("the patch's sides do not run north and west: use its method rotate")
    values = np.flip(values, tuple(np.flatnonzero(np.diag(turn) < 0)))
    sizes = values.shape * _steps(solar)
    shapes = sizes[0] / sizes[1], np.divide(*np.ptp(box, axis=0)[:2])
    if max(shapes) > _SAME_SHAPE * min(shapes):
        warnings.warn(
            f"the patch is {shapes[0]:.3g} times as wide as high, but the box {shapes[1]:.3g} "
            "times, so it is stretched",
            stacklevel=3,
        )
    axes = [
        Axis(name, np.linspace(low, high, 2 * count + 1)[1::2], low, high)
        for name, count, low, high in zip("xy", values.shape, *box[:, :2], strict=True)
    ]
    return Table(axes, values, 3, smooth=False)
