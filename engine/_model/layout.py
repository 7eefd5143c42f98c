"""Named arrays with labelled axes, their elements' names, and their place in a flat vector."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._base.errors import InputError, listed, unknown_name
from .._numerics.slicing import spread, taken
from .._tracing.axes import Along, Dims
from .selection import EVERY, axes_named, picks_of, split_name, word_for

Axes = Mapping[str, tuple[Any, ...]]


@dataclass(frozen=True)
class Field:
    """One named number or array."""

    name: str
    dims: tuple[str, ...] = ()
    labels: tuple[tuple[Any, ...], ...] = ()
    axes: tuple[str | None, ...] = dataclasses.field(default=(), compare=False)
    """The model's axis that each dimension runs along; None, or empty, where that is a guess."""

    @classmethod
    def of(
        cls, name: str, shape: tuple[int, ...], axes: Axes, named: str | Sequence[str] | None = None
    ) -> "Field":
        """Label `shape` with the axes `named`, or else with the axes whose lengths fit."""
        if named is None:
            dims = _fitting_axes(shape, axes)
        else:
            dims = [named] if isinstance(named, str) else list(named)
            for dim in dims:
                if dim not in axes:
                    raise unknown_name("axis", dim, axes, "Declare it in the model's axes.")
            expected = tuple(len(axes[dim]) for dim in dims)
            if shape not in ((), expected):
                raise InputError(
                    f"{name!r} has shape {shape}, but its axes ({listed(dims)}) give {expected}."
                )
            shape = expected
        labels = tuple(axes.get(dim, tuple(range(n))) for dim, n in zip(dims, shape, strict=True))
        return cls(name, _distinct(dims), labels, () if named is None else tuple(dims))

    @classmethod
    def over(cls, name: str, dims: Dims, axes: Axes) -> "Field | None":
        """The field of a computed array, if the axes and labels of all its `dims` are known."""
        known = [(along.axis, along.labels) for along in dims if along and along.labels]
        if len(known) < len(dims):
            return None
        names = [a if some == axes[a] else f"{a}[{word_for(some, axes[a])}]" for a, some in known]
        labels, own = tuple(some for _, some in known), tuple(axis for axis, _ in known)
        return cls(name, _distinct(names), labels, own)

    def with_guessed_axes(self, axes: Axes) -> "Field":
        """A copy that takes its axes to be those that it is labelled with."""
        stems = [dim if dim in axes else dim.rpartition("_")[0] for dim in self.dims]
        return dataclasses.replace(self, axes=tuple(s if s in axes else None for s in stems))

    def with_certain_axes(self, axes: Axes) -> "Field":
        """Likewise, but only where no other axis has the same length."""
        lengths = [len(labels) for labels in axes.values()]
        is_certain = not self.axes and all(lengths.count(n) == 1 for n in self.shape)
        return self.with_guessed_axes(axes) if is_certain else self

    @property
    def along(self) -> Dims:
        known = self.axes or (None,) * len(self.dims)
        pairs = zip(known, self.labels, strict=True)
        return tuple(Along(axis, self.name, some) if axis else None for axis, some in pairs)

    @property
    def has_distinct_axes(self) -> bool:
        """Whether each dimension runs along a known axis of its own."""
        return len(set(self.axes) - {None}) == len(self.dims)

    def only(self, kept: Sequence[int]) -> "Field":
        """With these of its dimensions, in this order."""
        dims, labels = tuple(self.dims[at] for at in kept), tuple(self.labels[at] for at in kept)
        return Field(self.name, dims, labels, tuple(self.axes[at] for at in kept if self.axes))

    @property
    def axis_names(self) -> list[str]:
        """What a selector calls each dimension."""
        return [dim.partition("[")[0] for dim in self.dims]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.labels))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def coords(self) -> dict[str, list[Any]]:
        return {dim: list(labels) for dim, labels in zip(self.dims, self.labels, strict=True)}

    @property
    def elements(self) -> tuple[str, ...]:
        """`S[0-4]`, `S[5-9]`, ...; or the name alone, for a number."""
        if not self.dims:
            return (self.name,)
        stem = split_name(self.name)[0]
        return tuple(
            f"{stem}[{','.join(map(str, labels))}]" for labels in itertools.product(*self.labels)
        )

    def part(self, selector: str | None) -> "Part":
        """The elements that are picked by what stands between brackets."""
        if selector is None:
            return Part(self, self, tuple(range(self.size)))
        name = f"{self.name}[{selector}]"
        picks = picks_of(self.name, selector, self.axis_names, self.labels)
        kept = {at: pick.at for at, pick in enumerate(picks) if isinstance(pick.at, tuple)}
        labels = tuple(tuple(self.labels[at][k] for k in some) for at, some in kept.items())
        # A shortened axis needs a name of its own, to stand in one dataset beside the whole.
        dims = tuple(
            self.dims[at] if some == self.labels[at] else f"{self.dims[at]}[{picks[at].word}]"
            for at, some in zip(kept, labels, strict=True)
        )
        field = Field(name, dims, labels, tuple(self.axes[at] for at in kept if self.axes))
        if not field.size:
            raise InputError(f"{name!r} picks no element of {self.name!r}.")
        grid = np.ix_(*(np.atleast_1d(pick.at) for pick in picks))
        return Part(self, field, tuple(np.ravel_multi_index(grid, self.shape).ravel().tolist()))


@dataclass(frozen=True)
class Part:
    """Some or all of the field `whole`: its own `field`, and its flat `positions` in the whole."""

    whole: Field
    field: Field
    positions: tuple[int, ...]

    @functools.cached_property
    def is_whole(self) -> bool:
        """Whether it is the whole, in the same order."""
        return self.positions == tuple(range(self.whole.size))

    @functools.cached_property
    def picks(self) -> list[list[int]]:
        """Where it lies along each axis of the whole."""
        indices = np.unravel_index(self.positions, self.whole.shape) if self.whole.dims else ()
        return [list(dict.fromkeys(along.tolist())) for along in indices]

    @functools.cached_property
    def _order(self) -> list[int]:
        """The whole's axes, in the order in which the part has them."""
        indices = np.array(np.unravel_index(self.positions, self.whole.shape))
        # The sooner an axis moves, the later it comes in the part.
        first_moves = np.argmax(indices != indices[:, :1], axis=1)
        order = np.argsort(-first_moves, kind="stable").tolist()
        moving = [axis for axis in order if first_moves[axis]]
        return list(range(len(order))) if moving == sorted(moving) else order

    def transposed(self, order: Sequence[int]) -> "Part":
        """The same elements, with their axes in another order."""
        positions = np.reshape(self.positions, self.field.shape).transpose(order).ravel()
        return Part(self.whole, self.field.only(order), tuple(positions.tolist()))

    @property
    def elements(self) -> tuple[str, ...]:
        names = self.whole.elements
        return tuple(names[at] for at in self.positions)

    def take(self, whole: Any) -> Any:
        """This part of an array in the whole's shape."""
        if not self.is_whole:
            whole = _shaped(whole, self.whole.shape)
            for axis, positions in enumerate(self.picks):
                whole = taken(whole, axis, positions)
            whole = lax.transpose(whole, self._order)
        return _shaped(whole, self.field.shape)

    def put(self, whole: Any, value: Any) -> Any:
        """`whole` with `value` in this part."""
        value = self.spread(_filling(value, self.field.shape))
        if len(self.positions) == self.whole.size:
            return value
        inside = np.isin(np.arange(self.whole.size), self.positions).reshape(self.whole.shape)
        return lax.select(inside, value, _filling(whole, self.whole.shape))

    def spread(self, value: Any) -> Any:
        """An array in the whole's shape, zero outside this part."""
        if self.is_whole:
            return _shaped(value, self.whole.shape)
        value = _shaped(value, tuple(len(self.picks[axis]) for axis in self._order))
        value = lax.transpose(value, np.argsort(self._order).tolist())
        for axis, positions in enumerate(self.picks):
            value = spread(value, axis, positions, self.whole.shape[axis])
        return value


class Layout:
    """Fields laid end to end in one flat vector."""

    def __init__(self, kind: str, fields: Iterable[Field]) -> None:
        self.kind = kind
        self.fields = {field.name: field for field in fields}
        ends = [0, *itertools.accumulate(field.size for field in self.fields.values())]
        self.offsets = dict(zip(self.fields, ends, strict=False))
        self.size = ends[-1]

    @property
    def elements(self) -> tuple[str, ...]:
        return tuple(name for field in self.fields.values() for name in field.elements)

    def part(self, name: str, hint: str = "") -> Part:
        """Look up `S`, `S[0-4]` or `S[1:]`."""
        stem, selector = split_name(name)
        if stem not in self.fields:
            raise unknown_name(self.kind, stem, self.fields, hint)
        return self.fields[stem].part(selector)

    def parts(self, name: str, hint: str = "") -> list[Part]:
        """As `part`; or for `*[hiv=late]`, that part of each field that has the axes named."""
        stem, selector = split_name(name)
        if stem != EVERY:
            return [self.part(name, hint)]
        return every_part(self.kind, list(self.fields.values()), selector, hint)

    def indices(self, part: Part) -> np.ndarray:
        """Where a part lies in the flat vector."""
        return self.offsets[part.whole.name] + np.array(part.positions)

    def unpack(self, flat: Any) -> dict[str, Any]:
        """Split the last axis of a NumPy or JAX array into the fields."""
        return {
            name: flat[..., start : start + field.size].reshape(flat.shape[:-1] + field.shape)
            if field.dims
            else flat[..., start]
            for (name, field), start in zip(self.fields.items(), self.offsets.values(), strict=True)
        }

    def variables(self, flat: np.ndarray, *dims: str, prefix: str = "") -> dict[str, Any]:
        """The fields of `flat`, which lies over `dims` first, as xarray takes them."""
        return {
            prefix + n: ((*dims, *self.fields[n].dims), v) for n, v in self.unpack(flat).items()
        }

    @property
    def coords(self) -> dict[str, Any]:
        return {dim: labels for f in self.fields.values() for dim, labels in f.coords.items()}

    def pack(self, values: Mapping[str, Any]) -> jax.Array:
        pieces = [
            _shaped(_filling(values[name], field.shape), (field.size,))
            for name, field in self.fields.items()
        ]
        return jnp.concatenate(pieces) if pieces else jnp.zeros(0)


def every_part(kind: str, fields: list[Field], selector: str | None, hint: str = "") -> list[Part]:
    wanted = axes_named(selector)
    for axis in wanted:
        if not any(axis in field.axis_names for field in fields):
            known = dict.fromkeys(axis for field in fields for axis in field.axis_names)
            raise unknown_name("axis", axis, known, hint)
    if selector is not None and len(wanted) < len(selector.split(",")):
        raise InputError(f"Name each axis in [{selector}], as in [hiv=late]. {hint}".strip())
    having = [field for field in fields if set(wanted) <= set(field.axis_names)]
    if not having:
        raise InputError(f"No {kind} has all of the axes {listed(wanted)}. {hint}".strip())
    return [field.part(selector) for field in having]


def _distinct(dims: Sequence[str]) -> tuple[str, ...]:
    """xarray needs distinct names for the two sides of a mixing matrix."""
    return tuple(
        f"{dim}_{dims[: at + 1].count(dim)}" if dim in dims[:at] else dim
        for at, dim in enumerate(dims)
    )


def _shaped(value: Any, shape: tuple[int, ...]) -> jax.Array:
    is_ready = isinstance(value, jax.Array) and value.shape == shape
    return value if is_ready else jnp.reshape(value, shape)


def _filling(value: Any, shape: tuple[int, ...]) -> jax.Array:
    value = jnp.asarray(value, float)
    return value if value.shape == shape else jnp.broadcast_to(value, shape)


def _fitting_axes(shape: tuple[int, ...], axes: Axes) -> list[str]:
    if shape == tuple(map(len, axes.values())):
        return list(axes)
    fits = [[dim for dim, labels in axes.items() if len(labels) == n] for n in shape]
    # A guess between two axes of one length could mislabel a result, so number those instead.
    return [f[0] if len(f) == 1 else f"axis_of_{n}" for f, n in zip(fits, shape, strict=True)]
