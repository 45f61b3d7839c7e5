"""The artificial resistivity as UFL of each cell's means. The manual's method page explains it.

j is the current's departure from the declared equilibrium's, and ĵ its nodal average.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import ufl
from ufl import dot, inner, max_value, min_value, sqrt


@dataclass(frozen=True)
class Cell:
    """What the resistivity depends on, as UFL that is constant in each cell.

    Attributes:
        size: h, the shortest edge.
        to_speed: μ / ρ, which takes |H|² to the Alfvén speed's square.
        sound, speed: c and |v|.
        slopes: The gradient of v, as (component, direction).
        field, squared, twist: The means of H, of |H|² and of j · H.
        noise: The mean square of j less what the elements can hold of ĵ.
        excess: The share by which j exceeds that, along j.
        strength: The larger of the mean squares of j and ĵ.
        fall: The share by which |ĵ|² falls from one corner to another.
    """

    dt: Any
    size: Any
    to_speed: Any
    sound: Any
    speed: Any
    slopes: Any
    field: Any
    squared: Any
    twist: Any
    noise: Any
    excess: Any
    strength: Any
    fall: Any


def artificial_resistivity(cell: Cell, factor: Any, front_speed: Any) -> tuple[Any, Any]:
    """h times a speed that vanishes where the current is smooth, and how smooth the cell is."""
    h = cell.size
    to_speed = cell.to_speed
    strain = inner(cell.slopes, cell.slopes)
    fast = sqrt(to_speed * cell.squared + cell.sound**2)
    beyond_sound = min_value(fast - cell.sound, h / cell.dt)
    steep = _up_to_one(ratio(strain, (0.01 * beyond_sound / h) ** 2))
    shock = _up_to_one(ratio(ufl.tr(cell.slopes) ** 2, strain)) * steep**2
    carried = (cell.speed + 10 * beyond_sound * shock) * cell.excess
    speed = carried + h * sqrt(to_speed * cell.noise) + 35 * front_speed

    signal = (cell.sound + cell.speed) ** 2
    jump = to_speed * h**2 * cell.strength
    roughness = ratio(cell.noise, cell.strength)
    weak = _outweighs(5 * signal, jump)
    smoothness = max_value((1 - shock) * max_value(1 - 25 * roughness, 0), 1 - 3 * weak)
    roughness_weight = 8 + 32 * _outweighs(4 * signal, to_speed * cell.squared)
    gate = _outweighs(roughness_weight * roughness * signal, jump) * weak**2
    most_heat = 0.02 * (cell.sound**2 + h**2 * strain)
    most = ratio(most_heat, to_speed * cell.strength * cell.dt)
    return min_value(0.035 * factor * h * speed * gate, most), smoothness


def rotation_speed(cell: Cell, diagonal_squared: int) -> Any:
    """The speed of a rotational discontinuity, or 0 where the cell has none."""
    slopes = cell.slopes
    strain = inner(cell.slopes, cell.slopes)
    vorticity = ufl.as_vector([slopes[i, j] - slopes[j, i] for i, j in ((2, 1), (0, 2), (1, 0))])
    twisted = _up_to_one(25 * ratio(cell.twist**2, cell.strength * cell.squared))
    twisted *= _up_to_one(25 * ratio(dot(vorticity, cell.field) ** 2, strain * cell.squared))
    moving = _up_to_one(2 * ratio(strain, cell.to_speed * cell.strength))
    products = slopes * slopes.T
    planar = _ramp(10 * (ratio(inner(products, products), strain**2) - 0.88))
    abrupt = _outweighs(5e4 / diagonal_squared * cell.size**2 * cell.noise, cell.squared)
    confined, excessive = _ramp(3 * (cell.fall - 0.3)), _ramp(10 * (cell.excess - 0.03))
    crossing = slopes * cell.field
    speed = sqrt(cell.to_speed * ratio(dot(crossing, crossing), strain))
    switches = twisted * moving * planar * abrupt * confined * excessive
    return switches * min_value(speed, cell.size / cell.dt)


def ratio(numerator: Any, denominator: Any) -> Any:
    """The quotient, and 0 where the denominator is."""
    is_positive = ufl.gt(denominator, 0)
    return ufl.conditional(is_positive, numerator, 0) / ufl.conditional(is_positive, denominator, 1)


def _up_to_one(value: Any) -> Any:
    return min_value(value, 1)


def _ramp(value: Any) -> Any:
    return _up_to_one(max_value(value, 0))


def _outweighs(first: Any, second: Any) -> Any:
    """Near 1 where `first` is the larger, and near 0 where `second` is."""
    share = ratio(first, first + second)
    return share**2 / (share**2 + (1 - share) ** 2)
