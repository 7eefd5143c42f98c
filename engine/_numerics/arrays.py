"""What lets one algorithm be traced by JAX, or run at once in NumPy, as its arrays decide."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from .._base.parallel import stop_if_abandoned
from .._base.progress import count_iteration

Tree = TypeVar("Tree")


def is_jax(*trees: Any) -> bool:
    return any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(trees))


def namespace(*trees: Any) -> Any:
    return jnp if is_jax(trees) else np


def stop_gradient(tree: Tree) -> Tree:
    return jax.lax.stop_gradient(tree) if is_jax(tree) else tree


def while_loop(goes_on: Callable[[Tree], Any], turn: Callable[[Tree], Tree], state: Tree) -> Tree:
    if is_jax(state):
        return jax.lax.while_loop(goes_on, turn, state)
    while goes_on(state):
        stop_if_abandoned()
        count_iteration()
        state = turn(state)
    return state


def for_loop(first: int, end: int, turn: Callable[[Any, Tree], Tree], state: Tree) -> Tree:
    if is_jax(state):
        return jax.lax.fori_loop(first, end, turn, state)
    return functools.reduce(lambda state, at: turn(at, state), range(first, end), state)


def over_rows(function: Callable[..., Tree], *arrays: Any) -> Tree:
    """`jax.vmap(function)(*arrays)`."""
    if is_jax(arrays):
        return jax.vmap(function)(*arrays)
    return jax.tree.map(lambda *rows: np.stack(rows), *map(function, *arrays))
