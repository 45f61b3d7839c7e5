"""Heat conduction, along the field and across it."""

from __future__ import annotations

import warnings
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler
from firedrake.petsc import PETSc

from .. import stabilisers
from ..discrete.matrices import scale_matrix
from ..discrete.nodal import vertex_measure
from ..discrete.nodal_fields import NodalValues
from ..discrete.pointwise import expanded
from ..discrete.problem import DiscreteProblem, Problem, discretised
from ..errors import SetupError, checked_number, on_all_ranks
from ..model.gas import refuse_isothermal
from ..model.primitive import field_expressions
from ..model.terms import Process, Role
from ..stabilisers import NUMBERS
from ..state import State
from .broadening import Broadening
from .diffusing import DiffusingTerm, Diffusion
from .maximum_principle import MaximumPrinciple
from .saturation import Saturation

_SAME, _SUBSET = (
    PETSc.Mat.Structure.SAME_NONZERO_PATTERN,
    PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN,
)


@dataclass(frozen=True, eq=False)
class Conduction(DiffusingTerm):
    """The heat flux -κ ∇T, with T = p / ρ, implicitly. It makes no new extremum of T.

    Args:
        isotropic: A coefficient κ for all directions, in place of the next two.
        parallel: κ along the field. Where there is no field, it conducts nothing.
        perpendicular: κ across the field. The default is none.
        saturation: Caps the flux at this number times ρ T^(3/2). By default there is no cap.
        broadening: How to broaden a transition region, so that it passes the right heat to the
            corona on a coarse mesh. "adaptive" does so only beside cooling, and only where the
            cells do not resolve it. A temperature holds κ at its value there in all colder gas.
            None leaves κ as it is.
        name: What its columns in the history start with. `NAME_energy` is the heat from the walls.
        solver_parameters: PETSc options of its linear solves. The command line overrides them.
        options_prefix: What those start with there. The default is the name.
    """

    isotropic: Any = None
    _: KW_ONLY
    parallel: Any = None
    perpendicular: Any = None
    saturation: float | None = None
    broadening: float | Literal["adaptive"] | None = "adaptive"
    name: str = "conduction"

    def __post_init__(self) -> None:
        directed = self.parallel is not None or self.perpendicular is not None
        if directed == (self.isotropic is not None):
            raise SetupError("Conduction needs either isotropic, or parallel and any perpendicular")
        if self.saturation is not None:
            checked_number("saturation", self.saturation, above=0)
        if isinstance(self.broadening, str):
            if self.broadening != "adaptive":
                raise SetupError(
                    f'broadening must be "adaptive", a temperature or None, not {self.broadening!r}'
                )
        elif self.broadening is not None:
            checked_number("the temperature of broadening", self.broadening, above=0)
        super().__post_init__()

    def role(self) -> Role:
        return Role(conducts=True)

    def bind(self, problem: Problem, state: State) -> Process:
        refuse_isothermal(problem.gas, f"the term {self.name!r}")
        return _HeatFlow(self, discretised(problem), state)

    def _coefficients(self) -> dict[str, Any]:
        if self.isotropic is not None or self.parallel is self.perpendicular:
            return {"conductivity": self.parallel if self.isotropic is None else self.isotropic}
        given = {"perpendicular": self.perpendicular, "parallel": self.parallel}
        return {f"{key} conductivity": 0.0 if c is None else c for key, c in given.items()}


class _HeatFlow(Diffusion):
    def __init__(self, term: Conduction, problem: DiscreteProblem, state: State) -> None:
        boundary = problem.boundary
        cells = problem.cells
        self._walls = []
        for patch, wall in boundary.wall_states:
            if patch.gas.temperature is not None:
                nodes = np.setdiff1d(wall.nodes, boundary.inflow_nodes)
                self._walls.append((wall, nodes, wall.nodes.searchsorted(nodes)))
        free = np.ones(cells.layout.owned, dtype=bool)
        for _, nodes, _ in self._walls:
            free[nodes] = False
        for _, inflow in boundary.inflows:
            free[inflow.nodes[inflow.overwritten]] = False
        free[boundary.reservoir_nodes] = False
        super().__init__(term, problem, state, free[:, None, None].astype(float))

        trial, test = fd.TrialFunction(cells.nodal_space), fd.TestFunction(cells.nodal_space)
        is_section = cells.geometry.is_axisymmetric
        dx = cells.geometry.dx(1 + is_section if cells.simplex else 3)
        self._field = None
        self._gradients = []
        self._nodal_share = NUMBERS["NODAL_SHARE"] * ("nodal_conduction" in stabilisers.active())
        self._fades = "null_fading" in stabilisers.active()
        self._whole: Any = None
        space = cells.nodal_space
        if len(self._names) > 1:
            self._field = NodalValues("H", self._fields, list(self._fields.s.magnetic_field))
            _warn_of_no_field(problem)
            space = cells.nodal_matrices(cells.dimension)
            if cells.dimension > 1:
                lumped = dx if is_section else vertex_measure(cells.mesh)
                self._gradients = [fd.assemble(d * test * lumped).petscmat for d in fd.grad(trial)]
                self._along, self._part = (self._gradients[0].copy() for _ in range(2))
        self._conductivity = fd.Function(space)
        form = fd.dot(self._conductivity * fd.grad(trial), fd.grad(test)) * dx
        self._assemble = get_assembler(form, mat_type="aij").assemble
        self._matrix = self._assemble()
        self._principle = MaximumPrinciple(cells.comm, self._matrix.petscmat, free)

        self._broadening = None
        if term.broadening is not None and self._is_nonlinear:
            self._broadening = Broadening(
                problem, state, term.broadening, self._along_field, self._directions
            )
        elif term.broadening not in (None, "adaptive"):
            raise SetupError(
                f"{term.name!r} can broaden below a temperature only if its conductivity is a "
                "function of s.temperature"
            )
        self._saturation = Saturation(cells, term.saturation) if term.saturation else None
        self._unsaturated: Any = 1.0
        self._is_nonlinear |= self._saturation is not None

    def _along_field(self, gas: list[np.ndarray], time: float) -> Any:
        return self._coefficients(gas, time)[-1]

    def _effective(self, gas: list[np.ndarray], time: float) -> list[Any]:
        values = self._coefficients(gas, time)
        if self._broadening is not None and self._broadening.least is not None:
            values[-1] = np.maximum(values[-1], self._broadening.least)
        if self._saturation is not None:
            self._unsaturated = self._saturation.share(values, gas, self._directions(gas))
            values = [self._unsaturated * each for each in values]
        return values

    def _directions(self, gas: list[np.ndarray]) -> list[Any]:
        if self._field is None:
            return []
        field = self._field(gas, 0.0)
        size = np.broadcast_to(np.sqrt(sum(component**2 for component in field)), len(gas[0]))
        if self._fades:  # At a null, the field's direction is that of its error.
            size = np.maximum(size, NUMBERS["NULL_SHARE"] * self._principle.largest_around(size))
        return [component / np.where(size > 0, size, 1) for component in field]

    def _stiffness(self, *values: Any) -> Any:
        conductivity = self._conductivity.dat.data_wo
        dimension = self._cells.dimension
        if self._field is None:
            conductivity[:] = values[0]
            return self._assemble(tensor=self._matrix).petscmat
        across, along, *direction = values
        # Cells outnumber nodes, so a flux in each of them leaks across the field. One at each node
        # does not, but is blind to a checkerboard, and so has only a share. A saturated flux has
        # none, since a front would get only the mean of the caps on its two sides.
        share = self._nodal_share * self._unsaturated
        nodal = share * np.maximum(along - across, 0) if self._gradients else 0
        tensors = conductivity.reshape(-1, dimension, dimension)
        rest = along - across - nodal
        for i, k in np.ndindex(dimension, dimension):
            tensors[:, i, k] = across * (i == k) + rest * direction[i] * direction[k]
        in_cells = self._assemble(tensor=self._matrix).petscmat
        if not self._gradients:
            return in_cells
        weight = np.sqrt(nodal / self._cells.lumped_mass)
        self._along.zeroEntries()
        for gradient, component in zip(self._gradients, direction, strict=False):
            gradient.copy(self._part, _SAME)
            scale_matrix(self._part, weight * component, None)
            self._along.axpy(1, self._part, _SAME)
        self._whole = self._along.transposeMatMult(self._along, self._whole)
        self._whole.axpy(1, in_cells, _SUBSET)
        return self._whole

    def _stepped(
        self,
        gas: list[np.ndarray],
        drifted: list[np.ndarray],
        span: tuple[float, float],
        is_estimate: bool,
    ) -> tuple[list[np.ndarray], np.ndarray]:
        old, alone = gas[-1] / gas[0], drifted[-1] / drifted[0]
        per_volume = self._gas.internal_energy(drifted[0], drifted[0])
        capacity = self._cells.lumped_mass * per_volume
        new = self._steps.step(capacity, old, alone - old, self._hold, span, is_estimate)[1]
        new = self._principle.enforced(old, alone, new, capacity)
        return drifted[1:-1], per_volume * (new - alone)

    def _hold(self, values: np.ndarray, time: float) -> None:
        for wall, nodes, rows in self._walls:
            wall.move_to(time)
            values[nodes] = wall.temperature[rows]


def _warn_of_no_field(problem: DiscreteProblem) -> None:
    cells = problem.cells
    field = field_expressions(problem.initial, problem.permeability, cells.geometry)
    with on_all_ranks(cells.comm):
        if all(expanded(component) == 0 for component in field) and cells.comm.rank == 0:
            warnings.warn(
                "there is no initial field, and without one the parallel conductivity conducts "
                "nothing. For all directions, give Conduction(isotropic=...)",
                stacklevel=2,
            )
