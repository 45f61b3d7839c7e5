"""The step's nonlinear system as SNES sees it, with residuals and actions from the kernels."""

from __future__ import annotations

import math

import numpy as np

from ...compiled.batches import clear
from ...discrete.matrices import Operator, shell_matrix
from ...support.heap import weakly
from .kernel_equations import KernelEquations
from .linearisation import Linearisation


class _ScaledDerivatives:
    """The derivatives in double precision, for scaled vectors. They cost nothing until used."""

    def __init__(self, equations: KernelEquations) -> None:
        self._equations = equations
        self._scale = equations.scale
        self._layout = equations.loops.numbering.layout
        self._built: Linearisation | None = None
        self.outdated = True

    def at(self, variation: np.ndarray | float) -> Linearisation:
        """The linearisation, with a variation of the change of H as its input."""
        self._variation = variation
        linearisation = self._built = self._built or Linearisation(self._equations, float)
        if self.outdated:
            linearisation.update()
            self.outdated = False
        clear(linearisation.result)
        clear(linearisation.increment[len(self._scale) :])
        np.multiply(variation, self._scale, out=linearisation.increment[: len(self._scale)])
        self._layout.update(linearisation.increment)
        return linearisation

    def read(self, out: np.ndarray) -> None:
        """Scale the linearisation's result, and add the other electric fields' action."""
        assert self._built is not None
        self._layout.accumulate(self._built.result)
        np.multiply(self._built.result[: len(self._scale)], self._scale, out=out)
        if (added := self._equations.added) is not None and np.ndim(self._variation):
            out += (
                self._equations.data.dt * self._scale * added.action(self._scale * self._variation)
            )


class ReducedSystem:
    """The equation of H alone. The velocity is eliminated exactly."""

    def __init__(self, equations: KernelEquations, precondition: Operator) -> None:
        self._equations = equations
        self._derivatives = _ScaledDerivatives(equations)
        self.precondition: Operator | None = precondition
        self.fields = {"magnetic": slice(0, len(equations.scale))}
        self.matrix = shell_matrix(
            equations.loops.cells.comm, len(equations.scale), weakly(self._act)
        )
        self._change = np.zeros(equations.momentum.shape)

    def begin(self) -> None:
        self._duration = self._equations.loops.permeability * self._equations.data.dt

    def residual(self, unknowns: np.ndarray, out: np.ndarray) -> None:
        equations = self._equations
        equations.momentum.change(equations.force(unknowns), self._duration, self._change)
        equations.induction(self._change, out)

    def linearise(self) -> None:
        self._derivatives.outdated = True

    def velocity_change(self, unknowns: np.ndarray) -> np.ndarray:
        return self._change

    def energy(self, unknowns: np.ndarray) -> float:
        equations = self._equations
        mass = equations.momentum.mass[:, 0]
        kinetic = sum((mass * column) @ column for column in self._change.T)
        return equations.change_squared() + float(kinetic / equations.loops.permeability)

    def _act(self, variation: np.ndarray, out: np.ndarray) -> None:
        self._derivatives.at(variation).act()
        self._derivatives.read(out)


class CoupledSystem:
    """The equations of the velocity and of H together, the velocity's rows first."""

    def __init__(self, equations: KernelEquations, precondition: Operator | None) -> None:
        self._equations = equations
        self._derivatives = _ScaledDerivatives(equations)
        split = math.prod(equations.momentum.shape)
        self.fields = {
            "velocity": slice(0, split),
            "magnetic": slice(split, split + len(equations.scale)),
        }
        self.precondition: Operator | None = precondition
        self.matrix = shell_matrix(
            equations.loops.cells.comm, self.fields["magnetic"].stop, weakly(self._act)
        )

    def begin(self) -> None:
        equations = self._equations
        self._duration = equations.loops.permeability * equations.data.dt
        self.velocity_scale = np.sqrt(equations.loops.permeability / equations.momentum.mass)

    def residual(self, unknowns: np.ndarray, out: np.ndarray) -> None:
        equations = self._equations
        momentum = self._equations.momentum
        change = self.velocity_change(unknowns)
        force = equations.force(unknowns[self.fields["magnetic"]])
        impulse = self._duration * force + momentum.viscous_impulse(equations.data.velocity)
        imbalance = momentum.imbalance(change, impulse)
        imbalance[momentum.nodes] -= momentum.drag_impulse
        self._set_momentum_rows(imbalance, out)
        equations.induction(change, out[self.fields["magnetic"]])

    def linearise(self) -> None:
        self._derivatives.outdated = True

    def velocity_change(self, unknowns: np.ndarray) -> np.ndarray:
        rows = unknowns[self.fields["velocity"]]
        return self.velocity_scale * rows.reshape(self._equations.momentum.shape)

    def energy(self, unknowns: np.ndarray) -> float:
        velocity = unknowns[self.fields["velocity"]]
        return self._equations.change_squared() + float(velocity @ velocity)

    def push(self, field: np.ndarray, out: np.ndarray) -> None:
        """Multiply by minus the Jacobian's block from H to the velocity."""
        linearisation = self._derivatives.at(field)
        linearisation.compute_force(exact=False)
        self._equations.momentum.boundary.constrain(linearisation.force)
        out[:] = (linearisation.force * (self._equations.data.dt / 2 * self.velocity_scale)).ravel()

    def induce(self, velocity: np.ndarray, out: np.ndarray) -> None:
        """Multiply by the Jacobian's block from the velocity to H."""
        linearisation = self._derivatives.at(0.0)
        np.multiply(self.velocity_change(velocity), 0.5, out=linearisation.velocity)
        linearisation.add_induction(exact=False)
        self._derivatives.read(out)

    def _act(self, variation: np.ndarray, out: np.ndarray) -> None:
        linearisation = self._derivatives.at(variation[self.fields["magnetic"]])
        change = self.velocity_change(variation)
        linearisation.compute_force()
        impulse = self._duration / 2 * linearisation.force
        self._set_momentum_rows(self._equations.momentum.imbalance(change, impulse), out)
        np.multiply(change, 0.5, out=linearisation.velocity)
        linearisation.add_induction()
        self._derivatives.read(out[self.fields["magnetic"]])

    def _set_momentum_rows(self, imbalance: np.ndarray, out: np.ndarray) -> None:
        imbalance *= self.velocity_scale / self._equations.loops.permeability
        out[self.fields["velocity"]] = imbalance.ravel()
