r"""
A planet's magnetosphere
========================

A supersonic wind meets a planet's dipole. It stops where the field's pressure equals its own ram
pressure (Chapman and Ferraro 1931), and a bow shock stands in front of that. At the planet the
plasma β is below :math:`10^{-4}`, so an explicit code would take tiny steps there.
"""

import os

import firedrake as fd
import numpy as np

import firedrake_mhd as mhd

cells, until = (4, 1) if os.environ.get("MHD_QUICK") else (10, 16)
mesh = mhd.shell_mesh(cells, np.geomspace(1, 10, 5 * cells // 2 + 1))
x = fd.SpatialCoordinate(mesh)
r = fd.sqrt(x**2)

# %%
# Lengths are in the planet's radii, and the wind has a density and a speed of 1. Behind the shock
# its pressure at the nose is 0.88. The currents on the magnetopause raise the dipole's field there
# 2.44-fold (Mead 1964, JGR 69, 1181). We choose the field :math:`H_0` on the planet's equator so
# that the two balance at four radii.

expected, pressure = 4, 0.024
strength = expected**3 * (2 * 0.88) ** 0.5 / 2.44
print(f"β is {2 * pressure / strength**2:.1e} on the equator")

# %%
# No side is open, so the field starts within the mesh. The gas is at rest near the planet, and has
# the wind's velocity further out. An outflow stands for a domain that goes on, so it lets that wind
# in on the one side and out on the other.

dipole = mhd.potential_field(mesh, flux={"inner": -2 * strength * x[2] / r})
speed = (1 + fd.tanh(2 * (r - 6))) / 2
start = mhd.Primitive(density=1, velocity=(-speed, 0, 0), pressure=pressure, magnetic_field=dipole)
problem = mhd.Problem(
    mesh,
    initial=start,
    gas=mhd.IdealGas(gamma=5 / 3),
    boundaries={"inner": mhd.Wall(), "outer": mhd.Outflow()},
)
simulation = mhd.Simulation(problem)
history = simulation.run(until, outputs=[mhd.Progress()])
