"""Descent within a region: optax's L-BFGS along what binds, and projected gradient across it."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from ..._base.compilation import compiled
from .._problem.region import Region, face, nearest, project
from .merit import Merit, Trial

_BACKTRACKS = 14
_SUFFICIENT_DECREASE = 1e-4
_LONGEST_MOVE = 1e4
"""In widths of the bounds. A linear cost has no curvature to limit its steps."""


class Moves(NamedTuple):
    """The preferred move from a position, and a plain one that is sure to lead downhill."""

    quasi_newton: Any
    gradient: Any


def projected_lbfgs(
    memory: int, region: Region, shares: jax.Array, scale: Any
) -> optax.GradientTransformation:
    """The updates are `Moves`; the position after one must be projected.

    Lengths are weighted by each level's share of the horizon, so that the number of steps grows
    neither with the number of intervals nor with discounting.
    """
    lbfgs, root = optax.scale_by_lbfgs(memory), jnp.sqrt(shares)

    def update(gradient: Any, state: Any, x: Any = None) -> tuple[Any, Any]:
        slope = gradient / (scale * root)
        _, remembered = lbfgs.update(slope, state, x * root)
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
        newton = -lbfgs.update(along(slope), on_face, along(x * root))[0] / root
        trusted = (state.count > 0) & (jnp.sum(along(moved) * along(turned)) > 0)
        trusted &= jnp.max(jnp.abs(newton)) < _LONGEST_MOVE
        return Moves(jnp.where(trusted, newton, plain), plain), remembered

    return optax.GradientTransformation(lbfgs.init, update)


@functools.lru_cache(maxsize=32)
def _fresh_state(memory: int, shape: tuple[int, ...]) -> Any:
    """All zeros, as optax begins, and with nothing to compile."""
    blanks = jax.eval_shape(optax.scale_by_lbfgs(memory).init, np.zeros(shape))
    return jax.tree.map(lambda blank: np.zeros(blank.shape, blank.dtype), blanks)


@compiled("memory")
def _propose(
    memory: int, region: Region, shares: Any, scales: Any, state: Any, x: Any, gradient: Any
) -> Any:
    """(the moves, the end of the preferred one, the first-order residual), and the next state."""
    moves, state = projected_lbfgs(memory, region, shares, scales[0]).update(gradient, state, x)
    end = nearest(region, optax.apply_updates(x, moves.quasi_newton))
    residual = jnp.max(jnp.abs(project(region, x - gradient / (shares * scales[1])) - x))
    return (jnp.stack([*moves, end]), residual), state


class Descent:
    """Goes downhill on `merit` in rounds, and remembers its curvature from one to the next.

    Attributes:
        point: Where it stands.
        residual: The largest move of any level under one projected gradient step, with the
            gradient taken per share of the horizon and divided by the merit's scale.
        stalled: Whether the last round ended because no step helped.
    """

    def __init__(self, merit: Merit, memory: int, tick: Callable[[], None]) -> None:
        self.point, self.residual, self.iterations, self.stalled = merit.first, np.inf, 0, False
        self._merit, self._memory, self._region = merit, memory, merit.problem.region
        self._tick = tick
        self._unit = merit.scale(merit.first)
        self.forget()

    def forget(self) -> None:
        self._state = _fresh_state(self._memory, self.point.x.shape)

    def resume_at(self, point: Trial) -> None:
        """Go on from the same position, after the merit has changed a little."""
        change = (point.gradient - self.point.gradient) / (self._unit * np.sqrt(self._merit.shares))
        self._state = self._state._replace(updates=np.asarray(self._state.updates) + change)
        self.point = point

    def run(self, goal: float, until: int) -> None:
        """Stop at a residual of `goal`, at iteration `until`, or where the mesh is too coarse."""
        while True:
            self._tick()
            point, merit = self.point, self._merit
            scales = np.array([self._unit, merit.scale(point)])
            (moves, residual), state = _propose(
                self._memory,
                self._region,
                merit.shares,
                scales,
                self._state,
                point.x,
                point.gradient,
            )
            self.residual, self.stalled = float(residual), False
            if self.residual <= goal or self.iterations >= until or point.run.is_rough:
                return
            preferred, plain, end = np.asarray(moves)
            better, self._state = self._line_search(preferred, end), state
            if better is None:
                self.forget()
                better = self._line_search((1e-3 if (preferred == plain).all() else 1) * plain)
            if better is None:
                self.stalled = True
                return
            self.point, self.iterations = better, self.iterations + 1

    def _line_search(self, move: np.ndarray, end: np.ndarray | None = None) -> Trial | None:
        """Backtrack along the projection of `move`, to the first point that is enough of a gain."""
        point, length = self.point, 1.0
        rounding = 8 * np.finfo(point.x.dtype).eps * abs(point.value)
        for _ in range(_BACKTRACKS):
            x = np.asarray(nearest(self._region, point.x + length * move)) if end is None else end
            expected, shrink, end = np.vdot(point.gradient, x - point.x), 0.25, None
            if expected < 0:
                trial = self._merit(x)
                change = trial.value - point.value
                enough = change <= _SUFFICIENT_DECREASE * expected + rounding
                if enough and np.isfinite(trial.gradient).all():
                    return trial
                if change > 0:
                    shrink = max(expected / (2 * (expected - change)), 0.1)
            # Far beyond the bounds, a shorter move would project to the same point.
            length = shrink * min(length, 2 / max(np.abs(move).max(), 1e-300))
        return None
