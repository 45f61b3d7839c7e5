"""Gmsh files and simple shapes as Firedrake meshes, with named boundaries."""

from .names import boundary_names, name_boundaries
from .reading import read_mesh
from .shapes import annulus_mesh, box_mesh, cylinder_mesh
from .shell import shell_mesh

__all__ = [
    "annulus_mesh",
    "boundary_names",
    "box_mesh",
    "cylinder_mesh",
    "name_boundaries",
    "read_mesh",
    "shell_mesh",
]
