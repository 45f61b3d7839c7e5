r"""
An active region, twisted at its feet
=====================================

A magnetogram gives the vertical field on the floor of a box. We start from its potential field,
which carries no current, and then turn the two spots. The energy that enters through the floor is
stored in the twisted loops, where it could power a flare. Then we measure the region as an observer
would: its field lines, its free energy and helicity, and an image.
"""

import math
import os

import firedrake as fd
import numpy as np

import firedrake_mhd as mhd

# %%
# The cells are smallest on the floor and over the spots. Here the magnetogram is an array. For a
# measured patch, write ``mhd.from_map(mesh, "patch.fits") / unit`` instead, with the unit of H in
# gauss.

cells, until = (8, 0.2) if os.environ.get("MHD_QUICK") else (22, 1.5)
across = np.sinh(np.linspace(-1.5, 1.5, cells + 1)) * 1.5 / np.sinh(1.5)
heights = 2 * (np.geomspace(1, 6, 3 * cells // 4 + 1) - 1) / 5
mesh = mhd.box_mesh((across, across, heights), (-1.5, -1.5, 0), (1.5, 1.5, 2))
x, y, z = fd.SpatialCoordinate(mesh)

radius, centres = 0.3, (0.4, -0.4)
east, north = np.meshgrid(*[np.linspace(-1.5, 1.5, 301)] * 2, indexing="ij")
spots = [10 * np.exp(-((east - c) ** 2 + north**2) / radius**2) for c in centres]
magnetogram = mhd.from_grid(
    mesh, spots[0] - spots[1], axes="xy", lower=(-1.5, -1.5), upper=(1.5, 1.5), at="nodes"
)
field = mhd.potential_field(mesh, flux={"bottom": magnetogram})

# %%
# The floor turns around each spot, so it moves the feet of the field and leaves the magnetogram
# as it is. The atmosphere is isothermal, and the field and the gas rest with nothing declared.

swirl = sum(
    fd.exp(-((x - c) ** 2 + y**2) / radius**2) * fd.as_vector((-y, x - c, 0)) for c in centres
)
atmosphere = mhd.Primitive(
    density=fd.exp(-z), velocity=(0, 0, 0), pressure=fd.exp(-z) / 10, magnetic_field=field
)
problem = mhd.Problem(
    mesh,
    initial=atmosphere,
    gas=mhd.IdealGas(gamma=5 / 3),
    gravity=(0, 0, -0.1),
    boundaries={
        "bottom": mhd.Wall(velocity=lambda time: fd.tanh(3 * time) * swirl),
        "default": mhd.Wall(),
    },
)
simulation = mhd.Simulation(problem)
history = simulation.run(until, outputs=[mhd.Progress()])

panels = ["magnetic_field_z", "current_z"]
mhd.plot_fields(simulation, panels, plane=("z", 0.1), path="output/active_region/floor.png")
panels = ["magnetic_field_y", "current_x"]
mhd.plot_fields(simulation, panels, plane=("y", 0), path="output/active_region/loops.png")

# %%
# ``boundary_energy`` is the Poynting flux through the floor, summed over time. The twist is slow
# beside the Alfvén waves, so the field keeps most of it.

entered = history["boundary_energy"][-1]
stored = history["magnetic_energy"][-1] - history["magnetic_energy"][0]
print(f"{entered:.3g} has entered, and the field has gained {stored:.3g}")
assert 0.5 * entered < stored < entered
balance = history["total_energy"] - history["boundary_energy"] - history["gravity_work"]
assert np.ptp(balance) < 1e-9 * balance[0]

# %%
# Field lines
# -----------
# The picture starts its lines on the side with the strongest flux. Lines through points of your own
# tell their lengths, their ends and their twist, and can be saved for ParaView.

mhd.plot_field_lines(simulation, path="output/active_region/lines.png", radius=1.3)
lines = mhd.field_lines(simulation, [(0.4, 0, 0), (0.3, 0, 0)])
lines.write("output/active_region/lines.vtp")
print(f"the spot's axis is {lines.length[0]:.2f} long, and has {lines.twist[0]:.2f} turns")
assert lines.ends[0] == ("bottom", "bottom") and lines.twist[0] < 0

# %%
# A line from each pixel of the floor gives maps. Currents tend to gather where the squashing factor
# is large.

mhd.connectivity(simulation, "bottom").plot("output/active_region/connectivity.png")

# %%
# Free energy and helicity
# ------------------------
# The floor's flux has hardly changed, so the free energy is what the field has gained. The floor
# injects helicity at the rate :math:`-2\int (A_p\cdot v)\,B_z\,dS`, where :math:`A_p` is the vector
# potential of its flux. Around a round spot, that is the enclosed flux over the circumference.

free, helicity = mhd.free_energy(simulation), mhd.relative_helicity(simulation)
potential = flux = 0
for centre, peak in zip(centres, (10, -10), strict=True):
    squared = ((x - centre) ** 2 + y**2) / radius**2
    flux += peak * fd.exp(-squared)
    potential += peak * (1 - fd.exp(-squared)) / (2 * squared) * fd.as_vector((-y, x - centre, 0))
rate = fd.assemble(-2 * fd.dot(potential, swirl) * flux * fd.ds_b(degree=6))
injected = rate * math.log(math.cosh(3 * until)) / 3
print(f"the free energy is {free:.3g}, and the helicity {helicity:.3g} of {injected:.3g} injected")
assert abs(free / stored - 1) < 0.1 and abs(helicity / injected - 1) < 40 / cells**2

# %%
# An image
# --------
# An instrument sees :math:`\rho^2` times its response to the temperature, summed along the line of
# sight. This table stands for a channel that peaks just above the atmosphere's 1 MK. A real one can
# be a file of two columns.

response = (1e6, 1.03e6, 1.3e6, 2e6), (0.02, 1, 1, 0)
image = mhd.line_of_sight(
    simulation, "emission_measure", "-y", response=response, temperature_unit=1e7
)
image.plot("output/active_region/image.png")
