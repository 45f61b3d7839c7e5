"""The exact Riemann solver of the covolume gas. A state is (density, velocity, pressure)."""

import numpy as np


def _sound(state, gamma, b):
    return np.sqrt(gamma * state[2] / (state[0] * (1 - b * state[0])))


def _velocity_jump(p, state, gamma, b):
    rho, _, p0 = state
    free = 1 - b * rho
    shock = (p - p0) * np.sqrt(2 * free / (rho * ((gamma + 1) * p + (gamma - 1) * p0)))
    fan = np.expm1((gamma - 1) / (2 * gamma) * np.log(p / p0))
    return np.where(p > p0, shock, 2 * _sound(state, gamma, b) * free / (gamma - 1) * fan)


def star_pressure(left, right, gamma, b):
    low, high = np.full(np.shape(left[0]), -200.0), np.full(np.shape(left[0]), 200.0)
    for _ in range(70):
        middle = (low + high) / 2
        jumps = sum(_velocity_jump(np.exp(middle), side, gamma, b) for side in (left, right))
        above = jumps + right[1] - left[1] > 0
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return np.exp(low)


def _outward_speed(p, state, gamma, b):
    overpressure = np.maximum(p / state[2] - 1, 0)
    return _sound(state, gamma, b) * np.sqrt(1 + (gamma + 1) / (2 * gamma) * overpressure)


def fastest_speed(left, right, gamma, b):
    p = star_pressure(left, right, gamma, b)
    return np.maximum(
        _outward_speed(p, left, gamma, b) - left[1], _outward_speed(p, right, gamma, b) + right[1]
    )


def density_profile(speeds, left, right, gamma, b):
    """The density at x / t = speeds, for a fan to the left and a shock to the right."""
    p = star_pressure(left, right, gamma, b)
    pressures = np.linspace(left[2], p, 2000)
    fan = 1 / (b + (1 / left[0] - b) * (left[2] / pressures) ** (1 / gamma))
    flow = left[1] - _velocity_jump(pressures, left, gamma, b)
    shock = right[1] + _outward_speed(p, right, gamma, b)
    behind = right[0] * (shock - right[1]) / (shock - flow[-1])
    in_fan = np.interp(speeds, flow - _sound((fan, flow, pressures), gamma, b), fan)
    return np.select([speeds < flow[-1], speeds < shock], [in_fan, behind], right[0])
