"""The distance from an exact solution."""

from __future__ import annotations

import firedrake as fd

from ..errors import SetupError
from ..model.calculus import check_mesh
from ..model.primitive import Primitive, component_count, field_expressions, fluid_expressions
from .quantities import expression_of
from .solution import Solution

_QUADRATURE_DEGREE = {1: 11, 2: 9, 3: 7}


def error_norms(simulation: Solution, exact: Primitive) -> dict[str, dict[str, float]]:
    """The relative errors of the present state. Call it on all ranks.

    The L1 norm of a vector is the sum of its components' norms. Where the exact quantity is zero
    everywhere, the error is absolute instead: its mean, and its root mean square.

    Args:
        simulation: Whose state to compare.
        exact: The exact solution at the simulation's time.

    Returns:
        For each of "density", "velocity", "pressure" and "magnetic_field", the "L1" and the "L2"
        error, as in `errors["velocity"]["L2"]`.
    """
    problem = simulation.problem
    state = simulation.state
    cells = state.spaces.cells
    components = state.spaces.components
    if not isinstance(exact, Primitive) or component_count(exact) != components:
        raise SetupError(f"exact must be a Primitive whose vectors have {components} entries")
    density, *velocity, pressure = fluid_expressions(exact)
    field = field_expressions(exact, problem.permeability, cells.geometry)
    check_mesh("the exact solution", [density, *velocity, pressure, *field], problem.mesh)
    shown = expression_of(simulation, "magnetic_field")
    pairs = {
        "density": ([state.density], [density]),
        "velocity": (state.velocity, velocity),
        "pressure": ([state.pressure], [pressure]),
        "magnetic_field": (shown, field),
    }
    integrands = []
    for computed, wanted in pairs.values():
        for parts in ([computed[k] - part for k, part in enumerate(wanted)], wanted):
            integrands += [sum(abs(part) for part in parts), sum(part**2 for part in parts)]

    # One form for all integrals compiles once, and evaluates the exact solution once.
    space = fd.VectorFunctionSpace(problem.mesh, "DG", 0, dim=len(integrands))
    measure = cells.geometry.dx(_QUADRATURE_DEGREE[cells.dimension])
    by_cell = fd.assemble(fd.inner(fd.as_vector(integrands), fd.TestFunction(space)) * measure)
    totals = cells.comm.allreduce(by_cell.dat.data_ro.sum(axis=0)).reshape(len(pairs), 4).tolist()
    volume = float(cells.volume)
    return {
        name: {"L1": error / (size or volume), "L2": (error_2 / (size_2 or volume)) ** 0.5}
        for name, (error, error_2, size, size_2) in zip(pairs, totals, strict=True)
    }
