"""Opening an HDF5 file that anyone may have written, so that nothing in it is run or followed.

Firedrake stores elements as Python source and maps of names as pickles, and would evaluate both.
"""

from __future__ import annotations

import ast
import io
import pickle
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

import finat.ufl
import firedrake as fd
import h5py
import numpy as np
import ufl
from mpi4py import MPI

from ..errors import SetupError

_ELEMENTS = (
    *("Finite", "Vector", "Tensor", "TensorProduct", "Mixed", "Enriched", "NodalEnriched"),
    *("Broken", "Restricted", "HCurl", "HDiv"),
)
_CONSTRUCTORS = {
    **{f"{kind}Element": getattr(finat.ufl, f"{kind}Element") for kind in _ELEMENTS},
    "WithMapping": finat.ufl.WithMapping,
    "TensorProductCell": ufl.TensorProductCell,
}
_CELLS = ("interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron")
_WORDS = re.compile(r"[\w ,()-]*", re.ASCII)
# Beyond these, building an element would take hours or all of the memory.
_HIGHEST_DEGREE = 20
_MOST_COMPONENTS = 1000
# PETSc reads attributes into its own memory without looking at their types and sizes.
_PETSC_TEXTS = (
    *("dmplex_storage_version", "coordinateDMName", "coordinatesName"),
    *("fieldName", "componentName"),
)
_FLAGS = ("includesConstraints", "firedrake_extruded_periodic", "timestepping", "compressed")
_NUMBERS = {
    **dict.fromkeys(_FLAGS, range(2)),
    **dict.fromkeys(("hasConstraints", "firedrake_extruded_variable_layers"), range(1)),
    **dict.fromkeys(("cell_dim", "depth"), range(1, 4)),
    **dict.fromkeys(("blockSize", "fieldComponents"), range(1, _MOST_COMPONENTS + 1)),
    **dict.fromkeys(("comm_size", "firedrake_extruded_layers"), range(1, 10**7)),
    "numFields": range(2),
}


class Forbidden(ValueError):
    """Something in a file that the package would never have written."""


@contextmanager
def naming_damage(subject: str) -> Iterator[None]:
    """An altered file can make its readers raise anything. Raise a SetupError in its place."""
    try:
        yield
    except (SetupError, Warning):
        raise
    except Forbidden as error:
        raise SetupError(f"{subject} has been altered, and is not opened: {error}") from None
    except PermissionError:
        raise SetupError(f"there is no permission to read {subject}") from None
    except Exception as error:
        detail = f"{type(error).__name__}: {' '.join(str(error).split())}"
        raise SetupError(f"{subject} is truncated or damaged: {detail!r:.200}") from error


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """The file, for this rank alone to read."""
    # Through a Python file, since HDF5's own driver needs locks that a cluster may not have.
    with path.open("rb") as raw, h5py.File(raw, "r") as file:
        yield file


def check_contents(file: h5py.File) -> None:
    """Refuse links, arrays that lie in other files, and attributes that are not plain."""
    links: dict[bytes, int] = {}
    file.id.links.visit(lambda name, info: links.update({name: info.type}), info=True)
    for name in (name for name, kind in links.items() if kind != h5py.h5l.TYPE_HARD):
        raise Forbidden(f"{name.decode(errors='replace')!r:.100} is a link")
    for entry in (file, *(file[name] for name in links)):
        if isinstance(entry, h5py.Dataset) and (entry.external or entry.is_virtual):
            raise Forbidden(f"the array {entry.name!r:.100} lies in another file")
        for name in entry.attrs:
            _check_attribute(name, entry.attrs[name])
        if entry.attrs.get("depth") != entry.attrs.get("cell_dim"):
            raise Forbidden("the depth of its mesh is not the dimension of the cells")


def _check_attribute(name: str, value: Any) -> None:
    if name.endswith("_repr"):
        plain_element(value)
    elif name.endswith(("_name_map", "_element")):
        plain_names(value)
    elif name in _PETSC_TEXTS and not isinstance(value, np.bytes_):
        raise Forbidden(f"its attribute {name} is not text of a fixed length")
    elif name in _NUMBERS and not (
        isinstance(value, np.integer | np.bool_) and int(value) in _NUMBERS[name]
    ):
        raise Forbidden(f"its attribute {name} is {value!r:.60}")


def plain_element(text: Any) -> Any:
    """The element of that `repr`, built from its syntax tree and never evaluated."""
    complaint = Forbidden(f"{text!r:.80} is not a plain finite element")

    def built(node: ast.expr | None) -> Any:
        match node:
            case ast.Call(ast.Name(name), arguments, keywords) if name in _CONSTRUCTORS:
                named = {str(keyword.arg): built(keyword.value) for keyword in keywords}
                return _within_limits(_CONSTRUCTORS[name](*map(built, arguments), **named))
            case ast.Name(name) if name in _CELLS:
                return ufl.Cell(name)
            case ast.Constant(str(value)) if _WORDS.fullmatch(value):
                return value
            case ast.Constant(int(number)) if number <= _MOST_COMPONENTS:
                return number
            case ast.Constant(None):
                return None
            case ast.Tuple(entries) | ast.List(entries):
                return tuple(map(built, entries))
            case ast.Dict(keys, values):
                return dict(zip(map(built, keys), map(built, values), strict=True))
        raise complaint

    try:
        element = built(ast.parse(text, mode="eval").body)
    except Exception:  # Of the parser, and of constructors with any arguments.
        raise complaint from None
    if not isinstance(element, finat.ufl.FiniteElementBase):
        raise complaint
    return element


def _within_limits(part: Any) -> Any:
    if isinstance(part, finat.ufl.FiniteElementBase) and (
        np.max(part.degree()) > _HIGHEST_DEGREE or part.reference_value_size > _MOST_COMPONENTS
    ):
        raise Forbidden
    return part


class _DataUnpickler(pickle.Unpickler):
    """A pickle can only call what it has got from `find_class`."""

    def find_class(self, *_: str) -> NoReturn:
        raise Forbidden


def plain_names(stored: Any) -> dict[str, str]:
    """A pickled map from names to names."""
    try:
        names = _DataUnpickler(io.BytesIO(stored.tobytes())).load()
    except Exception:  # A damaged pickle can raise anything.
        names = None
    if not isinstance(names, dict) or {*map(type, [*names, *names.values()])} - {str}:
        raise Forbidden("it has a pickle that is not a plain map of names")
    return names


class PlainCheckpointFile(fd.CheckpointFile):
    """Firedrake's reader without its `eval` and `pickle.loads`. Check the contents first."""

    def __init__(self, path: Path, comm: MPI.Comm) -> None:
        super().__init__(str(path), "r", comm=comm)

    def _load_ufl_element(self, path: str, name: str) -> Any:
        return plain_element(self.get_attr(path, f"{name}_repr"))

    def _unpickle(self, stored: Any) -> dict[str, str]:
        return plain_names(stored)
