r"""
The magnetorotational instability of a disc
===========================================

A Keplerian disc is stable by itself. A weak vertical field ties its rings together, so that an
inner one passes angular momentum outwards and falls further in (Balbus and Hawley 1991, ApJ 376,
214). Here a slab of a thin disc, periodic in z, goes unstable in (r, z).

The orbital speed is twenty times that of sound. The scheme balances it against gravity by itself,
so there is nothing to declare.
"""

import math
import os

import firedrake as fd
import matplotlib.pyplot as plt
import numpy as np

import firedrake_mhd as mhd

cells = 16 if os.environ.get("MHD_QUICK") else 24
height, sound, alfven = 0.2, 0.05, 0.0235
mesh = mhd.box_mesh((5 * cells, cells), (1, 0), (2, height), periodic="y")
r, z = fd.SpatialCoordinate(mesh)

# %%
# In units with :math:`GM = 1`, the angular velocity is :math:`\Omega = r^{-3/2}`. A wavenumber
# :math:`k` along the field grows fastest where :math:`k v_A` is about :math:`\Omega`, at the rate
# :math:`3\Omega/4`. The longest wave that fits has :math:`k v_A = 0.74`, and we seed that one
# near the inner wall, where the disc turns fastest.

seed = 1e-5 * (r - 1) * fd.exp(-10 * (r - 1)) * fd.cos(2 * math.pi * z / height)
disc = mhd.Primitive(
    density=1, velocity=(seed, 0, r**-0.5), pressure=sound**2, magnetic_field=(0, alfven, 0)
)
problem = mhd.Problem(
    mesh,
    geometry="axisymmetric",
    initial=disc,
    gas=mhd.IdealGas(gamma=5 / 3),
    gravity=(-1 / r**2, 0, 0),
    boundaries=mhd.Wall(),
)
simulation = mhd.Simulation(problem)

# %%
# The Maxwell stress :math:`-H_r H_\theta` carries the angular momentum. Its mean over the pressure
# is the :math:`\alpha` of the theory of accretion discs.

field, volume = simulation.state.magnetic_field, fd.assemble(r * fd.dx)
stress = -field[0] * field[2] * r * fd.dx(degree=4)
times, alphas = np.arange(1, 26), []
for time in times:
    history = simulation.run(until=time)
    alphas.append(fd.assemble(stress) / (volume * sound**2))

panels = ["velocity_r", "magnetic_field_theta", "density"]
mhd.plot_fields(simulation, panels, field_lines=20, path="output/disc/channels.png")

# %%
# The stress grows at twice the mode's rate. Between these walls, the radial eigenvalue problem of
# linear theory gives a rate of 0.599.

rate = math.log(alphas[17] / alphas[11]) / (2 * (times[17] - times[11]))
if mesh.comm.rank == 0:
    print(f"the rate is {rate:.3f}, and α has reached {alphas[-1]:.2g}")
    figure, axes = plt.subplots(layout="constrained")
    axes.semilogy(times, np.abs(alphas), "o", label="run")
    axes.semilogy(times, alphas[14] * np.exp(2 * 0.599 * (times - times[14])), label="theory")
    axes.set(xlabel="time", ylabel=r"$\alpha$")
    axes.legend()
    figure.savefig("output/disc/stress.png")
assert abs(rate / 0.599 - 1) < 0.05

# %%
# The field only passes angular momentum from ring to ring, and gravity supplies the energy.

spin = history["angular_momentum"]
assert np.ptp(spin) < 1e-6 * spin[0]
assert (
    np.ptp(history["total_energy"] - history["gravity_work"]) < 1e-10 * history["total_energy"][0]
)
