"""A problem's declaration, evaluated and checked at the nodes."""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import extract_coefficients

from ..errors import SetupError
from ..model.calculus import check_mesh, scalar
from ..model.declaration import Declaration, acceleration
from ..model.fields import Fields, at_fields, placeholders
from ..model.primitive import Primitive, component_count, field_expressions, fluid_expressions
from ..model.terms import has_method
from .boundary.nodes import BoundaryNodes
from .boundary.patches import resolve
from .coefficients import CellResistivity, NodalGravity
from .frame import Frame
from .geometry.cells import Cells
from .geometry.facets import BoundaryFacets
from .nodal import at_nodes, check_fluid
from .watch import variables


class DeclaredForces(NamedTuple):
    """What acted on the equilibrium when it was declared, at the owned nodes.

    Attributes:
        pull: The acceleration by gravity and Coriolis.
        on_gas: Its true imbalance, as rates of mass, momentum and heat per volume.
        on_field: The part of that force which is across its field, and is not in `on_gas`.
    """

    pull: np.ndarray
    on_gas: np.ndarray
    on_field: np.ndarray


class NodalData:
    """Build it on all ranks.

    Attributes:
        cells: The owned cells.
        boundary: The boundary conditions, whose given states move in time.
        components: The number of components of vectors, whatever the mesh's dimension.
        initial_gas: Density, velocity and pressure at the owned nodes.
        equilibrium_gas: The same of the declared equilibrium, or None.
        equilibrium_flows: Whether that has any velocity.
        declared: The forces that it was declared under.
        frame: The rotation of the frame, or None.
        orbital_frame: The same if its Coriolis force can be part of an orbit or of a declared flow.
        accelerates: Whether there is any gravity.
        nodal_gravity: None if there is none and no orbital frame, or if it depends on the solution.
    """

    def __init__(self, problem: Declaration, cells: Cells, facets: BoundaryFacets) -> None:
        self.cells = cells
        self.components = _checked_components(problem, cells)
        patches = resolve(problem.mesh, facets, problem.boundaries)
        self.initial_gas = _initial_gas(problem, cells)
        s = placeholders(cells.geometry, self.components, problem.initial.tracers)
        _check_resistivity(problem, cells, s)
        gravity = acceleration(problem, s)
        self.boundary = BoundaryNodes(
            cells,
            facets,
            patches,
            problem.initial,
            self.initial_gas,
            problem.gas,
            problem.permeability,
        )
        terms: list[Any] = [*problem.terms]
        attracts = any(has_method(term, "bind_potential") for term in terms)
        self.accelerates = gravity is not None or attracts
        rotations = [t.rotating_frame() for t in terms if has_method(t, "rotating_frame")]
        self.frame = Frame(rotations, self.boundary, s) if rotations else None
        rest = self.equilibrium_gas = _equilibrium_gas(problem, self.boundary)
        self.equilibrium_flows = rest is not None and bool(
            cells.comm.allreduce(rest[:, 1:-1].any())
        )
        is_orbital = self.frame and (self.equilibrium_flows or self.frame.has_tides(gravity or []))
        self.orbital_frame = self.frame if is_orbital else None
        if gravity is None and (is_orbital or attracts):
            gravity = [ufl.zero()] * self.components
        self.nodal_gravity = _nodal_gravity(problem, cells, gravity, s.time, attracts)

    @functools.cached_property
    def declared(self) -> DeclaredForces:
        pull = self.pull_on_equilibrium()
        return DeclaredForces(pull, np.zeros((len(pull), self.components + 2)), 0 * pull)

    def pull_on_equilibrium(self) -> np.ndarray:
        """Its acceleration by gravity and Coriolis at the time 0, with the present Constants."""
        assert self.equilibrium_gas is not None
        velocity = self.equilibrium_gas[:, 1:-1]
        pull = np.zeros_like(velocity)
        if self.nodal_gravity is not None:
            self.nodal_gravity.move_to(0.0)
            pull += self.nodal_gravity.on_equilibrium
        if self.frame is not None:
            pull += self.frame.coriolis(velocity, 0.0)
        return pull

    @property
    def has_body_forces(self) -> bool:
        """Whether there is anything for an Euler solver to balance against the pressure."""
        return self.nodal_gravity is not None or self.equilibrium_gas is not None


def _checked_components(problem: Declaration, cells: Cells) -> int:
    components = component_count(problem.initial)
    if components < cells.dimension:
        raise SetupError(f"on a 3D mesh vectors need 3 components, not {components}")
    if cells.geometry.is_axisymmetric and components < 3:
        raise SetupError("an axisymmetric problem's vectors need 3 components: (r, z, θ)")
    return components


def _reads_solution(expressions: list[Any]) -> bool:
    """Whether expressions of the placeholders have any of those but the position and the time."""
    coefficients = (c for expression in expressions for c in extract_coefficients(expression))
    return not all(isinstance(coefficient, fd.Function) for coefficient in coefficients)


def _check_resistivity(problem: Declaration, cells: Cells, s: Fields) -> None:
    expression = scalar("resistivity", at_fields("resistivity", problem.resistivity, s))
    if not _reads_solution([expression]) and all(v is not s.time for v in variables([expression])):
        CellResistivity(cells, "resistivity", expression).values()


def _nodal_gravity(
    problem: Declaration, cells: Cells, expressions: list[Any] | None, time: Any, attracts: bool
) -> NodalGravity | None:
    if expressions is None:
        return None
    if not _reads_solution(expressions):
        return NodalGravity(cells, expressions, time, attracts)
    if problem.equilibrium is not None or attracts:
        raise SetupError(
            f"{'self-gravity' if attracts else 'an equilibrium'} needs a gravity that does not "
            "depend on the solution: give the rest as Source(force=...)"
        )
    return None


def _initial_gas(problem: Declaration, cells: Cells) -> np.ndarray:
    magnetic = field_expressions(problem.initial, problem.permeability, cells.geometry)
    check_mesh("the initial field", magnetic, cells.mesh)
    fluid = at_nodes(cells, "the initial state", fluid_expressions(problem.initial)).dat.data_ro
    check_fluid(cells, problem.gas, "the initial", fluid)
    return fluid


def _equilibrium_gas(problem: Declaration, boundary: BoundaryNodes) -> np.ndarray | None:
    state, cells, components = problem.equilibrium, boundary.cells, boundary.components
    if state is None:
        return None
    if not isinstance(state, Primitive):
        raise SetupError(f"equilibrium must be Primitive(...), not {state!r:.60}")
    if component_count(state) != components:
        raise SetupError(
            f"the equilibrium's vectors have {component_count(state)} components, "
            f"but the initial ones have {components}"
        )
    magnetic = field_expressions(state, problem.permeability, cells.geometry)
    check_mesh("the equilibrium's field", magnetic, cells.mesh)
    fluid = at_nodes(cells, "the equilibrium", fluid_expressions(state)).dat.data_ro.copy()
    check_fluid(cells, problem.gas, "the equilibrium's", fluid)
    fluid[boundary.wall_nodes, 1:-1] = boundary.along_walls(fluid[boundary.wall_nodes, 1:-1])
    return fluid
