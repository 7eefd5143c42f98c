"""Values that come from inside a user's own `jit`, `vmap` or `grad`."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp

from .._base.errors import InputError
from .labels import by_label
from .model import Model
from .quantities import find


def is_traced(value: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def fixed_and_traced(
    model: Model, parameters: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The values known now, and the traced ones element by element."""
    fixed: dict[str, Any] = {}
    traced: dict[str, Any] = {}
    for name, value in parameters.items():
        if not is_traced(value):
            fixed[name] = value
        elif isinstance(value, Mapping):
            leaves, layout = jax.tree.flatten(dict(value))
            part = find(model._quantities, name)
            numbered = jax.tree.unflatten(layout, range(len(leaves)))
            places = by_label(f"The value of {name!r}", numbered, part.field).astype(int)
            traced |= {
                element: leaves[at] for element, at in zip(part.elements, places.flat, strict=True)
            }
        elif not jnp.ndim(value := jnp.asarray(value)):
            traced[name] = value
        else:
            part = find(model._quantities, name)
            if value.shape != part.field.shape:
                raise InputError(f"{name!r} has shape {value.shape}; it needs {part.field.shape}.")
            traced |= dict(zip(part.elements, value.ravel(), strict=True))
    return fixed, traced
