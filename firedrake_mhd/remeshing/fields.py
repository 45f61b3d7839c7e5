"""A state's fields and budgets on another mesh."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import firedrake as fd
import numpy as np
import ufl

from ..discrete.nodal import conserved_values, primitive_columns
from ..discrete.points import at_points, is_pointwise, places_of
from ..discrete.problem import DiscreteProblem
from ..errors import SetupError, as_point, refuse_if_any
from ..state import State

_REACH = 0.5  # How many old cells a finer mesh may bulge beyond a curved boundary.


def transfer(old: State, known: Any, problem: DiscreteProblem, new: State) -> Any:
    """Set the gas and the added fields. Returns H, less a `known` part, on the new mesh.

    The conserved unknowns are interpolated. Each is then a mean of old ones, and so positive, and
    their integrals are exact on a refinement.
    """
    for name in old.added_fields.keys() - new.added_fields.keys():
        raise SetupError(f"the field {name!r} would be lost: give make_problem what adds it")
    mesh = old.spaces.cells.mesh
    boundary = problem.boundary
    places = places_of(new.conserved.function_space())
    count = len(old.conserved)
    masses = [old.conserved[0] * tracer for tracer in old.tracers.values()]
    space = old.spaces.cells.nodal_vectors(count + len(masses))
    carried = fd.Function(space).interpolate(ufl.as_vector([*old.conserved, *masses]))
    rows = at_points(mesh, carried, places)
    if mesh.comm.allreduce((outside := np.isnan(rows[:, 0])).any()):
        rows[outside] = _beside(old, problem, carried, places[outside])
    rows[boundary.wall_nodes, 1 : count - 1] = boundary.along_walls(
        rows[boundary.wall_nodes, 1 : count - 1]
    )
    new.conserved.dat.data_wo[:] = rows[:, :count]
    for name, mass in zip(old.tracers, rows[:, count:].T, strict=True):
        new.tracers[name].dat.data_wo[:] = mass / rows[:, 0]
    for name in sorted(old.added_fields.keys() - old.tracers.keys()):
        values = interpolated(old.added_fields[name], problem.mesh).dat.data_ro
        new.added_fields[name].dat.data_wo[:] = values

    departure = old.view.magnetic_field - known
    # This space has its points inside the cells, and holds the old field on a refinement.
    degree = max(old.spaces.degree, 1) + abs(old.spaces.power)
    field = fd.Function(fd.VectorFunctionSpace(problem.mesh, "DG", degree, dim=len(departure)))
    field.dat.data_wo[:] = _near(mesh, departure, places_of(field.function_space()))
    return field


def interpolated(function: fd.Function, mesh: Any) -> fd.Function:
    """A Function of Lagrange elements, with the same ones on another mesh."""
    if not is_pointwise(function):
        raise SetupError(
            f"the Function {function.name()!r} does not have Lagrange elements, and cannot be "
            "interpolated: give remeshed a make_problem"
        )
    element, shape = function.ufl_element(), function.ufl_shape
    arguments = mesh, "CG" if element in ufl.H1 else "DG", int(np.max(element.degree()))
    space = (
        fd.TensorFunctionSpace(*arguments, shape=shape) if shape else fd.FunctionSpace(*arguments)
    )
    result = fd.Function(space, name=function.name())
    values = _near(function.function_space().mesh(), function, places_of(space))
    result.dat.data_wo[:] = values.reshape(result.dat.data_ro.shape)
    return result


def book(old: State, before: Mapping[str, float], new: State, after: Mapping[str, float]) -> None:
    """Carry the budgets over, and add what the diagnostics show the transfer to have changed."""
    new.budgets = old.budgets | {name: 0.0 for name in new.budgets if name not in old.budgets}
    totals = {"remesh_mass": "mass", "remesh_energy": "total_energy"}
    totals |= {f"{name}_added": f"{name}_total" for name in old.tracers}
    for budget, total in totals.items():
        change = (after[total] - before[total]) * (new.conserved.comm.rank == 0)
        new.budgets[budget] = new.budgets.get(budget, 0.0) + change


def _beside(
    old: State, problem: DiscreteProblem, carried: fd.Function, places: np.ndarray
) -> np.ndarray:
    """Outside the old mesh, the gas is extrapolated within the range of the nearest cell."""
    cells = old.spaces.cells
    count = len(old.conserved)

    def primitive(rows: np.ndarray) -> np.ndarray:
        gas = primitive_columns(problem.gas, rows[:, :count])
        return np.column_stack([*gas, rows[:, count:] / rows[:, :1]])

    corners = primitive(carried.dat.data_ro_with_halos)[cells.dofs(cells.nodal_space)]
    ranges = fd.Function(fd.VectorFunctionSpace(cells.mesh, "DG", 0, dim=2 * len(carried)))
    rows = cells.dofs(ranges.function_space())[:, 0]
    ranges.dat.data_wo[rows] = np.hstack([corners.min(axis=1), corners.max(axis=1)])
    values, *limits = np.hsplit(_near(cells.mesh, ufl.as_vector([*carried, *ranges]), places), 3)
    values = np.clip(primitive(values), *limits)
    gas = conserved_values(problem.gas, values[:, :count])
    return np.hstack([gas, values[:, :1] * values[:, count:]])


def _near(mesh: Any, expression: Any, places: np.ndarray) -> np.ndarray:
    values = at_points(mesh, expression, places, _REACH)
    missing = places[np.isnan(values).any(axis=tuple(range(1, values.ndim)))]
    place = as_point(missing[0]) if len(missing) else None
    refuse_if_any(mesh.comm, place and f"the new mesh reaches beyond the old one, at {place}")
    return values
