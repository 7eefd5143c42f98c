"""The dynamics of a block of draws. Draws lie on the last axis, where XLA vectorises them."""

import jax
import numpy as np

from ..._model.rules import Inputs
from ..._model.system import System
from ..._numerics.arrays import namespace, stop_gradient
from ..._numerics.shapes import Matrices, States
from ..flows import flows_at, linearised


class BlockDynamics:
    """`origin` is where each draw starts, and so sets its conserved totals.

    A conserved total makes the Jacobian singular. `restoring` adds a pull towards the total's
    value at the origin, which is nil along a trajectory: it moves that one eigenvalue from zero to
    the left, and leaves the other eigenvalues and the equilibria alone.
    """

    def __init__(
        self, system: System, inputs: Inputs, origin: States, projector: jax.Array
    ) -> None:
        self.signed = system.structure.signed
        self.origin = origin
        self.projector = projector
        self._system, self._inputs = system, inputs

    def rhs(self, y: States) -> States:
        return flows_at(self._system, self._system.start, y, self._inputs).change

    def linearised(self, y: States) -> tuple[States, Matrices]:
        """dy/dt, and its Jacobian."""
        system = self._system
        flows, slopes = linearised(system, system.start, y, self._inputs, np.arange(len(y)))
        return flows.change, slopes.change

    def restoring(self, y: States, rate: jax.Array) -> Matrices:
        """The matrix of the pull. It acts on each state in proportion, so empty ones stay empty."""
        xp = namespace(y)
        share = xp.ones_like(y) if self.signed else y / positive(xp.max(y, axis=0))
        return stop_gradient(rate * share)[:, None] * self.projector[..., None]


def fastest_rate(jacobian: Matrices) -> jax.Array:
    """The scale of each draw's eigenvalues, per unit time."""
    xp = namespace(jacobian)
    pairs = xp.abs(jacobian * xp.swapaxes(jacobian, 0, 1))
    return stop_gradient(positive(xp.sqrt(xp.max(pairs, axis=(0, 1)))))


def positive(scale: jax.Array) -> jax.Array:
    return namespace(scale).where(scale > 0, scale, 1.0)
