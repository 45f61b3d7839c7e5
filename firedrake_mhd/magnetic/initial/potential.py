"""The field without current that has a given flux through the boundary.

It is the gradient of a function in the space of potentials that belongs to H's element, with the
flux as the natural condition. So it is exactly free of current, and weakly solenoidal.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from ...discrete.boundary.patches import side_id
from ...discrete.geometry.cells import Cells
from ...discrete.geometry.facets import BoundaryFacets
from ...discrete.gridded.function import Gridded
from ...discrete.spaces import FieldSpaces
from ...errors import SetupError
from ...meshes import boundary_names
from ...model.calculus import check_mesh, lifted, scalar
from ...model.deferred import Deferred, deferred_in
from ..boundaries.facet_rules import side_measure
from .linear_solves import solve_poisson

_BALANCED = 1e-3  # Of the unsigned flux: a net one that quadrature on a polyhedron can explain.


def potential_field(
    mesh: fd.MeshGeometry,
    *,
    flux: Mapping[Any, Any],
    open: Iterable[Any] = (),
    geometry: str = "cartesian",
) -> Any:
    """The field without current, for `Primitive(magnetic_field=...)`. Call it on all ranks.

    It is a UFL vector, which can be scaled and added to. A :class:`Simulation` solves for it in its
    own elements, and again on each new mesh.

    Args:
        mesh: The mesh.
        flux: Maps sides, named as in `boundaries`, to H's component into the domain: a number,
            UFL, or a result of :func:`from_map` or :func:`from_grid`.
        open: The sides that the field meets at right angles. It runs along all others.
        geometry: That of the :class:`Problem`.

    Raises:
        SetupError: If a side is unknown or named twice, or if there is a net flux and no open side.
    """
    gradient = fd.grad(Potential.of(mesh, flux, open, geometry))
    return lifted(gradient) if geometry == "axisymmetric" else gradient


@dataclass(frozen=True, eq=False)
class _Sides:
    """The arguments of `potential_field`."""

    flux: Mapping[Any, Any]
    open: tuple[Any, ...]
    geometry: str


class Potential(Deferred):
    """Its own values are those for the default elements."""

    source: _Sides
    is_potential = True

    @classmethod
    def of(cls, mesh: Any, flux: Any, open: Any, geometry: str) -> Potential:
        """Check all that does not take a solve."""
        if not isinstance(flux, Mapping) or not flux:
            raise SetupError(f"flux must be a dictionary of sides and values, not {flux!r:.60}")
        is_one = isinstance(open, str) or not isinstance(open, Iterable)
        spaces = FieldSpaces(Cells(mesh, geometry), 3)
        potential = cls(spaces.potential, name="potential")
        potential.source = _Sides(dict(flux), (open,) if is_one else tuple(open), geometry)
        potential._conditions(spaces)
        return potential

    def on(self, mesh: Any, moved: Callable[[Any], Any]) -> Potential:
        return self.of(mesh, moved(self.source.flux), self.source.open, self.source.geometry)

    def solved(self, spaces: FieldSpaces) -> fd.Function:
        """For some elements, with the present values of the flux's Constants."""
        if (name := spaces.cells.geometry.name) != self.source.geometry:
            raise SetupError(f"the problem is {name}: give potential_field geometry={name!r} too")
        potential = fd.Function(spaces.potential)
        solve_poisson(spaces, *self._conditions(spaces), potential)
        return potential

    def _values(self) -> np.ndarray:
        cells = Cells(self.function_space().mesh(), self.source.geometry)
        return self.solved(FieldSpaces(cells, 3)).dat.data_ro

    def _conditions(self, spaces: FieldSpaces) -> tuple[np.ndarray, np.ndarray]:
        """The flux out of the domain for each basis function, and 1 for those that are held."""
        cells, space = spaces.cells, spaces.potential
        facets = BoundaryFacets(cells)
        given, open_ids = _ids(self.source, facets)
        load = np.zeros(space.node_set.size)
        for marker, value in given.items():
            value = scalar("a flux", value)
            check_mesh("a flux", [value], cells.mesh)
            ds = cells.geometry.weighted(side_measure(cells.mesh, marker, degree=9))
            integrated = {
                data: data.on_facets(facets, facets.tagged[marker], space, ds)
                for data in deferred_in([value], Gridded)
            }
            if not isinstance(value, ufl.classes.Zero):
                form = ufl.replace(value, integrated) * fd.TestFunction(space) * ds
                load -= fd.assemble(form).dat.data_ro
        net, unsigned = cells.comm.allreduce(np.array([load.sum(), np.abs(load).sum()]))
        if not np.isfinite(net):
            raise SetupError("the flux of the potential field is not finite everywhere")
        fixed = fd.Function(space)
        for marker in open_ids:
            fd.DirichletBC(space, 1, marker).apply(fixed)
        if not open_ids and abs(net) > _BALANCED * unsigned:
            raise SetupError(
                f"a net flux of {-net:.4g} enters the domain, which is {abs(net) / unsigned:.1%} "
                "of the unsigned flux, and no side is open: name one in `open`, or balance the flux"
            )
        if not open_ids and unsigned:
            load -= net / unsigned * np.abs(load)
        return load, fixed.dat.data_ro.copy()


def _ids(sides: _Sides, facets: BoundaryFacets) -> tuple[dict[Any, Any], list[Any]]:
    """The flux by the ids of its sides, and the ids of the open ones."""
    names = boundary_names(facets.of_cells.mesh)
    taken = np.zeros(len(facets.cells), dtype=bool)

    def ids_of(key: Any) -> Iterable[Any]:
        for part in key if isinstance(key, tuple) else (key,):
            marker = side_id(part, names, facets)
            if marker in facets.axis_ids:
                raise SetupError(f"the side {part!r} is the axis, which no flux crosses")
            if facets.exists(taken & facets.tagged[marker]):
                raise SetupError(f"potential_field is given two conditions for the side {part!r}")
            taken[facets.tagged[marker]] = True
            yield marker

    given = {marker: value for key, value in sides.flux.items() for marker in ids_of(key)}
    return given, [marker for key in sides.open for marker in ids_of(key)]


class Split(NamedTuple):
    """H as a sum, whose first part is a multiple of potential fields and needs no projection.

    Attributes:
        potential: That part's components, as the user has written them.
        discrete: The same in H's first space, or None if there is no such part.
        rest, whole: The components of the other part, and of the sum, for these elements.
    """

    potential: list[Any]
    discrete: fd.Function | None
    rest: list[Any]
    whole: list[Any]


def split_potential(field: list[Any], spaces: FieldSpaces) -> Split:
    """Solve for the potential fields in the components of H. Call it on all ranks."""
    solved = {potential: potential.solved(spaces) for potential in deferred_in(field, Potential)}
    if not solved:
        return Split([], None, field, field)
    given, count = ufl.as_vector(field), spaces.cells.dimension
    whole = list(ufl.replace(given, solved))
    linear = expand_derivatives(sum(ufl.derivative(given, p, s) for p, s in solved.items()))
    if deferred_in([linear], Potential):
        return Split([], None, whole, whole)
    along = ufl.as_vector(list(linear)[:count])
    discrete = fd.Function(spaces.parts[0]).interpolate(along if count > 1 else along[0])
    misfit = lifted(linear) - lifted(discrete if count > 1 else [discrete])
    if fd.assemble(misfit**2 * spaces.dx) > 1e-20 * fd.assemble(linear**2 * spaces.dx):
        return Split([], None, whole, whole)
    rest = ufl.replace(given, dict.fromkeys(solved, ufl.zero()))
    written = ufl.replace(linear, {s: p for p, s in solved.items()})
    return Split(list(written), discrete, [expand_derivatives(entry) for entry in rest], whole)
