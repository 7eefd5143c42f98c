"""The kernel's log-likelihood, for code that JAX traces: it calls back to the host."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .scores import Values

Evaluate = Callable[..., tuple[np.ndarray, Values]]
"""From rows of values, and any other numbers, to the log-likelihoods and their gradients."""


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def on_host(evaluate: Evaluate, values: jax.Array, *others: Any) -> jax.Array:
    """It has a first derivative. Under `vmap` the points are solved side by side."""
    return _with_gradient(evaluate, values, *others)[0]


@on_host.defjvp
def _on_host_jvp(evaluate: Evaluate, primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    value, gradient = _with_gradient(evaluate, *primals)
    return value, gradient @ tangents[0]


def _with_gradient(evaluate: Evaluate, values: jax.Array, *others: Any) -> Any:
    """One array goes each way, since every one takes as long as a small model's solve."""

    count = len(values)

    def of_any_shape(given: Any) -> np.ndarray:
        given = np.asarray(given)
        rows = given.reshape(-1, given.shape[-1])
        found = np.column_stack(evaluate(rows[:, :count], *rows[0, count:]))
        return found.reshape(*given.shape[:-1], -1)

    given = jnp.append(values, jnp.array(others, values.dtype))
    if isinstance(given, jax.core.Tracer):
        shape = jax.ShapeDtypeStruct((1 + count,), values.dtype)
        both = jax.pure_callback(of_any_shape, shape, given, vmap_method="expand_dims")
    else:
        both = jnp.asarray(of_any_shape(given))
    return both[0], both[1:]
