"""The user's functions, traced once with named arguments."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from .._base.errors import InputError
from .._tracing.axes import AxisFlow, Dims
from .._tracing.graph import Graph
from .._tracing.traced import Traced
from .frame import Frame
from .layout import Axes, Field, Layout
from .namespace import Namespace, strict_indexing
from .strata import Naming, by_position, with_axes

Found = TypeVar("Found")


class Signature(NamedTuple):
    """What a model's functions of the state are given."""

    states: Layout
    parameters: tuple[Field, ...]
    frame: Frame
    signed: bool


def by_name_or_position(
    where: str, frame: Frame, attempt: Callable[[Naming | None], Found]
) -> tuple[Found, list[str]]:
    """What `attempt` finds with arrays that align by name, and any notes on that.

    A function that uses no name keeps its meaning by position, where names would fail or where
    they are not sure to mend a mistake.
    """
    if not frame.axes:
        return attempt(None), []
    naming = Naming(frame)
    try:
        found = attempt(naming)
    except InputError as error:
        if naming.is_used:
            raise
        try:
            return attempt(None), []
        except InputError:
            raise error from error.__cause__
    if naming.is_used:
        return found, [f"In {where}, {note}" for note in naming.notes[:1]]
    if not naming.doubts:
        return found, []
    try:
        found = attempt(None)
    except InputError:
        return attempt(Naming(frame)), []
    return found, [
        f"In {where}, {a.origin!r} along {a.axis!r} is matched by position with {b.origin!r} along "
        f"{b.axis!r}, since nothing else there goes by name. If that is meant, show it by indexing "
        "with None, as in a[None, :]. To align them by name, write a.broadcast_like(b)."
        for a, b in naming.doubts
        if frame.axes[a.axis] == frame.axes[b.axis]
    ][:1]


def on_strata(
    function: Callable[..., list[Any]], fields: Sequence[Field], naming: Naming | None
) -> Callable[..., list[Any]]:
    """A function of plain arrays, which hands them to `function` along the axes of `fields`."""

    def plain(*arrays: jax.Array) -> list[Any]:
        with naming.in_force() if naming else by_position() as released:
            return [*map(released, function(*map(with_axes, arrays, fields)))]

    return plain


class OfState:
    """A `function(t, x, p)` that returns a list of arrays. It is called with the flat state.

    Given `counters`, the function has those flows as a fourth argument.
    """

    def __init__(
        self,
        where: str,
        function: Callable[..., list[Any]],
        signature: Signature,
        counters: Sequence[Field] | None = None,
    ) -> None:
        self.where, self.signature, self.counters = where, signature, tuple(counters or ())
        states = tuple(signature.states.fields.values())
        groups = {"compartment": states, "parameter": signature.parameters}
        groups |= {} if counters is None else {"flow": self.counters}
        self._fields = [Field("t"), *(field for group in groups.values() for field in group)]

        def flat(t: jax.Array, *arrays: jax.Array) -> list[Any]:
            return function(t, *namespaces(groups, arrays))

        def attempt(naming: Naming | None) -> Traced:
            shapes = [field.shape for field in self._fields]
            return Traced(on_strata(flat, self._fields, naming), shapes, range(1, 1 + len(states)))

        with strict_indexing():
            self.traced, self._notes = by_name_or_position(where, signature.frame, attempt)
        first = len(self._fields) - len(self.counters)
        self.flows_read = [
            f.name for at, f in enumerate(self.counters) if self.traced.reads(first + at)
        ]

    @property
    def shapes(self) -> list[tuple[int, ...]]:
        return [aval.shape for aval in self.traced.jaxpr.out_avals]

    def __call__(self, t: Any, y: jax.Array, p: Any, flows: Any = ()) -> list[jax.Array]:
        """`flows` needs only the `flows_read`."""
        states, parameters, _, signed = self.signature
        if self.traced.has_powers and not signed:
            # A solver may undershoot zero, where a power is undefined.
            y = jnp.where(y < 0, 0.0, y)
        counts = (flows[f.name] if f.name in flows else np.zeros(f.shape) for f in self.counters)
        return self.traced(t, *states.unpack(y).values(), *(p[f.name] for f in parameters), *counts)

    def axis_flow(self) -> AxisFlow | None:
        return axis_flow(self.traced, self._fields, self.signature.frame.axes)

    def notes(self, flow: AxisFlow | None) -> list[str]:
        return describe_clashes(self.where, flow) or self._notes


def namespaces(groups: dict[str, Any], arrays: Sequence[Any]) -> list[Namespace]:
    """`arrays`, in the order of the fields of each kind, by kind and name."""
    given = iter(arrays)
    return [
        Namespace(kind, {f.name: next(given) for f in fields}) for kind, fields in groups.items()
    ]


def required_arguments(function: Callable[..., Any]) -> list[str]:
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        p.name for p in parameters if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD
    ]


def axis_flow(traced: Traced, fields: Sequence[Field], axes: Axes) -> AxisFlow | None:
    """None if there are no two axes to confuse."""
    if len(axes) < 2:
        return None
    # The two sides of a mixing matrix may have names of their own, with the same labels.
    return AxisFlow(Graph(traced.jaxpr), [f.along for f in fields], lambda a, b: axes[a] == axes[b])


def known_or(dims: Dims, flow: AxisFlow | None, at: int) -> Dims:
    """The `dims` that a result had by name; or else those that `flow` finds for result `at`."""
    return dims if all(dims) or not flow else flow.outputs[at]


def describe_clashes(where: str, flow: AxisFlow | None) -> list[str]:
    return [
        f"In {where}, {a.origin!r} along its axis {a.axis!r} is matched by position with "
        f"{b.origin!r} along {b.axis!r}, so the result is probably wrong. Operators align by name, "
        "but functions such as jnp.where, and arrays without axes, line up from the last axis. "
        "Write a.broadcast_like(b) for the one that should run along an earlier axis, or correct "
        "its axes=."
        for a, b in (flow.clashes[:1] if flow else ())
    ]
