"""Functions that know where their values come from, and can find them for other elements."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, ClassVar, TypeVar

import firedrake as fd
import numpy as np
from ufl.algorithms import extract_coefficients


class Deferred(fd.Function):
    """It finds its values when they are first read, which has to be on all ranks.

    Attributes:
        source: What it finds them from. Firedrake's copies and components of it have None.
        is_potential: Whether its gradient is a whole magnetic field.
    """

    source: Any = None
    is_potential: ClassVar[bool] = False
    _is_filled = False

    def fill(self) -> None:
        """Find the values, unless that has been done."""
        if self.source is not None and not self._is_filled:
            self._data.dat.data_wo[:] = self._values().reshape(self._data.dat.data_ro.shape)
            self._is_filled = True

    @property
    def topological(self) -> Any:
        """Firedrake reaches the values through this, or through `dat`."""
        self.fill()
        return self._data

    @property
    def dat(self) -> Any:
        """The values."""
        return self.topological.dat

    def on(self, mesh: Any, moved: Callable[[Any], Any]) -> fd.Function | None:
        """The same on another mesh, to which `moved` takes expressions. None if it cannot tell."""
        raise NotImplementedError

    def in_field(self, is_potential: bool) -> Any:
        """What stands for it in H or in its vector potential, whose derivatives matter."""
        return self

    def _values(self) -> np.ndarray:
        raise NotImplementedError


Kind = TypeVar("Kind", bound=Deferred)


def deferred_in(expressions: Iterable[Any], kind: type[Kind]) -> list[Kind]:
    """Those of a class in some UFL expressions, in the same order on all ranks."""
    found = dict.fromkeys(f for entry in expressions for f in extract_coefficients(entry))
    return [f for f in found if isinstance(f, kind) and f.source is not None]
