"""All that lives on one mesh. A start, a restart and a remeshing build it alike."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from . import settings
from .analysis.diagnostics import Diagnostics
from .discrete.imbalance import declared_forces
from .discrete.nodal_data import DeclaredForces
from .discrete.problem import DiscreteProblem, Problem
from .discrete.spaces import FieldSpaces
from .errors import SetupError
from .euler.protocol import EulerSolver, EulerStepper
from .magnetic.solve.options import Options
from .magnetic.step import MagneticStep
from .model.gas import IsothermalGas
from .model.terms import has_method
from .physics.bath import Bath
from .physics.gathering import bind_gravity, bind_terms, follow_drivers, gravity_terms, ohm_terms
from .state import State
from .stepping.attraction import Attraction
from .stepping.spin_up import SpinUp
from .stepping.splitting import StrangSplitting
from .stepping.surroundings.following import Following
from .support.heap import destroy_dropped, forget, release_freed_memory

# In the state's memory: its gas, and the forces that it was declared under.
EQUILIBRIUM = "equilibrium"


class Discretisation:
    """The nodes and the elements of a problem, its unknowns on those, and their steppers.

    Args:
        problem: What to solve.
        chosen: The checked keywords of a Simulation.
        initial_field: Whether to set H from the problem's. Else it is zero, for the caller to set.
        declared_earlier: Gives the forces of the equilibrium's declaration, if they have changed.

    Attributes:
        problem: The problem, with its values at the nodes.
        state: The unknowns.
        magnetic: The step of the field.
        spin_up: What follows the user's changes of a frame's rotation, or None.
        splitting: The whole step, with the clock.
    """

    def __init__(
        self,
        problem: Problem,
        chosen: Mapping[str, Any],
        initial_field: bool,
        declared_earlier: Callable[[DiscreteProblem], DeclaredForces | None],
    ) -> None:
        problem = self.problem = DiscreteProblem(problem)
        element = chosen["field_family"], chosen["field_degree"]
        state = self.state = State(
            problem, FieldSpaces(problem.cells, problem.components, *element)
        )
        attracting = gravity_terms(problem)
        attraction = Attraction(problem, state, attracting) if attracting else None
        if problem.equilibrium_gas is not None:
            problem.declared = declared_earlier(problem) or declared_forces(problem)
            _remember_declaration(problem, state)
        stepper, has_gravity = _bind_euler(chosen["euler"], problem)
        gravity = bind_gravity(problem, state) if problem.accelerates and not has_gravity else None
        release_freed_memory()
        options = Options(chosen["solver_parameters"], chosen["options_prefix"])
        factor = chosen["artificial_resistivity"]
        self.magnetic = MagneticStep(
            problem, state, ohm_terms(problem), factor, options, initial_field
        )
        terms = bind_terms(problem, state)
        follow_drivers(problem, state)
        far_field = self.magnetic.open_field.far
        self._following = None if far_field is None else Following(problem, state, far_field)
        self.spin_up = None if problem.frame is None else SpinUp(problem, problem.frame, state)
        self.splitting = StrangSplitting(
            state,
            stepper,
            self.magnetic,
            gravity,
            settings.step_limits(chosen),
            permeability=problem.permeability,
            terms=terms,
            surroundings=self._following,
            spin_up=self.spin_up,
            attraction=attraction,
            bath=Bath(problem.gas, state) if isinstance(problem.gas, IsothermalGas) else None,
        )
        self._diagnostics = Diagnostics(problem, state, self.magnetic.measures)
        forget(problem.cells, "vertices")
        destroy_dropped(problem.mesh.comm)
        release_freed_memory()

    def start(self, is_initial: bool) -> None:
        """Take the state, once it is set, as what the boundaries begin with."""
        self.magnetic.open_field.start(self.splitting.clock.time, is_initial)
        if self._following is not None:
            self._following.start()
        if self.spin_up is not None:
            self.spin_up.start(self.splitting.clock.time)

    def follow_user(self, thoroughly: bool = False) -> None:
        """Take in the data that the user may change between steps, and refuse other changes."""
        self.problem.refresh(thoroughly)
        self.state.view.refuse_writes(thoroughly)

    def diagnostics(self) -> dict[str, float]:
        """The history's row for the present state."""
        return self._diagnostics.measure(self.splitting.clock)


def _remember_declaration(problem: DiscreteProblem, state: State) -> None:
    assert problem.equilibrium_gas is not None
    if problem.equilibrium_flows:
        state.add_budget("equilibrium_mass")
    if problem.nodal_gravity is not None:
        rows = np.hstack([problem.equilibrium_gas, *problem.declared])
        state.remembered(EQUILIBRIUM, rows.shape[1]).dat.data_wo[:] = rows


def _bind_euler(euler: EulerSolver, problem: DiscreteProblem) -> tuple[EulerStepper, bool]:
    """The stepper, and whether gravity is its job."""
    stepper: Any = euler.bind(problem)
    name = type(euler).__name__
    takes_forces = has_method(stepper, "take_forces")
    if problem.equilibrium is not None and not takes_forces:
        raise SetupError(
            f"{name} cannot hold an equilibrium: its pressure force and dissipation would have to "
            "see only the departure from it. Use GraphViscosity, or leave out `equilibrium`"
        )
    if problem.initial.tracers and not getattr(stepper, "carries_tracers", False):
        raise SetupError(
            f"{name} does not carry tracers, which move with the solver's own mass fluxes. Use "
            "GraphViscosity, or give its stepper `carries_tracers = True`"
        )
    if problem.geometry == "axisymmetric" and not getattr(stepper, "knows_axisymmetry", False):
        raise SetupError(
            f"{name} does not have the terms of axisymmetry. Use GraphViscosity, or give its "
            "stepper `knows_axisymmetry = True`"
        )
    has_forces = takes_forces and problem.has_body_forces
    if has_forces:
        stepper.take_forces()
        gravity = problem.nodal_gravity
        if gravity is not None and gravity.has_own_part and not gravity.is_balanced:
            raise SetupError(
                f"{name} applies gravity itself, and does not know the gas's own. Pass "
                "take_forces on to the built-in stepper, or leave that method out"
            )
    return stepper, has_forces
