r"""
Your own Euler solver
=====================

The splitting gives the gas to one solver and the field to another, and the first knows nothing of
magnetism. Any solver of the Euler equations on the mesh's nodes can take its place. We write a
first-order one in UFL, for periodic meshes of triangles.
"""

import os

import firedrake as fd
import numpy as np

import firedrake_mhd as mhd

quick = bool(os.environ.get("MHD_QUICK"))
cells, until = (16, 0.05) if quick else (64, 0.3)

# %%
# The scheme
# ----------
# Let :math:`u_i = (\rho, m, E)` be the unknowns at node :math:`i`, where :math:`E` is the internal
# plus the kinetic energy, and let :math:`\varphi_i` be the node's hat function. With :math:`u_h`
# and :math:`f_h` the linear interpolants of the unknowns and of their flux, a step is
#
# .. math::
#
#    u_i^\text{new} = (1 - \nu \Delta t)\, u_i
#      + \frac{\Delta t}{\int \varphi_i} \int (\nu u_h - \nabla \cdot f_h)\, \varphi_i .
#
# This is the scheme of Lax and Friedrichs: :math:`\nu` is the rate at which a node relaxes to an
# average with its neighbours. The result is a convex combination of physical states if
# :math:`\nu \Delta t \le 1` and :math:`\nu \ge 4 \lambda / h`, where :math:`\lambda` bounds the
# wave speeds and :math:`h` is the least height of a triangle.
#
# The stepper
# -----------
# A stepper has two methods. ``max_step`` says how long a step may be, and ``advance`` changes
# ``state.conserved`` in place. ``.dat.data_ro`` is the NumPy array of this process's nodal values.
#
# We take the largest :math:`|v| + c` for :math:`\lambda`, which a strong shock can exceed. So
# ``advance`` checks its result. If it refuses the step, the splitting restores the state on all
# processes and tries a shorter one.


class LaxFriedrichsStepper:
    def __init__(self, problem):
        mesh, self.gas = problem.mesh, problem.gas
        self.comm = mesh.comm
        space = fd.VectorFunctionSpace(mesh, "CG", 1, dim=4)
        self.u, self.rate = fd.Function(space), fd.Constant(0.0)
        self.flux = fd.Function(fd.TensorFunctionSpace(mesh, "CG", 1, shape=(4, 2)))

        density, momentum, energy = self.u[0], fd.as_vector((self.u[1], self.u[2])), self.u[3]
        velocity = momentum / density
        pressure = self.gas.pressure(density, energy - fd.dot(momentum, velocity) / 2)
        stress = fd.outer(momentum, velocity) + pressure * fd.Identity(2)
        rows = (momentum, stress[0, :], stress[1, :], (energy + pressure) * velocity)
        self.nodal_flux = fd.interpolate(fd.as_tensor(rows), self.flux.function_space())

        test = fd.TestFunction(space)
        self.integral = fd.inner(self.rate * self.u - fd.div(self.flux), test) * fd.dx
        self.lumped_mass = fd.assemble(sum(test) * fd.dx).dat.data_ro.copy()
        heights = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
        heights.interpolate(2 * fd.CellVolume(mesh) / fd.CellDiameter(mesh))
        self.height = min(self.comm.allgather(heights.dat.data_ro.min()))

    def primitives(self, u):
        """Density, speed and pressure at the nodes."""
        density = u[:, 0]
        speed = np.hypot(u[:, 1], u[:, 2]) / density
        return density, speed, self.gas.pressure(density, u[:, 3] - density * speed**2 / 2)

    def max_step(self, state):
        density, speed, pressure = self.primitives(state.conserved.dat.data_ro)
        fastest = (speed + self.gas.sound_speed(density, pressure)).max()
        return self.height / (4 * max(self.comm.allgather(fastest)))

    def advance(self, state, time, dt):
        rate = 1 / self.max_step(state)
        if rate * dt > 1:
            raise mhd.StepRefused("the waves have become faster", shrink=1 / (rate * dt))
        self.rate.assign(rate)
        self.u.dat.data_wo[:] = old = state.conserved.dat.data_ro
        fd.assemble(self.nodal_flux, tensor=self.flux)
        integral = fd.assemble(self.integral).dat.data_ro
        new = (1 - rate * dt) * old + dt * integral / self.lumped_mass
        density, _, pressure = self.primitives(new)
        if not ((density > 0) & (pressure > 0)).all():
            raise mhd.StepRefused("density or pressure is not positive")
        state.conserved.dat.data_wo[:] = new


# %%
# The solver
# ----------
# ``Simulation`` takes an object whose ``bind`` makes the stepper for a problem. That is the place
# for settings, and for refusing what the stepper cannot do. Boundary conditions for the gas are the
# stepper's job, and ours has none.


class LaxFriedrichs:
    def bind(self, problem):
        triangles = problem.mesh.ufl_cell() == fd.triangle
        if problem.boundaries or not triangles or len(problem.initial.velocity) != 2:
            raise mhd.SetupError("LaxFriedrichs needs periodic triangles, and two components")
        return LaxFriedrichsStepper(problem)


# %%
# Against the built-in solver
# ---------------------------
# On the vortex of :doc:`01_orszag_tang` our solver smears the shocks, as a first-order one must.
# But it conserves the gas's energy, so the whole scheme conserves the total. The divergence of the
# field does not depend on the Euler solver at all.

mesh = fd.PeriodicUnitSquareMesh(cells, cells)
x, y = 2 * fd.pi * fd.SpatialCoordinate(mesh)
initial = mhd.Primitive(
    density=25 / (36 * fd.pi),
    velocity=(-fd.sin(y), fd.sin(x)),
    pressure=5 / (12 * fd.pi),
    magnetic_field=fd.as_vector((-fd.sin(y), fd.sin(2 * x))) / fd.sqrt(4 * fd.pi),
)
problem = mhd.Problem(mesh, initial=initial, gas=mhd.IdealGas(gamma=5 / 3))

for euler in (LaxFriedrichs(), mhd.GraphViscosity()):
    name = type(euler).__name__
    simulation = mhd.Simulation(problem, euler=euler)
    history = simulation.run(until=until)
    drift = abs(history["total_energy"][-1] / history["total_energy"][0] - 1)
    divergence = history["weak_divergence"].max()
    if mesh.comm.rank == 0:
        print(f"{name}: energy drift {drift:.1e}, weak divergence {divergence:.1e}")
    mhd.plot_fields(
        simulation,
        ["density", "magnetic_pressure"],
        title=name,
        path=f"output/own_euler_solver/{name}.png",
    )
