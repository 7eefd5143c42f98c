"""The stable equilibrium that a state reaches, and its derivative."""

import functools
import math
from enum import IntEnum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ..._base.status import Status
from ..._model.rules import Inputs
from ..._model.system import System
from ..._numerics.arrays import namespace, stop_gradient, while_loop
from ..._numerics.linear import inverse, product
from ..._numerics.shapes import States
from ..conserved import conserved_projector
from .block import BlockDynamics, fastest_rate, positive
from .follow import StepControl, follow

_TRACE = 1e-20
"""The share of its initial size below which a reseeded pathogen does not sink."""


class Accuracy(NamedTuple):
    rtol: Any
    """The error allowed in a step. It decides between basins; the root itself is exact."""
    max_steps: Any


class Settled(NamedTuple):
    state: Float[Array, " state *draw"]
    status: Int[Array, "*draw"]
    isolated: Bool[Array, "*draw"]
    """False in a continuum of equilibria, such as the final states of an outbreak."""


class _Pass(IntEnum):
    """The ways of following a draw. Most draws need only the first."""

    QUICK = 0
    """States below the floor are followed only roughly, so that a dying pathogen costs little."""
    RESEEDED = 1
    """If that fails, a pathogen may have been lost in a trough. Start again, and keep a trace."""
    RELEASED = 2
    """From where that ends, go on without the trace."""
    RETRACED = 3
    """Which point of a continuum is reached depends on the whole path, so follow it closely."""
    DONE = 4


def settle(block: BlockDynamics, start: States, accuracy: Accuracy) -> Settled:
    """From `start`: the block's origin, or a later point of its path. NaN there is skipped."""
    xp, origin = namespace(start), block.origin
    floor = _floor(origin)

    def attempt(now: tuple[jax.Array, Settled]) -> tuple[jax.Array, Settled]:
        way, before = now
        reseeded, retraced = way == _Pass.RESEEDED, way == _Pass.RETRACED
        control = StepControl(
            xp.where(retraced, _fine_rtol(accuracy, origin), accuracy.rtol),
            xp.where(reseeded, _TRACE * floor, floor),
            xp.where(reseeded, _TRACE, 0.0),
            xp.where(reseeded | retraced, accuracy.max_steps, accuracy.max_steps // 8),
        )
        y, rested = follow(
            block, xp.where(reseeded | retraced, origin, before.state), control, way != _Pass.DONE
        )
        unstable, neutral, defined = _stability(block, y)
        failed = ~rested | unstable
        status = xp.select(
            [~defined, failed], [Status.NOT_CONVERGED, Status.NO_STABLE_EQUILIBRIUM], Status.OK
        )
        # On a threshold a pathogen fades so slowly that more of it is left when all seems at rest.
        gone = xp.abs(y) < 1e-11 * xp.where(neutral, xp.max(xp.abs(y), axis=0), floor)
        found = Settled(xp.where(gone & ~reseeded, 0.0, y), status.astype(xp.int32), ~neutral)
        following = xp.select(
            [way >= _Pass.RETRACED, reseeded, failed & (way == _Pass.QUICK), ~failed & neutral],
            [_Pass.DONE, _Pass.RELEASED, _Pass.RESEEDED, _Pass.RETRACED],
            _Pass.DONE,
        )
        keep = functools.partial(xp.where, way == _Pass.DONE)
        return following.astype(way.dtype), jax.tree.map(keep, before, found)

    wanted = xp.isfinite(xp.sum(start, axis=0))
    way = xp.where(wanted, _Pass.QUICK, _Pass.DONE).astype(xp.int32)
    skipped = Settled(start, xp.full_like(way, Status.NOT_FINITE), wanted)
    return while_loop(lambda now: xp.any(now[0] != _Pass.DONE), attempt, (way, skipped))[1]


def settle_one(system: System, inputs: Inputs, origin: jax.Array, accuracy: Accuracy) -> Settled:
    """Settle one draw. The state is differentiable in `inputs.varied` and `origin`."""
    fixed = jax.lax.stop_gradient(inputs.fixed)
    state, status, isolated = _settle_one(system, inputs.varied, origin, fixed, accuracy)
    return Settled(state, status.astype(jnp.int32), isolated > 0)


def _alone(system: System, varied: jax.Array, origin: jax.Array, fixed: jax.Array) -> BlockDynamics:
    projector = conserved_projector(system, Inputs(varied, fixed), jnp.sum(jnp.abs(origin)))
    return BlockDynamics(system, Inputs(varied[:, None], fixed), origin[:, None], projector)


def _floor(origin: jax.Array) -> jax.Array:
    """Below the smallest seed, so that every pathogen present at the start is followed."""
    xp = namespace(origin)
    size = xp.abs(stop_gradient(origin))
    largest = positive(xp.max(size, axis=0))
    return 0.1 * xp.min(xp.where(size > 0, size, largest), axis=0)


def _fine_rtol(accuracy: Accuracy, like: jax.Array) -> jax.Array:
    xp = namespace(like)
    return xp.maximum(xp.minimum(accuracy.rtol, 1e-9), 100 * xp.finfo(like.dtype).eps)


def _confined(block: BlockDynamics, y: jax.Array, seeded: jax.Array) -> tuple[jax.Array, ...]:
    """The Jacobian on the states that `seeded` can fill, those states, the pull and its rate.

    A pathogen that is absent from the start stays absent, however well it could grow.
    """
    xp, (_, jacobian) = namespace(y), block.linearised(y)
    feeds = (jacobian != 0) & ~xp.isnan(jacobian)

    def spread(now: tuple[jax.Array, Any]) -> tuple[jax.Array, Any]:
        more = now[0] | xp.any(feeds & now[0][None], axis=1)
        return more, xp.any(more != now[0])

    filled, _ = while_loop(lambda now: now[1], spread, (seeded, xp.asarray(True)))
    inside = filled[:, None] & filled[None]
    jacobian = xp.where(inside, jacobian, 0.0)
    rate = fastest_rate(jacobian)
    pull = block.restoring(y, rate)
    outside = -rate * xp.eye(len(y), dtype=y.dtype)[..., None]
    return xp.where(inside, jacobian - pull, outside), filled, pull, rate


def _stability(block: BlockDynamics, y: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Whether some mode grows, whether the leading one stands still, and whether that is known.

    The Cayley transform maps decaying modes into the unit circle, so its high powers vanish,
    overflow or do neither. Squaring vectorises across draws, which finding eigenvalues does not.
    """
    xp = namespace(y)
    jacobian, _, _, rate = _confined(block, y, (block.origin != 0) | (y != 0))
    defined = xp.all(xp.isfinite(jacobian), axis=(0, 1))
    identity = xp.eye(len(y), dtype=y.dtype)[..., None]
    precision = xp.finfo(y.dtype)

    def square(now: Any) -> Any:
        power, decays, grows, count = now
        power = product(power, power)
        norm = xp.max(xp.sum(xp.abs(power), axis=0), axis=0)
        # A norm below 1 proves decay. Growth is called early enough for one more square to fit.
        decays = decays | ~grows & (norm < 0.5)
        grows = grows | ~decays & ~(norm < precision.max**0.3)
        return xp.where(decays | grows, 0.0, power), decays, grows, count + 1

    # 40 squarings: a mode slower than about 1e-12 of the fastest rate counts as standing still.
    # The factor e only keeps the transform's pole off any round eigenvalue.
    undecided = xp.zeros_like(defined)
    _, decays, grows, _ = while_loop(
        lambda now: ~xp.all(now[1] | now[2]) & (now[3] < 0.77 * precision.nmant),
        square,
        (2 * inverse(identity - jacobian / (math.e * rate)) - identity, undecided, undecided, 0),
    )
    return defined & grows, defined & ~decays & ~grows, defined


def linearised_at_rest(block: BlockDynamics, y: Any, forcing: Any) -> tuple[Any, Any]:
    """For one draw, J and C such that J dy = -C (dvaried, dorigin). `forcing` is by the varied."""
    xp = namespace(y)
    # A parameter may fill an empty state, as an import of 0 does, so such states count too.
    seeded = (block.origin[:, 0] != 0) | (y != 0) | xp.any(forcing != 0, axis=1)
    jacobian, filled, pull, _ = (a[..., 0] for a in _confined(block, y[:, None], seeded[:, None]))
    return jacobian, xp.where(filled[:, None], xp.concatenate([forcing, pull], axis=1), 0.0)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _settle_one(
    system: System, varied: jax.Array, origin: jax.Array, fixed: jax.Array, accuracy: Accuracy
) -> tuple[jax.Array, ...]:
    settled = settle(_alone(system, varied, origin, fixed), origin[:, None], accuracy)
    return tuple(part[..., 0].astype(origin.dtype) for part in settled)


@_settle_one.defjvp
def _settle_one_jvp(system: System, primals: Any, tangents: Any) -> Any:
    """The implicit function theorem, with the conserved totals among the equations."""
    (varied, origin, fixed, _), (dvaried, dorigin, _, _) = primals, tangents
    y, status, isolated = result = _settle_one(system, *primals)
    block = _alone(system, varied, origin, fixed)
    forcing = jax.jacfwd(lambda varied: system.rhs(system.start, y, Inputs(varied, fixed)))(varied)
    jacobian, causes = linearised_at_rest(block, y, forcing)
    on_continuum = (status == 0) & (isolated == 0)
    slopes = jnp.where(
        on_continuum,
        _along_the_path(system, block.projector, on_continuum, primals),
        -jnp.linalg.solve(jnp.where(isolated > 0, jacobian, jnp.eye(len(y))), causes),
    )
    dy = jnp.where(status == 0, slopes, 0.0) @ jnp.concatenate([dvaried, dorigin])
    return result, (dy, jnp.zeros_like(status), jnp.zeros_like(isolated))


def _along_the_path(system: System, projector: jax.Array, wanted: jax.Array, primals: Any) -> Any:
    """The derivative of a point in a continuum, which no equation at that point determines."""
    varied, origin, fixed, accuracy = primals
    if any(wire.source is None for wire in system.structure.equations.wires.values()):
        # With births, a continuum needs rates of exactly zero: not worth compiling this for.
        return jnp.nan

    def end(causes: jax.Array) -> jax.Array:
        varied, start = jnp.split(causes[:, None], [len(system.varied)])
        block = BlockDynamics(system, Inputs(varied, fixed), start, projector)
        control = StepControl(_fine_rtol(accuracy, start), _floor(start), 0.0, accuracy.max_steps)
        return follow(block, start, control, wanted[None])[0][:, 0]

    return jax.jacfwd(end)(jnp.concatenate([varied, origin]))
