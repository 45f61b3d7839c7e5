"""Gmsh files as Firedrake meshes, with named boundaries."""

from .names import boundary_names, name_boundaries
from .reading import read_mesh

__all__ = ["boundary_names", "name_boundaries", "read_mesh"]
