"""The terms of forms.py and boundary_forms.py, put together for one problem."""

from __future__ import annotations

from typing import Any

import firedrake as fd
import ufl

from ... import stabilisers
from ...discrete.nodal import nodal_function, vertex_measure
from ...discrete.problem import DiscreteProblem
from ...discrete.spaces import FieldSpaces
from ...model.calculus import lifted
from .. import forms
from ..boundaries.boundary_forms import WeakNormalField, drag_form, open_terms
from ..boundaries.open_field import OpenField
from ..ohms_law.electric_fields import OhmsLaw
from .lever import Lever


class StepForms:
    """The forms of a step, and their coefficients, which the caller sets.

    The first three are on the mixed space of the velocity and the parts of H.

    Attributes:
        inertia: The time derivatives, a form in `change`.
        in_cells, on_open_facets: All other terms, times the step: forms in `seen`.
        powers: Over μ, at the nodes: the stated and the artificial heating, the latter in smooth
            flow, and what a resistivity that spares the equilibrium's current does against it.
        own_induction: The part of `in_cells` that is H's, without the added terms.
        drag: The outflows' force per velocity at the nodes, or None.
        change: The changes of v and H.
        seen: The midpoint velocity as the induction sees it, and again the change of H.
        old_velocities: The gas's, and P times that.
        normal_field: What outflows and moving walls take for H · n, or None.
    """

    def __init__(
        self,
        problem: DiscreteProblem,
        spaces: FieldSpaces,
        law: OhmsLaw,
        equilibrium: list[fd.Function] | None,
        open_field: OpenField,
    ) -> None:
        cells = spaces.cells
        boundary = problem.boundary
        self.old_velocities = [nodal_function(cells, spaces.components) for _ in range(2)]
        mixed = fd.MixedFunctionSpace([self.old_velocities[0].function_space(), *spaces.parts])
        self.change, self.seen = fd.Function(mixed), fd.Function(mixed)
        self.old_field = [fd.Function(space) for space in spaces.parts]
        self.density = fd.Function(cells.nodal_space)
        self.dt = fd.Constant(0.0)
        constants = fd.FunctionSpace(cells.mesh, "DG", 0)
        self.stated, self.artificial, self.smoothness = (fd.Function(constants) for _ in range(3))
        lumped = vertex_measure(cells.mesh)
        dx = spaces.dx
        self.normal_field = None
        drags = any(patch.drags_field for patch in boundary.patches)
        if (drags or boundary.surroundings is not None) and cells.dimension > 1:
            self.normal_field = WeakNormalField(spaces, boundary, self.seen, self.old_field[0])

        def halves(parts: Any) -> tuple[Any, Any]:
            return lifted(parts[0]), lifted(spaces.as_vector(parts[1:]))

        def curl_of(parts: list[fd.Function] | None) -> Any:
            return cells.geometry.mirrored_curl(spaces.as_vector(parts)) if parts else ufl.zero(3)

        velocity_test, test = halves(fd.TestFunctions(mixed))
        velocity_change, change = halves(fd.split(self.change))
        self.inertia = forms.inertia(self.density, velocity_change, velocity_test, lumped)
        self.inertia += forms.mass(change, test, dx)

        velocity, change = halves(fd.split(self.seen))
        field = lifted(spaces.as_vector(self.old_field)) + change / 2
        current = curl_of(self.old_field) + cells.geometry.mirrored_curl(change) / 2
        departure = current - curl_of(equilibrium)
        test_curl = cells.geometry.mirrored_curl(test)
        permeability = fd.Constant(problem.permeability)
        resisted = departure if problem.sustained else current
        carrier, pushed = velocity, velocity_test
        if spaces.power > 0:
            carrier, pushed = map(Lever(cells).seen, (velocity, velocity_test))
        force = forms.lorentz_force(permeability, field, current, pushed, dx)
        induction = forms.induction(carrier, field, resisted, self.stated, test_curl, dx)
        induction += forms.diffusion(self.artificial, departure, test_curl, dx)
        if spaces.is_lowest_on_hexahedra and "cell_averaging" in stabilisers.active():
            one = fd.Function(cells.nodal_space).assign(1)
            force -= forms.averaged_coupling(velocity_test, field, permeability * current, one, dx)
            induction -= forms.averaged_coupling(velocity, field, test_curl, one, dx)
        self.own_induction = self.dt * induction
        self.in_cells = self.dt * (induction + law.induction(field, test) - force)

        before = tuple(map(lifted, self.old_velocities))
        force, induction = open_terms(
            problem,
            spaces,
            velocity,
            before,
            field,
            self.normal_field,
            open_field,
            velocity_test,
            test,
        )
        self.on_open_facets = self.dt * (induction - force)
        self.drag = drag_form(problem, spaces, before[0])

        damped = self.artificial * ufl.dot(departure, departure)
        powers = [self.stated * ufl.dot(resisted, resisted), damped, damped * self.smoothness]
        sparing = self.artificial + self.stated if problem.sustained else self.artificial
        powers.append(-sparing * ufl.dot(departure, curl_of(equilibrium)))
        tests = fd.TestFunction(nodal_function(cells, len(powers)).function_space())
        self.powers = ufl.inner(ufl.as_vector(powers), tests) * dx
