"""The default Euler step in plain NumPy, one function a stabiliser. Tests hold the kernels to it.

It is there to be read: one rank, a periodic mesh, an ideal gas, no near vacuum, no turning frame,
and no flow or strong field in an equilibrium. An array over
pairs has a row for (i, j) and another for (j, i). The manual has the symbols.
"""

from __future__ import annotations

import numpy as np

from ..discrete.geometry.pairs import node_pairs
from ..discrete.nodal import accelerate, primitive_columns, row_dots, widened
from ..discrete.problem import DiscreteProblem
from ..stabilisers import NUMBERS
from .falls import falls


class Mesh:
    """The pairs, with their c_ij, m_ij and x_j - x_i, and the nodes' m_i."""

    def __init__(self, problem: DiscreteProblem) -> None:
        pairs = node_pairs(problem.cells, with_edges=True)
        self.i, self.j = np.vstack([pairs.nodes, pairs.nodes[:, ::-1]]).T
        self.c = widened(np.vstack([pairs.forward, pairs.backward]), problem.components)
        self.edges = widened(np.vstack([pairs.edges, -pairs.edges]), problem.components)
        self.area = np.linalg.norm(self.c, axis=1)
        self.normal = self.c / self.area[:, None]
        self.pair_mass = np.tile(pairs.mass, 2)[:, None]
        self.mass = problem.cells.lumped_mass[:, None]
        self.neighbours = np.bincount(self.i)
        self.dimension = problem.cells.dimension

    def jump(self, values: np.ndarray) -> np.ndarray:
        """From i to j."""
        return values[self.j] - values[self.i]

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Of i and j."""
        return (values[self.j] + values[self.i]) / 2

    def sum(self, values: np.ndarray) -> np.ndarray:
        """Over each node's pairs."""
        sums = np.zeros((len(self.mass), *values.shape[1:]))
        np.add.at(sums, self.i, values)
        return sums

    def largest(self, *values: np.ndarray) -> np.ndarray:
        """Of some arrays, over each node's pairs."""
        largest = np.full(len(self.mass), -np.inf)
        np.maximum.at(largest, self.i, np.max(values, axis=0))
        return largest


class Gas:
    """A stage's state at the nodes, and what the low-order scheme makes of it on the pairs."""

    def __init__(self, problem: DiscreteProblem, mesh: Mesh, unknowns: np.ndarray) -> None:
        gamma = self.gamma = problem.gas.gamma
        self.unknowns = unknowns
        self.density, *velocity, self.pressure = primitive_columns(problem.gas, unknowns)
        self.velocity = np.column_stack(velocity)
        self.internal = self.pressure / (gamma - 1)
        self.entropy = (self.internal / self.density**gamma) ** (1 / (gamma + 1))  # Harten's.
        flux = unknowns[:, :, None] * self.velocity[:, None]
        flux[:, 1:-1] += self.pressure[:, None, None] * np.eye(problem.components)
        flux[:, -1] += self.pressure[:, None] * self.velocity
        self.fluxes = -np.einsum("pux,px->pu", mesh.jump(flux), mesh.c)
        self.along = [row_dots(self.velocity[end], mesh.normal) for end in (mesh.i, mesh.j)]
        self.flow = np.abs(self.along).max(axis=0)
        self.d = mesh.area * self._wave_speed(mesh)
        self.viscosity = mesh.sum(self.d)
        self.shear = np.linalg.norm(mesh.jump(self.velocity), axis=1)
        ends = self.entropy[mesh.i], self.entropy[mesh.j]
        self.least_entropy = -mesh.largest(-ends[0], -ends[1])
        self.entropy_range = (gamma + 1) * (mesh.largest(*ends) - self.least_entropy) / self.entropy

    def _wave_speed(self, mesh: Mesh) -> np.ndarray:
        density, pressure = (
            np.array([a[mesh.i], a[mesh.j]]) for a in (self.density, self.pressure)
        )
        x = (self.gamma * density) ** -0.5
        parting = self.along[1] - self.along[0]
        root = np.sqrt(parting**2 + 4 * x.sum(axis=0) * (x * pressure).sum(axis=0))
        star = ((root - parting) / (2 * x.sum(axis=0))) ** 2
        shocked = self.gamma * pressure + (self.gamma + 1) / 2 * np.maximum(star - pressure, 0)
        left, right = np.sqrt(shocked / density)
        return np.maximum(left - self.along[0], right + self.along[1])


class Balance:
    """The jumps that gravity or an equilibrium hold, and the forces that hold them."""

    def __init__(self, problem: DiscreteProblem, mesh: Mesh, gas: Gas) -> None:
        steady = problem.nodal_gravity
        self.gravity = 0 * gas.velocity if steady is None else steady.values
        rest = self.rest = problem.equilibrium_gas
        self.weight = mesh.mass * gas.density[:, None] * self.gravity
        self.support = 0 * self.gravity
        if rest is None:
            temperature = gas.pressure / gas.density
            density = _log_mean(mesh, gas.pressure) / _log_mean(mesh, temperature)
            along = np.s_[:, : mesh.dimension]
            weights = 0 * density
            if steady is not None:
                rules = falls(steady, lambda rows: rows[[mesh.i, mesh.j]], mesh.edges[along])
                weights = density * rules.sum(axis=0)
            self.weight[along] = mesh.sum(weights[:, None] * mesh.c[along])
            self.pressure = _present(mesh, weights, gas.pressure)
            slope = density / mesh.mean(gas.pressure)
            entropic = mesh.jump(gas.density) - slope / gas.gamma * mesh.jump(gas.pressure)
            most = NUMBERS["STEEPEST_ENTROPY"] * slope * abs(self.pressure)
            densities = slope / gas.gamma * self.pressure + np.clip(entropic, -most, most)
        else:
            gradient = mesh.sum(mesh.jump(rest[:, -1:]) * mesh.c)
            self.support = gradient - mesh.mass * rest[:, :1] * self.gravity
            self.pressure = _present(mesh, mesh.jump(rest[:, -1]), gas.pressure)
            densities = mesh.jump(rest[:, 0])
        self.density = _present(mesh, densities, gas.density)


def balanced_jumps(mesh: Mesh, gas: Gas, balance: Balance) -> tuple[np.ndarray, np.ndarray]:
    """The parts of U_j - U_i and of p_j - p_i that no viscosity acts on."""
    still = _ramp(1 - NUMBERS["FLOW_GAIN"] * gas.gamma * mesh.area * gas.flow / gas.d)
    pressure = still * balance.pressure
    carried = np.column_stack([gas.unknowns[:, :-1], gas.unknowns[:, -1] - gas.internal])
    jumps = (still * balance.density / mesh.mean(gas.density))[:, None] * mesh.mean(carried)
    jumps[:, -1] += pressure / (gas.gamma - 1)
    return jumps, pressure


def _push(mesh: Mesh, gas: Gas) -> np.ndarray:
    """The force of the pressure and of the gas's inertia."""
    rates = mesh.sum(gas.fluxes)
    return rates[:, 1:-1] - rates[:, :1] * gas.velocity


class Orbits:
    """Where the gas's inertia bears its weight, as found at the start of a step.

    Attributes:
        share, turning: How far it does at each node, and how fast the gas then turns.
        shear: The smooth part of each pair's jump of velocity.
    """

    def __init__(self, mesh: Mesh, gas: Gas, balance: Balance) -> None:
        velocity, gravity, d = gas.velocity, balance.gravity, mesh.dimension
        inertia = _push(mesh, gas) + mesh.sum(mesh.jump(gas.pressure)[:, None] * mesh.c)
        speeds, weights = row_dots(velocity, velocity), row_dots(gravity, gravity)
        inertia -= _ratio(row_dots(inertia, velocity), speeds)[:, None] * velocity
        borne = -_ratio(row_dots(inertia, gravity), weights) / (mesh.mass[:, 0] * gas.density)
        self.share = _ramp(borne / NUMBERS["OPPOSED_SHARE"] - 1) * (balance.rest is None)
        self.turning = self.share * _ramp(borne) * np.sqrt(_ratio(weights, speeds))

        slopes = mesh.sum(mesh.jump(velocity)[:, :, None] * mesh.c[:, None, :d])
        slopes[:, :d] -= np.einsum("naa,bc->nbc", slopes[:, :d], np.eye(d)) / d
        most = _ratio(NUMBERS["STEEPEST_SHEAR"] * self.turning, np.linalg.norm(slopes, axis=(1, 2)))
        slopes *= np.minimum(1 / mesh.mass[:, 0], most)[:, None, None]
        shear = np.einsum("pax,px->pa", mesh.mean(slopes), mesh.edges[:, :d])
        sound = np.sqrt(gas.gamma * _least_temperature(mesh, gas))
        self.shear = shear * (sound / np.maximum(sound, np.linalg.norm(shear, axis=1)))[:, None]

    def weight(self, mesh: Mesh, gas: Gas, balance: Balance) -> np.ndarray:
        """The nodes' own where they orbit, and elsewhere that of the pairs."""
        own = mesh.mass * gas.density[:, None] * balance.gravity
        return balance.weight + self.share[:, None] * (own - balance.weight)

    def spread_weight(self, mesh: Mesh, gas: Gas, balance: Balance) -> np.ndarray:
        """What the mass matrix adds to the former's rates of momentum and energy."""
        weight = gas.density[:, None] * balance.gravity
        source = np.column_stack([weight, row_dots(weight, gas.velocity)])
        share = np.minimum(self.share[mesh.i], self.share[mesh.j])[:, None]
        return mesh.sum(share * mesh.pair_mass * mesh.jump(source))


def balanced_shear(mesh: Mesh, gas: Gas, orbits: Orbits) -> np.ndarray:
    """The further part of U_j - U_i that no viscosity acts on."""
    size = np.linalg.norm(orbits.shear, axis=1)
    present = np.maximum(_ratio(row_dots(mesh.jump(gas.velocity), orbits.shear), size), 0)
    allowance = NUMBERS["JUMP_ALLOWANCE"] * np.sqrt(_least_temperature(mesh, gas))
    share = _ramp(_ratio(present + np.minimum(present, allowance), size))
    momentum = (share / mesh.mean(1 / gas.density))[:, None] * orbits.shear
    return np.column_stack([0 * size, momentum, row_dots(momentum, mesh.mean(gas.velocity))])


def staged_share(mesh: Mesh, gas: Gas, balance: Balance, orbits: Orbits) -> np.ndarray:
    """The share of the forces that acts within the stages. The rest is the gravity kick."""
    push, weight = _push(mesh, gas), orbits.weight(mesh, gas, balance)
    least = NUMBERS["OPPOSED_SHARE"]
    if balance.rest is None:
        return _ramp(_ratio(-row_dots(weight, push), least * row_dots(weight, weight)) - 1)
    net = np.linalg.norm(weight + balance.support + push, axis=1)
    return _ramp(2 - net / (least * gas.pressure * mesh.sum(mesh.area)))


def commutator(mesh: Mesh, gas: Gas, rates: np.ndarray, variation: np.ndarray) -> np.ndarray:
    """The share of the low-order viscosity to keep: how far `rates` are from conserving entropy."""
    scale = gas.density * gas.entropy / (gas.gamma + 1)
    heating = rates[:, -1] - row_dots(
        gas.velocity, rates[:, 1:-1] - gas.velocity * rates[:, :1] / 2
    )
    change = scale * (heating / gas.internal - gas.gamma * rates[:, 0] / gas.density)
    carried = mesh.sum(mesh.jump(gas.entropy) * row_dots(gas.unknowns[mesh.j, 1:-1], mesh.c))
    usual = gas.viscosity * scale * (variation + NUMBERS["COMMUTATOR_FLOOR"])
    return _ramp(NUMBERS["COMMUTATOR_GAIN"] * abs(change + carried) / usual)


def acoustic_dissipation(
    mesh: Mesh, gas: Gas, pressures: np.ndarray, rates: np.ndarray
) -> np.ndarray:
    """Its three shares for :func:`dissipation`. `pressures` is the viscosity's rate of p."""
    least = NUMBERS["LEAST_STRAIN"] * gas.viscosity
    strain = np.maximum(mesh.sum(gas.shear * mesh.area), least)
    compression = abs(mesh.sum(row_dots(mesh.jump(gas.velocity), mesh.c))) / strain
    force = np.linalg.norm(rates[:, 1 : 1 + mesh.dimension], axis=1)
    sound = np.sqrt(gas.gamma * gas.pressure / gas.density)
    unseen = np.maximum(abs(pressures) - sound * force, 0)
    alternating = NUMBERS["PRESSURE_GAIN"] * least / strain**2 * unseen / gas.pressure
    return _ramp(np.array([compression + alternating, compression, compression]))


def stratified_dissipation(mesh: Mesh, gas: Gas, balance: Balance, orbits: Orbits) -> np.ndarray:
    """Its three shares for :func:`dissipation`."""
    pressure = balance.pressure / mesh.mean(gas.pressure)
    squares = np.maximum(pressure**2, pressure * balance.density / mesh.mean(gas.density))
    steepness = mesh.sum(gas.d * np.sqrt(squares)) / gas.viscosity
    sound = np.sqrt(gas.gamma * gas.pressure / gas.density)
    rate = orbits.turning + orbits.share * np.linalg.norm(balance.gravity, axis=1) / sound
    shares = np.outer([NUMBERS["STRATIFICATION_GAIN"], 1, 0], steepness)
    return _ramp(np.maximum(shares, rate * mesh.mass[:, 0] / gas.viscosity))


def dissipation(
    mesh: Mesh, gas: Gas, viscous: np.ndarray, pressures: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """What acts at fourth order of the viscosity's rates, `viscous` and `pressures`.

    The shares are for density and pressure, and for the velocity along and across the mesh.
    """
    thermal, kinetic = (shares[:2] - shares[2])[..., None]
    mass = thermal * viscous[:, :1]
    slip = kinetic * (viscous[:, 1:-1] - viscous[:, :1] * gas.velocity)
    slip[:, mesh.dimension :] = 0
    work = row_dots(gas.velocity, mass * gas.velocity / 2 + slip)
    heat = thermal[:, 0] * pressures / (gas.gamma - 1)
    beyond = np.column_stack([mass, mass * gas.velocity + slip, heat + work])
    return shares[2, :, None] * viscous + beyond


def relaxed_bounds(mesh: Mesh, gas: Gas, spread: np.ndarray, most: float) -> np.ndarray:
    """By how much, relatively, a node may leave its bounds. `spread` is that of its density's."""
    variation = spread**2 + mesh.largest(gas.shear**2) * gas.density / (gas.gamma * gas.pressure)
    room = np.minimum((spread + gas.entropy_range) / 2, NUMBERS["EXTREMUM_ROOM"])
    return np.minimum(most, NUMBERS["BOUNDS_GAIN"] * variation + room) / (1 + variation**2)


def heat_return(mesh: Mesh, gas: Gas, density: np.ndarray, dt: float) -> np.ndarray:
    """The share of its slack that a pair's node i gives to j, for the low-order `density`."""
    contrast = density[mesh.j] / density[mesh.i]
    drop = np.minimum(contrast, gas.pressure[mesh.j] / gas.pressure[mesh.i])
    steep = _ramp((drop - 1) / NUMBERS["STEEP_DROP"] - 1)
    slowness = gas.density / (gas.gamma * gas.pressure)
    flow = np.max([gas.along[1] - gas.along[0], -gas.along[0], -gas.along[1], 0 * drop], axis=0)
    mach_squared = flow**2 * np.maximum(slowness[mesh.i], slowness[mesh.j])
    fast = _ramp(mach_squared * drop / NUMBERS["FAST_FRONT"] - 1)
    no_contact = _ramp(_ratio(drop - contrast / drop, drop - 1))
    most = np.minimum(0.5, 2 * dt * gas.d * (mesh.neighbours / mesh.mass[:, 0])[mesh.i])
    return steep * fast * no_contact * (mesh.jump(gas.entropy) < 0) * most


def stage(
    problem: DiscreteProblem,
    mesh: Mesh,
    gas: Gas,
    orbits: Orbits,
    staged: np.ndarray,
    vacuum: float,
    dt: float,
    relaxation: float,
) -> np.ndarray:
    """One forward step: the low-order one, and what the bounds allow of the high-order one."""
    balance = Balance(problem, mesh, gas)
    balanced, balanced_pressure = balanced_jumps(mesh, gas, balance)
    departure = gas.d[:, None] * (
        mesh.jump(gas.unknowns) - balanced - balanced_shear(mesh, gas, orbits)
    )
    viscous = mesh.sum(departure)
    pressures = mesh.sum(gas.d * (mesh.jump(gas.pressure) - balanced_pressure))
    force = staged[:, None] * (orbits.weight(mesh, gas, balance) + balance.support)
    rates = mesh.sum(gas.fluxes)
    rates[:, 1:] += np.column_stack([force, row_dots(force, gas.velocity)])
    rates[:, 1:] += orbits.spread_weight(mesh, gas, balance)
    low = gas.unknowns + dt * (rates + viscous) / mesh.mass

    between = mesh.mean(gas.density) + gas.fluxes[:, 0] / (2 * gas.d)
    densities = np.array(
        [
            gas.density[mesh.i],
            gas.density[mesh.j],
            between - balanced[:, 0] / 2,
            between + balanced[:, 0] / 2,
        ]
    )
    least, greatest = -mesh.largest(*-densities), mesh.largest(*densities)
    spread = (greatest - least) / gas.density
    kept = commutator(mesh, gas, rates, spread + gas.entropy_range)
    shares = (
        acoustic_dissipation(mesh, gas, pressures, rates),
        stratified_dissipation(mesh, gas, balance, orbits),
    )
    rates += dissipation(mesh, gas, viscous, pressures, np.maximum(kept, np.maximum(*shares)))
    fluxes = (mesh.mean(kept)[:, None] - 1) * departure
    fluxes = dt * (fluxes - mesh.pair_mass * mesh.jump(rates / mesh.mass))

    give = relaxed_bounds(mesh, gas, spread, relaxation)
    internal = low[:, -1] - row_dots(low[:, 1:-1], low[:, 1:-1]) / (2 * low[:, 0])
    coldest = gas.least_entropy ** (gas.gamma + 1) * np.exp(-give) * low[:, 0] ** gas.gamma
    coldest = np.minimum(coldest, internal)
    reach = (mesh.neighbours[:, None] / mesh.mass)[mesh.i]
    returned = vacuum * heat_return(mesh, gas, low[:, 0], dt) * (internal - coldest)[mesh.i]
    limits = np.array([least * (1 - give), greatest * (1 + give), coldest, internal - coldest])[
        :, mesh.i
    ]
    limits[-1] -= returned
    fractions = _limiter(gas.gamma, low[mesh.i], reach * fluxes, *limits)
    reverse = len(fractions) // 2
    fluxes *= np.minimum(fractions, np.roll(fractions, reverse))[:, None]
    fluxes[:, -1] += np.roll(returned / reach[:, 0], reverse) - returned / reach[:, 0]
    return low + mesh.sum(fluxes) / mesh.mass


def step(problem: DiscreteProblem, start: np.ndarray, dt: float, relaxation: float) -> np.ndarray:
    """Three stages of SSP-RK3, between two gravity kicks."""
    mesh = Mesh(problem)
    gas = Gas(problem, mesh, start)
    balance = Balance(problem, mesh, gas)
    orbits = Orbits(mesh, gas, balance)
    staged = staged_share(mesh, gas, balance, orbits)
    vacuum = float(_ramp(np.log10(gas.density.max() / gas.density.min() / NUMBERS["VACUUM"])))

    def kicked(unknowns: np.ndarray) -> np.ndarray:
        acceleration = balance.gravity + balance.support / (mesh.mass * unknowns[:, :1])
        accelerate(unknowns, dt / 2 * (1 - staged[:, None]) * acceleration)
        return unknowns

    unknowns = start = kicked(start.copy())
    for weight in (1, 1 / 4, 2 / 3):
        advanced = stage(
            problem, mesh, Gas(problem, mesh, unknowns), orbits, staged, vacuum, dt, relaxation
        )
        unknowns = start + weight * (advanced - start)
    return kicked(unknowns)


def tracer_step(
    mesh: Mesh, carried: np.ndarray, density: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """A tracer after a step that has `carried` mass from each j to i, and left this density."""
    mass, jump = mesh.mass[:, 0] * density, mesh.jump(values)
    upwind, central = mesh.sum(np.maximum(carried, 0) * jump), mesh.sum(carried * jump / 2)
    change = (central + NUMBERS["UPWIND_SHARE"] * (upwind - central)) / mass
    middle = mesh.mean(values + change / 2)
    fluxes = carried * (middle - np.where(carried > 0, values[mesh.j], values[mesh.i]))
    lighter = np.minimum(density[mesh.i], density[mesh.j])
    fluxes -= mesh.pair_mass[:, 0] * lighter * mesh.jump(change)
    low = values + upwind / mass

    def room(sign: int) -> np.ndarray:
        bound = mesh.largest(sign * values[mesh.i], sign * values[mesh.j])
        return _ramp(_ratio(mass * (bound - sign * low), mesh.sum(np.maximum(sign * fluxes, 0))))

    rise, fall = room(1), room(-1)
    shares = np.where(fluxes > 0, [rise[mesh.i], fall[mesh.j]], [fall[mesh.i], rise[mesh.j]])
    return low + mesh.sum(shares.min(axis=0) * fluxes) / mass


def _limiter(gamma: float, low: np.ndarray, push: np.ndarray, *limits: np.ndarray) -> np.ndarray:
    """How much of each push keeps the bounds. A parabola stands in for the isentrope, if γ ≤ 2."""
    least, greatest, coldest, slack = limits
    density, velocity, mass = low[:, 0], low[:, 1:-1] / low[:, :1], push[:, 0]
    room = np.maximum(np.where(mass > 0, greatest - density, density - least), 0)
    fraction = np.where(abs(mass) > room, _ratio(room, abs(mass)), 1)
    kick = push[:, 1:-1] - velocity * mass[:, None]
    gain = push[:, -1] - row_dots(velocity, kick + velocity * mass[:, None] / 2)
    gain -= gamma * coldest * mass / density
    bend = row_dots(kick, kick) / (2 * (density + fraction * np.minimum(mass, 0)))
    bend += (gamma - 1) * coldest * (mass / density) ** 2
    return np.minimum(fraction, (gain + np.sqrt(gain**2 + 4 * bend * slack)) / (2 * bend))


def _present(mesh: Mesh, balanced: np.ndarray, values: np.ndarray) -> np.ndarray:
    """As much of a balanced jump as the values have, and a little more."""
    jump = mesh.jump(values)
    allowance = NUMBERS["JUMP_ALLOWANCE"] * np.minimum(values[mesh.i], values[mesh.j])
    most = jump + np.clip(jump, -allowance, allowance)
    return np.clip(balanced, np.minimum(most, 0), np.maximum(most, 0))


def _least_temperature(mesh: Mesh, gas: Gas) -> np.ndarray:
    temperature = gas.pressure / gas.density
    return np.minimum(temperature[mesh.i], temperature[mesh.j])


def _log_mean(mesh: Mesh, values: np.ndarray) -> np.ndarray:
    rise = np.log1p(mesh.jump(values) / values[mesh.i])
    return np.divide(mesh.jump(values), rise, out=values[mesh.i], where=rise != 0)


def _ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    return np.divide(numerator, denominator, out=0 * numerator, where=denominator > 0)


def _ramp(values: np.ndarray) -> np.ndarray:
    return np.clip(values, 0, 1)
