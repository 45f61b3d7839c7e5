"""The two ways to evaluate a step: from the forms alone, or from the tuned kernels."""

from __future__ import annotations

from abc import ABC, abstractmethod

import firedrake as fd
from firedrake.petsc import PETSc

from ..discrete.problem import DiscreteProblem
from ..state import State
from ..support.heap import release_freed_memory
from .boundaries.open_field import OpenField
from .coupling.cell_loops import CellLoops
from .coupling.form_equations import FormEquations
from .coupling.kernel_equations import KernelEquations
from .coupling.protocols import Equations
from .damping.assembled import FormDamping
from .damping.protocol import Damping
from .damping.resistivity_kernel import KernelDamping
from .locking.nodal_field import NodalField
from .measures.form_measures import FormMeasures
from .measures.kernel_measures import KernelMeasures
from .measures.shared import Measures
from .numbering import FieldNumbering
from .ohms_law.added_terms import AddedTerms
from .ohms_law.diffusion import Diffusion
from .ohms_law.electric_fields import OhmsLaw
from .preconditioners.algebra.mass_inverse import MassInverse, TunedMassInverse
from .preconditioners.base import Preconditioner
from .preconditioners.fourier import FourierPreconditioner
from .preconditioners.guide_field import GuideFieldPreconditioner
from .preconditioners.local import CoupledLocalPreconditioner, LocalPreconditioner
from .preconditioners.local_factors import LocalFactors
from .preconditioners.mass import MassPreconditioner
from .preconditioners.ohm import OhmPreconditioner
from .preconditioners.resistive import ResistivePreconditioner
from .preconditioners.velocity import VelocityPreconditioner
from .solve.choice import AssembledSolver, SolverChoice, Solvers
from .solve.options import Options


class Backend(ABC):
    """The parts of the method in one of the two ways.

    Attributes:
        mass: An approximate inverse of the mass matrix of H.
    """

    equations: Equations
    measures: Measures
    damping: Damping
    mass: MassInverse

    def __init__(self, state: State, numbering: FieldNumbering) -> None:
        self._state = state
        self.numbering = numbering
        self.at_nodes = NodalField(state.spaces, numbering)

    @abstractmethod
    def solvers(
        self, options: Options, diffusion: Diffusion, ohm: OhmPreconditioner | None
    ) -> Solvers:
        """Build the solvers of its equations."""


class FormBackend(Backend):
    """The definition of the step. It assembles everything, and has none of this step's kernels."""

    equations: FormEquations

    def __init__(
        self,
        problem: DiscreteProblem,
        state: State,
        numbering: FieldNumbering,
        law: OhmsLaw,
        equilibrium: list[fd.Function] | None,
        open_field: OpenField,
        artificial_factor: float,
    ) -> None:
        super().__init__(state, numbering)
        spaces = state.spaces
        self.equations = FormEquations(problem, state, numbering, law, equilibrium, open_field)
        self.mass = MassInverse(spaces, numbering, self.equations.scale)
        self.measures = measures = FormMeasures(problem, spaces, equilibrium)
        self.damping = FormDamping(spaces, measures, problem.permeability, artificial_factor)

    def solvers(
        self, options: Options, diffusion: Diffusion, ohm: OhmPreconditioner | None
    ) -> Solvers:
        return AssembledSolver(self.numbering, self.equations, options)


class KernelBackend(Backend):
    """The default, which needs no matrix."""

    equations: KernelEquations
    mass: TunedMassInverse

    def __init__(
        self,
        problem: DiscreteProblem,
        state: State,
        numbering: FieldNumbering,
        added: AddedTerms | None,
        open_field: OpenField,
        artificial_factor: float,
    ) -> None:
        super().__init__(state, numbering)
        spaces = state.spaces
        loops = CellLoops(problem, spaces, numbering)
        self.equations = KernelEquations(problem, state, loops, self.at_nodes, added, open_field)
        release_freed_memory()
        self.mass = TunedMassInverse(spaces, loops)
        self.measures = measures = KernelMeasures(spaces, problem.boundary, loops)
        self.damping = KernelDamping(loops, measures, artificial_factor)

    def solvers(
        self, options: Options, diffusion: Diffusion, ohm: OhmPreconditioner | None
    ) -> Solvers:
        state = self._state
        spaces = self._state.spaces
        equations = self.equations
        stiff: list[Preconditioner] = [] if ohm is None else [ohm]
        stiff.append(ResistivePreconditioner(diffusion))
        if spaces.cells.dimension == 2:
            stiff.append(GuideFieldPreconditioner(state, equations, self.mass, options))
        if spaces.is_lowest_on_hexahedra and not options.chooses("stiff_"):
            stiff.append(FourierPreconditioner(spaces, equations))
        can_factorise = PETSc.Sys.hasExternalPackage("mumps") and not options.chooses("stiff_")
        if spaces.cells.dimension == 3 and can_factorise:
            factors = LocalFactors(spaces, equations, self.mass, options)
            stiff.append(LocalPreconditioner(factors, options))
            stiff.append(CoupledLocalPreconditioner(factors, options))
        stiff.append(VelocityPreconditioner(state, equations, self.mass, options))
        offered = [] if "pc_type" in options.chosen else stiff
        return SolverChoice(spaces, equations, [*offered, MassPreconditioner(self.mass)], options)
