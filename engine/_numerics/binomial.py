"""Binomial quantiles without a loop, so that nearby n and p give nearby numbers.

A small mean is summed exactly. Otherwise it is the normal expansion of Giles and Beentjes (2023),
whose distribution function is off by at most 0.0005. `xp` is JAX, or the kernel's own arithmetic.
"""

from typing import Any

import jax
import jax.numpy as jnp

_SUMMED_BELOW, _TERMS = 4.0, 20
_TAILS_FROM, _DEEPEST = 5.0, 17.0

# The inverse of erf, to seven digits (Giles, 2011): in the middle, and in the tails.
_MIDDLE = (
    *(2.81022636e-08, 3.43273939e-07, -3.5233877e-06, -4.39150654e-06, 0.00021858087),
    *(-0.00125372503, -0.00417768164, 0.246640727, 1.50140941),
)
_TAILS = (
    *(-0.000200214257, 0.000100950558, 0.00134934322, -0.00367342844, 0.00573950773),
    *(-0.0076224613, 0.00943887047, 1.00167406, 2.83297682),
)


@jax.jit
def binomial(n: jax.Array, p: jax.Array, u: jax.Array) -> jax.Array:
    """The quantile at `u`. The kernel knows this call by its name."""
    return any_binomial(jnp, n, p, u)


def any_binomial(xp: Any, n: Any, p: Any, u: Any) -> Any:
    is_flipped = p > 0.5
    p, u = xp.where(is_flipped, 1 - p, p), xp.where(is_flipped, 1 - u, u)
    is_small = n * p < _SUMMED_BELOW
    # Each way needs one logarithm.
    log = xp.log(xp.where(is_small, 1 - p, 4 * u * (1 - u)))
    tail = _horner(_TAILS, xp.sqrt(xp.minimum(abs(log), _DEEPEST)) - 3)
    erfinv = xp.where(-log < _TAILS_FROM, _horner(_MIDDLE, -log - 2.5), tail)
    count = xp.where(is_small, _summed(xp, n, p, u, log), _expanded(xp, n, p, u, erfinv))
    return xp.where(is_flipped, n - count, count)


def usual_binomial(xp: Any, n: Any, p: Any, u: Any) -> tuple[Any, Any]:
    """With a third of the work; and where it is the same."""
    depth = -xp.log(4 * u * (1 - u))
    count = _expanded(xp, n, p, u, _horner(_MIDDLE, depth - 2.5))
    return count, (p <= 0.5) & (n * p >= _SUMMED_BELOW) & (depth < _TAILS_FROM)


def _summed(xp: Any, n: Any, p: Any, u: Any, log_q: Any) -> Any:
    log_q = xp.where(p < 1e-4, -p * (1 + p * (1 / 2 + p * (1 / 3))), log_q)
    term, odds = xp.exp(n * log_q), p / (1 - p)
    left, count, first = u - term, 0.0, (n + 1) * odds
    for k in range(1, _TERMS + 1):
        count = xp.where(left > 0, float(k), count)
        term = term * (first * (1 / k) - odds)
        left = left - term
    return xp.minimum(count, n)


def _expanded(xp: Any, n: Any, p: Any, u: Any, erfinv: Any) -> Any:
    w, spread, skew = erfinv * ((2 * u - 1) * 2**0.5), p * (1 - p), 1 - 2 * p
    sd, square = xp.sqrt(n * spread), w * w
    second = w * (14 * spread - 2 - (1 + 2 * spread) * square) * (1 / 72)
    third = skew * (2 + spread) * (square * (7 + 3 * square) - 16) * (1 / 1620)
    first = (2 + 2 * p + skew * square) * (1 / 6)
    count = xp.floor(n * p + sd * w + first + (second * sd + third) * (1 / (n * spread)))
    return xp.minimum(xp.maximum(count, 0.0), n)


def _horner(terms: tuple[float, ...], x: Any) -> Any:
    """In the square, for the odd and the even powers at once."""
    square, (odd, even) = x * x, (0.0, 0.0)
    for term in terms:
        odd, even = even, odd * square + term
    return even + odd * x
