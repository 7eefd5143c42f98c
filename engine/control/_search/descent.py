"""Descent within a region: optax's L-BFGS along what binds, and projected gradient across it."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from ..._base.compilation import compiled
from ..._solvers.calls import for_rows
from .._problem.region import Region, face, nearest, project
from .merit import Merit, Trial

_BACKTRACKS = 14
_SUFFICIENT_DECREASE = 1e-4
_LONGEST_MOVE = 1e4
"""In widths of the bounds. A linear cost has no curvature to limit its steps."""


def _plain_move(region: Region, x: jax.Array, step: jax.Array, unit_step: jax.Array) -> Any:
    """For one level: the projected `step`, what binds along it, and its part of the residual."""
    plain = project(region, (x + step)[None]) - x
    residual = jnp.max(jnp.abs(project(region, (x + unit_step)[None]) - x))
    # Only what binds both here and after the plain move is held.
    return plain[0], face(region, x + plain / 2)[0], residual


@compiled("memory")
def _along_the_face(
    memory: int, state: Any, position: jax.Array, slope: jax.Array, projector: jax.Array
) -> tuple[jax.Array, Any]:
    """The L-BFGS move among those that `projector` allows, and the next state."""
    lbfgs = optax.scale_by_lbfgs(memory)

    def along(v: jax.Array) -> Any:
        return sum(projector[..., at] * v[..., at, None] for at in range(v.shape[-1]))

    moves, turns = along(state.diff_params_memory), along(state.diff_updates_memory)
    curvatures = jnp.sum(moves * turns, axis=(1, 2))
    on_face = state._replace(
        params=along(state.params),
        updates=along(state.updates),
        diff_params_memory=moves,
        diff_updates_memory=turns,
        weights_memory=jnp.where(curvatures > 1e-30, 1 / curvatures, 0.0),
    )
    return -lbfgs.update(along(slope), on_face, along(position))[0], lbfgs.update(
        slope, state, position
    )[1]


@functools.lru_cache(maxsize=32)
def _fresh_state(memory: int, shape: tuple[int, ...]) -> Any:
    """All zeros, as optax begins, and with nothing to compile."""
    blanks = jax.eval_shape(optax.scale_by_lbfgs(memory).init, np.zeros(shape))
    return jax.tree.map(lambda blank: np.zeros(blank.shape, blank.dtype), blanks)


def _length(moved: np.ndarray, turned: np.ndarray) -> float:
    """Of a gradient step, from the last one's; twice that where the merit did not curve up."""
    turn = float(np.linalg.norm(turned))
    ratio = float(np.linalg.norm(moved)) / turn if turn else math.inf
    return ratio if np.vdot(moved, turned) > 0 else 2 * ratio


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
        # Lengths are weighted by each level's share of the horizon, so that the number of steps
        # grows neither with the number of intervals nor with discounting.
        shares, root = self._merit.shares, np.sqrt(self._merit.shares)
        while True:
            self._tick()
            point, state = self.point, self._state
            position, slope = point.x * root, point.gradient / (self._unit * root)
            moved, turned = position - np.asarray(state.params), slope - np.asarray(state.updates)
            is_fresh, steepness = not int(state.count), np.abs(slope / root).max()
            length = min(
                2.0 if is_fresh else _length(moved, turned), _LONGEST_MOVE / (steepness + 1e-30)
            )
            steps = -length * slope / root, -point.gradient / (shares * self._merit.scale(point))
            plain, projector, residuals = for_rows(_plain_move, (), self._region, point.x, *steps)
            self.residual, self.stalled = float(residuals.max()), False
            if self.residual <= goal or self.iterations >= until or point.run.is_rough:
                return
            newton, self._state = _along_the_face(self._memory, state, position, slope, projector)
            newton = np.asarray(newton) / root
            is_curved = not is_fresh and np.einsum("li,lij,lj->", moved, projector, turned) > 0
            preferred = newton if is_curved and np.abs(newton).max() < _LONGEST_MOVE else plain
            better = self._line_search(preferred)
            if better is None:
                self.forget()
                better = self._line_search((1e-3 if preferred is plain else 1) * plain)
            if better is None:
                self.stalled = True
                return
            self.point, self.iterations = better, self.iterations + 1

    def _line_search(self, move: np.ndarray) -> Trial | None:
        """Backtrack along the projection of `move`, to the first point that is enough of a gain."""
        point, length = self.point, 1.0
        rounding = 8 * np.finfo(point.x.dtype).eps * abs(point.value)
        for _ in range(_BACKTRACKS):
            x = nearest(self._region, point.x + length * move)
            expected, shrink = np.vdot(point.gradient, x - point.x), 0.25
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
