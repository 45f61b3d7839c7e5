"""`read_mesh`: one rank parses and checks the file, then all ranks build the mesh."""

from __future__ import annotations

import os
import warnings
from pathlib import Path

import firedrake as fd
from mpi4py import MPI

from ..errors import SetupError, on_all_ranks
from .building import build_mesh
from .checking import checked_grid
from .grid import Grid
from .parsing import parse
from .periodicity import join_periodic_sides


def read_mesh(
    path: str | os.PathLike[str], *, periodic: bool | None = None, comm: MPI.Comm = fd.COMM_WORLD
) -> fd.MeshGeometry:
    """Read a Gmsh file (format 2.2 or 4.1, ASCII or binary) with its boundaries' names.

    Args:
        path: The ``.msh`` file. Only the first rank opens it.
        periodic: By default, the sides that the file declares periodic are joined. ``True``
            also joins opposite untagged sides that match, whose periodicity Gmsh leaves out
            of format 2.2. ``False`` joins nothing.
        comm: The ranks that share the mesh.

    Raises:
        SetupError: On every rank, if the file cannot be used. It names the file and the cause.
    """
    if not isinstance(path, str | os.PathLike):
        raise SetupError(f"read_mesh needs the path of a Gmsh file, not {path!r}")
    if periodic is not None and not isinstance(periodic, bool):
        raise SetupError(f"periodic must be True, False or None, not {periodic!r}")
    grid = None
    with on_all_ranks(comm):
        if comm.rank == 0:
            try:
                grid = _read_grid(Path(path), periodic, comm.size)
            except SetupError as cause:
                raise SetupError(f"cannot read the mesh {os.fspath(path)}: {cause}") from None
    empty = comm.bcast(grid and grid.without_cells())
    for caveat in empty.caveats:
        warnings.warn(f"{os.fspath(path)}: {caveat}", stacklevel=2)
    return build_mesh(grid or empty, comm)


def _read_grid(path: Path, periodic: bool | None, ranks: int) -> Grid:
    try:
        data = Path(os.path.expanduser(path)).read_bytes()
    except FileNotFoundError:
        raise SetupError("the file does not exist") from None
    except OSError as error:
        raise SetupError(f"the file cannot be opened ({error.strerror})") from None
    if path.suffix.lower() == ".geo" and b"$MeshFormat" not in data:
        raise SetupError(
            f"it is a Gmsh geometry, not a mesh; run `gmsh -2 {path.name}` (-3 in 3D) "
            "and pass the .msh file"
        )
    contents = parse(data)
    grid = checked_grid(contents)
    if periodic is not False:
        join_periodic_sides(grid, contents, join_untagged=bool(periodic))
    # Firedrake fails on discontinuous coordinates if a rank has no cell.
    if grid.periodic and len(grid.cells) < ranks:
        raise SetupError(
            f"a periodic mesh needs a cell on every rank, and it has {len(grid.cells)} cells "
            f"for {ranks} ranks; use fewer ranks"
        )
    grid.keep_boundary_names()
    return grid
