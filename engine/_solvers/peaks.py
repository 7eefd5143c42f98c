"""The highest value that an output takes, and when, followed from step to step.

Five evenly spaced values fix a quartic over a step. For a compartment that is the solver's own
interpolant, and for any other output it is as accurate.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

FRACTIONS = np.linspace(0, 1, 5)
"""Where in a step the outputs are read."""

Highest = Float[Array, "2 element"]
"""The values so far, and their times."""

_TO_POWERS = np.linalg.inv(np.vander(FRACTIONS[1:], 5, increasing=True)[:, 1:])
_ITERATIONS = 4


def higher(highest: Highest, value: Float[Array, " element"], time: Any) -> Highest:
    """Rounding does not count as a rise, so a level output peaks where it begins."""
    rises = value > highest[0] + 64 * jnp.finfo(value.dtype).eps * jnp.abs(highest[0])
    return jnp.where(rises, jnp.stack([value, jnp.broadcast_to(time, value.shape)]), highest)


def after_step(
    highest: Highest, values: Float[Array, "fraction element"], start: Any, end: Any
) -> Highest:
    rises = [value - values[0] for value in values[1:]]
    powers = [
        sum(float(w) * rise for w, rise in zip(row, rises, strict=True)) for row in _TO_POWERS
    ]
    at = _top(*jax.lax.stop_gradient((powers, rises)))
    slope, bend = _slope_and_bend(powers, at)
    # One more of Newton's steps gives the derivative of the place, unless that is an end.
    turns = (at > 0) & (at < 1) & (bend < 0)
    move = jnp.where(turns, slope, 0.0) / jax.lax.stop_gradient(jnp.where(turns, -bend, 1.0))
    at += move - jax.lax.stop_gradient(move)
    first, second, third, fourth = powers
    value = values[0] + at * (first + at * (second + at * (third + at * fourth)))
    return higher(highest, value, start + at * (end - start))


def _top(powers: list[Any], rises: list[Any]) -> jax.Array:
    """The fraction at which the quartic is highest, near the highest of its values."""
    at = best = jnp.zeros_like(rises[0])
    for fraction, rise in zip(FRACTIONS[1:].tolist(), rises, strict=True):
        at, best = jnp.where(rise > best, fraction, at), jnp.maximum(rise, best)
    gap = float(FRACTIONS[1])
    low, high = jnp.maximum(at - gap, 0.0), jnp.minimum(at + gap, 1.0)
    for _ in range(_ITERATIONS):
        slope, bend = _slope_and_bend(powers, at)
        move = jnp.where(
            bend < 0, slope / jnp.where(bend < 0, -bend, 1.0), jnp.sign(slope) * gap / 2
        )
        at = jnp.clip(at + move, low, high)
    return at


def _slope_and_bend(powers: list[Any], at: jax.Array) -> tuple[jax.Array, jax.Array]:
    first, second, third, fourth = powers
    slope = first + at * (2 * second + at * (3 * third + at * 4 * fourth))
    return slope, 2 * second + at * (6 * third + at * 12 * fourth)
