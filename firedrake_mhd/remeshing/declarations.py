"""A problem's declaration, rewritten for another mesh."""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import firedrake as fd
import ufl
from ufl.corealg.traversal import traverse_unique_terminals
from ufl.domain import extract_domains

from ..discrete.problem import Problem
from ..errors import SetupError
from ..model.deferred import Deferred
from ..output.checkpoint_file import constants_of
from .fields import interpolated


def problem_on(mesh: Any, old: Problem, make_problem: Callable[[Any], Problem] | None) -> Problem:
    """The problem to go on with, checked against the old one."""
    if not isinstance(mesh, fd.MeshGeometry):
        raise SetupError(f"remeshed takes a Firedrake mesh, not {type(mesh).__name__}")
    if mesh.geometric_dimension != old.mesh.geometric_dimension or mesh.comm != old.mesh.comm:
        raise SetupError("the new mesh must have the dimension and the ranks of the old one")
    problem = make_problem(mesh) if make_problem else moved(old, old.mesh, mesh)
    if not isinstance(problem, Problem) or problem.mesh is not mesh:
        raise SetupError("make_problem must return a Problem on the mesh that it is given")
    for name, value in constants_of(problem).items():
        if value != (before := constants_of(old)[name]):
            raise SetupError(f"make_problem gives {name} = {value!r}, but the run has {before!r}")
    return problem


def moved(value: Any, old: Any, new: Any) -> Any:
    """Expressions on one mesh, rewritten for another."""
    return _Rewriter(old, new).moved(value)


class _Rewriter:
    """Goes through containers, dataclasses and what functions return. Other objects are shared."""

    def __init__(self, old: Any, new: Any) -> None:
        self._old, self._new = old, new
        self._terminals: dict[Any, Any] = {}

    def moved(self, value: Any) -> Any:
        if value is self._old:
            return self._new
        if isinstance(value, ufl.core.expr.Expr):
            own = [t for t in traverse_unique_terminals(value) if self._old in extract_domains(t)]
            return ufl.replace(value, {t: self._terminal(t) for t in own}) if own else value
        if type(value) in (tuple, list):
            return type(value)(map(self.moved, value))
        if isinstance(value, Mapping):
            return {key: self.moved(entry) for key, entry in value.items()}
        if inspect.isfunction(value):
            return lambda *arguments: self.moved(value(*arguments))
        if dataclasses.is_dataclass(value) and not isinstance(value, type):
            given = {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.init}
            changes = {n: m for n, v in given.items() if (m := self.moved(v)) is not v}
            return dataclasses.replace(value, **changes) if changes else value
        return value

    def _terminal(self, terminal: Any) -> Any:
        if terminal not in self._terminals:
            self._terminals[terminal] = self._remade(terminal)
        return self._terminals[terminal]

    def _remade(self, terminal: Any) -> Any:
        if not isinstance(terminal, fd.Function):
            return type(terminal)(self._new)
        remade = None
        if isinstance(terminal, Deferred) and terminal.source is not None:
            remade = terminal.on(self._new, self.moved)
        return interpolated(terminal, self._new) if remade is None else remade
