"""The finite elements of the magnetic field, by cell type."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any

import firedrake as fd
import ufl

from ..errors import SetupError
from ..model.calculus import lifted
from .geometry.cells import Cells


class FieldSpaces:
    """H is one part along the mesh, and a continuous part for each further component.

    The part along the mesh is curl-conforming. On an interval that means piecewise constant.

    Attributes:
        family, degree: The element of the part along the mesh.
        parts: The spaces of all parts.
        potential: The continuous space whose gradients the first part contains.
        planar_degree: Integrates the magnetic step exactly on affine cells, but for the weight of
            a section.
        quadrature_degree: The same, or more on triangles with an axis. `dx` is that measure.
        power: On a section, H_θ is the last part times this power of r over its largest value. 1
            is regular on the axis. Without an axis it is -1, which keeps the toroidal flux.
    """

    def __init__(
        self,
        cells: Cells,
        components: int,
        family: str | None = None,
        degree: int | None = None,
        power: int | None = None,
    ) -> None:
        choices = _elements(cells)
        matching = [(f, d) for f, d in choices if family in (None, f) and degree in (None, d)]
        if not matching:
            known = ", ".join(f"{f} of degree {d}" for f, d in choices)
            raise SetupError(
                f"field_family={family!r} with field_degree={degree!r} does not exist on this "
                f"mesh: use {known}"
            )
        self.family, self.degree = matching[0]
        self.cells = cells
        self.components = components
        across = [cells.nodal_space] * (components - cells.dimension)
        self.parts = [fd.FunctionSpace(cells.mesh, self.family, self.degree), *across]
        complete = self.family in ("N2curl", "DG")
        self.potential = fd.FunctionSpace(cells.mesh, "CG", self.degree + complete)
        self.power = 0
        if cells.geometry.is_axisymmetric:
            has_axis = cells.comm.allreduce(cells.is_on_axis(cells.node_radii).any())
            self.power = power or (1 if has_axis else -1)
        self.planar_degree = 2 * max(self.degree, 1) + (not cells.simplex)
        # With less, the current on the axis would not converge.
        self.quadrature_degree = max(self.planar_degree, 4 * (self.power > 0 and cells.simplex))
        self.dx = cells.geometry.dx(self.quadrature_degree)

    def across(self, radius: Any) -> Any:
        """What the last part is multiplied by, at some radii or at their UFL."""
        return (radius / self.cells.largest_radius) ** self.power if self.power else 1

    @property
    def is_lowest_on_hexahedra(self) -> bool:
        """Whether H has one value an edge of a mesh of hexahedra."""
        return (self.family, self.degree) == ("NCE", 1)

    @functools.cached_property
    def whole(self) -> Any:
        """The space of all parts."""
        return self.parts[0] if len(self.parts) == 1 else fd.MixedFunctionSpace(self.parts)

    def alone(self, number: int, argument: Callable[[Any], Any]) -> Any:
        """Three components of H from one part's trial or test function."""
        parts = [ufl.zero(*space.value_shape) for space in self.parts]
        parts[number] = argument(self.parts[number])
        return lifted(self.as_vector(parts))

    def as_vector(self, parts: Sequence[Any]) -> Any:
        """One UFL vector from a function, or an argument, for each part."""
        along, *across = parts
        if not across:
            return along
        across[-1] = self.across(self.cells.geometry.radius) * across[-1]
        leading = [along] if self.cells.dimension == 1 else [along[0], along[1]]
        return fd.as_vector([*leading, *across])


def _elements(cells: Cells) -> list[tuple[str, int]]:
    """The elements that the mesh allows, the default first."""
    if cells.dimension == 1:
        return [("DG", 0)]
    if cells.simplex:
        return [("N2curl", 1), ("N2curl", 2), ("N1curl", 1), ("N1curl", 2)]
    # In 3D the second degree locks in a strong field.
    return [("RTCE", 2), ("RTCE", 1)] if cells.dimension == 2 else [("NCE", 1), ("NCE", 2)]
