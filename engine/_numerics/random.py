"""Random numbers without a state: each is a function of a stream's key and a counter.

They are SplitMix64's (Steele, Lea and Flood, 2014), and the same in NumPy, XLA and the kernel. Keys
and counters are whole float64 numbers, since the kernel has no other kind.
"""

import hashlib
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .arrays import namespace

STRIDE = 0x9E3779B97F4A7C15
ROUNDS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1))
"""Each is a shift for an exclusive or, and then a factor."""

BITS_OF_ONE = 0x3FF0000000000000
_WHOLE = 2.0**52
"""From here to twice as much, a float's lowest bits are a whole number."""

_KEY_BITS = 51
_SUMMED_BELOW, _TERMS = 4.0, 20

# The inverse of erf, to seven digits (Giles, 2011): in the middle, and in the tails.
_MIDDLE = (
    *(2.81022636e-08, 3.43273939e-07, -3.5233877e-06, -4.39150654e-06, 0.00021858087),
    *(-0.00125372503, -0.00417768164, 0.246640727, 1.50140941),
)
_TAILS = (
    *(-0.000200214257, 0.000100950558, 0.00134934322, -0.00367342844, 0.00573950773),
    *(-0.0076224613, 0.00943887047, 1.00167406, 2.83297682),
)


def keys_of(*indices: Any) -> np.ndarray:
    """A key for each combination of whole numbers, such as a seed, a draw and a replicate."""
    bits = np.zeros(1, np.uint64)
    for index in indices:
        bits = _mixed(bits + (np.atleast_1d(index).astype(np.uint64) + 1) * np.uint64(STRIDE))
    return _WHOLE + (bits >> np.uint64(64 - _KEY_BITS))


def salt_of(name: str) -> float:
    """Added to a key, it gives another stream."""
    return float(int.from_bytes(hashlib.sha256(name.encode()).digest()[:8]) >> 64 - _KEY_BITS)


def uniform(key: Any, counter: Any) -> Any:
    """Strictly between 0 and 1."""
    xp = namespace(key, counter)
    pair = xp.broadcast_arrays(xp.asarray(key, float), xp.asarray(counter + _WHOLE, float))
    return (_from_one_to_two if xp is np else scrambled)(*pair) - (1 - 2.0**-53)


def exponential(key: Any, counter: Any) -> Any:
    return -namespace(key, counter).log(uniform(key, counter))


def binomial(n: jax.Array, p: jax.Array, u: jax.Array) -> jax.Array:
    """The quantile at `u`, without a loop, so that nearby n and p give nearby numbers.

    A small mean is summed exactly. Otherwise it is the normal expansion of Giles and Beentjes
    (2023), whose distribution function is off by at most 0.0005.
    """
    is_flipped = p > 0.5
    p, u = jnp.where(is_flipped, 1 - p, p), jnp.where(is_flipped, 1 - u, u)
    is_small = n * p < _SUMMED_BELOW
    # Each way needs one logarithm.
    log = jnp.log(jnp.where(is_small, 1 - p, 4 * u * (1 - u)))
    count = jnp.where(is_small, _by_summing(n, p, u, log), _by_expansion(n, p, u, log))
    count = jnp.clip(count, 0.0, n)
    return jnp.where(is_flipped, n - count, count)


def _by_summing(n: Any, p: Any, u: Any, log_q: Any) -> Any:
    log_q = jnp.where(p < 1e-4, -p * (1 + p * (1 / 2 + p / 3)), log_q)
    term, odds = jnp.exp(n * log_q), p / (1 - p)
    left, count, first = u - term, jnp.zeros_like(u), (n + 1) * odds
    for k in range(1, _TERMS + 1):
        count = jnp.where(left > 0, float(k), count)
        term *= first * (1 / k) - odds
        left -= term
    return count


def _by_expansion(n: Any, p: Any, u: Any, log: Any) -> Any:
    depth = jnp.minimum(-log, 17.0)
    erfinv = jnp.where(
        depth < 5, _horner(_MIDDLE, depth - 2.5), _horner(_TAILS, jnp.sqrt(jnp.abs(depth)) - 3)
    )
    w, spread, skew = erfinv * (2 * u - 1) * 2**0.5, p * (1 - p), 1 - 2 * p
    sd, square = jnp.sqrt(n * spread), w * w
    second = w * (14 * spread - 2 - (1 + 2 * spread) * square) * (1 / 72)
    third = skew * (2 + spread) * (square * (7 + 3 * square) - 16) * (1 / 1620)
    first = (2 + 2 * p + skew * square) * (1 / 6)
    return jnp.floor(n * p + sd * w + first + (second * sd + third) / (n * spread))


def _horner(terms: tuple[float, ...], x: Any) -> Any:
    total: Any = terms[0]
    for term in terms[1:]:
        total = total * x + term
    return total


def _mixed(bits: Any) -> Any:
    for shift, factor in ROUNDS:
        bits = (bits ^ bits >> np.uint64(shift)) * np.uint64(factor)
    return bits


def _from_one_to_two(key: Any, counter: Any) -> Any:
    bits = _mixed(key.view(np.uint64) + counter.view(np.uint64) * np.uint64(STRIDE))
    return (bits >> np.uint64(12) | np.uint64(BITS_OF_ONE)).view(np.float64)


@jax.jit
def scrambled(key: jax.Array, counter: jax.Array) -> jax.Array:
    """The kernel knows this call by its name."""
    return _from_one_to_two(key, counter)
