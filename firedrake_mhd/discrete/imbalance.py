"""The true imbalance of a declared equilibrium, apart from the inaccuracy of its data.

The steps subtract all that they would do to the equilibrium. What is found here is then added
again, so that a declaration removes the scheme's error and nothing else.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
import ufl
from ufl.corealg.traversal import unique_pre_traversal

from ..errors import SetupError, warn_on_first_rank
from ..model.primitive import fluid_expressions
from .equilibrium_means import EquilibriumMeans
from .geometry.cells import Cells
from .nodal import at_nodes, row_dots, unit_rows, widened
from .nodal_data import DeclaredForces
from .problem import DiscreteProblem

_TOLERANCE = 0.02  # Of the sum of the terms' sizes: what data may be off by, and draws no warning.
_BIAS = 0.25  # The share of that which they may be off by on average.
_WEAK = 1e-3  # In data, a force below this fraction of the pressure over the domain's size is none.
_INTERPOLATION = 0.25  # How much of its variation over a cell a Function's values may be off.
_ROUND_OFF = 1e-12
_SLIGHT_INDUCTION = 1e-4  # Of its terms. Expressions with less are held, and not refused.
_REGIONS = 4  # Along each axis.
_TILT = 0.1  # By how much a polygon's normals may miss those of a curved wall.
_KINKS = (ufl.classes.Conditional, ufl.classes.Abs, ufl.classes.MinValue, ufl.classes.MaxValue)


class _Doubt(NamedTuple):
    """How far an equation's residual may be off at each node.

    Attributes:
        noise: At the most.
        bias: In the same direction over a whole region.
    """

    noise: np.ndarray
    bias: np.ndarray

    def plus(self, other: _Doubt) -> _Doubt:
        return _Doubt(self.noise + other.noise, self.bias + other.bias)


def declared_forces(problem: DiscreteProblem) -> DeclaredForces:
    """Warns of a large imbalance, and refuses one that cannot act. Call it on all ranks."""
    pull = problem.pull_on_equilibrium()
    rest, count = problem.equilibrium_gas, problem.components
    assert rest is not None
    rates = np.zeros((len(rest), count + 2))
    with np.errstate(all="ignore"):
        judge = _Judge(problem)
        means = judge.means
        _refuse_flow_at_walls(problem, means)
        force = rest[:, :1] * judge.acceleration()[:, :count]
        if problem.equilibrium_flows:
            judge.refuse_induction()
            rates[:, 0] = rest[:, 0] * judge.relative_rate("mass", "density")
        if "heat" in means.raw:
            rates[:, -1] = rest[:, -1] * judge.relative_rate("heat", "pressure")
        # A strong field answers a force across it within its own step.
        field = np.nan_to_num(means.smooth["field"][:, :count])
        stiffness = problem.permeability * row_dots(field, field)
        share, along = stiffness / (stiffness + problem.gas.gamma * rest[:, -1]), unit_rows(field)
    on_field = share[:, None] * (force - along * row_dots(force, along)[:, None])
    rates[:, 1:-1] = force - on_field
    if judge.findings:
        warn_on_first_rank(
            problem.cells.comm,
            f"the equilibrium is out of balance: {'; '.join(judge.findings)}. That acts on the gas",
        )
    return DeclaredForces(pull, rates, on_field)


class _Judge:
    """Tells each equation's residual from what quadrature and interpolation can explain.

    The forces are held against those that remain when the field's pressure and tension have
    cancelled, so a strong field hides no error in the gas.
    """

    def __init__(self, problem: DiscreteProblem) -> None:
        self._problem, self._cells = problem, problem.cells
        means = self.means = EquilibriumMeans(problem)
        self._is_data = {name: _is_data(value) for name, value in means.given.items()}
        is_exact = not any(self._is_data.values()) and not any(map(_kinks, means.given.values()))
        self._tolerance = 0.0 if is_exact else _TOLERANCE
        self.findings: list[str] = []

    def acceleration(self) -> np.ndarray:
        """That of the plain part of the sum of the forces."""
        means = self.means
        names = ["push", "weight"] + ["inertia", "coriolis"] * self._problem.equilibrium_flows
        gas = np.sum([means.smooth[name] for name in names], axis=0)
        forces = sum(map(means.size, names))
        weak = _WEAK * means.size("pressure") / self._cells.extent * bool(self._tolerance)
        doubt = self._doubt(names, self._tolerance * forces + weak)
        doubt = doubt.plus(self._of_data(["pressure"], means.slope))
        doubt = doubt.plus(self._of_data(["density", "gravity"], 1.0))
        if self._problem.equilibrium_flows:
            doubt = doubt.plus(self._of_data(["density", "velocity", "velocity"], means.slope))
        of_field = self._doubt(["lorentz"], self._tolerance * means.size("lorentz"))
        of_field = of_field.plus(
            self._of_data(["field", "field"], self._problem.permeability * means.slope / 2)
        )
        total = gas + means.smooth["lorentz"]
        plain = self._is_plain(total, doubt.plus(of_field))

        # However uncertain the Lorentz force is, it has no part along the field.
        direction = unit_rows(means.smooth["field"])
        along = direction * row_dots(gas, direction)[:, None]
        turning = np.nan_to_num(2 * means.spread("field") / means.magnitude("field")) * forces
        plain_along = self._is_plain(along, doubt.plus(_Doubt(turning, turning)))
        found = np.where(plain[:, None], total, np.where(plain_along[:, None], along, 0))
        forces = forces + np.where(plain, means.size("lorentz"), 0)
        self._note("the sum of its forces", found, forces)
        raw = sum(means.raw[name] for name in (*names, "lorentz")) / means.raw["density"]
        is_own = (plain & means.inside)[:, None]
        return np.nan_to_num(np.where(is_own, raw, found / means.smooth["density"]))

    def relative_rate(self, equation: str, quantity: str) -> np.ndarray:
        """The plain part of the residual of the mass or the heat, over what it carries."""
        means = self.means
        found, terms = self._carried(equation, quantity, self._tolerance)
        self._note(f"the change of its {equation}", found, terms)
        return np.nan_to_num(found / means.smooth[quantity])[:, 0]

    def refuse_induction(self) -> None:
        """A residual of H's equation cannot be added at the nodes."""
        found, _ = self._carried("induction", "field", self._tolerance or _SLIGHT_INDUCTION)
        size, _, place = _largest(self._cells, _sizes(found) * self.means.inside, found[:, 0])
        if size:
            raise SetupError(
                f"the equilibrium's flow changes its field: curl (v × H) has the size {size:.3g} "
                f"at {place}. Correct it, or give that flow in `initial` alone"
            )

    def _carried(
        self, equation: str, quantity: str, tolerance: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The plain part of a residual, and the size of its terms."""
        means = self.means
        terms = self._variation([quantity, "velocity"], [quantity, "velocity"]) * means.slope / 2
        doubt = self._doubt([equation], tolerance * terms)
        doubt = doubt.plus(self._of_data([quantity, "velocity"], means.slope))
        residual = means.smooth[equation]
        return np.where(self._is_plain(residual, doubt)[:, None], residual, 0), terms

    def _doubt(self, names: list[str], allowed: np.ndarray) -> _Doubt:
        errors = sum(self.means.errors[name] for name in names)
        return _Doubt(errors + allowed, errors + _BIAS * allowed)

    def _of_data(self, factors: list[str], scale: Any) -> _Doubt:
        """That of a product. Interpolation errs at first order, but on average at second."""
        whole = np.prod([self.means.magnitude(name) for name in factors], axis=0)
        varied = self._variation(factors, [name for name in factors if self._is_data[name]])
        noise, least = _INTERPOLATION * varied * scale, _ROUND_OFF * whole * scale
        return _Doubt(least + noise, least + noise * np.fmin(varied / whole, 1))

    def _variation(self, factors: list[str], varying: list[str]) -> Any:
        """That of a product around each node, from some of its factors."""
        means = self.means
        sizes = np.array([means.magnitude(name) for name in factors])
        return sum(
            means.spread(name) * np.delete(sizes, k, axis=0).prod(axis=0)
            for k, name in enumerate(factors)
            if name in varying
        )

    def _is_plain(self, residual: np.ndarray, doubt: _Doubt) -> np.ndarray:
        """Beyond the noise, or beyond the bias if that holds for the mean of any region."""
        cells, sizes = self._cells, _sizes(residual)
        columns = np.column_stack([residual, doubt.bias, sizes / 2])
        columns = np.where(self.means.inside[:, None], cells.lumped_mass[:, None] * columns, 0)
        sums = np.zeros((_REGIONS**cells.dimension, columns.shape[1]))
        np.add.at(sums, _regions(cells), columns)
        sums = cells.comm.allreduce(sums)
        is_biased = (_sizes(sums[:, :-2]) > sums[:, -2:].max(axis=1)).any()
        return sizes > (doubt.bias if is_biased else doubt.noise)

    def _note(self, title: str, found: np.ndarray, terms: np.ndarray) -> None:
        sizes = _sizes(found)
        is_large = self.means.inside & (sizes > _TOLERANCE * terms)
        size, there, place = _largest(self._cells, np.where(is_large, sizes, 0), terms)
        if size:
            self.findings.append(
                f"{title} has the size {size:.3g} at {place}, which is {size / there:.0%} of "
                "the terms there"
            )


def _refuse_flow_at_walls(problem: DiscreteProblem, means: EquilibriumMeans) -> None:
    """The steps would hold a flow that the walls forbid, or that their field is tied against."""
    assert problem.equilibrium is not None and problem.equilibrium_gas is not None
    cells, boundary = problem.cells, problem.boundary
    given = at_nodes(cells, "the equilibrium", fluid_expressions(problem.equilibrium)).dat.data_ro
    velocity, allowed = given[:, 1:-1], problem.equilibrium_gas[:, 1:-1]
    most = _TILT * max(cells.comm.allgather(_sizes(velocity).max(initial=0)))
    stopped = _sizes(velocity - allowed) * ~cells.is_on_axis(cells.node_radii)
    size, _, place = _largest(cells, np.where(stopped > 2 * most, stopped, 0), stopped)
    if size:
        raise SetupError(
            f"the equilibrium has the speed {size:.3g} at {place}, where a wall forbids it. "
            "Correct it, or give that flow in `initial` alone"
        )
    for patch in boundary.patches if problem.equilibrium_flows else ():
        if not patch.is_wall or patch.field.kind != "conducting" or patch.field.electric_field:
            continue
        slip = allowed.copy()
        for wall in (wall for each, wall in boundary.wall_states if each is patch):
            slip[wall.nodes] -= wall.velocity
        normals = unit_rows(widened(boundary.normals(patch.facets), 3))
        through = np.abs(row_dots(means.raw["field"], normals))
        dragged = _sizes(slip) * np.nan_to_num(through / _sizes(means.raw["field"]))
        size, speed, place = _largest(cells, np.where(dragged > most, dragged, 0), _sizes(slip))
        if size:
            raise SetupError(
                f"the equilibrium slips along {patch.name} at the speed {speed:.3g} at {place}, "
                "where its field is tied to that wall: give the wall the same `velocity`"
            )


def _regions(cells: Cells) -> np.ndarray:
    """The number of each owned node's part of the bounding box."""
    lower, upper = map(np.array, cells.bounding_box())
    places = np.full((cells.layout.size, cells.dimension), np.inf)
    np.minimum.at(places, cells.local_nodes, cells.vertices)
    places = (places[: cells.layout.owned] - lower) / (upper - lower) * _REGIONS + 1e-6
    return np.clip(places, 0, _REGIONS - 1).astype(int) @ _REGIONS ** np.arange(cells.dimension)


def _largest(cells: Cells, sizes: np.ndarray, scales: np.ndarray) -> tuple[float, float, str]:
    """The largest size on any rank, with its node's scale and place."""
    found = (0.0, 0.0, "")
    if sizes.any():
        node = int(np.argmax(sizes))
        found = (sizes[node], scales[node], cells.locate_node(node))
    return max(cells.comm.allgather(found))


def _is_data(expression: Any) -> bool:
    functions = (n for n in unique_pre_traversal(expression) if isinstance(n, fd.Function))
    return any(function.ufl_element().family() != "Real" for function in functions)


def _kinks(expression: Any) -> bool:
    """Both rules of quadrature can miss a jump that cuts the corner of a cell."""
    return any(isinstance(node, _KINKS) for node in unique_pre_traversal(expression))


def _sizes(vectors: np.ndarray) -> np.ndarray:
    return np.linalg.norm(vectors, axis=1)
