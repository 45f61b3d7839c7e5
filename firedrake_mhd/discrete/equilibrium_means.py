"""The terms of a declared equilibrium's equations, as means around the nodes.

They are those of the user's expressions, tested with the nodes' basis functions, so that jumps and
piecewise fields have a meaning.
"""

from __future__ import annotations

from typing import Any

import firedrake as fd
import numpy as np
import ufl

from ..model.calculus import lifted
from ..model.gas import IsothermalGas
from ..model.primitive import field_expressions, fluid_expressions
from .nodal import nodal_function
from .problem import DiscreteProblem

_DEGREES = (8, 6)  # The difference between these rules bounds the quadrature's error.


class EquilibriumMeans:
    """Each dictionary has an array (owned node, component) for each name of :meth:`_integrands`.

    Attributes:
        given: The UFL of the density, the velocity, the pressure, the field and gravity.
        inside: The flags of the nodes that are on no boundary. Only those have terms of their own.
        raw: The means.
        smooth: Those averaged over the neighbours inside, which evens out a mesh's irregularity.
        errors: Bounds on the quadrature's errors, as sizes.
        slope: About 2 / h at each node.
    """

    def __init__(self, problem: DiscreteProblem) -> None:
        state = problem.equilibrium
        assert state is not None
        cells = self._cells = problem.cells
        self._problem = problem
        density, *velocity, pressure = fluid_expressions(state)
        gravity = problem.nodal_gravity
        self.given = {
            "density": density,
            "velocity": lifted(velocity),
            "pressure": pressure,
            "field": lifted(field_expressions(state, problem.permeability, cells.geometry)),
            "gravity": lifted([] if gravity is None else gravity.expressions),
        }
        everywhere = np.ones(len(problem.boundary.facets.cells), bool)
        self.inside = problem.boundary.areas(everywhere) == 0
        self.inside &= ~cells.is_on_axis(cells.node_radii)

        integrands = self._integrands()
        ends = np.cumsum([width for width, _ in integrands.values()])
        fine, coarse = (self._integrate(integrands, degree) for degree in _DEGREES)

        def named(table: np.ndarray) -> dict[str, np.ndarray]:
            return dict(zip(integrands, np.hsplit(table, ends[:-1]), strict=True))

        self.raw, self.smooth = named(fine), named(self._smoothed(fine))
        errors = named(self._smoothed(np.abs(fine - coarse), passes=4))
        self.errors = {name: 8 * np.linalg.norm(rows, axis=1) for name, rows in errors.items()}
        ones = np.ones(cells.local_nodes.shape)
        slopes = cells.sum_at_nodes(2 * ones / cells.shortest_edges()[:, None])
        self.slope = self._smoothed((slopes / cells.sum_at_nodes(ones))[:, None])[:, 0]

    def size(self, name: str) -> np.ndarray:
        """That of a smooth mean."""
        return np.linalg.norm(self.smooth[name], axis=1)

    def magnitude(self, name: str) -> np.ndarray:
        """The root mean square of a given quantity around each node."""
        return np.sqrt(self.smooth[f"{name} squared"][:, 0])

    def spread(self, name: str) -> np.ndarray:
        """Its standard deviation there."""
        return np.sqrt(np.maximum(self.magnitude(name) ** 2 - self.size(name) ** 2, 0))

    def _integrands(self) -> dict[str, tuple[int, Any]]:
        """Their numbers of components, and their UFL as functions of as many test functions."""
        problem, geometry = self._problem, self._cells.geometry
        density, velocity, pressure, field, gravity = self.given.values()

        def plain(value: Any) -> tuple[int, Any]:
            value = value if ufl.as_ufl(value).ufl_shape else ufl.as_vector([value])
            return len(value), lambda test: fd.inner(value, test)

        def stressed(stress: Any) -> tuple[int, Any]:
            return 3, lambda test: -fd.inner(stress, geometry.gradient(test))

        def carried(flux: Any, source: Any = 0) -> tuple[int, Any]:
            return 1, lambda test: fd.dot(flux, lifted(fd.grad(test[0]))) + source * test[0]

        maxwell = fd.outer(field, field) - fd.dot(field, field) / 2 * fd.Identity(3)
        integrands = {
            "push": stressed(-pressure * fd.Identity(3)),
            "weight": plain(density * gravity),
            "lorentz": stressed(problem.permeability * maxwell),
        }
        for name, value in self.given.items():
            if name != "velocity" or problem.equilibrium_flows:
                integrands |= {name: plain(value), f"{name} squared": plain(fd.inner(value, value))}
        if not problem.equilibrium_flows:
            return integrands
        shear = geometry.gradient(velocity)
        spin = fd.Constant(np.zeros(3) if problem.frame is None else problem.frame.spin(0.0))
        integrands["inertia"] = plain(-density * shear * velocity)
        integrands["coriolis"] = plain(2 * density * fd.cross(velocity, spin))
        integrands["mass"] = carried(density * velocity)
        if not isinstance(problem.gas, IsothermalGas):
            internal = problem.gas.internal_energy(density, pressure)
            integrands["heat"] = carried(internal * velocity, -pressure * fd.tr(shear))
        electric = fd.cross(field, velocity)
        integrands["induction"] = 3, lambda test: -fd.dot(electric, geometry.mirrored_curl(test))
        return integrands

    def _integrate(self, integrands: dict[str, tuple[int, Any]], degree: int) -> np.ndarray:
        cells = self._cells
        total = sum(width for width, _ in integrands.values())
        tests = iter(fd.TestFunction(nodal_function(cells, total).function_space()))
        integrand = sum(
            tested(ufl.as_vector([next(tests) for _ in range(width)]))
            for width, tested in integrands.values()
        )
        sums = fd.assemble(integrand * cells.geometry.dx(degree)).dat.data_ro
        return sums / cells.lumped_mass[:, None]

    def _smoothed(self, values: np.ndarray, passes: int = 2) -> np.ndarray:
        cells = self._cells
        table = np.zeros((cells.layout.size, values.shape[1] + 1))
        weights = cells.lumped_mass[self.inside, None]
        table[np.flatnonzero(self.inside)] = np.hstack([weights * values[self.inside], weights])
        for column in range(table.shape[1]):
            entries = table[:, column].copy()
            for _ in range(passes):
                cells.layout.update(entries)
                means = entries[cells.local_nodes].mean(axis=1, keepdims=True)
                shares = np.broadcast_to(means, cells.local_nodes.shape)
                entries[: cells.layout.owned] = cells.sum_at_nodes(shares)
            table[:, column] = entries
        return (table[:, :-1] / table[:, -1:])[: cells.layout.owned]
