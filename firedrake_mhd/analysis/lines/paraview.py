"""Lines as a file of VTK's."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from ...errors import SetupError
from ...support.files import checked_path, make_writable_folder, on_first_rank, write_atomically


def write_lines(
    comm: MPI.Comm,
    path: Any,
    lines: list[np.ndarray],
    of_points: Mapping[str, list[np.ndarray]],
    of_lines: Mapping[str, np.ndarray],
) -> None:
    """From arrays (point, 3), with values at their points and for each whole line."""
    target = checked_path(path)
    if target.suffix.lower() != ".vtp":
        raise SetupError(f"a file of field lines needs a name that ends in .vtp, not {path}")
    on_first_rank(comm, lambda: _write(target, lines, of_points, of_lines))


def _write(
    path: Path,
    lines: list[np.ndarray],
    of_points: Mapping[str, list[np.ndarray]],
    of_lines: Mapping[str, np.ndarray],
) -> None:
    # Slow to import.
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkCommonCore import vtkPoints
    from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkPolyData
    from vtkmodules.vtkIOXML import vtkXMLPolyDataWriter

    points, joins, data = vtkPoints(), vtkCellArray(), vtkPolyData()
    points.SetData(numpy_to_vtk(np.vstack([np.zeros((0, 3)), *lines]), deep=True))
    offsets = np.cumsum([0, *map(len, lines)])
    joins.SetData(*(numpy_to_vtk(each, deep=True) for each in (offsets, np.arange(offsets[-1]))))
    data.SetPoints(points)
    data.SetLines(joins)
    joined = {name: np.concatenate([np.zeros(0), *parts]) for name, parts in of_points.items()}
    for holder, columns in ((data.GetPointData(), joined), (data.GetCellData(), of_lines)):
        for name, values in columns.items():
            array = numpy_to_vtk(np.ascontiguousarray(values), deep=True)
            array.SetName(name)
            holder.AddArray(array)
    writer = vtkXMLPolyDataWriter()
    writer.SetInputData(data)
    writer.SetDataModeToBinary()
    writer.WriteToOutputStringOn()
    writer.Write()
    make_writable_folder(path.parent)
    write_atomically(path, writer.GetOutputString())
