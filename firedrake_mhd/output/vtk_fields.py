"""What a frame for ParaView holds: named arrays at the corners of each cell."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import firedrake as fd
import numpy as np
import ufl

from ..discrete.lattice import Lattice
from ..discrete.spaces import FieldSpaces


class CornerFields:
    """Evaluates all fields in one kernel, since each kernel adds to the start-up time.

    VTK has vectors and tensors of three dimensions, so smaller ones get zeros. Any larger array
    becomes the scalars `NAME[0]`, `NAME[1]` and so on.
    """

    def __init__(self, spaces: FieldSpaces, expressions: Mapping[str, Any]) -> None:
        lattice = Lattice(spaces.cells, 1)
        # A section lies in the plane z = 0 of a right-handed space, whose z is then -θ.
        signs = (1, 1, spaces.cells.geometry.handedness)
        columns: list[Any] = []
        self._functions = []
        for name, expression in _in_vtk_shapes(expressions).items():
            shape = expression.ufl_shape
            for index in np.ndindex((3,) * len(shape)):
                exists = all(k < size for k, size in zip(index, shape, strict=True))
                sign = int(np.prod([signs[k] for k in index]))
                columns.append(sign * expression[index] if exists else ufl.zero())
            self._functions.append(lattice.function((3,) * len(shape), name))
        self._values = lattice.vectors(len(columns))
        self._interpolation = fd.interpolate(fd.as_vector(columns), self._values.function_space())

    def update(self) -> list[fd.Function]:
        """The fields of the present state."""
        fd.assemble(self._interpolation, tensor=self._values)
        ends = np.cumsum([function.dat.cdim for function in self._functions])
        blocks = np.hsplit(self._values.dat.data_ro, ends[:-1])
        for function, block in zip(self._functions, blocks, strict=True):
            function.dat.data_wo[:] = block.reshape(-1, *function.ufl_shape)
        return self._functions


def _in_vtk_shapes(expressions: Mapping[str, Any]) -> dict[str, Any]:
    result = {}
    for name, expression in expressions.items():
        shape = expression.ufl_shape
        if len(shape) <= 2 and max(shape, default=0) <= 3:
            result[name] = expression
        else:
            result |= {f"{name}{list(index)}": expression[index] for index in np.ndindex(shape)}
    return result
