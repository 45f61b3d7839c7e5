"""Steady flows in strong fields in 3D."""

from __future__ import annotations

import itertools
import math
from typing import Any

import firedrake as fd
import numpy as np

import firedrake_mhd as mhd
from firedrake_mhd.cases.case import box
from verification.gas import GAS
from verification.measures import print_table
from verification.meshes import jittered
from verification.steady_fields import change

# The field's direction, and equally long wave vectors across it.
FLUTES = {
    "cells": ((1, 1, 1), [(1, -1, 0), (0, 1, -1)]),
    "skew": ((1, 2, 2), [(2, -1, 0)]),
}


def cube(shape: str, cells: int, irregular: bool = False) -> Any:
    """The periodic unit cube. If irregular, each vertex is moved by up to 0.15 of a cell."""
    mesh = box([(0, 1, cells)] * 3, shape, "xyz")
    return jittered(mesh, [cells] * 3, 0.15) if irregular else mesh


def flute_flow(mesh: Any, field: float, kind: str = "cells") -> mhd.Problem:
    """A steady flow across an oblique field and constant along it, which no field should change."""
    direction, waves = (np.array(entries) for entries in FLUTES[kind])
    direction, number = direction / np.linalg.norm(direction), np.linalg.norm(waves[0])
    phases = [2 * math.pi * fd.dot(fd.Constant(k), fd.SpatialCoordinate(mesh)) for k in waves]
    across = [fd.Constant(0.2 * np.cross(direction, k) / number) for k in waves]
    velocity = sum(a * fd.sin(phase) for a, phase in zip(across, phases, strict=True))
    stream = 0.2 * sum(map(fd.cos, phases))
    initial = mhd.Primitive(
        density=1,
        velocity=velocity,
        pressure=1 - (velocity**2 + stream**2) / 2,
        magnetic_field=fd.Constant(field * direction),
    )
    return mhd.Problem(mesh, initial=initial, gas=GAS)


def abc_flow(mesh: Any, field: float, declared: bool = False) -> mhd.Problem:
    """The twisted cell's flow, along a force-free field that varies in all three directions."""
    x, y, z = 2 * math.pi * fd.SpatialCoordinate(mesh)
    a, b, c = 1, math.sqrt(2 / 3), math.sqrt(1 / 3)
    lines = fd.as_vector(
        [
            a * fd.sin(z) + c * fd.cos(y),
            b * fd.sin(x) + a * fd.cos(z),
            c * fd.sin(y) + b * fd.cos(x),
        ]
    ) / math.sqrt(2)
    density: Any = 1
    for _ in range(4):  # Iterate on Bernoulli's law.
        density = (1 - 0.2**2 * lines**2 / (5 * density**2)) ** 1.5
    rest = mhd.Primitive(
        density=1, velocity=(0, 0, 0), pressure=1, magnetic_field=fd.Constant(field) * lines
    )
    initial = rest.replace(
        density=density, velocity=0.2 * lines / density, pressure=density ** (5 / 3)
    )
    return mhd.Problem(mesh, initial=initial, gas=GAS, equilibrium=rest if declared else None)


def flutes() -> None:
    """Flow across a straight field."""
    rows = []
    for shape, irregular in itertools.product(("hexahedron", "tetrahedron"), (False, True)):
        runs = [(12, 100, "cells"), (16, 100, "cells"), (16, 1000, "cells"), (16, 100, "skew")]
        problems = (flute_flow(cube(shape, n, irregular), field, kind) for n, field, kind in runs)
        rows.append(
            [shape + ", jittered" * irregular, *(change(p, 0.5).velocity for p in problems)]
        )
    print_table("Flute flows", ["cells", "12³", "16³", "16³, field 1000", "16³, skew"], rows)


def abc_flows() -> None:
    """Flow along a twisted field."""
    rows = []
    for shape, irregular, cells in (
        ("hexahedron", False, 24),
        ("tetrahedron", False, 16),
        ("hexahedron", True, 12),
        ("tetrahedron", True, 12),
    ):
        run = change(abc_flow(cube(shape, cells, irregular), 100, declared=irregular), 0.5)
        rows.append([shape + ", jittered, declared" * irregular, cells, run.velocity, run.heat])
    print_table("Flow along an ABC field", ["cells", "N", "v", "heat"], rows)
