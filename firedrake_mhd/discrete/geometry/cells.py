"""The cells that this rank owns, and which meshes the package supports."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ...errors import SetupError, as_point, refuse_if_any
from ...model.geometry import Geometry
from . import reference
from .layout import Layout, first_numbers, global_numbers

_SUPPORTED = (
    "use intervals, triangles, quadrilaterals, tetrahedra, or hexahedra from "
    "ExtrudedMesh(a quadrilateral mesh, layers)"
)
_CHUNK = 16384
_ON_AXIS = 1e-10  # Of the largest radius.


class Cells:
    """Owned cells as arrays. An extruded mesh's cells are numbered column by column.

    Attributes:
        corner_space: Continuous elements of degree 1, which give the cells their shape.
        nodal_space: The elements that carry the gas. Its nodes are the corners.
        layout: The layout of nodal arrays, with ghosts for the corners of owned cells.
        local_nodes: The rows of the corners, (cell, corner).
        lumped_mass: The integral of each owned node's basis function, over the solid if the mesh
            is a section. `planar_mass` is that over the mesh itself.
        largest_radius: Of a section, and else 1.
        spacing: The mean distance of the nodes.
    """

    def __init__(self, mesh: fd.MeshGeometry, geometry: str = "cartesian") -> None:
        self.simplex = _check_kind(mesh)
        self.mesh = mesh
        self.geometry = Geometry(mesh, geometry)
        self.comm = mesh.comm
        self.dimension: int = mesh.topological_dimension
        self.layers = mesh.layers - 1 if mesh.extruded else 1
        self.corner_space = self.nodal_space = fd.FunctionSpace(mesh, "CG", 1)
        self.corners = reference.corners(self.corner_space, self.dimension)
        owned = self.nodal_space.node_set.size
        self.first_nodes = first_numbers(self.comm, owned)
        numbers = global_numbers(self.nodal_space, self.first_nodes[self.comm.rank])
        nodes = numbers[self.dofs(self.nodal_space)]
        self.count = len(nodes)
        self._coordinates = mesh.coordinates.dat.data_ro_with_halos.reshape(-1, self.dimension)
        self.affine = self._check_shapes()
        self.layout = Layout(self.comm, owned, nodes)
        self.local_nodes = self.layout.local(nodes)
        self.lumped_mass = self.planar_mass = self._lumped_mass(revolved=False)
        extent = self.volume = self.comm.allreduce(self.lumped_mass.sum())
        self.spacing = (extent / self.first_nodes[-1]) ** (1 / self.dimension)
        self.largest_radius = 1.0
        if self.geometry.is_axisymmetric:
            self._check_section()
            self.lumped_mass = self._lumped_mass(revolved=True)
            self.volume = self.comm.allreduce(self.lumped_mass.sum())

    def nodal_vectors(self, count: int) -> Any:
        """The space of so many values a node."""
        return fd.VectorFunctionSpace(self.mesh, self.nodal_space.ufl_element(), dim=count)

    def nodal_matrices(self, size: int) -> Any:
        """The space of one square matrix a node."""
        return fd.TensorFunctionSpace(self.mesh, self.nodal_space.ufl_element(), shape=(size, size))

    def radii(self, points: np.ndarray, cells: Any = slice(None)) -> np.ndarray:
        """The first coordinate at reference points, (cell, point)."""
        return (
            self.vertices[cells, :, 0] @ reference.tabulate(self.corner_space, points)[0][..., 0].T
        )

    def rings(self, points: np.ndarray, cells: Any = slice(None)) -> Any:
        """What an integral is weighted with there: 2π r, or plain 1."""
        return 2 * np.pi * self.radii(points, cells) if self.geometry.is_axisymmetric else 1.0

    @property
    def largest_ring(self) -> float:
        """The largest of those weights."""
        return 2 * np.pi * self.largest_radius if self.geometry.is_axisymmetric else 1.0

    @functools.cached_property
    def node_radii(self) -> np.ndarray:
        """The first coordinate of the owned nodes."""
        radii = np.zeros(self.layout.size)
        radii[self.local_nodes] = self.vertices[..., 0]
        return radii[: self.layout.owned]

    def is_on_axis(self, radii: np.ndarray) -> np.ndarray:
        """The flags of some first coordinates."""
        return (np.abs(radii) <= _ON_AXIS * self.largest_radius) & self.geometry.is_axisymmetric

    def _check_section(self) -> None:
        if self.dimension != 2:
            raise SetupError(
                f"an axisymmetric problem needs a 2D mesh, not a {self.dimension}D one"
            )
        (least, _), (greatest, _) = self.bounding_box()
        self.largest_radius = max(greatest, -least)
        if least < -_ON_AXIS * self.largest_radius:
            raise SetupError(
                f"an axisymmetric mesh must lie in r ≥ 0, but it reaches r = {least:g}"
            )
        radii = self.layout.with_ghosts(self.node_radii)
        is_cut = not self.is_on_axis(radii[self.local_nodes] - self.vertices[..., 0]).all()
        refuse_if_any(self.comm, "an axisymmetric mesh cannot be periodic in r" * is_cut)

    def nodes(self, cells: Any = slice(None)) -> np.ndarray:
        """The global node numbers, (cell, corner)."""
        return self.layout.global_numbers(self.local_nodes[cells])

    @functools.cached_property
    def vertices(self) -> np.ndarray:
        """The coordinates, (cell, corner, direction); on a periodic seam, the cell's own."""
        space = self.mesh.coordinates.function_space()
        at_corners = np.round(reference.tabulate(space, self.corners)[0][..., 0], 14)
        return at_corners @ self._coordinates[self.dofs(space)]

    @functools.cached_property
    def has_flat_layers(self) -> bool:
        """Whether each cell is a level section, extruded along z. Ask for it on all ranks."""
        if not self.mesh.extruded:
            return False
        lower, upper = (self.vertices[:, self.corners[:, 2] == side] for side in (0, 1))
        tilts = (
            np.ptp(lower[..., 2], axis=1),
            np.ptp(upper[..., 2], axis=1),
            (upper - lower)[..., :2],
        )
        is_flat = all(np.abs(tilt).max(initial=0) < 1e-9 * self.spacing for tilt in tilts)
        return self.comm.allreduce(is_flat, op=MPI.LAND)

    def dofs(self, space: fd.FunctionSpace) -> np.ndarray:
        """Firedrake's local node numbers of a space, (cell, node)."""
        return cell_dofs(space)

    def chunks(self) -> Iterator[slice]:
        """Ranges of cells small enough that arrays over their quadrature points stay small."""
        return (slice(start, start + _CHUNK) for start in range(0, self.count, _CHUNK))

    def jacobians(self, points: np.ndarray, cells: Any = slice(None)) -> np.ndarray:
        """The Jacobian at reference points, (cell, point, direction, reference direction)."""
        gradients = reference.tabulate(self.corner_space, points)[1][:, :, 0]
        edges = self.vertices[cells] - self.vertices[cells, :1]
        return np.einsum("cvx,qvr->cqxr", edges, gradients, optimize=True)

    def shortest_edges(self) -> np.ndarray:
        """The least distance between two corners of each cell."""
        pairs = zip(*np.triu_indices(len(self.corners), 1), strict=True)
        squares = [((self.vertices[:, i] - self.vertices[:, j]) ** 2).sum(axis=1) for i, j in pairs]
        return np.sqrt(np.min(squares, axis=0))

    def bounding_box(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest coordinates of the whole mesh."""
        lows = self.comm.allgather(self.vertices.min(axis=(0, 1), initial=np.inf))
        highs = self.comm.allgather(self.vertices.max(axis=(0, 1), initial=-np.inf))
        return np.min(lows, axis=0), np.max(highs, axis=0)

    @functools.cached_property
    def extent(self) -> float:
        """The longest side of that box. Ask for it on all ranks."""
        return float(np.ptp(self.bounding_box(), axis=0).max())

    def sum_at_nodes(self, values: np.ndarray, cells: Any = slice(None)) -> np.ndarray:
        """Add values (cell, corner, ...) up at the owned nodes, over all ranks."""
        rows = self.local_nodes[cells].ravel()
        inner = values.shape[2:]
        columns = values.reshape(len(rows), int(np.prod(inner))).T
        sums = np.column_stack([np.bincount(rows, c, self.layout.size) for c in columns])
        sums = sums.astype(float)
        self.layout.accumulate(sums)
        return sums[: self.layout.owned].reshape(self.layout.owned, *inner)

    def send_to_owners(
        self, nodes: np.ndarray, arrays: list[np.ndarray], starts: np.ndarray | None = None
    ) -> list[np.ndarray]:
        """Send row k of each array to the owner of the global node nodes[k], or of each in it.

        `starts` are the ranks' first numbers, if those of another space are meant.
        """
        if self.comm.size == 1:
            return arrays
        owners = (
            np.searchsorted(self.first_nodes if starts is None else starts, nodes, side="right") - 1
        )
        owners = owners if owners.ndim == 2 else owners[:, None]
        wanted = ((owners == rank).any(axis=1) for rank in range(self.comm.size))
        received = self.comm.alltoall([[array[rows] for array in arrays] for rows in wanted])
        return [np.concatenate(parts) for parts in zip(*received, strict=True)]

    def locate_node(self, node: int) -> str:
        """Where an owned node is, for a message."""
        cell, corner = np.argwhere(self.local_nodes == node)[0]
        return as_point(self.vertices[cell, corner])

    def _lumped_mass(self, revolved: bool) -> np.ndarray:
        degree = 1 + revolved if self.simplex else 3
        points, weights = reference.quadrature(self.dimension, self.simplex, degree)
        values = reference.tabulate(self.nodal_space, points)[0][..., 0]
        parts = np.empty(self.local_nodes.shape)
        for chunk in self.chunks():
            volumes = np.abs(np.linalg.det(self.jacobians(points, chunk))) * weights
            parts[chunk] = (volumes * self.rings(points, chunk) if revolved else volumes) @ values
        return self.sum_at_nodes(parts)

    def _check_shapes(self) -> bool:
        """Refuse flat and folded cells. Returns whether all cells are affine."""
        complaint = None
        affine = True
        for chunk in self.chunks():
            jacobians = self.jacobians(self.corners[: 1 if self.simplex else None], chunk)
            size = np.abs(jacobians).max(axis=(1, 2, 3))
            volumes = np.linalg.det(jacobians)
            volumes *= np.sign(volumes[:, :1])
            bad = ~(volumes.min(axis=1) > 1e-14 * size**self.dimension)
            if bad.any():
                place = as_point(self.vertices[chunk][bad][0].mean(axis=0))
                complaint = f"the mesh has a flat, folded or non-convex cell at {place}"
            bending = np.abs(jacobians - jacobians[:, :1]).max(axis=(1, 2, 3))
            affine &= bool(np.all(bending <= 1e-12 * size))
        refuse_if_any(self.comm, complaint)
        return self.comm.allreduce(affine, op=MPI.LAND)


def cell_dofs(space: fd.FunctionSpace) -> np.ndarray:
    """The same as :meth:`Cells.dofs`."""
    mesh = space.mesh()
    cell_map = space.cell_node_map()
    base = cell_map.values[: mesh.cell_set.size]
    if not mesh.extruded:
        return base
    layers = mesh.layers - 1
    steps = np.arange(layers)[:, None]
    if cell_map.offset_quotient is not None:
        shift = np.asarray(cell_map.offset_quotient)
        steps = (steps + shift) % layers - shift % layers
    return (base[:, None, :] + steps * cell_map.offset).reshape(-1, base.shape[1])


def _check_kind(mesh: Any) -> bool:
    """Refuse meshes without a curl-conforming space. Returns whether the cells are simplices."""
    if not isinstance(mesh, fd.MeshGeometry):
        raise SetupError(f"mesh must be a Firedrake mesh, not {type(mesh).__name__}")
    name = mesh.ufl_cell().cellname
    simplex = name in ("interval", "triangle", "tetrahedron")
    if not simplex and name not in ("quadrilateral", "quadrilateral * interval"):
        kind = {"triangle * interval": "prism", "interval * interval": "extruded interval"}
        raise SetupError(f"a mesh of {kind.get(name, name)} cells is not supported: {_SUPPORTED}")
    if mesh.geometric_dimension != mesh.topological_dimension:
        raise SetupError(
            f"a {mesh.topological_dimension}D mesh embedded in {mesh.geometric_dimension}D is not "
            "supported: use a flat mesh with as many coordinates as dimensions"
        )
    if np.max(mesh.coordinates.ufl_element().degree()) > 1:
        raise SetupError("curved cells are not supported: use coordinates of degree 1")
    if mesh.extruded and getattr(mesh, "variable_layers", False):
        raise SetupError("columns of different heights are not supported: use equal layer counts")
    return simplex
