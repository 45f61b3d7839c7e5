"""The artificial resistivity as UFL of each cell's means. The manual's stabilisers explain it.

j is the current's departure from the declared equilibrium's, and ĵ its nodal average.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import ufl
from ufl import dot, inner, max_value, min_value, sqrt

from ...stabilisers import NUMBERS


@dataclass(frozen=True)
class Cell:
    """What the resistivity depends on, as UFL that is constant in each cell.

    Attributes:
        size: h, the shortest edge.
        to_speed: μ / ρ, which takes |H|² to the Alfvén speed's square.
        sound, speed: c and |v|.
        across: The mean flow across a plane, such as an orbit. It carries nothing between cells.
        drift: The speed at which terms such as Hall's carry the field through the gas.
        slopes: The gradient of v, as (component, direction).
        field, squared, twist: The means of H, of |H|² and of j · H.
        noise: The mean square of j less what the elements can hold of ĵ.
        excess: The share by which j exceeds that, along j.
        strength: The larger of the mean squares of j and ĵ.
    """

    dt: Any
    size: Any
    to_speed: Any
    sound: Any
    speed: Any
    across: Any
    drift: Any
    slopes: Any
    field: Any
    squared: Any
    twist: Any
    noise: Any
    excess: Any
    strength: Any

    @property
    def strain(self) -> Any:
        """|∇v|²."""
        return inner(self.slopes, self.slopes)

    @property
    def abrupt(self) -> Any:
        """Near 1 where H jumps, and near 0 where the mesh resolves it."""
        return _outweighs(self.size**2 * self.noise, NUMBERS["ABRUPT_JUMP"] ** 2 * self.squared)

    @property
    def shock(self) -> Any:
        """Near 1 where that jump compresses the gas."""
        return self.abrupt * _up_to_one(ratio(ufl.tr(self.slopes) ** 2, self.strain))

    @property
    def jump(self) -> Any:
        """The square of the Alfvén velocity's change over the cell."""
        return self.to_speed * self.size**2 * self.strength

    @property
    def weak(self) -> Any:
        """Near 1 where that is slight beside the gas's signal speed."""
        return _outweighs(NUMBERS["SIGNAL_WEIGHT"] * (self.sound + self.speed) ** 2, self.jump)


def artificial_resistivity(cell: Cell, factor: Any, active: frozenset[str]) -> Any:
    """h times a speed that vanishes where the current is smooth."""
    carrying = sqrt(max_value(cell.speed**2 - cell.across**2, 0))
    speed = carrying * cell.excess + cell.size * sqrt(cell.to_speed * cell.noise)
    if "front_resistivity" in active:
        speed += _front_speed(cell) * (
            NUMBERS["SHOCK_GAIN"] * cell.shock * cell.excess + _rotation(cell)
        )
        speed += NUMBERS["SHOCK_GAIN"] * cell.abrupt * cell.excess * cell.drift
    wanted = NUMBERS["RESISTIVITY_GAIN"] * factor * cell.size * speed
    return _heating_limit(cell, wanted) if "heating_limit" in active else wanted


def smoothness(cell: Cell) -> Any:
    """How far the cell's heat counts towards the warning of heat in smooth flow."""
    resolved = max_value(1 - 25 * ratio(cell.noise, cell.strength), 0)
    return max_value((1 - cell.shock) * resolved, 1 - 3 * cell.weak)


def _front_speed(cell: Cell) -> Any:
    """The speed at which a front moves through the gas: its rate of induction over its current."""
    induced = cell.slopes * cell.field - ufl.tr(cell.slopes) * cell.field
    fast = sqrt(cell.to_speed * cell.squared + cell.sound**2)
    speed = sqrt(ratio(dot(induced, induced), cell.strength))
    return min_value(speed, min_value(fast, cell.size / cell.dt))


def _rotation(cell: Cell) -> Any:
    """The gain at a rotational discontinuity, which unlike a shock does not steepen itself."""
    twisted = _up_to_one(ratio(cell.twist**2, cell.strength * cell.squared))
    # In such a front v changes as much as H does, unlike in a weak wave on a twisted field.
    alfvenic = _up_to_one(ratio(cell.strain, cell.to_speed * cell.strength) / NUMBERS["FULL_SHARE"])
    # A front's velocity varies in one direction only, unlike the noise of 3D elements.
    products = cell.slopes * cell.slopes.T
    planarity = ratio(inner(products, products), cell.strain**2)
    planar = max_value(1 - (1 - planarity) / NUMBERS["FLATNESS"], 0)
    excessive = _up_to_one(cell.excess / NUMBERS["FULL_SHARE"])
    return NUMBERS["ROTATION_GAIN"] * cell.abrupt * twisted * alfvenic * planar * excessive


def _heating_limit(cell: Cell, wanted: Any) -> Any:
    """The heat grows with the field's cube, and would burn a gas of low β."""
    noisy = NUMBERS["NOISE_WEIGHT"] * ratio(cell.noise, cell.strength)
    gate = _outweighs(noisy * (cell.sound + cell.speed) ** 2, cell.jump) * cell.weak**2
    # Noise from a dense gas holds far more energy than a tenuous one beside it can take as heat.
    most_heat = NUMBERS["MOST_HEAT"] * (cell.sound**2 + cell.size**2 * cell.strain)
    return min_value(wanted * gate, ratio(most_heat, cell.to_speed * cell.strength * cell.dt))


def ratio(numerator: Any, denominator: Any) -> Any:
    """The quotient, and 0 where the denominator is."""
    is_positive = ufl.gt(denominator, 0)
    return ufl.conditional(is_positive, numerator, 0) / ufl.conditional(is_positive, denominator, 1)


def _up_to_one(value: Any) -> Any:
    return min_value(value, 1)


def _outweighs(first: Any, second: Any) -> Any:
    """Near 1 where `first` is the larger, and near 0 where `second` is."""
    share = ratio(first, first + second)
    return share**2 / (share**2 + (1 - share) ** 2)
