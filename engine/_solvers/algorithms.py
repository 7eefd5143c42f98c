"""Running an algorithm that is written once, on arrays, in whichever way suits its size.

On a CPU the kernel takes a small one whole, with a draw in each lane. One with large matrices runs
in NumPy, whose linear algebra needs no compiling, and calls the kernel only for the model. XLA
takes the rest.
"""

import functools
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._base.compilation import compiled
from .._model.rules import Inputs
from .._numerics.arrays import over_rows
from .._numerics.blocks import in_blocks
from .._numerics.shapes import Varied
from .calls import Static, in_lanes, obstacle_in_lanes

Way = Literal["kernel", "numpy", "xla"]

_DRAWS_IN_CACHE = 32


class Algorithm(NamedTuple):
    """`function(*static, inputs, shared, *others)` gives a pytree of arrays for one draw.

    One that `takes_blocks` gets several draws, on the last axis, and gives them on the first.
    """

    function: Callable[..., Any]
    static: Static
    block: int
    """The draws to take at once, outside the kernel."""
    way: Way = "kernel"
    """What suits it on a CPU."""
    takes_blocks: bool = False


def in_any_way(algorithm: Algorithm, fixed: Any, shared: Any, varied: Varied, *others: Any) -> Any:
    """On a CPU, with the draws last in `varied` and `others`, and first in the result."""
    if algorithm.way == "numpy":
        with np.errstate(all="ignore"):
            program = functools.partial(_in_numpy, algorithm, fixed, shared)
            size = algorithm.block if algorithm.takes_blocks else 1
            return in_blocks(program, min(size, varied.shape[1]), varied, *others)
    rows = (np.moveaxis(array, -1, 0) for array in (varied, *others))
    found = None
    if algorithm.way == "kernel":
        found = in_lanes(_of_one, (algorithm._replace(block=0),), (fixed, shared), *rows)
    return in_xla(algorithm, False, fixed, shared, varied, *others) if found is None else found


def obstacle_to(algorithm: Algorithm, fixed: Any, shared: Any, *arrays: Any) -> str:
    """What completes "the model ..." if the kernel cannot take it; otherwise empty."""
    rows = [np.moveaxis(array, -1, 0) for array in arrays]
    return obstacle_in_lanes(_of_one, (algorithm._replace(block=0),), (fixed, shared), *rows)


def in_xla(
    algorithm: Algorithm, is_wide: bool, fixed: Any, shared: Any, varied: Varied, *others: Any
) -> Any:
    size = algorithm.block if len(varied) or varied.shape[1] > 1 else 1
    together = size if is_wide else min(size, _DRAWS_IN_CACHE)
    program = functools.partial(over_block, algorithm._replace(block=together), fixed, shared)
    return in_blocks(program, size, varied, *others)


@compiled("algorithm")
def over_block(algorithm: Algorithm, fixed: Any, shared: Any, *arrays: jax.Array) -> Any:
    """A function of one draw is vectorised over `algorithm.block` of them at a time."""
    call = functools.partial(_call, algorithm, fixed, shared)
    if algorithm.takes_blocks:
        return call(*arrays)
    draws, together = arrays[0].shape[-1], algorithm.block
    if together == 1:
        return jax.lax.map(lambda draw: call(*draw), [jnp.moveaxis(a, -1, 0) for a in arrays])
    groups = [a.reshape(*a.shape[:-1], draws // together, together) for a in arrays]
    found = jax.lax.map(
        lambda group: jax.vmap(call, -1)(*group), [jnp.moveaxis(g, -2, 0) for g in groups]
    )
    return jax.tree.map(lambda array: array.reshape(draws, *array.shape[2:]), found)


def _call(algorithm: Algorithm, fixed: Any, shared: Any, varied: Any, *others: Any) -> Any:
    return algorithm.function(*algorithm.static, Inputs(varied, fixed), shared, *others)


def _of_one(algorithm: Algorithm, given: tuple[Any, Any], *arrays: jax.Array) -> Any:
    if not algorithm.takes_blocks:
        return _call(algorithm, *given, *arrays)
    found = _call(algorithm, *given, *(array[..., None] for array in arrays))
    return jax.tree.map(lambda array: array[0], found)


def _in_numpy(algorithm: Algorithm, fixed: Any, shared: Any, *arrays: np.ndarray) -> Any:
    call = functools.partial(_call, algorithm, fixed, shared)
    if algorithm.takes_blocks:
        return call(*arrays)
    return over_rows(call, *(np.moveaxis(array, -1, 0) for array in arrays))
