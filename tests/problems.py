"""Small problems that several test files share."""

import dataclasses
import math

import firedrake as fd
import numpy as np
import pytest

import firedrake_mhd as mhd
from firedrake_mhd.cases.case import SHAPES, box
from tests.marks import slow
from verification.gas import GAS
from verification.meshes import jittered

# Every mesh and number of components, and then the other elements.
ROWS = [
    ("interval", 2, {}),
    ("interval", 3, {}),
    ("triangle", 2, {}),
    ("triangle", 3, {}),
    ("quadrilateral", 2, {}),
    ("quadrilateral", 3, {}),
    ("tetrahedron", 3, {}),
    ("hexahedron", 3, {}),
]
OTHER_ELEMENTS = [
    ("triangle", 2, {"field_family": "N1curl"}),
    ("triangle", 2, {"field_family": "N1curl", "field_degree": 2}),
    ("triangle", 3, {"field_degree": 2}),
    ("tetrahedron", 3, {"field_family": "N1curl"}),
    ("hexahedron", 3, {"field_degree": 2}),
]


def each(rows, quick=None):
    """Parametrise a test over rows. If `quick` lists some of them, the others are slow."""
    assert all(row in rows for row in quick or ())
    ids = ["-".join(map(str, [*row[:2], *row[2].values()])) for row in rows]
    marked = [row if quick is None or row in quick else slow(*row) for row in rows]
    return pytest.mark.parametrize(("shape", "components", "options"), marked, ids=ids)


def rows_of(*shapes, components=(2, 3)):
    return [row for row in ROWS if row[0] in (shapes or SHAPES) and row[1] in components]


def small_mesh(shape, periodic=False):
    """A unit box with irregular cells; hexahedra stay cubes, which compile faster."""
    dimension = SHAPES[shape]
    counts = [{1: 24, 2: 7, 3: 4}[dimension]] * dimension
    mesh = box([(0, 1, count) for count in counts], shape, "xyz" if periodic else "")
    return mesh if shape == "hexahedron" else jittered(mesh, counts)


def swirl(mesh, components):
    """A smooth periodic state in which every component varies, and the field is solenoidal."""
    dimension = mesh.geometric_dimension
    x = [2 * math.pi * fd.SpatialCoordinate(mesh)[k % dimension] for k in range(5)]
    field = [0.5 + 0.3 * fd.sin(x[k + 1]) for k in range(components)]
    return mhd.Primitive(
        density=1 + 0.3 * fd.sin(x[0] + x[1]),
        velocity=[0.2 + 0.4 * fd.sin(x[k + 1]) + 0.2 * fd.cos(x[k]) for k in range(components)],
        pressure=1 + 0.3 * fd.cos(x[0]),
        magnetic_field=[0.5, *field[1:]] if dimension == 1 else field,
    )


def swirl_problem(shape, components, boundaries=None, **keywords):
    mesh = small_mesh(shape, periodic=boundaries is None)
    initial = swirl(mesh, components)
    boundaries = boundaries(initial) if callable(boundaries) else boundaries
    return mhd.Problem(mesh, initial=initial, gas=GAS, boundaries=boundaries, **keywords)


def advanced(problem, steps, **options):
    simulation = mhd.Simulation(problem, **options)
    for _ in range(steps):
        simulation.step()
    return simulation


class Meddler:
    """The built-in Euler solver, which lets `verdict(state, time, dt)` finish each of its steps."""

    def __init__(self, verdict):
        self.verdict = verdict

    def bind(self, problem):
        self.stepper = mhd.GraphViscosity().bind(problem)
        return self

    def max_step(self, state):
        return self.stepper.max_step(state)

    def advance(self, state, time, dt):
        self.stepper.advance(state, time, dt)
        return self.verdict(state, time, dt)


def largest(values, comm=fd.COMM_WORLD):
    return max(comm.allgather(np.abs(values).max(initial=0)))


@dataclasses.dataclass
class Rules:
    """A user's boundary condition."""

    gas: object = mhd.GasRule()
    field: object = mhd.FieldRule()
    precedence: float = 1

    def gas_rule(self):
        return self.gas

    def field_rule(self):
        return self.field


def rough_problem(shape, seed, decades, gas, field=0.0):
    mesh = small_mesh(shape)
    random = np.random.default_rng(seed)
    density, pressure, *velocity = (fd.Function(fd.FunctionSpace(mesh, "CG", 1)) for _ in range(4))
    count = len(density.dat.data)
    density.dat.data[:], pressure.dat.data[:] = 10 ** random.uniform(-decades, 0, (2, count))
    for component in velocity:
        component.dat.data[:] = 3 * random.normal(size=count)
        component.dat.data[:] *= np.sqrt(pressure.dat.data / density.dat.data)
    initial = mhd.Primitive(
        density=density,
        velocity=velocity,
        pressure=pressure,
        magnetic_field=(fd.Constant(field), 0),
    )
    return mhd.Problem(mesh, initial=initial, gas=gas, boundaries=mhd.Wall())
