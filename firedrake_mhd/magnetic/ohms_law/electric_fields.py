"""The terms of Ohm's law, and the electric fields of boundaries, as UFL of the midpoint fields."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from firedrake.assemble import get_assembler

from ... import stabilisers
from ...discrete.coefficients import CellResistivity
from ...discrete.nodal import nodal_function, primitive_columns
from ...discrete.pointwise import expanded
from ...discrete.problem import DiscreteProblem
from ...discrete.watch import variables
from ...errors import SetupError, StepRefused, on_all_ranks
from ...model.calculus import check_mesh, lifted, scalar, vector
from ...model.fields import Fields, Time, at_fields
from ...model.terms import has_method
from ...state import State
from .. import forms
from ..boundaries.facet_rules import patch_measure
from ..boundaries.far_field import FarField
from ..boundaries.whistlers import WhistlerOutflow
from ..numbering import FieldNumbering
from ..records import Outcome
from .field_estimate import FieldEstimate
from .turning_terms import TurningTerms


class OhmsLaw:
    """An added electric field is implicit in H. All else that a term reads is an estimate.

    The first estimate is the state before the step. The step is then solved again, with the
    midpoint of its first solution, which gives second order. A term with a diffusivity is
    implicit in the current alone: with H too, Newton's method fails where that is stiff.

    Attributes:
        names: Those of the terms with an electric field.
        turning: Those of them that are taken at the nodes, and are not in :meth:`induction`.
        has_forms: Whether there is any electric field besides η j.
        needs_estimate: Whether a term reads what the step changes, and is not implicit in it.
        field_estimate: The H that the terms with a diffusivity read, or None.
        diffusion: The sum of their ∂E/∂j there, or None.
        diffusive_heats: Their heat per volume by name, after :meth:`finish`.
    """

    def __init__(
        self,
        problem: DiscreteProblem,
        state: State,
        numbering: FieldNumbering,
        terms: Mapping[str, Any],
        far_field: FarField | None,
    ) -> None:
        spaces = self._spaces = state.spaces
        cells = self._cells = spaces.cells
        self._problem, self._state, self._numbering = problem, state, numbering
        self._time = Time(0.0)
        self._dx = spaces.dx
        density, pressure = (fd.Function(cells.nodal_space) for _ in range(2))
        self._gas = density, nodal_function(cells, spaces.components), pressure
        self._midpoint = [fd.Function(space) for space in spaces.parts]
        electric_terms = {n: t for n, t in terms.items() if has_method(t, "electric_field")}
        self._diffusing = [n for n, t in electric_terms.items() if has_method(t, "diffusivity")]
        self.field_estimate = FieldEstimate(state, numbering) if self._diffusing else None
        self._electric = {
            name: functools.partial(
                self._checked, f"the electric field of {name!r}", term.electric_field
            )
            for name, term in electric_terms.items()
        }
        patches = problem.boundary.patches
        self._patches = [patch for patch in patches if patch.field.electric_field is not None]
        self.names = list(self._electric)
        self.has_forms = bool(self._electric or self._patches)

        self._whistlers: WhistlerOutflow | None = None
        s = self._fields(spaces.as_vector(self._midpoint))
        resistivities = {
            "resistivity" + f" of {name!r}" * (name != "resistivity"): term.resistivity
            for name, term in terms.items()
            if has_method(term, "resistivity")
        }
        expressions = {n: scalar(n, at_fields(n, given, s)) for n, given in resistivities.items()}
        self._resistivities = [CellResistivity(cells, *entry) for entry in expressions.items()]
        inside, outside = self._electric_fields(s)
        read = {*variables(expressions.values())}
        self._reads_field = not read.isdisjoint(self._midpoint)
        read.update(variables([*inside.values(), *(electric for electric, _ in outside)]))
        self._reads_gas = not read.isdisjoint(self._gas)
        self.needs_estimate = self._reads_field or not read.isdisjoint(self._gas[1:])

        turning = TurningTerms(
            state, self._electric if "nodal_hall_term" in stabilisers.active() else {}
        )
        self.turning = turning if turning.names else None
        for name in turning.names:
            del self._electric[name], inside[name]
        self._reads_gas |= bool(turning.names)
        if turning.names and far_field is not None:
            self._whistlers = WhistlerOutflow(state, problem.boundary, far_field)
            _, outside = self._electric_fields(s)

        self._diffusivities = {}
        for name in (name for name in self._diffusing if name in inside):
            title = f"the diffusivity of {name!r}"
            given = scalar(title, at_fields(title, terms[name].diffusivity, self._estimated(s)))
            self._diffusivities[name] = CellResistivity(cells, title, given)
        self.diffusion = self._diffusion_tensor(s) if self._diffusivities else None
        self.needs_estimate |= bool(self._diffusivities)

        test = fd.TestFunction(cells.nodal_space)
        powers = {n: ufl.dot(e, s.current_density) * test * self._dx for n, e in inside.items()}
        self._heating = {n: get_assembler(f).assemble for n, f in powers.items() if not f.empty()}
        self._applied = [n for n, t in electric_terms.items() if getattr(t, "is_applied", False)]
        for name in self.names:
            state.add_budget(f"{name}_work" if name in self._applied else f"{name}_heating")
        self._leaving = self._on_boundary(outside, lifted(s.magnetic_field) * test)

    def begin(self, time: float, dt: float) -> None:
        """Take the state before the step as the estimate of its middle."""
        self._dt = dt
        self._middle = time + dt / 2
        self._time.assign(self._middle)
        if self._reads_gas:
            self._show_gas(primitive_columns(self._problem.gas, self._state.conserved.dat.data_ro))
        if self._reads_field:
            self._show_field(np.zeros(self._numbering.owned))
        if self.field_estimate is not None:
            self.field_estimate.begin()
        if self._whistlers is not None:
            self._whistlers.begin(self.turning_at(np.zeros(self._numbering.owned)).axes(), dt)

    def accept(self) -> None:
        """The step has been taken."""
        if self._whistlers is not None:
            self._whistlers.accept()

    def estimate(self, outcome: Outcome, is_heated: bool) -> None:
        """Take the midpoint of a solution, and of its heat unless the state has that."""
        gas = self._problem.gas
        density, *velocity, pressure = primitive_columns(gas, self._state.conserved.dat.data_ro)
        heats = self._heats(outcome)
        if not is_heated:
            heat = outcome.heat + sum(heats[name] for name in heats if name not in self._applied)
            pressure = pressure + gas.pressure(density, heat / 2)
        velocity = list(velocity + outcome.velocity_change.T / 2)
        self._show_gas([density, *velocity, pressure])

    def resistivity(self) -> np.ndarray:
        """Each owned cell's, at the estimate."""
        first, *others = (resistivity.values() for resistivity in self._resistivities)
        return sum(others, first)

    def diffusion_rate(self) -> float:
        """The terms' largest diffusivity over the squared size of its cell."""
        if not self._diffusivities:
            return 0.0
        rates = sum(each.values() for each in self._diffusivities.values()) / self._squared_sizes
        return max(self._cells.comm.allgather(rates.max(initial=0)))

    def drift(self) -> np.ndarray | None:
        """How fast `turning` carries the field through each owned cell's gas, before the step."""
        return self.turning_at(np.zeros(self._numbering.owned)).drift() if self.turning else None

    def wave_rate(self) -> float:
        """The largest speed of the waves of `turning` over the cells' size, after :meth:`drift`."""
        return self.turning.wave_rate() if self.turning else 0.0

    def induction(self, field: Any, test: Any) -> Any:
        """What the electric fields add to `forms.induction`, for the UFL of the midpoint's H."""
        inside, outside = self._electric_fields(self._fields(field))
        test_curl = self._cells.geometry.curl(test)
        terms = [forms.ohm_term(electric, test_curl, self._dx) for electric in inside.values()]
        return sum(terms, self._on_boundary(outside, test))

    def turning_at(self, change: np.ndarray) -> TurningTerms:
        """`turning`, at the midpoint of a change of H."""
        assert self.turning is not None
        old = self._numbering.read(self._state.field_parts, np.empty_like(change))
        self.turning.move_to(old + change / 2, self._columns, self._middle)
        return self.turning

    def finish(self, outcome: Outcome, internal_energy: np.ndarray) -> np.ndarray:
        """Book what the electric fields have done. Returns their heat per volume."""
        budgets = self._state.budgets
        cells = self._cells
        heats = self._heats(outcome)
        for name in (name for name in self._applied if name in heats):
            budgets[f"{name}_work"] -= cells.lumped_mass @ heats.pop(name)
        for name, heat in heats.items():
            budgets[f"{name}_heating"] += cells.lumped_mass @ heat
        if not self._leaving.empty():
            power = fd.assemble(self._leaving).dat.data_ro.sum()
            self._state.record_inflow(energy=-self._problem.permeability * self._dt * power)
        self.diffusive_heats = {
            n: np.maximum(heats[n], 0) for n in self._diffusivities if n in heats
        }
        whole = sum(heats.values(), np.zeros_like(internal_energy))
        with on_all_ranks(cells.comm):
            for node in np.flatnonzero(~(internal_energy + outcome.heat + whole > 0))[:1]:
                name = min(heats, key=lambda name: heats[name][node])
                raise StepRefused(
                    f"the term {name!r} gives the field more energy than the gas has at "
                    f"{cells.locate_node(node)}, and takes the pressure below 0"
                )
        return whole

    @functools.cached_property
    def _squared_sizes(self) -> np.ndarray:
        return self._cells.shortest_edges() ** 2

    def _diffusion_tensor(self, s: Fields) -> Any:
        s = self._estimated(s)
        s.current_density = ufl.variable(s.current_density)
        electric = sum(self._electric[name](s) for name in self._diffusivities)
        return ufl.diff(electric, s.current_density)

    def _estimated(self, s: Fields) -> Fields:
        """With the estimate of H, but the same current."""
        assert self.field_estimate is not None
        other = self._fields(self._spaces.as_vector(self.field_estimate.parts))
        other.current_density = s.current_density
        return other

    def _heats(self, outcome: Outcome) -> dict[str, np.ndarray]:
        self._show_field(outcome.field_change)
        factor = self._problem.permeability * self._dt / self._cells.lumped_mass
        heats = {name: factor * assemble().dat.data_ro for name, assemble in self._heating.items()}
        if self.turning is not None:
            powers = self.turning_at(outcome.field_change).powers()
            heats |= {n: self._problem.permeability * self._dt * p for n, p in powers.items()}
        return heats

    def _show_gas(self, columns: list[np.ndarray]) -> None:
        self._columns = columns
        density, velocity, pressure = (function.dat.data_wo for function in self._gas)
        density[:] = columns[0]
        velocity[:] = np.transpose(columns[1:-1])
        pressure[:] = columns[-1]

    def _show_field(self, change: np.ndarray) -> None:
        self._numbering.write_midpoint(self._midpoint, self._state.field_parts, change)

    def _fields(self, field: Any) -> Fields:
        field = ufl.as_vector([field[k] for k in range(self._spaces.components)])
        return Fields(self._cells.geometry, self._time, self._gas, field, self._state.tracers)

    def _electric_fields(self, s: Fields) -> tuple[dict[str, Any], list[tuple[Any, Any]]]:
        """Those of the terms by name, and those of the patches with their measures.

        Any that is zero is left out, since its forms would lose their test functions.
        """
        inside = {
            name: field(self._estimated(s) if name in self._diffusing else s)
            for name, field in self._electric.items()
        }
        vars(s)["normal"] = lifted(ufl.FacetNormal(self._cells.mesh))
        boundary = []
        for patch in self._patches:
            name = f"the electric field of {patch.name}"
            measure = patch_measure(self._spaces, self._problem.boundary, patch)
            boundary.append((self._checked(name, patch.field.electric_field, s), measure))
        if self._whistlers is not None:
            handedness = self._cells.geometry.handedness
            electric = self._whistlers.electric_field(s.magnetic_field, s.normal, handedness)
            for patch in (p for p in self._problem.boundary.patches if p.gas.open):
                measure = patch_measure(self._spaces, self._problem.boundary, patch)
                boundary.append((electric, measure))
        inside = {name: electric for name, electric in inside.items() if not _is_zero(electric)}
        return inside, [(electric, ds) for electric, ds in boundary if not _is_zero(electric)]

    def _checked(self, name: str, coefficient: Any, s: Fields) -> Any:
        components = vector(name, at_fields(name, coefficient, s))
        if len(components) != 3:
            raise SetupError(f"{name} needs three components, not {len(components)}")
        check_mesh(name, components, self._cells.mesh)
        in_plane = components[2 - self._cells.dimension : 2]
        if self._spaces.components == 2 and any(expanded(entry) != 0 for entry in in_plane):
            raise SetupError(f"{name} would make an H_z: give the problem's vectors 3 components")
        return ufl.as_vector(components)

    def _on_boundary(self, fields: list[tuple[Any, Any]], test: Any) -> Any:
        normal = self._cells.geometry.handedness * lifted(ufl.FacetNormal(self._cells.mesh))
        terms = (forms.given_electric_field(electric, normal, test, ds) for electric, ds in fields)
        return sum(terms, ufl.Form([]))


def _is_zero(electric: Any) -> bool:
    return isinstance(electric, ufl.classes.Zero)
