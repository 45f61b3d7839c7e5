"""A box, a cylinder and an annulus of hexahedra, and their sections, with named boundaries."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from ..errors import SetupError, checked_number, on_all_ranks
from ..support.memory import check_fits
from .building import build_mesh
from .grid import Grid
from .names import name_boundaries

_ROUNDING = 0.13  # Pulls the corners of a disc's inner square in, until three cells share 360°.
# At least what a cell takes in any run, and a section's cell while the first rank builds it.
_BYTES_PER_CELL, _BYTES_TO_BUILD = 2000, 500
_MOST_CELLS = np.iinfo(PETSc.IntType).max // 9  # A quadrilateral has 8 entries in PETSc's cones.
_RESOLVED = 1e-10  # The least size of a cell over its coordinates, which leaves it six digits.
_LENGTHS = 1e-30, 1e30  # A volume's cube then stays within the range of a double.


def box_mesh(
    cells: Sequence[int],
    lower: Sequence[float],
    upper: Sequence[float],
    *,
    periodic: str = "",
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> fd.MeshGeometry:
    """A box of equal hexahedra, or a rectangle of quadrilaterals.

    Its boundaries are "xmin", "xmax", "ymin" and "ymax", and in z "bottom" and "top".

    Args:
        cells: The number of cells in each of two or three directions.
        lower: The least coordinates.
        upper: The greatest.
        periodic: The directions that are periodic, such as "z" or "xy".
        comm: The ranks that share the mesh.
    """
    shapes = {np.array(given, dtype=object).shape for given in (cells, lower, upper)}
    if shapes not in ({(2,)}, {(3,)}):
        raise SetupError("cells, lower and upper must all have two entries, or all three")
    axes = "xyz"[: len(cells)]
    if not isinstance(periodic, str) or set(periodic) - set(axes):
        raise SetupError(f"periodic must be a string of letters from {axes!r}, not {periodic!r}")
    counts, lengths = [], []
    for axis, count, low, high in zip(axes, cells, lower, upper, strict=True):
        counts.append(_count(f"the cells in {axis}", count, axis in periodic))
        low = checked_number(f"the lower {axis}", low)
        lengths.append(checked_number(f"the upper {axis}", high, above=low) - low)
    _check_count(comm, counts[0] * counts[1], counts[2:])
    for axis, count, length, *ends in zip(axes, counts, lengths, lower, upper, strict=True):
        _check_size(f"in {axis}", length / count, max(map(abs, ends)))
    joined = [axis for axis in "xy" if axis in periodic]
    sizes = (*counts[:2], *lengths[:2])
    options = {"quadrilateral": True, "comm": comm}
    if joined:
        direction = "both" if len(joined) == 2 else joined[0]
        mesh = fd.PeriodicRectangleMesh(*sizes, direction=direction, **options)
    else:
        mesh = fd.RectangleMesh(*sizes, **options)
    sides = enumerate(["xmin", "xmax", "ymin", "ymax"], 1)
    name_boundaries(mesh, {name: number for number, name in sides if name[0] not in joined})
    if len(cells) == 3:
        mesh = _extruded(mesh, lengths[2], counts[2], "z" in periodic)
    mesh.coordinates.dat.data[:] += lower
    return mesh


def cylinder_mesh(
    cells: int | Sequence[int],
    radius: float,
    *,
    length: float | None = None,
    periodic: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> fd.MeshGeometry:
    """A cylinder of hexahedra around the z axis, or without `length` a disc of quadrilaterals.

    Rings of cells surround a rounded square, so no cell is small. The boundaries are "outer", and
    "bottom" at z = 0 and "top".

    Args:
        cells: The numbers of cells across the diameter, and along the axis if there is one.
        radius: The radius.
        length: The length.
        periodic: Whether the two ends are joined.
        comm: The ranks that share the mesh.
    """
    (across,), layers = _section_counts(cells, ["across the diameter"], length, periodic)
    radius = checked_number("radius", radius, above=0)
    _check_count(comm, 3 * across**2 // 4, layers)
    _check_size("across the diameter", 2 * radius / across, radius)
    rings = round(across / 4)
    side = across - 2 * rings
    u, v = np.meshgrid(*[np.linspace(-1, 1, side + 1)] * 2, indexing="ij")
    core = (u * (1 - _ROUNDING * v**2) + 1j * v * (1 - _ROUNDING * u**2)).ravel() * side / across
    square = np.arange(len(core)).reshape(side + 1, side + 1)
    rim = np.concatenate([square[-1, :-1], square[:0:-1, -1], square[0, :0:-1], square[:-1, 0]])
    circle = np.exp(2j * np.pi * (np.arange(4 * side) / (4 * side) - 1 / 8))
    around = np.linspace(core[rim], circle, rings + 1)[1:]
    loops = _closed(np.vstack([rim, len(core) + np.arange(around.size).reshape(around.shape)]))
    section = _section(
        radius * np.append(core, around), [square, loops], {"outer": loops[-1]}, comm
    )
    return section if length is None else _extruded(section, length, layers[0], periodic)


def annulus_mesh(
    cells: Sequence[int],
    inner: float,
    outer: float,
    *,
    length: float | None = None,
    periodic: bool = False,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> fd.MeshGeometry:
    """A hollow cylinder of hexahedra around the z axis, or without `length` a flat ring.

    Its boundaries are "inner" and "outer", and "bottom" at z = 0 and "top".

    Args:
        cells: The numbers of cells in radius, in angle, and along the axis if there is one.
        inner: The inner radius.
        outer: The outer radius.
        length: The length.
        periodic: Whether the two ends are joined.
        comm: The ranks that share the mesh.
    """
    (rings, sectors), layers = _section_counts(cells, ["in radius", "in angle"], length, periodic)
    inner = checked_number("inner", inner, above=0)
    outer = checked_number("outer", outer, above=inner)
    _check_count(comm, rings * sectors, layers)
    _check_size("in radius", (outer - inner) / rings, outer)
    _check_size("in angle", 2 * math.pi * inner / sectors, inner + (outer - inner) / rings)
    radii = np.linspace(inner, outer, rings + 1)
    points = np.outer(radii, np.exp(2j * np.pi * np.arange(sectors) / sectors))
    loops = _closed(np.arange(points.size).reshape(points.shape))
    section = _section(points.ravel(), [loops], {"inner": loops[0], "outer": loops[-1]}, comm)
    return section if length is None else _extruded(section, length, layers[0], periodic)


def _count(name: str, value: Any, closes: bool) -> int:
    least = 3 if closes else 1
    if not isinstance(value, numbers.Integral) or value < least:
        raise SetupError(f"{name} must be a whole number, at least {least}, not {value!r}")
    return int(value)


def _check_count(comm: MPI.Comm, in_section: int, layers: list[int]) -> None:
    cells = in_section * math.prod(layers)
    subject = f"a mesh of {Decimal(cells):.3g} cells"
    check_fits(comm, cells * _BYTES_PER_CELL, subject, "use fewer cells, or more machines")
    with on_all_ranks(comm):
        if comm.rank == 0:
            subject = f"building a section of {in_section:.3g} cells on one rank"
            check_fits(MPI.COMM_SELF, in_section * _BYTES_TO_BUILD, subject, "use fewer cells")
    if in_section > _MOST_CELLS or cells > comm.size * _MOST_CELLS:
        raise SetupError(f"a mesh of {cells:.3g} cells is more than PETSc's integers can number")


def _check_size(direction: str, size: float, coordinate: float) -> None:
    if not _LENGTHS[0] <= size <= _LENGTHS[1]:
        raise SetupError(
            f"the cells' size {direction} is {size:.3g}, which is not between {_LENGTHS[0]:g} and "
            f"{_LENGTHS[1]:g}: choose another unit of length"
        )
    if size < _RESOLVED * coordinate:
        raise SetupError(
            f"the cells' size {direction} is {size:.3g}, which is lost in the round-off of "
            f"coordinates of {coordinate:.3g}: use larger cells, or move the origin"
        )


def _section_counts(
    cells: Any, directions: list[str], length: float | None, periodic: bool
) -> tuple[list[int], list[int]]:
    """The checked counts of a round section, and of the layers if there are any."""
    if not isinstance(periodic, bool | np.bool_) or (periodic and length is None):
        raise SetupError("periodic must be True or False, and True needs a length")
    closes = {direction: direction != "in radius" for direction in directions}
    if length is not None:
        checked_number("length", length, above=0)
        closes["along the axis"] = bool(periodic)
    given = list(cells) if np.array(cells, dtype=object).ndim else [cells]
    if len(given) != len(closes):
        raise SetupError(
            f"with{'out' * (length is None)} a length, cells must give the numbers "
            f"{' and '.join(closes)}, not {cells!r}"
        )
    counts = [_count(f"the cells {d}", n, closes[d]) for d, n in zip(closes, given, strict=True)]
    if length is not None:
        _check_size("along the axis", float(Decimal(float(length)) / counts[-1]), length)
    return counts[: len(directions)], counts[len(directions) :]


def _closed(loops: np.ndarray) -> np.ndarray:
    return np.column_stack([loops, loops[:, 0]])


def _section(
    points: np.ndarray, blocks: list[np.ndarray], curves: Mapping[str, np.ndarray], comm: MPI.Comm
) -> fd.MeshGeometry:
    """From complex points, and from arrays of their numbers: grids, and named boundaries."""
    corners = (np.stack([b[:-1, :-1], b[1:, :-1], b[1:, 1:], b[:-1, 1:]], axis=-1) for b in blocks)
    numbers = np.arange(len(points))
    grid = Grid(
        np.column_stack([points.real, points.imag]),
        np.concatenate([block.reshape(-1, 4) for block in corners]),
        numbers,
        numbers,
        facet_groups={
            k: np.column_stack([c[:-1], c[1:]]) for k, c in enumerate(curves.values(), 1)
        },
        names=dict(enumerate(curves, 1)),
    )
    return build_mesh(grid if comm.rank == 0 else grid.without_cells(), comm)


def _extruded(section: Any, length: float, layers: int, periodic: bool) -> fd.MeshGeometry:
    return fd.ExtrudedMesh(section, layers, length / layers, periodic=bool(periodic))
