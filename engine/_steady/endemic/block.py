"""The dynamics of a block of draws. Draws lie on the last axis, where XLA vectorises them."""

import functools

import jax
import jax.numpy as jnp

from ..._model.rules import Inputs
from ..._model.system import System
from ..._numerics.shapes import Matrices, States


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
        rhs = jax.vmap(functools.partial(system.rhs, system.start), (-1, Inputs(-1, None)), -1)
        self.rhs = lambda y: rhs(y, inputs)

    def linearised(self, y: States) -> tuple[States, Matrices]:
        """dy/dt, and its Jacobian."""
        directions = jnp.broadcast_to(jnp.eye(len(y), dtype=y.dtype)[..., None], (len(y), *y.shape))
        return jax.vmap(lambda d: jax.jvp(self.rhs, (y,), (d,)), out_axes=(None, 1))(directions)

    def restoring(self, y: States, rate: jax.Array) -> Matrices:
        """The matrix of the pull. It acts on each state in proportion, so empty ones stay empty."""
        share = jnp.ones_like(y) if self.signed else y / positive(jnp.max(y, axis=0))
        return jax.lax.stop_gradient(rate * share)[:, None] * self.projector[..., None]


def fastest_rate(jacobian: Matrices) -> jax.Array:
    """The scale of each draw's eigenvalues, per unit time."""
    pairs = jnp.abs(jacobian * jnp.swapaxes(jacobian, 0, 1))
    return jax.lax.stop_gradient(positive(jnp.sqrt(jnp.max(pairs, axis=(0, 1)))))


def positive(scale: jax.Array) -> jax.Array:
    return jnp.where(scale > 0, scale, 1.0)
