"""The kernel's log-likelihood, for code that JAX traces: it calls back to the host."""

import functools
from collections.abc import Callable
from typing import Any

import jax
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
    def of_any_shape(values: Any, *others: Any) -> tuple[np.ndarray, np.ndarray]:
        values = np.asarray(values)
        numbers = (np.asarray(other).item() for other in others)
        found, gradient = evaluate(values.reshape(-1, values.shape[-1]), *numbers)
        return found.reshape(values.shape[:-1]), gradient.reshape(values.shape)

    if not isinstance(values, jax.core.Tracer):
        return jax.device_put(of_any_shape(values, *others))
    shapes = tuple(jax.ShapeDtypeStruct(shape, values.dtype) for shape in ((), values.shape))
    return jax.pure_callback(of_any_shape, shapes, values, *others, vmap_method="expand_dims")
