r"""
3D in parallel, with solver options and a restart
=================================================

A blast in a cube, run as one would on a cluster: on several processes, with chosen solver options,
a profile, and a checkpoint to go on from. Nothing in the script depends on the number of processes:

.. code-block:: bash

   scripts/with-env mpiexec -n 2 python demos/09_parallel_3d.py -snes_converged_reason -log_view
"""

import os

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

import firedrake_mhd as mhd

quick = bool(os.environ.get("MHD_QUICK"))
cells, until = (12, 0.02) if quick else (32, 0.06)

# %%
# The problem, as a function of the mesh
# --------------------------------------
# A checkpoint stores the mesh and the solution, but not the formulas. A restart builds the problem
# again on the stored mesh, so we write it as a function.


def make_problem(mesh):
    offset = fd.SpatialCoordinate(mesh) - fd.as_vector((0.5, 0.5, 0.5))
    ball = (1 - fd.tanh((fd.sqrt(fd.dot(offset, offset)) - 0.15) / 0.03)) / 2
    initial = mhd.Primitive(
        density=1, velocity=(0, 0, 0), pressure=1 + 20 * ball, magnetic_field=(3, 0, 0)
    )
    return mhd.Problem(mesh, initial=initial, gas=mhd.IdealGas(gamma=5 / 3), boundaries=mhd.Wall())


# %%
# Solver options
# --------------
# PETSc solves the magnetic step, by Newton's method (its options start with ``snes_``) with a
# Krylov method inside (``ksp_``). ``solver_parameters`` overrides the defaults, and the command
# line overrides both: try ``-ksp_type bcgs -snes_monitor``. :doc:`/solvers` lists the choices.

PETSc.Log.begin()  # For the timings below. -log_view does this too.
mesh = fd.UnitCubeMesh(cells, cells, cells)
simulation = mhd.Simulation(make_problem(mesh), solver_parameters={"ksp_type": "gmres"})

# %%
# The first job
# -------------
# The checkpoint is replaced every ten minutes, and at the end. In a batch job, also pass
# ``wall_time=`` to ``run``, with a little less than the job's limit in seconds.

folder = "output/parallel_3d"


def outputs(overwrite):
    return [
        mhd.Checkpoint(f"{folder}/restart.h5", overwrite=overwrite),
        mhd.CSV(f"{folder}/history.csv", overwrite=overwrite),
        mhd.Progress(),
    ]


simulation.run(until=until / 2, outputs=outputs(overwrite=True))

# %%
# The second job
# --------------
# This part could be another script, on another number of processes. The time, the history and
# ``solver_parameters`` come from the file. The outputs recognise their own run's files, and go on
# with them.

simulation = mhd.Simulation.from_checkpoint(f"{folder}/restart.h5", make_problem)
history = simulation.run(until=until, outputs=outputs(overwrite=False))

energy = history["total_energy"]
if mesh.comm.rank == 0:
    print(f"{simulation.steps} steps in both jobs, on {mesh.comm.size} process(es)")
    print(f"relative change of the total energy: {abs(energy[-1] / energy[0] - 1):.1e}")

# %%
# Until the waves reach the walls, the virial theorem says that :math:`\int \rho\, v \cdot r` grows
# at twice the kinetic and the internal energy, plus the magnetic one, above those of the
# surroundings. That checks both jobs.

rate = 2 * history["kinetic_energy"] + 2 * (history["internal_energy"] - 1.5)
rate += history["magnetic_energy"] - 4.5
state, offset = simulation.state, fd.SpatialCoordinate(simulation.problem.mesh)
virial = fd.assemble(state.density * fd.dot(state.velocity, offset) * fd.dx)
assert abs(virial / np.trapezoid(rate, history["time"]) - 1) < 0.1

# %%
# Slices
# ------
# Along the field the blast compresses the gas, and across it the field too. The slight tilt comes
# from the coarse tetrahedra, which all lean one way. For more than slices, add ``mhd.VTK`` to the
# outputs and use ParaView.

for axis in "zx":
    mhd.plot_fields(
        simulation,
        ["density", "magnetic_pressure"],
        plane=(axis, 0.5),
        path=f"{folder}/slice_{axis}.png",
    )

# %%
# Where the time goes
# -------------------
# ``-log_view`` prints PETSc's profile at the end of the run. The package's events start with
# ``MHD``. A script can read the same numbers:

if mesh.comm.rank == 0:
    for name in ("MHDStep", "MHDEulerAdvance", "MHDMagneticStep"):
        event = PETSc.Log.Event(name).getPerfInfo()
        print(f"{name:16} {event['count']:4} calls {event['time']:6.1f} s")
