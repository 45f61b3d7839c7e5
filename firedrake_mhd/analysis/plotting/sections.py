"""Where a plot cuts the mesh, and the coordinates in which it shows that cut."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ...discrete.geometry.cells import Cells
from ...errors import SetupError, checked_number
from ...model import spherical
from . import pieces

_STRIP_CELLS = 4.5
_STRIP_ASPECT = 4
_NUDGE = 1e-9  # Of the mesh's size: it keeps a cut off the cells' faces.
_ON_A_SPHERE = 100_000  # Triangles, so that they bend with the map's coordinates.


class Section(NamedTuple):
    """A level of one coordinate.

    Attributes:
        name, position: The coordinate and its value.
        nudge: What is added to that.
        names: The mesh's coordinates.
    """

    name: str
    position: float
    nudge: float
    names: list[str]

    @property
    def caption(self) -> str:
        """For the heading."""
        if self.name == "longitude":
            return f"longitude {math.degrees(self.position):.6g}°"
        symbol = self.name if self.name == "radius" else f"${self.name}$"
        return f"{symbol} = {self.position:.6g}"

    @property
    def labels(self) -> list[str]:
        """Those of the picture's axes."""
        if self.name == "radius":
            return ["longitude (°)", "latitude (°)"]
        if self.name == "longitude":
            return ["distance from the axis", "$z$"]
        return [f"${name}$" for name in self.names if name != self.name]

    def cut(self, values: np.ndarray, simplices: np.ndarray) -> np.ndarray:
        """This rank's pieces, from what :func:`pieces.evaluate` gives."""
        if self.name == "radius":
            levels = np.linalg.norm(values[..., :3], axis=-1, keepdims=True)
            values = np.concatenate([levels, values], axis=-1)
            return pieces.cut(values, simplices, 0, self.position + self.nudge)
        if self.name == "longitude":
            turned = (values[..., 0] + 1j * values[..., 1]) * np.exp(-1j * self.position)
            values = np.concatenate([np.stack([turned.real, turned.imag], -1), values[..., 2:]], -1)
            return pieces.cut(values, simplices, 1, self.nudge)
        axis = self.names.index(self.name)
        return pieces.cut(values, simplices, axis, self.position + self.nudge)

    def flattened(self, shown: np.ndarray) -> np.ndarray:
        """All ranks' pieces, in the picture's coordinates."""
        if self.name != "radius":
            return shown
        shown = pieces.refined(shown, _ON_A_SPHERE)
        longitude, latitude = (
            np.degrees(spherical.coordinate(name, shown[..., :3]))
            for name in ("longitude", "latitude")
        )
        middle = np.degrees(
            spherical.coordinate("longitude", shown[..., :3].mean(1, keepdims=True))
        )
        longitude = np.clip(middle + (longitude - middle + 180) % 360 - 180, 0, 360)
        return np.concatenate([np.stack([longitude, latitude], -1), shown[..., 3:]], -1)


def section_of(cells: Cells, plane: Any) -> Section | None:
    """The cut that the user asks for, or else the default one, if any. Call it on all ranks."""
    low, high = cells.bounding_box()
    size, middle = high - low, (low + high) / 2
    names = list(cells.geometry.component_names[: cells.dimension])
    if plane is not None:
        choices = names * (cells.dimension > 1) + ["radius", "longitude"] * (cells.dimension == 3)
        if not isinstance(plane, tuple | list) or len(plane) != 2 or plane[0] not in choices:
            raise SetupError(
                f'plane must be like ("y", 0.5), on a 2D or 3D mesh, or in 3D like ("radius", 2) '
                f'or ("longitude", 0), not {plane!r}'
            )
        name, position = plane[0], checked_number("the plane's position", plane[1])
        if name == "longitude" and abs(position) > 2 * math.pi:
            raise SetupError(f"a longitude is in radians, and cannot be {position:g}")
        if name not in names:
            farthest = np.linalg.norm(cells.vertices, axis=-1).max(initial=0)
            inwards = position > (1 - 1e-6) * max(cells.comm.allgather(farthest))
            return Section(name, position, _NUDGE * size.max() * (-1 if inwards else 1), names)
        axis = names.index(name)
    elif cells.dimension == 1:
        return None
    else:
        axis = 2 if cells.dimension == 3 else int(size.argmin())
        if cells.dimension == 2:
            width = max(cells.comm.allgather(np.ptp(cells.vertices[..., axis], 1).max(initial=0)))
            if size[axis] > _STRIP_CELLS * width or size.max() < _STRIP_ASPECT * size[axis]:
                return None
        position = 0.0 if abs(middle[axis]) < 1e-12 * size[axis] else middle[axis]
    nudge = np.copysign(_NUDGE * size[axis], middle[axis] - position)
    return Section(names[axis], position, nudge, names)
