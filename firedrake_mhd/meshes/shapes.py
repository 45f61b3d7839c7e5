"""A box, a cylinder and an annulus of hexahedra, and their sections, with named boundaries."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

import firedrake as fd
import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from ..errors import SetupError, checked_number
from .building import distribution_of, mesh_of_blocks
from .names import name_boundaries
from .sizes import check_count, check_size, checked_coordinates, checked_count

_ROUNDING = 0.13  # Pulls the corners of a disc's inner square in, until three cells share 360°.


def box_mesh(
    cells: Sequence[int | ArrayLike],
    lower: Sequence[float],
    upper: Sequence[float],
    *,
    periodic: str = "",
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> fd.MeshGeometry:
    """A box of hexahedra, or a rectangle of quadrilaterals.

    Its boundaries are "xmin", "xmax", "ymin" and "ymax", and in z "bottom" and "top".

    Args:
        cells: For each of two or three directions, a number of equal cells. For graded cells,
            give the coordinates of the nodes instead, from the lower end to the upper.
        lower: The least coordinates.
        upper: The greatest.
        periodic: The directions that are periodic, such as "z" or "xy".
        comm: The ranks that share the mesh.
    """
    arguments: list[Any] = [cells, lower, upper]
    if {len([*given]) if np.iterable(given) else 0 for given in arguments} not in ({2}, {3}):
        raise SetupError("cells, lower and upper must all have two entries, or all three")
    axes = "xyz"[: len(cells)]
    if not isinstance(periodic, str) or set(periodic) - set(axes):
        raise SetupError(f"periodic must be a string of letters from {axes!r}, not {periodic!r}")
    counts, lengths, graded = [], [], {}
    for k, (axis, count, low, high) in enumerate(zip(axes, *arguments, strict=True)):
        low = checked_number(f"the lower {axis}", low)
        lengths.append(checked_number(f"the upper {axis}", high, above=low) - low)
        if np.iterable(count) and not isinstance(count, str):
            graded[k] = _checked_grading(axis, count, low, high)
            count = len(graded[k]) - 1
        counts.append(checked_count(f"the cells in {axis}", count, axis in periodic))
    check_count(comm, counts[0] * counts[1], counts[2:])
    for axis, count, length, *ends in zip(axes, counts, lengths, lower, upper, strict=True):
        check_size(f"in {axis}", length / count, max(map(abs, ends)))
    joined = [axis for axis in "xy" if axis in periodic]
    sizes = (*counts[:2], *lengths[:2])
    distribution = distribution_of(counts[0] * counts[1], comm)
    options = {"quadrilateral": True, "comm": comm, "distribution_parameters": distribution}
    if joined:
        direction = "both" if len(joined) == 2 else joined[0]
        mesh = fd.PeriodicRectangleMesh(*sizes, direction=direction, **options)
    else:
        mesh = fd.RectangleMesh(*sizes, **options)
    sides = enumerate(["xmin", "xmax", "ymin", "ymax"], 1)
    name_boundaries(mesh, {name: number for number, name in sides if name[0] not in joined})
    if len(cells) == 3:
        mesh = _extruded(mesh, lengths[2], counts[2], "z" in periodic)
    places = mesh.coordinates.dat.data
    for k, nodes in graded.items():
        places[:, k] = nodes[np.rint(places[:, k] * counts[k] / lengths[k]).astype(int)] - lower[k]
    places += lower
    return mesh


def _checked_grading(axis: str, given: Any, low: float, high: float) -> np.ndarray:
    nodes = checked_coordinates(f"the nodes in {axis}", given)
    if np.abs(nodes[[0, -1]] - [low, high]).max() > 1e-6 * np.diff(nodes).min():
        raise SetupError(
            f"the nodes in {axis} run from {nodes[0]:.9g} to {nodes[-1]:.9g}, but the box from "
            f"{low:.9g} to {high:.9g}"
        )
    return nodes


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
    check_count(comm, 3 * across**2 // 4, layers)
    check_size("across the diameter", 2 * radius / across, radius)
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
    check_count(comm, rings * sectors, layers)
    check_size("in radius", (outer - inner) / rings, outer)
    check_size("in angle", 2 * math.pi * inner / sectors, inner + (outer - inner) / rings)
    radii = np.linspace(inner, outer, rings + 1)
    points = np.outer(radii, np.exp(2j * np.pi * np.arange(sectors) / sectors))
    loops = _closed(np.arange(points.size).reshape(points.shape))
    section = _section(points.ravel(), [loops], {"inner": loops[0], "outer": loops[-1]}, comm)
    return section if length is None else _extruded(section, length, layers[0], periodic)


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
    counts = [
        checked_count(f"the cells {d}", n, closes[d]) for d, n in zip(closes, given, strict=True)
    ]
    if length is not None:
        check_size("along the axis", float(Decimal(float(length)) / counts[-1]), length)
    return counts[: len(directions)], counts[len(directions) :]


def _closed(loops: np.ndarray) -> np.ndarray:
    return np.column_stack([loops, loops[:, 0]])


def _section(
    points: np.ndarray, blocks: list[np.ndarray], curves: Mapping[str, np.ndarray], comm: MPI.Comm
) -> fd.MeshGeometry:
    """From complex points, and from arrays of their numbers: grids, and named boundaries."""
    return mesh_of_blocks(np.column_stack([points.real, points.imag]), blocks, curves, comm)


def _extruded(section: Any, length: float, layers: int, periodic: bool) -> fd.MeshGeometry:
    return fd.ExtrudedMesh(section, layers, length / layers, periodic=bool(periodic))
