r"""
The global corona
=================

The corona is too hot for the Sun to hold, and blows off as a wind (Parker 1958). That wind drags
the field open over the poles. Around the equator the field stays closed, and holds a belt of dense
streamers (Pneuman and Kopp 1971).

To start from a measured synoptic map, give its FITS file in the environment variable ``MAP``.
"""

import math
import os

import firedrake as fd
import numpy as np

import firedrake_mhd as mhd

cells, until = (4, 1) if os.environ.get("MHD_QUICK") else (12, 25)
mesh = mhd.shell_mesh(cells, np.geomspace(1, 12, 2 * cells + 1))
x = fd.SpatialCoordinate(mesh)
r = fd.sqrt(x**2)

# %%
# Lengths are in solar radii, speeds in 481 km/s, and H in 2.207 gauss. Without a map we take a
# dipole that is tilted by 20°.

if "MAP" in os.environ:
    flux = mhd.from_map(mesh, os.environ["MAP"]) / 2.207
else:
    flux = 2 * (math.sin(math.radians(20)) * x[0] + math.cos(math.radians(20)) * x[2]) / r
field = mhd.potential_field(mesh, flux={"inner": flux}, open=["outer"])

# %%
# A γ of 1.05 stands in for the heating and the conduction that keep the corona hot. The base holds
# its density, its pressure and its flux, and the wind finds its own speed there. So a rough guess
# is enough to start from, if it leaves faster than sound.

gamma, gravity = 1.05, 0.823
density = 2 * fd.exp(5.5 * (1 / r - 1)) / r
guess = mhd.Primitive(
    density=density,
    velocity=0.9 * (r - 1) / (r + 4) * x / r,
    pressure=0.2565 * (density / 2) ** gamma,
    magnetic_field=field,
)
problem = mhd.Problem(
    mesh,
    initial=guess,
    gas=mhd.IdealGas(gamma=gamma),
    gravity=-gravity * x / r**3,
    boundaries={"inner": mhd.Reservoir(density=2, pressure=0.2565), "outer": mhd.Outflow()},
)
simulation = mhd.Simulation(problem)
history = simulation.run(until, outputs=[mhd.Progress()])

# %%
# A meridional plane shows the streamers, in which the gas is dense and slow. The density is shown
# over that of the guess, which takes out most of its fall with height.

panels = {
    "radial velocity": "velocity_radial",
    "density, scaled": simulation.state.density / density,
}
window = (-5, -5), (5, 5)
mhd.plot_fields(
    simulation, panels, plane=("longitude", 0), window=window, path="output/corona/streamers.png"
)

# %%
# On a sphere, the slow wind follows the current sheet, where the radial field changes its sign.

panels = ["magnetic_field_radial", "velocity_radial"]
mhd.plot_fields(simulation, panels, plane=("radius", 4), path="output/corona/sphere.png")

pole, equator = mhd.sample(simulation, "velocity_radial", [(0, 0, 2), (0, 2, 0)])
print(f"at two radii the wind has {481 * pole:.0f} km/s at the pole, and {481 * equator:.0f} at y")
assert pole > 2 * equator or until < 10 or "MAP" in os.environ
assert np.ptp(history["mass"] - history["boundary_mass"]) < 1e-12 * history["mass"][0]
