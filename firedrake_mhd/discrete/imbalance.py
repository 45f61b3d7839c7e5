"""Warning of a declared equilibrium whose forces do not cancel.

The forces are those of the user's expressions, tested with the nodes' basis functions, so that
jumps and piecewise fields have a meaning. The residual is held against the forces that remain
when the field's pressure and tension have cancelled, so a strong field hides no error in the gas.
"""

from __future__ import annotations

import warnings
from typing import Any

import firedrake as fd
import numpy as np

from ..errors import on_all_ranks
from ..model.calculus import lifted
from ..model.primitive import field_expressions, fluid_expressions
from .geometry.cells import Cells
from .nodal import at_nodes, nodal_function, row_dots
from .problem import DiscreteProblem
from .watch import variables

_TOLERANCE = 0.02  # Of the sum of the forces' sizes.
_WEAK = 1e-3  # A force below this fraction of the pressure over the domain's size is none.
_INTERPOLATION = 0.25  # How much of its variation over a cell a Function's values may be off.
_STILL = 1e-10  # A Mach number that counts as rest.
_DEGREES = (8, 6)  # The difference between these rules bounds the quadrature's error.


def warn_of_imbalance(problem: DiscreteProblem) -> None:
    """Warn on the first rank of a flow, and of an imbalance that the mesh cannot explain."""
    if problem.equilibrium is None:
        return
    cells = problem.cells
    faults = []
    with np.errstate(all="ignore"):
        imbalance, forces = _Forces(problem).imbalance()
    size, forces_there, place = _largest(cells, imbalance, forces)
    if size:
        faults.append(
            f"grad p - ρ g - μ j × H has the size {size:.3g} at {place}, which is "
            f"{size / forces_there:.0%} of the sum of those forces"
        )
    fluid = at_nodes(cells, "the equilibrium", fluid_expressions(problem.equilibrium)).dat.data_ro
    speed, sound = _size(fluid[:, 1:-1]), problem.gas.sound_speed(fluid[:, 0], fluid[:, -1])
    fastest, _, place = _largest(cells, np.where(speed > _STILL * sound, speed, 0), sound)
    if fastest:
        faults.append(f"it has the speed {fastest:.3g} at {place}, but a flow belongs in `initial`")
    with on_all_ranks(cells.comm):
        if faults and cells.comm.rank == 0:
            warnings.warn(
                f"the equilibrium is out of balance: {'; '.join(faults)}. Its density, pressure "
                "and field are held as a state at rest all the same, by whatever force that takes",
                stacklevel=4,
            )


def _largest(cells: Cells, sizes: np.ndarray, scales: np.ndarray) -> tuple[float, float, str]:
    """The largest size on any rank, with its node's scale and place."""
    found = (0.0, 0.0, "")
    if sizes.any():
        node = int(np.argmax(sizes))
        found = (sizes[node], scales[node], cells.locate_node(node))
    return max(cells.comm.allgather(found))


class _Forces:
    """Means around the nodes inside the domain."""

    def __init__(self, problem: DiscreteProblem) -> None:
        state = problem.equilibrium
        assert state is not None
        self._cells = problem.cells
        self._permeability = problem.permeability
        self._density, *_, self._pressure = fluid_expressions(state)
        self._field = lifted(field_expressions(state, problem.permeability, problem.cells.geometry))
        self._gravity = lifted(
            [] if problem.steady_gravity is None else problem.steady_gravity.expressions
        )
        self._inside = (
            problem.boundary.areas(np.ones(len(problem.boundary.facets.cells), bool)) == 0
        )
        self._inside &= ~problem.cells.is_on_axis(problem.cells.node_radii)

    def imbalance(self) -> tuple[np.ndarray, np.ndarray]:
        """The residual's size where it is plain and 0 elsewhere, and the sum of the forces."""
        fine, coarse = (self._integrate(degree) for degree in _DEGREES)
        push, weight, lorentz, field, scalars = np.hsplit(self._smoothed(fine), [3, 6, 9, 12])
        squared, p, p_squared, rho, rho_squared, gravity, slope = scalars.T
        errors = self._smoothed(np.abs(fine - coarse)[:, :9], passes=4).reshape(-1, 3, 3)
        errors = 8 * np.linalg.norm(errors, axis=2)

        gas, gas_forces = push + weight, _size(push) + _size(weight)
        length = self._cells.extent
        gas_doubt = _TOLERANCE * gas_forces + _WEAK * p / length + errors[:, 0] + errors[:, 1]
        if _is_interpolated(self._pressure):
            gas_doubt += _INTERPOLATION * _spread(p_squared, p**2) * slope
        if _is_interpolated(self._density) or _is_interpolated(self._gravity):
            gas_doubt += _INTERPOLATION * _spread(rho_squared, rho**2) * gravity
        strength = np.sqrt(squared)
        turning = _spread(squared, row_dots(field, field))
        stress_error = 1e-12 * strength + _INTERPOLATION * turning * _is_interpolated(self._field)
        field_doubt = _TOLERANCE * _size(lorentz) + errors[:, 2]
        field_doubt += self._permeability * strength * stress_error * slope

        residual = _size(gas + lorentz)
        # However uncertain the Lorentz force is, it has no part along the field.
        along = np.abs(row_dots(gas, field))
        plain_along = along > gas_doubt * strength + 2 * turning * gas_forces
        plain = residual > gas_doubt + field_doubt
        size = np.where(plain, residual, np.where(plain_along, along / strength, 0))
        forces = gas_forces + np.where(plain, _size(lorentz), 0)
        return np.where(self._inside, size, 0), forces

    def _integrate(self, degree: int) -> np.ndarray:
        """Columns: the three forces, H, and the scalars that `imbalance` names."""
        cells = self._cells
        field = self._field
        pressure, density = self._pressure, self._density
        tests = fd.TestFunction(nodal_function(cells, 19).function_space())

        def divergence(stress: Any, first: int) -> Any:
            return -fd.inner(stress, cells.geometry.gradient([tests[first + k] for k in range(3)]))

        squared = fd.dot(field, field)
        maxwell = self._permeability * (fd.outer(field, field) - squared / 2 * fd.Identity(3))
        plain = [0, 0, 0, *(density * self._gravity[k] for k in range(3)), 0, 0, 0]
        plain += [*(field[k] for k in range(3)), squared, pressure, pressure**2]
        plain += [density, density**2, fd.sqrt(fd.dot(self._gravity, self._gravity)), 0]
        integrand = divergence(-pressure * fd.Identity(3), 0) + divergence(maxwell, 6)
        integrand += sum(value * tests[k] for k, value in enumerate(plain))
        sums = fd.assemble(integrand * cells.geometry.dx(degree)).dat.data_ro.copy()
        sums /= cells.lumped_mass[:, None]
        sums[:, -1] = self._inverse_spacing()
        return sums

    def _inverse_spacing(self) -> np.ndarray:
        cells = self._cells
        ones = np.ones(cells.local_nodes.shape)
        return cells.sum_at_nodes(2 * ones / cells.shortest_edges()[:, None]) / cells.sum_at_nodes(
            ones
        )

    def _smoothed(self, values: np.ndarray, passes: int = 2) -> np.ndarray:
        """Averaged over the neighbours that are inside, which evens out a mesh's irregularity."""
        cells = self._cells
        table = np.zeros((cells.layout.size, values.shape[1] + 1))
        weights = cells.lumped_mass[self._inside, None]
        table[np.flatnonzero(self._inside)] = np.hstack([weights * values[self._inside], weights])
        for column in range(table.shape[1]):
            entries = table[:, column].copy()
            for _ in range(passes):
                cells.layout.update(entries)
                means = entries[cells.local_nodes].mean(axis=1, keepdims=True)
                shares = np.broadcast_to(means, cells.local_nodes.shape)
                entries[: cells.layout.owned] = cells.sum_at_nodes(shares)
            table[:, column] = entries
        return (table[:, :-1] / table[:, -1:])[: cells.layout.owned]


def _is_interpolated(expression: Any) -> bool:
    functions = (v for v in variables([expression]) if isinstance(v, fd.Function))
    return any(function.ufl_element().family() != "Real" for function in functions)


def _size(vectors: np.ndarray) -> np.ndarray:
    return np.linalg.norm(vectors, axis=1)


def _spread(mean_square: np.ndarray, squared_mean: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(mean_square - squared_mean, 0))
