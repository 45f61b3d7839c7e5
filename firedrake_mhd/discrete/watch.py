"""Noticing that the user has changed the mesh, or an expression's Constants and Functions."""

from __future__ import annotations

import zlib
from collections.abc import Iterable
from typing import Any

import firedrake as fd
import numpy as np
from mpi4py import MPI
from ufl.corealg.traversal import traverse_unique_terminals

from ..errors import refuse_if_any


def variables(expressions: Iterable[Any]) -> list[Any]:
    """The Constants and Functions in some UFL expressions."""
    terminals = (t for entry in expressions for t in traverse_unique_terminals(entry))
    return [t for t in dict.fromkeys(terminals) if isinstance(t, fd.Constant | fd.Function)]


class Watch:
    """Compares values, since a write through a kept array leaves PyOP2's version as it was."""

    def __init__(self, comm: MPI.Comm, watched: Iterable[Any]) -> None:
        self._comm = comm
        self._parts = [part for variable in watched for part in variable.subfunctions]
        self.accept()

    def accept(self) -> None:
        """Take the present values as the ones to compare with."""
        self._seen = [part.dat.data_ro.copy() for part in self._parts]

    def changed(self) -> bool:
        """Whether a value differs on any rank."""
        if not self._parts:
            return False
        pairs = zip(self._parts, self._seen, strict=True)
        same = all(np.array_equal(part.dat.data_ro, seen) for part, seen in pairs)
        if self._comm.allreduce(same, op=MPI.LAND):
            return False
        for part in self._parts:
            if isinstance(part, fd.Function):
                part.dat.halo_valid = False
        return True


class CoordinateWatch:
    """Remembers where a mesh's vertices were."""

    def __init__(self, mesh: fd.MeshGeometry) -> None:
        self._comm = mesh.comm
        self._dat = mesh.coordinates.dat
        self._version = self._dat.dat_version
        self._checksum = zlib.crc32(self._dat.data_ro)

    def refuse_move(self, thoroughly: bool) -> None:
        """Call it on all ranks. Only `thoroughly` sees a write through a kept array."""
        complaint = None
        if thoroughly or self._dat.dat_version != self._version:
            unmoved = zlib.crc32(self._dat.data_ro) == self._checksum
            self._version = self._dat.dat_version if unmoved else None
            if not unmoved:
                complaint = "the mesh has moved since the Problem was built: build a new Problem"
        refuse_if_any(self._comm, complaint)
