"""Spherical coordinates, with z north and x at the longitude 0."""

from __future__ import annotations

from typing import Any

import numpy as np
import ufl

from .calculus import lifted
from .geometry import Geometry

COMPONENTS = ("radial", "colatitude", "longitude")


def coordinate(name: str, points: np.ndarray) -> np.ndarray:
    """The "radius", "colatitude", "latitude" or "longitude" of (x, y, z) along the last axis."""
    x, y, z = np.moveaxis(points, -1, 0)
    if name == "radius":
        return np.linalg.norm(points, axis=-1)
    if name == "longitude":
        return np.arctan2(y, x) % (2 * np.pi)
    colatitude = np.arctan2(np.hypot(x, y), z)
    return colatitude if name == "colatitude" else np.pi / 2 - colatitude


def to_cartesian(vectors: np.ndarray, points: np.ndarray) -> np.ndarray:
    """From rows of spherical components, at rows of (x, y, z)."""
    colatitude, longitude = (coordinate(name, points) for name in COMPONENTS[1:])
    radial, south, east = vectors.T
    outwards = radial * np.sin(colatitude) + south * np.cos(colatitude)
    level = (outwards + 1j * east) * np.exp(1j * longitude)
    upwards = radial * np.cos(colatitude) - south * np.sin(colatitude)
    return np.column_stack([level.real, level.imag, upwards])


def components(geometry: Geometry, vector: Any) -> list[Any]:
    """Those of a UFL vector. On the z axis they are the ones at the longitude 0."""
    position, vector = lifted(ufl.SpatialCoordinate(geometry.mesh)), lifted(vector)
    if geometry.is_axisymmetric:
        (distance, z, _), (outwards, upwards, east) = position, vector
    else:
        (x, y, z), upwards = position, vector[2]
        distance, outwards, east = _turned(x, y, vector[0], vector[1])
    _, radial, south = _turned(z, distance, upwards, outwards)
    return [radial, south, east]


def _turned(a: Any, b: Any, first: Any, second: Any) -> tuple[Any, Any, Any]:
    """The length of (a, b), and a vector's components along that and across it."""
    length = ufl.sqrt(a**2 + b**2)
    cosine = ufl.conditional(length > 0, a / length, 1)
    sine = ufl.conditional(length > 0, b / length, 0)
    return length, cosine * first + sine * second, cosine * second - sine * first
