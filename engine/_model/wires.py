"""What is fixed about a flow: its ends, its pathogen, and the axes of its rate."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from .._base.errors import InputError, listed, warn
from .._tracing.axes import AxisFlow, Dims
from .layout import Axes, Field, Layout, Part
from .strata import arranged, in_order_of, known_dims, naming


class Route(NamedTuple):
    """A flow over several compartments has one for each, named like `death[S]`."""

    name: str
    source: Part | None
    target: Part | None
    infects: str | None


@dataclass(frozen=True)
class Wire:
    """Each end has some or all of the axes of `field`, in its order."""

    field: Field
    source: Part | None
    target: Part | None
    infects: str | None
    order: tuple[int, ...] = ()
    """How to transpose the rate as written, if its axes come in another order."""

    @property
    def name(self) -> str:
        return self.field.name

    @property
    def flow(self) -> str:
        """The name under which it was declared."""
        return self.name.partition("[")[0]

    def lacking(self, end: Part) -> tuple[int, ...]:
        """The dimensions of the rate that an end gives or takes the sum over."""
        if len(end.field.dims) == len(self.field.dims):
            return ()
        own = self.field.axes if end.field.dims else self.field.dims
        return tuple(at for at, axis in enumerate(own) if axis not in end.field.axes)

    def states_at(self, end: Part, states: Layout) -> np.ndarray:
        """For each element of the rate, the index of its state at that end."""
        indices = np.expand_dims(states.indices(end).reshape(end.field.shape), self.lacking(end))
        return np.broadcast_to(indices, self.field.shape)


def wire_by_name(route: Route, rate: Any) -> tuple[Wire, Any] | None:
    """The wire and its rate, if the rate runs along just those axes that the ends do."""
    name, source, target, infects = route
    ends = [end.field for end in (target, source) if end and end.field.dims]
    now, own = naming(), known_dims(rate)
    if not now or own is None or not ends or not all(end.has_distinct_axes for end in ends):
        return None
    places = {axis: end.only([at]) for end in ends[::-1] for at, axis in enumerate(end.axes)}
    widest = sorted(ends, key=lambda end: -len(end.dims))
    order = list(dict.fromkeys(axis for end in widest for axis in end.axes))
    each = [places[axis] for axis in order]
    field = Field(
        name, tuple(f.dims[0] for f in each), tuple(f.labels[0] for f in each), tuple(order)
    )
    lengths = dict(zip(order, field.shape, strict=True))
    given = dict.fromkeys(order, 1) | dict(zip((a.axis for a in own), rate.shape, strict=True))
    if given != lengths or any(e.shape != tuple(map(lengths.get, e.axes)) for e in ends):
        return None
    wanted = [along for along in field.along if along]
    if rate.shape == field.shape and all(rate.axes != end.axes for end in ends):
        now.note_realigned(own, wanted)
    rate = in_order_of(rate, [along for along in ends[-1].along if along])
    source, target = (
        end and end.transposed(np.argsort([order.index(axis) for axis in end.field.axes]).tolist())
        for end in (source, target)
    )
    return Wire(field, source, target, infects), jnp.broadcast_to(
        arranged(rate, wanted), field.shape
    )


def wire_by_position(
    route: Route, shape: tuple[int, ...], dims: Dims, axes: Axes, flow: AxisFlow | None
) -> Wire:
    """`shape` and `dims` are the rate's. `flow` is told of any clash of axes."""
    name, source, target, infects = route
    order: tuple[int, ...] = ()
    if source and target and (between := _reordering(source.field, target.field)):
        if _is_in_source_order(name, shape, dims, source.field, target.field):
            order = between
            shape, dims = (tuple(x[at] for at in order) for x in (shape, dims))  # type: ignore[assignment]
        source = source.transposed(between)
    arrays = [part.field for part in (target, source) if part is not None and part.field.dims]
    for end in arrays:
        if end.shape != shape:
            along = f" along {listed(a.axis for a in dims if a)}" if dims and all(dims) else ""
            raise InputError(
                f"The flow {name!r} has a rate of shape {shape}{along}, but {end.name!r} has shape "
                f"{end.shape}, along {listed(end.dims)}. Give a rate for each element, such as by "
                f"multiplying it by each stratum's share; or name one: {end.elements[0]!r}."
            )
    if flow:
        flow.join([dims, *(end.along for end in arrays)])
    field = (
        dataclasses.replace(arrays[0], name=name) if arrays else labelled(name, shape, dims, axes)
    )
    return Wire(field, source, target, infects, order)


def labelled(
    name: str, shape: tuple[int, ...], dims: Dims, axes: Axes, guess: Field | None = None
) -> Field:
    """A computed array's field: the `guess` from its shape, unless its `dims` show that wrong."""
    guess = guess or Field.of(name, shape, axes)
    guessed, found = guess.with_guessed_axes(axes).axes, Field.over(name, dims, axes)
    if found:
        return (
            dataclasses.replace(guess, axes=guessed)
            if all(guessed) and guess.labels == found.labels
            else found
        )
    known = [along and along.axis for along in dims]
    if all(not a or not b or axes[a] == axes[b] for a, b in zip(guessed, known, strict=True)):
        return guess
    if all(axis and len(axes[axis]) == n for axis, n in zip(known, shape, strict=True)):
        return Field.of(name, shape, axes, [axis for axis in known if axis])
    return Field.of(name, shape, {})


def _reordering(source: Field, target: Field) -> tuple[int, ...]:
    """The transposition from the source's axes to the target's; empty if none is needed."""
    ours, theirs = source.axes, target.axes
    distinct = None not in ours and len(set(ours)) == len(ours) == len(theirs)
    if not distinct or ours == theirs or set(ours) != set(theirs):
        return ()
    return tuple(ours.index(axis) for axis in theirs)


def _is_in_source_order(
    name: str, shape: tuple[int, ...], dims: Dims, source: Field, target: Field
) -> bool:
    fitting = [
        end
        for end in (source, target)
        if end.shape == shape
        if all(
            along is None or along.axis == axis for along, axis in zip(dims, end.axes, strict=True)
        )
    ]
    if len(fitting) == 2:
        warn(
            f"The flow {name!r} joins compartments whose axes come in different orders, and its "
            f"rate shows neither. It was read in its source's order ({listed(source.axes)}). "
            "Declare both compartments with the same order of axes."
        )
    return fitting[0] is source if fitting else shape == source.shape
