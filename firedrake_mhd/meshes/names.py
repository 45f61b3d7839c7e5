"""The names of a mesh's boundaries, which Firedrake itself does not keep."""

from __future__ import annotations

from collections.abc import Mapping

import firedrake as fd

# The ids of an extruded mesh's two ends. All others are integers.
CAPS = ("bottom", "top")
_ATTRIBUTE = "firedrake_mhd_boundary_names"


def boundary_names(mesh: fd.MeshGeometry) -> dict[str, int | str]:
    """The id of each named boundary. Empty unless this package has read or built the mesh."""
    return dict(mesh.topology_dm.getAttr(_ATTRIBUTE) or {})


def name_boundaries(mesh: fd.MeshGeometry, names: Mapping[str, int | str]) -> None:
    """Attach names to the topology, so that moved and extruded copies have them too."""
    ids = {name: tag if tag in CAPS else int(tag) for name, tag in names.items()}
    mesh.topology_dm.setAttr(_ATTRIBUTE, ids)
