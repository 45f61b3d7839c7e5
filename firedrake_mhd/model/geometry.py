"""What a mesh's coordinates mean: a plane or a solid, or the section of a solid of revolution."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import ufl
from ufl.domain import extract_domains

from ..errors import SetupError
from .calculus import curl, lifted

GEOMETRIES = ("cartesian", "axisymmetric")


@dataclass(frozen=True, eq=False)
class Geometry:
    """Axisymmetric coordinates are (r, z), and components (r, z, θ), which is left-handed.

    MHD is the same in a mirror. So the solvers use the plain cross product with `mirrored_curl`,
    and only what the user gives or gets has the true signs of :meth:`curl` and :meth:`cross`.
    """

    mesh: Any
    name: str = "cartesian"

    def __post_init__(self) -> None:
        if self.name not in GEOMETRIES:
            raise SetupError(f"geometry must be one of {GEOMETRIES}, not {self.name!r:.60}")

    @property
    def is_axisymmetric(self) -> bool:
        """Whether the mesh is a section."""
        return self.name == "axisymmetric"

    @property
    def component_names(self) -> tuple[str, ...]:
        """The first ones are those of the coordinates too."""
        return ("r", "z", "theta") if self.is_axisymmetric else ("x", "y", "z")

    @property
    def handedness(self) -> int:
        """The sign of a true cross product."""
        return -1 if self.is_axisymmetric else 1

    @property
    def radius(self) -> Any:
        """r, in UFL."""
        return ufl.SpatialCoordinate(self.mesh)[0]

    def weighted(self, measure: Any) -> Any:
        """Something that integrates what it multiplies, around the axis too if there is one."""
        return _Weighted(2 * math.pi * self.radius, measure) if self.is_axisymmetric else measure

    def dx(self, degree: int) -> Any:
        """That for the cells."""
        return self.weighted(ufl.dx(domain=self.mesh, degree=degree))

    def mirrored_curl(self, components: Any) -> Any:
        """The curl if the components were right-handed."""
        plain = curl(components, self.mesh.geometric_dimension)
        if not self.is_axisymmetric or (around := lifted(components)[2]) == 0:
            return plain
        on_axis = -plain[1]  # The limit of the quotient.
        hoop = ufl.conditional(self.radius > 0, around / self.radius, on_axis)
        return ufl.as_vector([plain[0], plain[1] - hoop, plain[2]])

    def curl(self, components: Any) -> Any:
        """The curl, in three components."""
        return self.handedness * self.mirrored_curl(components)

    def cross(self, first: Any, second: Any) -> Any:
        """The cross product, in three components."""
        return self.handedness * ufl.cross(lifted(first), lifted(second))

    def gradient(self, vector: Any) -> Any:
        """The derivative of each of three components, in each of three directions."""
        rows = [[*ufl.grad(e), 0, 0][:3] if extract_domains(e) else [0, 0, 0] for e in vector]
        rows += [[0, 0, 0]] * (3 - len(rows))
        if self.is_axisymmetric:
            rows[0][2], rows[2][2] = -vector[2] / self.radius, vector[0] / self.radius
        return ufl.as_matrix(rows)


class _Weighted:
    def __init__(self, weight: Any, measure: Any) -> None:
        self._weight = weight
        self._measure = measure

    def __rmul__(self, integrand: Any) -> Any:
        return (self._weight * integrand) * self._measure
