r"""
A collapsing cloud
==================

A cold, rotating cloud falls together under its own gravity, and drags its field into an hourglass.
It is mostly neutral, so the field slips back out by ambipolar diffusion. The mesh is the upper half
of a meridional section, with small cells in the middle.
"""

import math
import os

import firedrake as fd
import numpy as np

import firedrake_mhd as mhd

cells, until = (16, 0.5) if os.environ.get("MHD_QUICK") else (48, 1.1)
planes = 2 * np.sinh(np.linspace(0, 3, cells + 1)) / np.sinh(3)
mesh = mhd.box_mesh((planes, planes), (0, 0), (2, 2))
r, z = fd.SpatialCoordinate(mesh)

# %%
# The cloud has the mass 1 and the radius 1, and G = 1. Its heat is far too small to hold it up. The
# vectors have the components (r, z, θ).

ball = 15 / (8 * math.pi) * fd.max_value(1 - r**2 - z**2, 0)
cloud = mhd.Primitive(
    density=ball + 3e-3,
    velocity=(0, 0, 0.3 * r * ball / (ball + 3e-3)),
    pressure=0.05 * ball + 1e-3,
    magnetic_field=(0, 0.15, 0),
)

# %%
# Beyond the mesh there is empty space, but for the side that is named as a mirror: the cloud's
# other half lies there. The field crosses that side at right angles, and slides along it. The ions'
# density is proportional to the root of the gas's, so the ambipolar coefficient falls as ρ to the
# power 3/2.

equator = mhd.Wall(magnetic="normal")
problem = mhd.Problem(
    mesh,
    geometry="axisymmetric",
    initial=cloud,
    gas=mhd.IdealGas(gamma=5 / 3),
    boundaries={"ymin": equator, "default": mhd.Wall()},
    terms=[
        mhd.SelfGravity(1, mirrors=["ymin"]),
        mhd.Ambipolar(lambda s: 0.1 / s.density**1.5),
    ],
)
simulation = mhd.Simulation(problem)
history = simulation.run(until, outputs=[mhd.Progress()])

panels = ["log_density", "velocity_theta", "magnetic_field_z", "gravitational_potential"]
window = (0, 0), (0.8, 0.8)
mhd.plot_fields(
    simulation, panels, field_lines=14, window=window, path="output/collapsing_cloud/cloud.png"
)

# %%
# A frozen field would keep the mass of each flux tube, which on the axis is the integral of ρ / H
# for a unit of flux. The central tube has gained mass instead.

heights = np.linspace(0, 2, 2000)
on_axis = np.column_stack([0 * heights, heights])
density, field = (mhd.sample(simulation, name, on_axis) for name in ("density", "magnetic_field_z"))
loading = np.trapezoid(density / field, heights) / ((15 / (12 * math.pi) + 6e-3) / 0.15)
if mesh.comm.rank == 0:
    print(
        f"the central field has grown {field[0] / 0.15:.0f}-fold, and its load {loading:.2f}-fold"
    )
assert field[0] > 0.15 and loading > 1.02

# %%
# ``total_energy`` is the kinetic, internal and magnetic energy. With the gravitational one it is
# conserved, however deep the collapse goes.

mhd.plot_history(
    simulation,
    ["gravitational_energy", "kinetic_energy", "internal_energy", "magnetic_energy"],
    path="output/collapsing_cloud/energies.png",
)
whole = history["total_energy"] + history["gravitational_energy"]
assert np.ptp(whole) < 1e-3 * abs(whole[0])
