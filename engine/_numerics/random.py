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
    u = uniform(key, counter)
    return -(np.log(u) if isinstance(u, np.ndarray) else log_of_normal(u))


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


@jax.jit
def log_of_normal(x: jax.Array) -> jax.Array:
    """For a normal positive number. The kernel knows this call too, and spares its checks."""
    return jnp.log(x)
