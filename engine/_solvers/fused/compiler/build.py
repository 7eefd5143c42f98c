"""From a traced function to machine code, by way of the disk cache."""

import functools
import threading
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

from ...._base.machine import without_collections
from . import cache
from .expressions import Expression, split_like, uniform
from .lowering import Source
from .native import Executable, Target, as_buffer, compile_program
from .nodes import Nodes, Unsupported
from .program import Program

Written = tuple[Program, Mapping[str, int | Expression]]
"""A program, and the `facts` that its caller needs."""

Built = TypeVar("Built")
Arguments = ParamSpec("Arguments")

_building = threading.RLock()


def executable(
    source: Source, target: Target, write: Callable[..., Written], *options: Any
) -> Executable:
    """Of `write(source, width, *options)`. Options must print alike only if they are equal."""
    path = cache.path_for(lambda: repr((source.digest, write.__module__, options, target)))
    if (compiled := cache.load(path) if path else None) is None:
        with Nodes():
            program, facts = write(source, target.width, *options)
            compiled = compile_program(program, target, facts)
        if path:
            cache.keep(path, compiled)
    return Executable(compiled, target)


def built_once(build: Callable[Arguments, Built]) -> Callable[Arguments, Built | str]:
    """Keep what `build` gives; or, if it fails in any way, what completes "the model ..."."""

    @functools.lru_cache(maxsize=128)
    def attempt(*arguments: Any) -> Built | str:
        try:
            with without_collections():
                return build(*arguments)  # type: ignore[call-arg]
        except Unsupported as obstacle:
            return str(obstacle)
        # Whatever is the model's own fault will show again in the back end that takes over.
        except Exception as error:
            return f"met an error in the compiler ({type(error).__name__}: {error!s:.200})"

    @functools.wraps(build)
    def locked(*arguments: Any) -> Built | str:
        with _building:
            return attempt(*arguments)

    return locked  # type: ignore[return-value]


class Shared:
    """A pytree of arrays that all draws share. Two are equal if they differ only in numbers."""

    def __init__(self, tree: Any) -> None:
        leaves, structure = jax.tree.flatten(tree)
        arrays = [np.asarray(leaf) for leaf in leaves]
        self.buffer = as_buffer(
            arrays[0] if len(arrays) == 1 else np.concatenate([[], *arrays], axis=None)
        )
        self._key = structure, tuple((array.shape, array.dtype) for array in arrays)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Shared) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key[1])

    @property
    def blanks(self) -> Any:
        structure, types = self._key
        return jax.tree.unflatten(structure, [jax.ShapeDtypeStruct(*each) for each in types])


def uniforms_like(blanks: Any, buffer: str) -> list[Expression]:
    """The leaves of a `Shared` pytree, as a program reads them."""
    leaves = jax.tree.leaves(blanks)
    return split_like(uniform(buffer, np.arange(sum(leaf.size for leaf in leaves))), leaves)
