"""Descent within a region: optax's L-BFGS along what binds, and projected gradient across it."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
import optax

from .._base.compilation import compiled
from .._base.parallel import stop_if_abandoned
from ._region import Region, face, nearest, project

_MEMORY = 16
_BACKTRACKS = 14
_SUFFICIENT_DECREASE = 1e-4
_LONGEST_MOVE = 1e4
"""In widths of the bounds. A linear cost has no curvature to limit its steps."""

_lbfgs = optax.scale_by_lbfgs(_MEMORY)


class Point(Protocol):
    x: np.ndarray
    value: float

    @property
    def gradient(self) -> np.ndarray: ...


class Moves(NamedTuple):
    """The preferred move from a position, and a plain one that is sure to lead downhill."""

    quasi_newton: Any
    gradient: Any


def projected_lbfgs(region: Region, shares: jax.Array, scale: Any) -> optax.GradientTransformation:
    """The updates are `Moves`; the position after one must be projected.

    Lengths are weighted by each level's share of the horizon, so that the number of steps grows
    neither with the number of intervals nor with discounting.
    """
    root = jnp.sqrt(shares)

    def update(gradient: Any, state: Any, x: Any = None) -> tuple[Any, Any]:
        slope = gradient / (scale * root)
        _, remembered = _lbfgs.update(slope, state, x * root)
        moved, turned = x * root - state.params, slope - state.updates
        curved = (state.count > 0) & (jnp.sum(moved * turned) > 0)
        ratio = jnp.sqrt(jnp.sum(moved**2) / jnp.sum(turned**2))
        steepness = jnp.max(jnp.abs(slope / root))
        length = jnp.where(state.count > 0, jnp.nan_to_num(ratio, nan=jnp.inf), 1.0)
        length = jnp.minimum(jnp.where(curved, 1, 2) * length, _LONGEST_MOVE / (steepness + 1e-30))
        plain = project(region, x - length * slope / root) - x

        # Only what binds both here and after the plain move is held.
        projector = face(region, x + plain / 2)

        def along(v: jax.Array) -> jax.Array:
            return jnp.sum(projector * v[..., None, :], axis=-1)

        moves, turns = along(state.diff_params_memory), along(state.diff_updates_memory)
        curvatures = jnp.sum(moves * turns, axis=(1, 2))
        on_face = state._replace(
            params=along(state.params),
            updates=along(state.updates),
            diff_params_memory=moves,
            diff_updates_memory=turns,
            weights_memory=jnp.where(curvatures > 1e-30, 1 / curvatures, 0.0),
        )
        newton = -_lbfgs.update(along(slope), on_face, along(x * root))[0] / root
        trusted = (state.count > 0) & (jnp.sum(along(moved) * along(turned)) > 0)
        trusted &= jnp.max(jnp.abs(newton)) < _LONGEST_MOVE
        return Moves(jnp.where(trusted, newton, plain), plain), remembered

    return optax.GradientTransformation(_lbfgs.init, update)


@compiled()
def _fresh_state(x: jax.Array) -> Any:
    return _lbfgs.init(x)


@compiled()
def _propose(region: Region, shares: Any, scales: Any, state: Any, x: Any, gradient: Any) -> Any:
    """(the moves, the end of the preferred one, the first-order residual), and the next state."""
    moves, state = projected_lbfgs(region, shares, scales[0]).update(gradient, state, x)
    end = nearest(region, optax.apply_updates(x, moves.quasi_newton))
    residual = jnp.max(jnp.abs(project(region, x - gradient / (shares * scales[1])) - x))
    return (jnp.stack([*moves, end]), residual), state


class Descent(NamedTuple):
    point: Any
    residual: float
    iterations: int
    stalled: bool


def descend(
    evaluate: Callable[[np.ndarray], Point],
    point: Point,
    region: Region,
    shares: np.ndarray,
    scale: Callable[[Any], float],
    finished: Callable[[Any, float, int], bool],
) -> Descent:
    """Go downhill from `point` until `finished(point, residual, iterations)`, or no step helps.

    The residual is the largest move of any level under one projected gradient step, with the
    gradient taken per share of the horizon and divided by `scale(point)`.
    """
    state, iterations, first_scale = _fresh_state(point.x), 0, scale(point)
    while True:
        stop_if_abandoned()
        scales = np.array([first_scale, scale(point)])
        proposal, state = _propose(region, shares, scales, state, point.x, point.gradient)
        (preferred, plain, end), residual = np.asarray(proposal[0]), float(proposal[1])
        if finished(point, residual, iterations):
            return Descent(point, residual, iterations, False)
        better = _line_search(evaluate, point, region, preferred, end)
        if better is None:
            state = _fresh_state(point.x)
            move = 1e-3 * plain if np.array_equal(preferred, plain) else plain
            better = _line_search(evaluate, point, region, move, None)
        if better is None:
            return Descent(point, residual, iterations, True)
        point, iterations = better, iterations + 1


def _line_search(
    evaluate: Callable[[np.ndarray], Point],
    point: Point,
    region: Region,
    move: np.ndarray,
    end: np.ndarray | None,
) -> Point | None:
    """Backtrack along the projection of `move`, to the first point that is enough of a gain."""
    rounding = 8 * np.finfo(point.x.dtype).eps * abs(point.value)
    length = 1.0
    for _ in range(_BACKTRACKS):
        x = np.asarray(nearest(region, point.x + length * move)) if end is None else end
        expected, shrink, end = np.vdot(point.gradient, x - point.x), 0.25, None
        if expected < 0:
            trial = evaluate(x)
            change = trial.value - point.value
            if (
                change <= _SUFFICIENT_DECREASE * expected + rounding
                and np.isfinite(trial.gradient).all()
            ):
                return trial
            if change > 0:
                shrink = max(expected / (2 * (expected - change)), 0.1)
        # Beyond the bounds, a shorter move may project to the same point.
        length = shrink * min(length, 2 / max(np.abs(move).max(), 1e-300))
    return None
