"""The user's problem: a declaration that has passed its checks, and keeps nothing on the mesh."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import firedrake as fd

from ..model.declaration import Declaration
from ..support.heap import release_freed_memory
from ..support.toolchain import check_toolchain
from .geometry.cells import Cells
from .geometry.facets import BoundaryFacets
from .geometry.overlaps import check_folds, check_periodicity
from .nodal_data import NodalData
from .watch import CoordinateWatch


@dataclass(frozen=True, eq=False, repr=False)
class Problem(Declaration):
    """An initial-boundary-value problem of MHD. It is immutable, and checked when built.

    A coefficient is a number, UFL, or a function of the :class:`Fields`. Constants and Functions in
    coefficients and in an inflow's state are read at every step, and those in `initial` and
    `equilibrium` when a :class:`Simulation` is built.

    Args:
        mesh: Intervals, triangles, quadrilaterals, tetrahedra or extruded hexahedra.
        initial: The state at time 0.
        gas: The equation of state.
        permeability: μ. The magnetic pressure is μH²/2.
        boundaries: One condition for the whole boundary, or a mapping to conditions from ids,
            Gmsh names, or tuples of them. The key "default" covers the rest, and an extruded
            mesh has "bottom" and "top". A fully periodic mesh needs none.
        resistivity: The magnetic diffusivity, a coefficient.
        gravity: An acceleration with as many components as the velocity, a coefficient.
        equilibrium: A steady state of ideal MHD, which may flow. The scheme's error on it is
            subtracted. `initial` is the whole state, not the perturbation.
        terms: Added physics, such as :class:`Source`: any :class:`Term`, :class:`OhmTerm` or
            :class:`GravityTerm`.
        geometry: "axisymmetric" takes a 2D mesh's coordinates for (r, z), and the components of
            vectors for (r, z, θ). The axis needs no boundary condition.
        sustained: Whether the resistivity spares the equilibrium's current, and so makes no heat
            of it.

    Raises:
        SetupError: If any of these is wrong.
    """

    _coordinates: CoordinateWatch = field(init=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        release_freed_memory()
        check_toolchain(getattr(self.mesh, "comm", fd.COMM_SELF))
        _check_at_vertices(self)
        object.__setattr__(self, "_coordinates", CoordinateWatch(self.mesh))
        release_freed_memory()


def _check_at_vertices(problem: Declaration) -> None:
    """Every discretisation has nodes there, so what is wrong there is wrong in all."""
    cells = Cells(problem.mesh, problem.geometry)
    check_periodicity(cells)
    facets = BoundaryFacets(cells)
    check_folds(cells, facets)
    NodalData(problem, cells, facets)


class DiscreteProblem(Problem, NodalData):
    """A problem together with its values at the nodes of one simulation, as `bind` is given it.

    It reads `initial` and `equilibrium` once, when it is built.
    """

    def __new__(cls, problem: Problem | None = None, **fields: Any) -> Any:
        """`dataclasses.replace` calls the class with the fields, and gets a plain problem."""
        return Problem(**fields) if fields else super().__new__(cls)

    def __init__(self, problem: Problem) -> None:
        vars(self).update(vars(problem))
        self._coordinates.refuse_move(thoroughly=True)
        cells = Cells(self.mesh, self.geometry)
        NodalData.__init__(self, problem, cells, BoundaryFacets(cells))

    def refresh(self, thoroughly: bool = False) -> None:
        """Follow the user's changes to gravity and inflows, and refuse a mesh that has moved."""
        self._coordinates.refuse_move(thoroughly)
        if self.nodal_gravity is not None:
            self.nodal_gravity.refresh()
        for state in self.boundary.live_states:
            state.refresh()


def discretised(problem: Problem) -> DiscreteProblem:
    """For the public solvers and terms, which a user can also bind to a plain problem."""
    return problem if isinstance(problem, DiscreteProblem) else DiscreteProblem(problem)
