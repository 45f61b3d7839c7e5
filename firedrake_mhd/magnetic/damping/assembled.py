"""Evaluates the artificial resistivity of resistivity_forms.py."""

from __future__ import annotations

from typing import Any

import firedrake as fd
import numpy as np
import ufl

from ... import stabilisers
from ...discrete.field_basis import has_stepwise_curl
from ...discrete.geometry import reference
from ...discrete.nodal import interpolation, nodal_function
from ...discrete.spaces import FieldSpaces
from ...model.calculus import lifted
from ..measures.cell_means import CellMeans
from ..measures.form_measures import FormMeasures
from .resistivity_forms import Cell, artificial_resistivity, ratio, smoothness


class FormDamping:
    """A :class:`Damping`, which multiplies the resistivity by `factor`."""

    def __init__(
        self, spaces: FieldSpaces, measures: FormMeasures, permeability: float, factor: float
    ) -> None:
        cells = self._cells = spaces.cells
        constants = fd.FunctionSpace(cells.mesh, "DG", 0)
        self._rows = cells.dofs(constants)[:, 0]
        self._dt = fd.Constant(1.0)
        self._velocity = nodal_function(cells, spaces.components)
        self._drift = fd.Function(constants)
        size = fd.Function(constants)
        size.dat.data_wo[self._rows] = measures.sizes
        current = measures.current
        average = self._average = measures.nodal_current

        jacobian = ufl.Jacobian(cells.mesh)
        first = {"current": current, "average": average}
        first |= {"average_rises": ufl.grad(average) * jacobian}
        first |= {"velocity_rises": ufl.grad(self._velocity) * jacobian}
        is_across = (cells.dimension, spaces.components) == (2, 3)
        first |= {"across": self._velocity[2]} if is_across else {}
        self._first = CellMeans(spaces, first, on_reference=True)
        if has_stepwise_curl(spaces):
            current = self._first["current"]
        departure = current - self._expected_current(spaces)
        second = {"noise": (departure, departure), "beyond": (departure, current)}
        second |= {"own": (current, current), "averaged": (average, average)}
        means = self._second = CellMeans(
            spaces, {name: ufl.dot(*pair) for name, pair in second.items()}, on_reference=True
        )

        # The excess fades in a uniform field, where round-off would set it.
        faint = 1e-16 * measures.field["squared"] / size**2
        norms = ufl.sqrt(means["own"]) * ufl.sqrt(means["own"] + means["averaged"])
        cell = Cell(
            dt=self._dt,
            size=size,
            to_speed=fd.Constant(permeability) / measures.gas["density"],
            sound=measures.gas["sound"],
            speed=measures.gas["speed"],
            across=self._first["across"] if is_across else 0,
            drift=self._drift,
            slopes=self._velocity_gradient(spaces),
            field=measures.field["field"],
            squared=measures.field["squared"],
            twist=measures.field["twist"],
            noise=means["noise"],
            excess=ratio(ufl.max_value(means["beyond"], 0), norms + faint),
            strength=ufl.max_value(means["own"], means["averaged"]),
        )
        resistivity = artificial_resistivity(cell, fd.Constant(factor), stabilisers.active())
        pairs = fd.VectorFunctionSpace(cells.mesh, "DG", 0, dim=2)
        self._results = fd.Function(pairs)
        self._evaluate = interpolation(
            ufl.as_vector([resistivity, smoothness(cell)]), self._results
        )

    def resistivity(
        self, velocity: np.ndarray, drift: np.ndarray | None, dt: float
    ) -> tuple[np.ndarray, np.ndarray]:
        self._dt.assign(dt)
        self._velocity.dat.data_wo[:] = velocity
        if drift is not None:
            self._drift.dat.data_wo[self._rows] = drift
        self._first.update()
        self._second.update()
        self._evaluate()
        resistivity, smooth = self._results.dat.data_ro[self._rows].T
        return resistivity, smooth

    def _expected_current(self, spaces: FieldSpaces) -> Any:
        """What the elements can hold of ĵ. They are not to blame for the rest."""
        mesh = self._cells.mesh
        mean = self._first["average"]
        if not spaces.is_lowest_on_hexahedra:
            return mean if has_stepwise_curl(spaces) else self._average
        # Each reference component of their curl varies along its own direction only.
        rises = ufl.JacobianInverse(mesh) * self._first["average_rises"]
        place = ufl.classes.CellCoordinate(mesh)
        varying = ufl.as_vector([rises[r, r] * (place[r] - 0.5) for r in range(3)])
        return mean + ufl.Jacobian(mesh) * varying

    def _velocity_gradient(self, spaces: FieldSpaces) -> Any:
        """From the mean rises along the reference axes, and the mean inverse Jacobian."""
        cells = self._cells
        dimension = self._cells.dimension
        points = reference.quadrature(dimension, cells.simplex, spaces.quadrature_degree)[0]
        inverse = fd.Function(fd.TensorFunctionSpace(cells.mesh, "DG", 0))
        means = np.linalg.inv(cells.jacobians(points)).mean(axis=1)
        inverse.dat.data_wo.reshape(-1, dimension, dimension)[self._rows] = means
        slopes = self._first["velocity_rises"] * inverse
        rows = [lifted([slopes[c, k] for k in range(dimension)]) for c in range(spaces.components)]
        return ufl.as_matrix([*map(list, rows), [0, 0, 0]][:3])
