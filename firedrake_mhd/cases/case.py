"""What a ready-made case is, and the boxes that most of them run in."""

from __future__ import annotations

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import firedrake as fd
import numpy as np

from ..discrete.problem import Problem
from ..errors import SetupError, checked_number

SHAPES = {
    "interval": 1,
    "triangle": 2,
    "quadrilateral": 2,
    "tetrahedron": 3,
    "hexahedron": 3,
}
PLANAR, SOLID = ("triangle", "quadrilateral"), ("tetrahedron", "hexahedron")


def parameter(default: Any, description: str, choices: Sequence[str] | None = None) -> Any:
    """A field of a case, which the command line offers as a flag."""
    return dataclasses.field(default=default, metadata={"help": description, "choices": choices})


def cells_parameter(default: int, description: str = "cells along a side") -> Any:
    """The field `cells`."""
    return parameter(default, description)


def until_parameter(default: float) -> Any:
    """The field `until`."""
    return parameter(default, "the final time")


def shape_parameter(*choices: str) -> Any:
    """The field `shape`. The first choice is the default."""
    return parameter(choices[0], "the shape of the cells", choices)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Case(ABC):
    """A problem with a few parameters, on a box unless it says otherwise.

    The first line of a case's docstring describes it on the command line.

    Attributes:
        panels: The quantities that the case's picture shows.
        view: Further keywords of `plot_fields` for that.
    """

    cells: int
    until: float
    shape: str = shape_parameter(*PLANAR)

    periodic: ClassVar[str] = "xyz"
    panels: ClassVar[tuple[str, ...]] = ("density", "pressure", "speed", "magnetic_pressure")
    view: ClassVar[dict[str, Any]] = {}

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            choices = field.metadata["choices"]
            if choices is None and isinstance(field.default, str):
                if not isinstance(value, str):
                    raise SetupError(f"{field.name} must be a path, not {value!r:.60}")
            elif choices is None:
                checked_number(field.name, value)
            elif value not in choices:
                raise SetupError(f"{field.name} must be one of {choices}, not {value!r}")
        checked_number("until", self.until, above=0)
        checked_number("cells", self.cells, at_least=1)
        if self.cells != int(self.cells):
            raise SetupError(f"cells must be a whole number, not {self.cells!r}")

    @property
    def dimension(self) -> int:
        """The mesh's dimension."""
        return SHAPES[self.shape]

    def extent(self) -> list[tuple[float, float, int]]:
        """The box's two ends and its number of cells, in each direction."""
        return [(0.0, 1.0, self.cells)] * self.dimension

    def node_count(self) -> int:
        """About how many nodes the mesh will have."""
        return math.prod(count for _, _, count in self.extent())

    def mesh(self) -> fd.MeshGeometry:
        """Build the mesh."""
        return box(self.extent(), self.shape, self.periodic)

    @abstractmethod
    def problem(self, mesh: fd.MeshGeometry) -> Problem:
        """The problem on that mesh."""

    def continued(self, mesh: fd.MeshGeometry) -> Problem:
        """The same on a checkpoint's mesh, without the files that the start has read."""
        return self.problem(mesh)


def box(extent: Sequence[tuple[float, float, int]], shape: str, periodic: str) -> fd.MeshGeometry:
    """A box that is periodic in the directions named: in all or none, if it is solid."""
    lower, upper, counts = zip(*extent, strict=True)
    lengths = [high - low for low, high in zip(lower, upper, strict=True)]
    periodic = "".join(axis for axis in "xyz"[: len(extent)] if axis in periodic)
    if any(counts["xyz".index(axis)] < 3 for axis in periodic):
        raise SetupError(f"a periodic direction needs at least three cells, not {min(counts)}")
    if shape == "interval":
        mesh = (fd.PeriodicIntervalMesh if periodic else fd.IntervalMesh)(*counts, *lengths)
    elif shape == "tetrahedron" and periodic:
        # Unless the cells' size is exact, Firedrake's arange can give one vertex too many.
        mesh = fd.PeriodicBoxMesh(*counts, *counts)
        mesh.coordinates.dat.data[:] *= np.divide(lengths, counts)
    elif shape == "tetrahedron":
        mesh = fd.BoxMesh(*counts, *lengths)
    else:
        sizes = (*counts[:2], *lengths[:2])
        quadrilateral = shape != "triangle"
        if periodic:
            direction = periodic if len(periodic) == 1 else "both"
            mesh = fd.PeriodicRectangleMesh(
                *sizes, direction=direction, quadrilateral=quadrilateral
            )
        else:
            mesh = fd.RectangleMesh(*sizes, quadrilateral=quadrilateral)
        if shape == "hexahedron":
            mesh = fd.ExtrudedMesh(mesh, counts[2], lengths[2] / counts[2], periodic=bool(periodic))
    mesh.coordinates.dat.data[:] += lower if len(lower) > 1 else lower[0]
    return mesh
