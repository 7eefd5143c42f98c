"""A JAX transformation under which every array knows the axes that it runs along.

It adds no operation to what is traced. Since its arrays are ordinary tracers, all of JAX takes
them, and their axes come through `jnp.exp`, indexing and the rest.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
from jax.extend.core import set_current_trace, take_current_trace

from .axes import AxisFlow, Dims
from .graph import Graph


class Followed(jax.core.Tracer):
    """`value`, a tracer of the transformation outside, and what each dimension runs `along`."""

    __slots__ = ("along", "value")

    def __init__(self, trace: "Following", value: Any, dims: Dims) -> None:
        super().__init__(trace, jax.typeof(value))
        self.value, self.along = value, dims


class Following(jax.core.Trace):
    __slots__ = ("_kind", "_outer")

    def __init__(self, outer: Any, kind: type[Followed]) -> None:
        super().__init__()
        self._outer, self._kind, self.requires_low = outer, kind, False

    def follow(self, value: Any, dims: Dims = ()) -> Any:
        if not isinstance(value, jax.core.Tracer) or not hasattr(value, "shape"):
            return value
        return self._kind(self, value, dims or (None,) * value.ndim)

    def released(self, value: Any) -> Any:
        """The plain array."""
        return value.value if isinstance(value, Followed) and value._trace is self else value

    def stage_value(self, value: Any) -> Any:
        if isinstance(value, Followed) and value._trace is self:
            return value
        with set_current_trace(self._outer):
            return self.follow(self._outer.stage_value(value))

    def process_primitive(self, primitive: Any, operands: Sequence[Any], params: Any) -> Any:
        apply = functools.partial(primitive.bind, **params)
        results = self._through(apply, operands, primitive.multiple_results)
        return results if primitive.multiple_results else results[0]

    def process_custom_jvp_call(self, primitive: Any, *arguments: Any, **params: Any) -> Any:
        *functions, operands = arguments
        apply = functools.partial(primitive.bind, subfuns=tuple(functions), **params)
        return self._traced_through(apply, operands)

    process_custom_vjp_call = process_custom_jvp_call

    def _through(self, apply: Callable[..., Any], operands: Sequence[Any], many: bool) -> list[Any]:
        given = [self._dims(operand) for operand in operands]
        plain = [self.released(operand) for operand in operands]
        with set_current_trace(self._outer):
            results = apply(*plain) if many else [apply(*plain)]
            if not any(map(any, given)):
                return [self.follow(result) for result in results]
            found = AxisFlow(Graph(_traced(apply, plain)), given).outputs
        return [self.follow(*pair) for pair in zip(results, found, strict=True)]

    def _traced_through(self, apply: Callable[..., Any], operands: Sequence[Any]) -> list[Any]:
        """For a call of a Python function, which may run only once and may hold our arrays."""
        closed = _traced(apply, operands)
        evaluate = functools.partial(jax.core.eval_jaxpr, closed.jaxpr)
        count = len(closed.consts)
        return self._through(
            lambda *xs: evaluate(xs[:count], *xs[count:]), [*closed.consts, *operands], True
        )

    def _dims(self, value: Any) -> Dims:
        return value.along if isinstance(value, Followed) and value._trace is self else ()


@contextlib.contextmanager
def following(kind: type[Followed]) -> Iterator[Following]:
    """Within another trace, give every array that is computed the class `kind`."""
    with take_current_trace() as outer:
        trace = Following(outer, kind)
        with set_current_trace(trace):
            yield trace


def _traced(apply: Callable[..., Any], operands: Sequence[Any]) -> Any:
    return jax.make_jaxpr(lambda *xs: apply(*xs))(*map(jax.typeof, operands))
