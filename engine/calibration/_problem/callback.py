"""The kernel's log-likelihood, for code that JAX traces: it calls back to the host."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .scores import Values

Evaluate = Callable[[Values], tuple[np.ndarray, Values]]
"""From rows of values to the log-likelihoods and their gradients."""


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def on_host(evaluate: Evaluate, values: jax.Array) -> jax.Array:
    """It has a first derivative. Under `vmap` the points are solved side by side."""
    return _with_gradient(evaluate, values)[0]


@on_host.defjvp
def _on_host_jvp(evaluate: Evaluate, primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    value, gradient = _with_gradient(evaluate, *primals)
    return value, gradient @ tangents[0]


def _with_gradient(evaluate: Evaluate, values: jax.Array) -> Any:
    """One array comes back, since every one takes as long as a small model's solve."""

    def of_any_shape(given: Any) -> np.ndarray:
        rows = np.asarray(given).reshape(-1, given.shape[-1])
        return np.column_stack(evaluate(rows)).reshape(*given.shape[:-1], -1)

    if isinstance(values, jax.core.Tracer):
        shape = jax.ShapeDtypeStruct((1 + len(values),), values.dtype)
        both = jax.pure_callback(of_any_shape, shape, values, vmap_method="expand_dims")
    else:
        both = jnp.asarray(of_any_shape(values))
    return both[0], both[1:]
