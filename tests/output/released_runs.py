"""The problems of the files in data/format_3, which the second release wrote. Never rewrite those.

Each folder's values.json has what that release sampled at `points`, in its final state.
"""

import firedrake as fd

import firedrake_mhd as mhd

GAS = mhd.IdealGas(gamma=5 / 3)


class Memory:
    """A term with fields in several elements, which grow at a steady rate."""

    def bind(self, problem, state):
        mesh = problem.mesh
        x = fd.SpatialCoordinate(mesh)
        fields = {
            "linear": (fd.FunctionSpace(mesh, "DG", 1), 1 + x[0]),
            "stress": (fd.TensorFunctionSpace(mesh, "CG", 1), fd.outer(x, x) + fd.grad(x * x[0])),
        }
        self.rates = {n: fd.Function(space).interpolate(e) for n, (space, e) in fields.items()}
        for name, rate in self.rates.items():
            state.add_field(name, fd.Function(rate.function_space()))
        return self

    def max_step(self, state):
        return 1.0

    def advance(self, state, time, dt):
        for name, rate in self.rates.items():
            state.added_fields[name].dat.data[:] += dt * rate.dat.data_ro


def pinch(mesh, tracer):
    """On quadrilaterals, by two ranks, with a tracer called "speed"."""
    r, z = fd.SpatialCoordinate(mesh)
    initial = mhd.Primitive(
        density=1 + z / 5,
        velocity=(0, 0, r / 10),
        pressure=2,
        magnetic_field=(0, 1, r),
        tracers={tracer: z},
    )
    return mhd.Problem(
        mesh,
        geometry="axisymmetric",
        initial=initial,
        gas=GAS,
        boundaries=mhd.Wall(),
        terms=[Memory()],
    )


def box(mesh):
    """On hexahedra that are periodic in z."""
    x, y, z = fd.SpatialCoordinate(mesh)
    wave = fd.sin(2 * fd.pi * z) / 5
    initial = mhd.Primitive(
        density=1 + x * y, velocity=(0, 0, wave), pressure=1, magnetic_field=(wave, x / 2, 1)
    )
    return mhd.Problem(mesh, initial=initial, gas=GAS, boundaries=mhd.Wall(), permeability=2)


def channel(mesh):
    """On triangles. The gas outside has brought a wind to a nearly steady, slower flow."""
    wind = mhd.Primitive(density=1, velocity=(2, 0), pressure=0.6, magnetic_field=(0.3, 0))
    boundaries = {1: mhd.Inflow(wind), 2: mhd.Outflow(), (3, 4): mhd.Wall()}
    initial = wind.replace(density=0.5, velocity=(0, 0))
    return mhd.Problem(mesh, initial=initial, gas=GAS, boundaries=boundaries)


def twisted(mesh):
    """On triangles, in "axis" from r = 0 and in "hollow" from r = 0.05."""
    r, z = fd.SpatialCoordinate(mesh)
    initial = mhd.Primitive(
        density=1,
        velocity=(0, 0, r * z / 2),
        pressure=2,
        magnetic_field=(0, 0, r),
        vector_potential=r * (1 + fd.sin(3 * z) * r**2 / 4),
    )
    return mhd.Problem(
        mesh, geometry="axisymmetric", initial=initial, gas=GAS, boundaries=mhd.Wall()
    )
