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

cells, until = (4, 1) if os.environ.get("MHD_QUICK") else (8, 20)
mesh = mhd.shell_mesh(cells, np.geomspace(1, 12, 5 * cells // 2 + 1))
x = fd.SpatialCoordinate(mesh)
r = fd.sqrt(x**2)

# %%
# Lengths are in the planet's radii, and the wind has a density and a speed of 1. Behind the shock
# its pressure at the nose is 0.88. The currents on the magnetopause raise the dipole's field there
# 2.44-fold (Mead 1964). We choose the field :math:`H_0` on the planet's equator so
# that the two balance at five radii.

expected, pressure = 5, 0.024
strength = expected**3 * (2 * 0.88) ** 0.5 / 2.44

# %%
# No side is open, so the field starts within the mesh. The gas is at rest near the planet, and has
# the wind's velocity further out. An outflow stands for a domain that goes on, so it lets that wind
# in on the one side and out on the other.

dipole = mhd.potential_field(mesh, flux={"inner": -2 * strength * x[2] / r})
speed = (1 + fd.tanh(2 * (r - 7))) / 2
start = mhd.Primitive(density=1, velocity=(-speed, 0, 0), pressure=pressure, magnetic_field=dipole)
problem = mhd.Problem(
    mesh,
    initial=start,
    gas=mhd.IdealGas(gamma=5 / 3),
    boundaries={"inner": mhd.Wall(), "outer": mhd.Outflow()},
)
simulation = mhd.Simulation(problem)
history = simulation.run(until, outputs=[mhd.Progress()])

panels = {
    "pressure": "pressure",
    "velocity along the wind": -simulation.state.velocity[0],
    r"$\log_{10}$ of $H^2$": fd.ln(simulation.state.magnetic_field**2 + 1e-2) / np.log(10),
}
mhd.plot_fields(simulation, panels, plane=("longitude", 0), path="output/magnetosphere/noon.png")

# %%
# The magnetopause is where the gas's pressure overtakes the field's.

line = (1, 0, 0), (11, 0, 0)
points, of_gas = mhd.sample_line(simulation, "pressure", *line)
_, of_field = mhd.sample_line(simulation, "magnetic_pressure", *line)
stand_off = points[np.argmax(of_gas > of_field), 0]
beta = of_gas[0] / of_field[0]
print(f"the wind stops at {stand_off:.2f} radii, and β at the planet is {beta:.1e}")
assert beta < 1e-4
assert abs(stand_off / expected - 1) < 0.1 or until < 10
