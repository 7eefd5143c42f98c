"""What is fixed about a flow: its ends, its pathogen, and the axes of its rate."""

from dataclasses import dataclass
from typing import NamedTuple

from .._base.errors import InputError, listed, unknown_name, warn
from .._tracing.axes import AxisFlow, Dims
from .declarations import Flow
from .functions import dims_of
from .layout import Axes, Field, Layout, Part


class FlowEnds(NamedTuple):
    source: Part | None
    target: Part | None
    infects: str | None


@dataclass(frozen=True)
class Wire:
    """Both ends have their axes in the order of `field`."""

    field: Field
    source: Part | None
    target: Part | None
    infects: str | None
    order: tuple[int, ...] = ()
    """How to transpose the rate as written, if its axes come in another order."""

    @property
    def name(self) -> str:
        return self.field.name


def ends_of(name: str, flow: Flow, states: Layout) -> FlowEnds:
    if not isinstance(name, str) or not name or "[" in name:
        raise InputError(f"A flow's name must be text without brackets, not {name!r}.")
    hint = f"The flow {name!r} uses it; the outside is None."
    source, target = (e if e is None else states.part(e, hint) for e in (flow.source, flow.target))
    if source is None and target is None:
        raise InputError(f"The flow {name!r} runs from the outside to the outside. Give it an end.")
    if flow.infects is not None and not isinstance(flow.infects, str):
        raise unknown_name("pathogen", flow.infects, [], f"{name!r} needs infects='<name>'.")
    return FlowEnds(source, target, flow.infects)


def wire_of(
    name: str, ends: FlowEnds, shape: tuple[int, ...], axes: Axes, flow: AxisFlow | None, at: int
) -> Wire:
    """`shape` is the rate's, which is output `at` of `flow`. That is told of any clash of axes."""
    source, target, infects = ends
    dims = flow.outputs[at] if flow else (None,) * len(shape)
    order: tuple[int, ...] = ()
    if source and target and (between := _reordering(source.field, target.field)):
        if _is_in_source_order(name, shape, dims, source.field, target.field):
            order = between
            shape, dims = (tuple(x[at] for at in order) for x in (shape, dims))  # type: ignore[assignment]
        source = source.transposed(between)
    arrays = [part.field for part in (target, source) if part is not None and part.field.dims]
    for end in arrays:
        if end.shape != shape:
            raise InputError(
                f"The flow {name!r} has a rate of shape {shape}, but {end.name!r} has shape "
                f"{end.shape}. Give a rate for each element, or name one: {end.elements[0]!r}."
            )
    if flow:
        flow.join([dims, *map(dims_of, arrays)])
    field = (
        Field(name, arrays[0].dims, arrays[0].labels)
        if arrays
        else labelled(name, shape, dims, axes)
    )
    return Wire(field, source, target, infects, order)


def labelled(
    name: str, shape: tuple[int, ...], dims: Dims, axes: Axes, guess: Field | None = None
) -> Field:
    """A computed array's field: the `guess` from its shape, unless its `dims` show that wrong."""
    guess = guess or Field.of(name, shape, axes)
    guessed = guess.with_guessed_axes(axes).axes
    found = [along and along.axis for along in dims]
    if all(
        a is None or b is None or axes[a] == axes[b] for a, b in zip(guessed, found, strict=True)
    ):
        return guess
    if all(axis and len(axes[axis]) == n for axis, n in zip(found, shape, strict=True)):
        return Field.of(name, shape, axes, [axis for axis in found if axis])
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
