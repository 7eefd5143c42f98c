"""The user's functions, traced once with named arguments."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from .._base.errors import InputError
from .._tracing.axes import Along, AxisFlow, Dims
from .._tracing.graph import Graph
from .._tracing.traced import Traced
from .labels import by_label
from .layout import Axes, Field, Layout
from .namespace import Namespace, OnDemand, explained, strict_indexing


class Signature(NamedTuple):
    """What a model's functions of the state are given."""

    states: Layout
    parameters: tuple[Field, ...]
    axes: Axes
    signed: bool


class OfState:
    """A `function(t, x, p)` that returns a list of arrays. It is called with the flat state."""

    def __init__(self, function: Callable[..., list[Any]], signature: Signature) -> None:
        self.signature = signature
        states, parameters = signature.states, signature.parameters
        count = len(states.fields)
        names = list(states.fields), [field.name for field in parameters]

        def flat(t: jax.Array, *arrays: jax.Array) -> list[Any]:
            x = Namespace("compartment", dict(zip(names[0], arrays[:count], strict=True)))
            p = Namespace("parameter", dict(zip(names[1], arrays[count:], strict=True)))
            return function(t, x, p)

        self._fields = [Field("t"), *states.fields.values(), *parameters]
        with strict_indexing():
            self.traced = Traced(flat, [f.shape for f in self._fields], range(1, 1 + count))

    @property
    def shapes(self) -> list[tuple[int, ...]]:
        return [aval.shape for aval in self.traced.jaxpr.out_avals]

    def __call__(self, t: Any, y: jax.Array, p: Namespace) -> list[jax.Array]:
        states, parameters, _, signed = self.signature
        if self.traced.has_powers and not signed:
            # A solver may undershoot zero, where a power is undefined.
            y = jnp.where(y < 0, 0.0, y)
        return self.traced(t, *states.unpack(y).values(), *(p[f.name] for f in parameters))

    def axis_flow(self) -> AxisFlow:
        return _axis_flow(self.traced, self._fields, self.signature.axes)


class Tie:
    """A `lambda p: ...` that gives the value of `field`, from some of the parameters `known`."""

    def __init__(
        self, what: str, function: Callable[[Any], Any], field: Field, known: Mapping[str, Field]
    ) -> None:
        self.function, self.field = function, field
        self._notes: list[str] | None = None
        reads: dict[str, Field] = {}

        def discover(zero: jax.Array) -> None:
            def blank(name: str) -> Callable[[Any], Any]:
                return lambda _: jnp.broadcast_to(zero, reads.setdefault(name, known[name]).shape)

            tied_value(what, function, OnDemand({name: blank(name) for name in known}), field)

        jax.eval_shape(discover, 0.0)
        self.reads = tuple(reads.values())
        names, listed = list(reads), list(known)

        def flat(*arrays: jax.Array) -> list[jax.Array]:
            given = dict(zip(names, arrays, strict=True))
            p = OnDemand({name: lambda _, name=name: given[name] for name in listed})  # type: ignore[misc]
            value = tied_value(what, function, p, field)
            with explained(what):
                return [jnp.broadcast_to(value, field.shape)]

        self.traced = Traced(flat, [read.shape for read in self.reads])

    def __call__(self, p: Any) -> jax.Array:
        return self.traced(*(p[read.name] for read in self.reads))[0]

    def axis_notes(self, axes: Axes) -> list[str]:
        if self._notes is None and len(axes) > 1:
            flow = _axis_flow(self.traced, self.reads, axes)
            flow.join([flow.outputs[0], dims_of(self.field)])
            self._notes = describe_clashes(f"the value of {self.field.name!r}", flow)
        return self._notes or []


def tied_value(
    what: str, function: Callable[[Any], Any], p: OnDemand, field: Field | None
) -> jax.Array:
    """`function(p)`. One that takes `p` for a number was meant as a function of time."""
    try:
        with explained(what):
            value = function(p)
            return jnp.asarray(value if field is None else by_label(what, value, field), float)
    except InputError as error:
        if error.__cause__ is None or not _is_of_time(function, error.__cause__):
            raise
        raise InputError(
            f"{what} is a function, which makes it a tie: it is called with the other parameters, "
            "as in lambda p: 2 * p.gamma, and never with the time. For a value that changes over "
            "time, give a schedule such as sy.Interpolated(times, levels), or read t in the flows "
            "function."
        ) from error


def _is_of_time(function: Callable[..., Any], error: BaseException) -> bool:
    if not inspect.isfunction(function):
        # An interpolator, or a function of NumPy's.
        return not isinstance(function, functools.partial)
    first = next(iter(inspect.signature(function).parameters), "")
    return first in ("t", "time", "day", "year") or OnDemand.__name__ in str(error)


def dims_of(field: Field) -> Dims:
    known = field.axes or (None,) * len(field.dims)
    return tuple(axis and Along(axis, field.name) for axis in known)  # type: ignore[misc]


def describe_clashes(where: str, flow: AxisFlow) -> list[str]:
    return [
        f"In {where}, {a.origin!r} along its axis {a.axis!r} is matched by position with "
        f"{b.origin!r} along {b.axis!r}, so the result is probably wrong. Arrays line up from "
        "their last axis, as in NumPy: add [:, None] to the one that should run along an earlier "
        "axis, or correct its axes=."
        for a, b in dict.fromkeys(flow.clashes)
    ][:1]


def _axis_flow(traced: Traced, fields: Sequence[Field], axes: Axes) -> AxisFlow:
    # The two sides of a mixing matrix may have names of their own, with the same labels.
    return AxisFlow(
        Graph(traced.jaxpr), [dims_of(f) for f in fields], lambda a, b: axes[a] == axes[b]
    )
