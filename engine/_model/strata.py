"""Arrays whose axes have names, as a model's functions see them."""

import contextlib
import contextvars
import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._base.errors import InputError, listed, unknown_name
from .._numerics.slicing import taken
from .._tracing.axes import Along, Dims
from .._tracing.following import Followed, following
from .frame import Frame
from .labels import axes_named_by, by_label, is_labelled, tidied
from .layout import Axes, Field
from .selection import position_of


@dataclass
class Naming:
    """What one trace of a function has done with names."""

    frame: Frame
    is_used: bool = False
    """Whether the function does something that has no meaning by position."""
    doubts: list[tuple[Along, Along]] = field(default_factory=list)
    """Axes that names kept apart, and that a function written by position may mean to match."""
    notes: list[str] = field(default_factory=list)

    @property
    def axes(self) -> Axes:
        return self.frame.axes

    @contextlib.contextmanager
    def in_force(self) -> Iterator[Callable[[Any], Any]]:
        """Gives a function with which to take the names off an array again."""
        with following(Stratified) as trace:
            token = _NOW.set((self, trace))
            try:
                yield trace.released
            finally:
                _NOW.reset(token)

    def note_realigned(self, first: Sequence[Along], second: Sequence[Along]) -> None:
        """For arrays that would also have fitted by position."""
        pairs = [
            (a, b) for a, b in zip(first[::-1], second[::-1], strict=False) if a.axis != b.axis
        ]
        if all(
            self.axes[a.axis] == self.axes[b.axis] or {a.axis, b.axis} not in self.frame.crossed
            for a, b in pairs
        ):
            self.doubts += pairs


_NOW: contextvars.ContextVar[tuple[Naming, Any] | None] = contextvars.ContextVar(
    "naming", default=None
)


def naming() -> Naming | None:
    """None while a function is traced by position."""
    now = _NOW.get()
    return now and now[0]


@contextlib.contextmanager
def by_position() -> Iterator[Callable[[Any], Any]]:
    token = _NOW.set(None)
    try:
        yield lambda value: value
    finally:
        _NOW.reset(token)


def use_names() -> None:
    if now := naming():
        now.is_used = True


def with_axes(array: Any, like: Field) -> Any:
    """An argument of a model's function."""
    now = naming()
    return named(array, like.with_certain_axes(now.axes).along) if now else array


def named(value: Any, dims: Dims) -> Any:
    """`value` along `dims`. Inside a loop or a `jit` of the user's own it stays plain."""
    if (now := _NOW.get()) is None:
        return value
    if not isinstance(value, jax.core.Tracer):
        value = now[1].stage_value(jnp.asarray(value))
    is_ours = value._trace in (now[1], now[1]._outer)
    return now[1].follow(now[1].released(value), dims) if is_ours else value


def dims_of(value: Any) -> Dims:
    return value.along if isinstance(value, Stratified) else (None,) * jnp.ndim(value)


def known_dims(value: Any) -> tuple[Along, ...] | None:
    """Its dimensions, if each runs along a known axis of its own."""
    dims = tuple(filter(None, dims_of(value)))
    return dims if len({along.axis for along in dims}) == jnp.ndim(value) else None


def from_labels(what: str, value: Any) -> Any:
    """A mapping or a table as an array along the axes of its labels; anything else as it is."""
    now = naming()
    if not is_labelled(value) or now is None:
        return value
    value = tidied(what, value)
    if not (axes := axes_named_by(what, value, now.axes)):
        raise InputError(
            f"{what} has labels that do not tell its axes. Use those of {listed(now.axes)}."
        )
    use_names()
    like = Field.of(what, (), now.axes, axes)
    return named(jnp.asarray(by_label(what, value, like), float), like.along)


def arranged(value: Any, dims: Sequence[Along]) -> Any:
    """A value with `known_dims` among `dims`: in their order, and of length 1 along the others."""
    own = [along.axis for along in dims_of(value) if along]
    order = [own.index(along.axis) for along in dims if along.axis in own]
    if order != sorted(order):
        value = jnp.transpose(value, order)
    lacking = [at for at, along in enumerate(dims) if along.axis not in own]
    return jnp.expand_dims(value, lacking) if lacking and own else value


def conformed(value: Any, like: Field) -> Any:
    """`value`, ready to be broadcast to `like`: by name, if both know their axes."""
    now, dims = naming(), known_dims(value)
    if not now or not dims or not (like := like.with_certain_axes(now.axes)).has_distinct_axes:
        return value
    wanted = {along.axis: along for along in like.along if along}
    if any(along.axis not in wanted for along in dims):
        return value
    if _fit_by_position(value.shape, like.shape):
        now.note_realigned(dims, list(wanted.values()))
    for at, (axis, _, own) in enumerate(dims):
        if own and set(labels := wanted[axis].labels or ()) <= set(own):
            value = selected(value, at, [own.index(label) for label in labels])
    return arranged(value, list(wanted.values()))


def in_order_of(value: Any, dims: Sequence[Along]) -> Any:
    """A value with `known_dims`, with its labels in the order that `dims` have them in."""
    wanted = {along.axis: along.labels for along in dims}
    for at, along in enumerate(known_dims(value) or ()):
        ours, theirs = along.labels, wanted.get(along.axis)
        if ours and theirs and ours != theirs and set(ours) == set(theirs):
            value = selected(value, at, [ours.index(label) for label in theirs])
    return value


def selected(value: Any, at: int, positions: int | Sequence[int]) -> Any:
    """Along dimension `at`, which one position alone drops."""
    dims = list(dims_of(value))
    if isinstance(positions, int):
        return named(jnp.squeeze(taken(value, at, [positions]), at), (*dims[:at], *dims[at + 1 :]))
    if (along := dims[at]) and along.labels:
        dims[at] = along._replace(labels=tuple(along.labels[k] for k in positions))
    return named(taken(value, at, positions), tuple(dims))


class Stratified(Followed):
    """A JAX array that can also be selected from, summed and combined by the names of its axes."""

    __slots__ = ()
    __pandas_priority__ = 5000

    @property
    def axes(self) -> tuple[str | None, ...]:
        """The axis of each dimension; None where that is not known."""
        return tuple(along and along.axis for along in self.along)

    def sel(self, **labels: Any) -> Any:
        """One label along each axis named, which drops it; or a list, or a slice with both ends."""
        use_names()
        value = self
        for axis, wanted in labels.items():
            at = _place(value, axis)
            own = value.along[at].labels  # type: ignore[union-attr]
            if own is None:
                raise InputError(f"This array was rearranged along {axis!r}, so it has no labels.")
            value = selected(value, at, _positions(wanted, axis, own))
        return value

    def broadcast_like(self, other: Any) -> Any:
        """Repeated along the axes of `other`, for a function that matches arrays by position."""
        use_names()
        return _combined(lambda a, b: jnp.broadcast_arrays(a, b)[1], other, self)

    def __matmul__(self, other: Any) -> Any:
        return _product(self, other)

    def __rmatmul__(self, other: Any) -> Any:
        return _product(other, self)


def _place(value: Any, axis: str) -> int:
    """The second of two dimensions along one axis is `<axis>_2`, as in results."""
    axes = list(value.axes)
    if axes.count(axis) == 1:
        return axes.index(axis)
    stem, _, count = axis.rpartition("_")
    places = [at for at, each in enumerate(axes) if each == stem]
    if len(places) > 1 and count in map(str, range(1, len(places) + 1)):
        return places[int(count) - 1]
    if axis in axes:
        raise InputError(
            f"This array runs along {axis!r} twice. Name its rows '{axis}_1' or its columns "
            f"'{axis}_2'; or mix with matrix @ array."
        )
    hint = "Declare axes= for the values that it is made from." if None in axes else ""
    raise unknown_name("axis of this array:", axis, filter(None, axes), hint)


def _positions(wanted: Any, axis: str, labels: Sequence[Any]) -> int | list[int]:
    if isinstance(wanted, slice):
        first = 0 if wanted.start is None else position_of(wanted.start, axis, labels)
        last = len(labels) - 1 if wanted.stop is None else position_of(wanted.stop, axis, labels)
        found = list(range(first, last + 1))[:: wanted.step]
    elif isinstance(wanted, str) or not hasattr(wanted, "__iter__"):
        return position_of(wanted, axis, labels)
    else:
        found = [position_of(label, axis, labels) for label in wanted]
    if not found or len(set(found)) < len(found):
        raise InputError(f"sel({axis}=...) must pick at least one label, and none twice.")
    return found


def _combined(combine: Callable[[Any, Any], Any], first: Any, second: Any) -> Any:
    """Element by element: by name if both know all their axes, and otherwise as in NumPy."""
    first, second = (from_labels("A value in the arithmetic", each) for each in (first, second))
    now, ours, theirs = naming(), known_dims(first), known_dims(second)
    if not now or not ours or not theirs:
        if now:
            _note_ambiguity(now, first, second)
        return combine(first, second)
    second = in_order_of(second, ours)
    lengths = dict(zip((along.axis for along in ours), first.shape, strict=True))
    for along, length in zip(theirs, second.shape, strict=True):
        if lengths.get(along.axis, length) != length:
            raise InputError(
                f"One array has {lengths[along.axis]} labels of {along.axis!r} and the other "
                f"{length}. Select the same ones from both, with .sel({along.axis}=...)."
            )
    if all(a.axis == b.axis for a, b in zip(ours[::-1], theirs[::-1], strict=False)):
        return combine(first, second)
    if _fit_by_position(first.shape, second.shape):
        now.note_realigned(ours, theirs)
    union = {along.axis: along for along in (*theirs, *ours)}
    widest = next((dims for dims in (ours, theirs) if len(dims) == len(union)), None)
    order = [along.axis for along in widest] if widest else [a for a in now.axes if a in union]
    dims = tuple(union[axis] for axis in order)
    return named(combine(arranged(first, dims), arranged(second, dims)), dims)


def _fit_by_position(first: Sequence[int], second: Sequence[int]) -> bool:
    return all(a == b or 1 in (a, b) for a, b in zip(first[::-1], second[::-1], strict=False))


def _note_ambiguity(now: Naming, *pair: Any) -> None:
    """An array without names lines up with the last axes, and might be meant for others."""
    for plain, other in (pair, pair[::-1]):
        dims = known_dims(other) if isinstance(other, Stratified) else None
        is_shorter = dims and 0 < getattr(plain, "ndim", 0) < len(dims) and plain.size > 1
        if not dims or not is_shorter or any(dims_of(plain)):
            continue
        fitting = [a.axis for a, n in zip(dims, other.shape, strict=True) if n == plain.shape[-1]]
        if len(fitting) > 1 and fitting[-1] == dims[-1].axis:
            now.notes.append(
                f"an array without axes was matched by position with {fitting[-1]!r}, but would "
                f"also fit {fitting[0]!r}. Make it a parameter with axes=, or give it by label."
            )


def _product(first: Any, second: Any) -> Any:
    """`matrix @ array` mixes the array along the axis of the matrix's columns, wherever that is."""
    now = naming()
    if now and jnp.ndim(first) <= 2 and (at := _mixed_axis(now, first, second, -1)) is not None:
        return _mixed(now, first, second, at, is_usual=at == max(second.ndim - 2, 0))
    if now and jnp.ndim(second) <= 2 and (at := _mixed_axis(now, second, first, 0)) is not None:
        return _mixed(now, jnp.transpose(second), first, at, is_usual=at == first.ndim - 1)
    return jnp.matmul(first, second)


def _mixed_axis(now: Naming, matrix: Any, array: Any, side: int) -> int | None:
    dims, shape = known_dims(array), jnp.shape(matrix)
    if not dims or not shape:
        return None
    along = dims_of(matrix)[side]
    if along is None:
        # A square matrix without names mixes a vector within its own axis.
        alone = sum(labels == now.axes[dims[0].axis] for labels in now.axes.values()) == 1
        return 0 if alone and shape == array.shape * 2 and not any(dims_of(matrix)) else None
    fitting = [at for at, other in enumerate(dims) if other.axis == along.axis]
    fitting = fitting or [at for at, other in enumerate(dims) if other.labels == along.labels]
    kept = {a.axis for a in dims_of(matrix)[: side or None][1 + side :] if a}
    if len(fitting) != 1 or any(a.axis in kept for at, a in enumerate(dims) if at != fitting[0]):
        return None
    return fitting[0] if array.shape[fitting[0]] == shape[side] else None


def _mixed(now: Naming, matrix: Any, array: Any, at: int, is_usual: bool) -> Any:
    *rows, columns = dims_of(matrix)
    if columns:
        array = in_order_of(array, [columns])
    dims = dims_of(array)
    if not is_usual and (usual := dims[max(len(dims) - 2, 0)]) and (own := dims[at]):
        now.note_realigned([usual], [own])
    product = jnp.tensordot(matrix, array, ((-1,), (at,)))
    if rows and at:
        product = jnp.moveaxis(product, 0, at)
    return named(product, (*dims[:at], *(rows if columns else dims[at : at + 1]), *dims[at + 1 :]))


def _reduction(name: str) -> Callable[..., Any]:
    def reduce(self: Stratified, *arguments: Any, **options: Any) -> Any:
        given = arguments or (options.get("axis"),)
        axes = [each for entry in given for each in np.ravel(np.array(entry, object))]
        if not axes or not all(isinstance(axis, str) for axis in axes):
            return getattr(Followed, name)(self, *arguments, **options)
        use_names()
        return getattr(jnp, name)(self, **options | {"axis": [_place(self, a) for a in axes]})

    reduce.__doc__ = f"As `jnp.{name}`, over axes given by name or by position."
    return reduce


def _operator(name: str, is_reflected: bool) -> Callable[..., Any]:
    function = getattr(operator, f"__{name}__")

    def plain(first: Any, second: Any) -> Any:
        if isinstance(first, Stratified):
            return getattr(Followed, f"__{name}__")(first, second)
        if isinstance(second, Stratified) and is_reflected:
            return getattr(Followed, f"__r{name}__")(second, first)
        return function(jnp.asarray(first), second)

    if is_reflected:
        return lambda self, other: _combined(plain, other, self)
    return lambda self, other: _combined(plain, self, other)


for _name in ("sum", "mean", "prod", "max", "min", "any", "all"):
    setattr(Stratified, _name, _reduction(_name))
for _name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "and", "or", "xor"):
    setattr(Stratified, f"__{_name}__", _operator(_name, False))
    setattr(Stratified, f"__r{_name}__", _operator(_name, True))
for _name in ("lt", "le", "gt", "ge", "eq", "ne"):
    setattr(Stratified, f"__{_name}__", _operator(_name, False))
