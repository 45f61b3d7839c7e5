"""A spherical shell of hexahedra, and its meridional section."""

from __future__ import annotations

import itertools
import math
from typing import Any

import firedrake as fd
import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from ..errors import SetupError
from .building import mesh_of_blocks
from .names import name_boundaries
from .sizes import check_count, check_size, checked_coordinates, checked_count


def shell_mesh(
    cells: int,
    radii: ArrayLike,
    *,
    geometry: str = "cartesian",
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> fd.MeshGeometry:
    """A shell around the origin, with the boundaries "inner" and "outer".

    Each sphere is a cube that is blown up and smoothed. So no cell is small.

    Args:
        cells: The number of cells along a quarter of the equator.
        radii: Those of the layers of nodes, from the inside outwards.
        geometry: "axisymmetric" gives the shell's (r, z) section, of quadrilaterals, with twice
            `cells` from pole to pole.
        comm: The ranks that share the mesh.
    """
    if geometry not in ("cartesian", "axisymmetric"):
        raise SetupError(f'geometry must be "cartesian" or "axisymmetric", not {geometry!r:.60}')
    cells = checked_count("cells", cells)
    layers = checked_coordinates("radii", radii)
    if layers[0] <= 0:
        raise SetupError(f"the inner radius must be greater than 0, not {layers[0]:g}")
    if geometry == "axisymmetric":
        check_count(comm, 2 * cells * (len(layers) - 1), [])
    else:
        check_count(comm, 6 * cells**2, [len(layers) - 1])
    check_size("in angle", math.pi / 2 * layers[0] / cells, layers[1])
    return (_section if geometry == "axisymmetric" else _solid)(cells, layers, comm)


def _section(cells: int, radii: np.ndarray, comm: MPI.Comm) -> fd.MeshGeometry:
    steps = np.arange(-cells, cells + 1) * (math.pi / 2 / cells)
    # Sines alone put the poles on the axis, and the middle on the equator, exactly.
    directions = np.column_stack([np.sin(math.pi / 2 - np.abs(steps)).round(15), np.sin(steps)])
    numbers = np.arange(len(radii) * len(steps)).reshape(len(radii), -1)
    points = (radii[:, None, None] * directions).reshape(-1, 2)
    return mesh_of_blocks(points, [numbers], {"inner": numbers[0], "outer": numbers[-1]}, comm)


def _solid(cells: int, radii: np.ndarray, comm: MPI.Comm) -> fd.MeshGeometry:
    across = np.meshgrid(*[np.arange(-cells, cells + 1, 2)] * 2, indexing="ij")
    faces: list[Any] = [
        np.roll([np.full_like(across[0], side * cells), *across[::side]], axis, axis=0)
        for axis, side in itertools.product(range(3), (1, -1))
    ]
    on_cube = np.moveaxis(np.array(faces), 1, -1)
    corners, numbers = np.unique(on_cube.reshape(-1, 3), axis=0, return_inverse=True)
    points = np.tan(math.pi / 4 * corners / cells)
    blocks = numbers.reshape(on_cube.shape[:-1])
    sphere = mesh_of_blocks(_smoothed(points, blocks, 2 * cells), list(blocks), {}, comm)
    mesh = fd.ExtrudedMesh(sphere, len(radii) - 1, layer_height=1, extrusion_type="radial")
    places = mesh.coordinates.dat.data
    distances = np.linalg.norm(places, axis=1)
    places *= (radii[np.rint(distances - 1).astype(int)] / distances)[:, None]
    name_boundaries(mesh, {"inner": "bottom", "outer": "top"})
    return mesh


def _smoothed(points: np.ndarray, blocks: np.ndarray, passes: int) -> np.ndarray:
    """Directions, each moved so many times to the centroid of its cells.

    The lines of a plain cubed sphere have kinks on the cube's edges. The nodes there would push a
    radial wind sideways, with an error of first order.
    """
    corners = [blocks[:, :-1, :-1], blocks[:, 1:, :-1], blocks[:, 1:, 1:], blocks[:, :-1, 1:]]
    nodes = np.reshape(corners, (4, -1))
    for _ in range(passes):
        a, b, c, d = (points / np.linalg.norm(points, axis=1, keepdims=True))[nodes]
        moments = np.linalg.norm(np.cross(c - a, d - b), axis=1) * (a + b + c + d).T
        points = np.column_stack([np.bincount(nodes.ravel(), np.tile(m, 4)) for m in moments])
    # Rounding keeps the nodes on the planes of symmetry.
    return (points / np.linalg.norm(points, axis=1, keepdims=True)).round(13)
