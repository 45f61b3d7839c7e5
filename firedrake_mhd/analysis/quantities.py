"""The quantities that can be asked for by name."""

from __future__ import annotations

import math
from typing import Any

import ufl

from ..errors import SetupError
from ..model import spherical
from ..model.calculus import check_mesh, lifted
from .recovery import shown_field, update_shown
from .solution import Solution


def _named(simulation: Solution) -> dict[str, tuple[str, Any]]:
    """The label and the expression of each name."""
    state = simulation.state
    velocity, (field, current) = state.velocity, shown_field(state)
    flux = simulation.problem.permeability * field
    table = {
        "density": (r"density $\rho$", state.density),
        "pressure": ("pressure $p$", state.pressure),
        "log_density": (r"$\log_{10}$ density", ufl.ln(state.density) / math.log(10)),
        "log_pressure": (r"$\log_{10}$ pressure", ufl.ln(state.pressure) / math.log(10)),
        "speed": ("speed $|v|$", ufl.sqrt(ufl.dot(velocity, velocity))),
        "magnetic_pressure": (r"magnetic pressure $\mu H^2/2$", ufl.dot(field, flux) / 2),
        "current_density": ("current $J$", current),
        "artificial_resistivity": (
            r"artificial resistivity $\eta_h$",
            state.artificial_resistivity,
        ),
    }
    geometry = state.spaces.cells.geometry
    axes = geometry.component_names
    for name, label, vector in (
        ("velocity", "velocity $v{}$", velocity),
        ("magnetic_field", "magnetic field $H{}$", field),
        ("magnetic_flux_density", "magnetic flux density $B{}$", flux),
        ("current", "current $J{}$", current),
    ):
        if name != "current":
            table[name] = (label.format(""), vector)
        for axis, component in zip(axes, lifted(vector), strict=True):
            index = axis.replace("theta", r"\theta")
            table[f"{name}_{axis}"] = (label.format(f"_{index}"), component)
        parts = spherical.components(geometry, vector)
        for axis, component in zip(spherical.COMPONENTS, parts, strict=True):
            table[f"{name}_{axis}"] = (label.format(rf"_\mathrm{{{axis}}}"), component)
    return table | {name: (name.replace("_", " "), f) for name, f in state.added_fields.items()}


def expression_of(simulation: Solution, quantity: Any) -> Any:
    """The UFL of a quantity's name, or the user's own UFL once it is checked."""
    if isinstance(quantity, str):
        table = _named(simulation)
        if quantity not in table:
            raise SetupError(f"there is no quantity {quantity!r}: use UFL, or {', '.join(table)}")
        update_shown(simulation.state, table[quantity][1:])
        return table[quantity][1]
    if not isinstance(quantity, ufl.core.expr.Expr):
        raise SetupError(f"a quantity must be a name or a UFL expression, not {quantity!r:.60}")
    check_mesh("the expression", [quantity], simulation.problem.mesh)
    return quantity


def label_of(simulation: Solution, quantity: Any) -> str:
    """What to call a quantity in a picture."""
    if isinstance(quantity, str):
        return _named(simulation)[quantity][0]
    return quantity.name() if hasattr(quantity, "name") else "expression"
