"""What an observer far away sees of a gas that is optically thin."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI

from ...discrete.boundary.patches import side_id
from ...discrete.geometry.cells import Cells
from ...discrete.geometry.facets import BoundaryFacets
from ...discrete.lattice import Lattice
from ...discrete.nodal import widened
from ...errors import SetupError, as_point, refuse_if_any
from ...meshes import boundary_names
from ..grids import checked_counts, grid_centres
from ..plotting.images import Panel, plot_images
from ..quantities import expression_of, label_of
from ..sampling import check_room_for_samples
from ..solution import Solution, cells_of
from ..views import checked_window, view_basis
from .rays import Solids
from .response import Response

EMISSION_MEASURE = "emission_measure"


@dataclass(frozen=True)
class Image:
    """What :func:`line_of_sight` returns.

    Attributes:
        values: The integrals, whose first index runs to the right and whose second runs upwards. A
            plane mesh gives one row of them, and an interval one number.
        coordinates: By name, the centres of the pixels along each of those axes.
        axes: The directions of those axes in space, one to a row.
        label: What has been integrated.
        time: The solution's.
    """

    values: np.ndarray
    coordinates: dict[str, np.ndarray]
    axes: np.ndarray
    label: str
    time: float
    _comm: MPI.Comm = field(repr=False)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure | None:
        """Draw it, and save it to any `path`. Rank 0 gets the figure."""
        scale: Any = "signed" if (self.values < 0).any() else "logarithmic"
        panels = [Panel(self.label, self.values, scale)]
        return plot_images(self._comm, self.coordinates, panels, self.time, path)


def line_of_sight(
    source: Solution,
    quantity: Any,
    direction: Any,
    pixels: Any = 256,
    *,
    response: Any = None,
    temperature_unit: float = 1.0,
    log10: bool = False,
    opaque: Any = None,
    window: Any = None,
) -> Image:
    """Integrate a scalar along parallel rays through the mesh. Call it on all ranks.

    Args:
        source: A :class:`Simulation`, or a loaded :class:`Frame`.
        quantity: A name such as "density", "emission_measure" for ρ², or a UFL expression.
        direction: Towards the observer: a vector, or an axis such as "z" or "-y". A section is
            turned about z, and takes three components.
        pixels: Their number in each direction of the image, or one for both.
        response: A table of T and of a factor on the quantity, as two arrays or a file's path. With
            "emission_measure" it gives an instrument's image.
        temperature_unit: The table's temperature where p / ρ is 1.
        log10: Whether the table's first column is the logarithm of T.
        opaque: Sides that hide what is behind them. By default none does, but with a `response` a
            shell's "inner" side.
        window: The lower and the upper corner of the image. By default it has the whole mesh.
    """
    cells = cells_of(source)
    dimension = 3 if cells.geometry.is_axisymmetric else cells.dimension
    basis = view_basis(direction, dimension)
    counts = checked_counts("pixels", pixels, dimension - 1)
    check_room_for_samples(cells.comm, math.prod(counts), 3)
    if response is None and (log10 or temperature_unit != 1):
        raise SetupError("log10 and temperature_unit describe a response table, and none is given")
    table = None if response is None else Response(response, log10, temperature_unit)
    bounds = _bounds(cells, basis[:2])
    if window is not None:
        bounds[: len(counts)] = checked_window(window, len(counts)).T
    if opaque is None:
        opaque = ["inner"] * (table is not None and "inner" in boundary_names(cells.mesh))
    screens = _screens(cells, opaque if isinstance(opaque, list | tuple) else [opaque])
    label, values = _integrand(source, quantity, table)
    image = Solids(cells).image(values, basis, bounds, (*counts, 1, 1)[:2], screens)
    axes = basis[: len(counts)]
    names = [
        "xyz"[axis.argmax()] if axis.max() == 1 else name
        for axis, name in zip(axes, ("right", "up"), strict=False)
    ]
    coordinates = dict(zip(names, grid_centres(bounds[: len(counts)], counts), strict=True))
    return Image(image.reshape(counts), coordinates, axes, label, source.time, cells.comm)


def _integrand(source: Solution, quantity: Any, table: Response | None) -> tuple[str, np.ndarray]:
    """Its label, and its values at the cells' corners."""
    state = source.state
    cells = state.spaces.cells
    if (
        isinstance(quantity, str)
        and quantity == EMISSION_MEASURE
        and quantity not in state.added_fields
    ):
        label, expression = r"$\rho^2$", state.density**2
    else:
        expression = expression_of(source, quantity)
        label = label_of(source, quantity)
    if expression.ufl_shape:
        raise SetupError('line_of_sight takes a scalar, such as "density" or "velocity_x"')
    lattice = Lattice(cells, 1)
    order = [np.abs(lattice.points - corner).sum(axis=1).argmin() for corner in cells.corners]
    values = lattice.evaluate([expression])[:, order, 0]
    bad = cells.vertices[~np.isfinite(values)]
    refuse_if_any(
        cells.comm, f"the quantity is not finite at {as_point(bad[0])}" if len(bad) else None
    )
    if table is None:
        return f"{label}, along the line of sight", values
    temperature = state.pressure.dat.data_ro / state.density.dat.data_ro
    own = [-temperature.min(initial=np.inf), temperature.max(initial=0)]
    coldest, hottest = np.max(cells.comm.allgather(own), axis=0)
    table.check_reach(-coldest, hottest)
    factors = cells.layout.with_ghosts(table(temperature))[cells.local_nodes]
    return f"{label} times the response, along the line of sight", values * factors


def _bounds(cells: Cells, axes: np.ndarray) -> np.ndarray:
    """Those of the mesh along the image's axes. A flat mesh gets one pixel across it."""
    vertices = cells.vertices.reshape(-1, cells.dimension)
    if cells.geometry.is_axisymmetric:
        centres, radii = (
            np.outer(vertices[:, 1], axes[:, 2]),
            np.outer(vertices[:, 0], np.hypot(*axes.T[:2])),
        )
    else:
        centres, radii = widened(vertices, 3) @ axes.T, np.zeros((1, 1))
    own = [
        (radii - centres).max(axis=0, initial=-np.inf),
        (centres + radii).max(axis=0, initial=-np.inf),
    ]
    bounds = np.max(cells.comm.allgather(own), axis=0).T * [-1, 1]
    bounds[bounds[:, 0] == bounds[:, 1]] = -cells.extent, cells.extent
    return bounds


def _screens(cells: Cells, sides: Any) -> tuple[np.ndarray, np.ndarray]:
    if not sides:
        return np.zeros(0, dtype=int), np.zeros((0, len(cells.corners)))
    facets, names = BoundaryFacets(cells), boundary_names(cells.mesh)
    flags = np.any([facets.tagged[side_id(side, names, facets)] for side in sides], axis=0)
    is_off = np.array([~np.isin(range(len(cells.corners)), own) for own in facets.side_corners])
    return facets.cells[flags], is_off[facets.sides[flags]]
