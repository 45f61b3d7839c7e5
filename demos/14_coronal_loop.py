r"""
A coronal loop
==============

One strand of an arcade is heated. Spitzer's conduction carries the heat along the field to the
cool feet, and the dense gas there radiates it. The mesh knows nothing of the field's direction, and
the step is that of sound: conduction and the Alfvén wave are both implicit. The second part flares
a loop in the Sun's own units, where the transition region is far thinner than the cells.
"""

import math
import os

import firedrake as fd
import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import solve_bvp

import firedrake_mhd as mhd

cells = 24 if os.environ.get("MHD_QUICK") else 40
mesh = mhd.box_mesh((2 * cells, cells), (-1.5, 0), (1.5, 1.5))
x, y = fd.SpatialCoordinate(mesh)
depth, foot_temperature, losses = 0.25, 0.5, 0.1

# %%
# The field is that of a current below the surface, so its lines are arcs of circles. The heating
# is strongest on the one of radius 1. Elsewhere it just makes up for the radiation.

radius = fd.sqrt(x**2 + (y + depth) ** 2)
corona = mhd.Primitive(
    density=1, velocity=(0, 0), pressure=foot_temperature, vector_potential=6 * fd.ln(radius)
)
background = losses / math.sqrt(foot_temperature)
problem = mhd.Problem(
    mesh,
    initial=corona,
    equilibrium=corona,
    gas=mhd.IdealGas(gamma=5 / 3),
    boundaries=mhd.Wall(temperature=foot_temperature),
    terms=[
        mhd.Source(heating=background + fd.exp(-(((radius - 1) / 0.2) ** 2)), name="heating"),
        mhd.Cooling(coefficient=losses, exponent=-0.5, cutoff=0.1),
        mhd.Conduction(parallel=lambda s: s.temperature**2.5),
    ],
)
simulation = mhd.Simulation(problem)
history = simulation.run(until=5, outputs=[mhd.Progress()])

temperature = simulation.state.pressure / simulation.state.density
panels = {"temperature": temperature, "density": "density"}
mhd.plot_fields(simulation, panels, field_lines=12, path="output/coronal_loop/loop.png")

# %%
# The steady loop
# ---------------
# The pressure is now uniform along the strand, and :math:`(T^{5/2} T')' = \rho^2 \Lambda - h`.
# SciPy solves that from the apex to a foot.

pressure = mhd.sample(simulation, "pressure", [(0, 1 - depth)])[0]


def slopes(_, unknowns):
    warmth, flux = unknowns
    return -flux / warmth**2.5, background + 1 - losses * pressure**2 / warmth**2.5


angles = np.linspace(0, math.acos(depth), 50)
steady = solve_bvp(
    slopes, lambda top, foot: (top[1], foot[0] - foot_temperature), angles, [[1] * 50, angles]
)
points = np.column_stack([np.sin(angles), np.cos(angles) - depth])[:40]
found, expected = mhd.sample(simulation, temperature, points), steady.sol(angles[:40])[0]
if mesh.comm.rank == 0:
    print(f"the apex has T = {found[0]:.3f}, and the steady loop {expected[0]:.3f}")
assert np.abs(found / expected - 1).max() < 0.03

# %%
# Each term has a column in the history, and together they account for all of the energy.

names = ("heating_energy", "cooling_energy", "conduction_energy", "equilibrium_work")
if mesh.comm.rank == 0:
    print(", ".join(f"{name} = {history[name][-1]:.3f}" for name in names))
balance = history["total_energy"] - sum(history[name] for name in names)
assert np.ptp(balance) < 1e-10 * balance[0]

# %%
# A flare in real units
# ---------------------
# Half of a loop of 60 Mm stands on 5 Mm of chromosphere, in cgs units. ``kelvin`` is the
# temperature of ionised hydrogen where p / ρ is 1. We start from a rough guess, with the pressure
# of a gas at rest, and heat the corona strongly for a minute. The losses are a published fit. The
# heat flux saturates, at 5 ρ T^(3/2).

proton, length, floor, gravity = 1.6726e-24, 3e9, 5e8, 2.74e4
kelvin = proton / (2 * 1.3807e-16)
line = fd.IntervalMesh(50 if os.environ.get("MHD_QUICK") else 150, length)
(height,) = fd.SpatialCoordinate(line)
guess = 2e4 + 1.3e6 * (fd.max_value(height - floor, 0) / (length - floor)) ** (2 / 7)
heights = np.linspace(0, length, 3001)
guesses = 2e4 + 1.3e6 * (np.maximum(heights - floor, 0) / (length - floor)) ** (2 / 7)
falls = np.cumsum(gravity * kelvin / guesses * np.cos(math.pi / 2 * heights / length)) * 1e6
at_rest = mhd.from_grid(
    line, 0.35 * np.exp(falls[500] - falls), axes="x", lower=[0], upper=[length], at="nodes"
)


def heating(s):
    return 4e-4 + fd.conditional(height > floor, 2e-2, 0) * fd.max_value(
        0, 1 - abs(s.time / 30 - 1)
    )


def flare(broadening):
    """The mean number density in the upper half, every 10 s."""
    conduction = mhd.Conduction(
        parallel=lambda s: 1e-6 * kelvin * (kelvin * s.temperature) ** 2.5,
        saturation=5,
        broadening=broadening,
    )
    losses = mhd.Cooling(
        "klimchuk2008", temperature_unit=kelvin, coefficient=proton**-2, cutoff=2.1e4 / kelvin
    )
    loop = mhd.Problem(
        line,
        initial=mhd.Primitive(
            density=at_rest * kelvin / guess,
            velocity=(0, 0),
            pressure=at_rest,
            magnetic_field=(50, 0),
        ),
        gas=mhd.IdealGas(gamma=5 / 3),
        permeability=1 / (4 * math.pi),
        gravity=(-gravity * fd.cos(math.pi / 2 * height / length), 0),
        boundaries=mhd.Wall(),
        terms=[mhd.Source(heating=heating, name="heating"), losses, conduction],
    )
    means = []

    def look(run):
        means.append(mhd.sample_line(run, "density", length / 2, length)[1].mean() / proton)

    mhd.Simulation(loop).run(400, outputs=[mhd.Callback(look, interval=10)])
    return np.array(means)


# %%
# The true transition region is a few kilometres thick, and these cells are 200 km. Left as it is,
# it radiates the flare's heat away, and too little gas evaporates. By default it is broadened
# until the cells resolve it, in a way that keeps its losses.

broadened, plain = flare("adaptive"), flare(None)
assert broadened[-1] > 1.2 * plain[-1]
if line.comm.rank == 0:
    figure, axes = plt.subplots(layout="constrained")
    axes.plot(10 * np.arange(len(plain)), broadened, label="broadened, the default")
    axes.plot(10 * np.arange(len(plain)), plain, label="broadening=None")
    axes.set(xlabel="time in s", ylabel="number density of the corona, in cm$^{-3}$")
    axes.legend()
    figure.savefig("output/coronal_loop/flare.png")
