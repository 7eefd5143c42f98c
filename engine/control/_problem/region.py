"""The levels allowed at any one time, and the nearest allowed point to any other.

The optimiser works on positions `x` of shape (level, column): 0 at a control's lower bound and 1
at its upper.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.checks import finite_array
from ..._base.errors import InputError, listed, unknown_name
from ..._model.labels import by_label
from ..._model.selection import split_name
from ..._numerics.arrays import is_jax
from ..._solvers.calls import for_rows
from .constraints import Sum, ends
from .controls import Controls

_MOST_SWEEPS = 2000
_ROUNDING = 8 * np.finfo(float).eps


class Region(NamedTuple):
    """The unit box, cut by `least <= normals @ x <= most`. Normals have length 1, or 0."""

    normals: Any
    least: Any
    most: Any


def region_of(sums: Sequence[Sum], controls: Controls, low: np.ndarray, high: np.ndarray) -> Region:
    """Refuses sums that no levels within the bounds can meet."""
    rows = np.array([sum_weights(s, controls) for s in sums]).reshape(len(sums), len(low))
    limits = np.array([ends(s) for s in sums]).reshape(-1, 2)
    rounding = _ROUNDING * np.abs(rows) @ np.maximum(np.abs(low), np.abs(high))
    reach = np.sort([rows * low, rows * high], axis=0).sum(axis=2).T
    for constraint, (least, most), span, slack in zip(sums, limits, reach, rounding, strict=True):
        if span[0] - slack > most or span[1] + slack < least:
            raise InputError(
                f"{constraint} cannot be met: within the controls' bounds this sum lies between "
                f"{span[0]:g} and {span[1]:g}. Widen the bounds, or relax the sum."
            )
    # Aim just inside, so that the sum holds in floating point too.
    inset = np.minimum(rounding, (limits[:, 1] - limits[:, 0]) / 2)
    limits = np.clip(limits + inset[:, None] * [1, -1], reach[:, :1], reach[:, 1:])
    normals = rows * (high - low)
    lengths = np.linalg.norm(normals, axis=1, keepdims=True)
    lengths[lengths == 0] = 1.0
    region = Region(normals / lengths, *((limits - (rows @ low)[:, None]) / lengths).T)
    if len(sums) > 1:
        values = region.normals @ np.asarray(nearest(region, np.full((1, len(low)), 0.5)))[0]
        if np.max([region.least - values, values - region.most]) > 1e-12:
            raise InputError(
                f"These sums cannot all be met within the bounds: {listed(sums)}. Relax one."
            )
    return region


def sum_weights(constraint: Sum, controls: Controls) -> np.ndarray:
    """The factor of each column of the levels."""
    row = np.zeros(len(controls.elements))
    wholes = {part.whole.name: part.whole for part in controls.parts.values()}
    for name, given in zip(constraint.controls, constraint.weights or (), strict=True):
        stem, selector = split_name(name)
        part = wholes[stem].part(selector) if stem in wholes else None
        if part is None or not set(part.elements) <= set(controls.elements):
            hint = "A Sum adds up controls; to hold one still, give it equal bounds."
            raise unknown_name("control", name, controls.parts, hint)
        what = f"Sum's weight for {name!r}"
        weight = finite_array(what, by_label(what, given, part.field))
        if weight.shape not in ((), part.field.shape):
            raise InputError(f"{what} has shape {weight.shape}; it needs {part.field.shape}.")
        row[[controls.elements.index(element) for element in part.elements]] += weight.ravel()
    return row


def project(region: Region, x: jax.Array) -> jax.Array:
    """The nearest allowed position to each row of `x`.

    Each sum pushes along its normal just as far as it must. One sweep settles sums that share no
    control; others take turns until none changes, which is coordinate ascent on the dual.
    """
    count = len(region.normals)

    def sweep(state: Any) -> Any:
        done, pushes, _ = state
        pushed = x - sum(p[:, None] * n for p, n in zip(pushes, region.normals, strict=True))
        revised = []
        for push, normal, least, most in zip(pushes, *region, strict=True):
            pushed += push[:, None] * normal
            revised.append(_push(pushed, normal, least, most))
            pushed -= revised[-1][:, None] * normal
        change = jnp.abs(jnp.stack(revised) - pushes) / (1 + jnp.abs(pushes))
        return done + 1, jnp.stack(revised), jnp.max(change) > jnp.finfo(x.dtype).eps

    state = (0, jnp.zeros((count, len(x)), x.dtype), count > 1)
    if count == 1:
        state = sweep(state)
    elif count:
        state = jax.lax.while_loop(lambda s: s[2] & (s[0] < _MOST_SWEEPS), sweep, state)
    return jnp.clip(x - jnp.sum(state[1][:, :, None] * region.normals[:, None], axis=0), 0, 1)


def nearest(region: Region, x: Any) -> Any:
    """`project`, then once more to remove the rounding of a long way back."""
    if not is_jax(x):
        return for_rows(_nearest_to_row, (), region, x)
    return jax.lax.fori_loop(0, 2, lambda _, x: project(region, x), x)


def _nearest_to_row(region: Region, row: jax.Array) -> jax.Array:
    return nearest(region, row[None])[0]


def _push(x: jax.Array, normal: jax.Array, least: Any, most: Any) -> jax.Array:
    """For each row, the least move against `normal` that brings the clipped sum within limits.

    The sum falls along straight lines, bending where a control meets a bound: find the two bends
    on either side of the target and interpolate.
    """
    divisor = jnp.where(normal == 0, jnp.inf, normal)
    bends = jnp.concatenate([jnp.zeros_like(x[:, :1]), x / divisor, (x - 1) / divisor], axis=1)
    sums = jnp.sum(normal * jnp.clip(x[:, None] - bends[..., None] * normal, 0, 1), axis=-1)
    target = jnp.clip(jnp.clip(sums[:, 0], least, most), sums.min(axis=1), sums.max(axis=1))
    above = sums >= target[:, None]
    below = sums <= target[:, None]
    left = jnp.max(jnp.where(above, bends, -jnp.inf), axis=1)
    right = jnp.min(jnp.where(below, bends, jnp.inf), axis=1)
    over = jnp.min(jnp.where(above, sums, jnp.inf), axis=1) - target
    under = target - jnp.max(jnp.where(below, sums, -jnp.inf), axis=1)
    between = left + (right - left) * over / jnp.where(over + under > 0, over + under, 1.0)
    return jnp.where(over + under > 0, between, jnp.clip(0.0, right, left))


def face(region: Region, x: jax.Array) -> jax.Array:
    """For each row, the (column, column) projector on the moves that keep what binds at `x`."""
    free = (x > 1e-12) & (x < 1 - 1e-12)
    projector = free[:, :, None] * jnp.eye(x.shape[1], dtype=x.dtype)
    for normal, least, most in zip(*region, strict=True):
        value = jnp.sum(x * normal, axis=1, keepdims=True)
        binds = (value > most - 1e-10) | (value < least + 1e-10)
        across = binds * jnp.sum(projector * normal, axis=-1)
        square = jnp.sum(across**2, axis=1, keepdims=True)
        scaled = jnp.where(square > 1e-14, across / square, 0.0)
        projector -= across[:, :, None] * scaled[:, None, :]
    return projector
