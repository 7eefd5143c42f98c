"""Named arrays with labelled axes, their elements' names, and their place in a flat vector."""

import dataclasses
import functools
import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._base.errors import InputError, listed, unknown_name

Axes = Mapping[str, tuple[Any, ...]]

_PART = re.compile(r"([^\[]+)\[(.*)\]")
_SLICE = re.compile(r"(-?\d+)?:(-?\d+)?")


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
        # xarray needs distinct names for the two sides of a mixing matrix.
        distinct = tuple(
            f"{dim}_{dims[: at + 1].count(dim)}" if dim in dims[:at] else dim
            for at, dim in enumerate(dims)
        )
        return cls(name, distinct, labels, () if named is None else tuple(dims))

    def with_guessed_axes(self, axes: Axes) -> "Field":
        """A copy that takes its axes to be those that it is labelled with."""
        stems = [dim if dim in axes else dim.rpartition("_")[0] for dim in self.dims]
        return dataclasses.replace(self, axes=tuple(s if s in axes else None for s in stems))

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
        """The elements picked by a label or a slice of positions for each leading axis."""
        positions = np.arange(self.size).reshape(self.shape)
        if selector is None:
            return Part(self, self, tuple(range(self.size)))
        name = f"{self.name}[{selector}]"
        words = [word.strip() for word in selector.split(",")]
        if len(words) > len(self.dims):
            raise InputError(
                f"{name!r} names {len(words)} axes; {self.name!r} has {len(self.dims)}."
            )
        picks = [_pick(*pair) for pair in zip(words, self.dims, self.labels, strict=False)]
        picks += [slice(None)] * (len(self.dims) - len(picks))
        kept = [at for at, pick in enumerate(picks) if isinstance(pick, slice)]
        labels = tuple(self.labels[at][picks[at]] for at in kept)
        # A shortened axis needs a name of its own, to stand in one dataset beside the whole.
        dims = tuple(
            self.dims[at] if some == self.labels[at] else f"{self.dims[at]}[{words[at]}]"
            for at, some in zip(kept, labels, strict=True)
        )
        field = Field(name, dims, labels, tuple(self.axes[at] for at in kept if self.axes))
        if not field.size:
            raise InputError(f"{name!r} picks no element of {self.name!r}.")
        return Part(self, field, tuple(np.ravel(positions[tuple(picks)]).tolist()))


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
    def _box(self) -> "_Box":
        indices = np.array(np.unravel_index(self.positions, self.whole.shape))
        starts, ends = indices.min(axis=1), indices.max(axis=1) + 1
        # The sooner an axis moves, the later it comes in the part.
        first_moves = np.argmax(indices != indices[:, :1], axis=1)
        order = np.argsort(-first_moves, kind="stable").tolist()
        moving = [axis for axis in order if first_moves[axis]]
        order = list(range(len(order))) if moving == sorted(moving) else order
        return _Box(*(tuple(x) for x in (starts.tolist(), (ends - starts).tolist(), order)))

    def transposed(self, order: Sequence[int]) -> "Part":
        """The same elements, with their axes in another order."""
        own = self.field
        field = Field(
            own.name,
            tuple(own.dims[at] for at in order),
            tuple(own.labels[at] for at in order),
            tuple(own.axes[at] for at in order),
        )
        positions = np.reshape(self.positions, own.shape).transpose(order).ravel()
        return Part(self.whole, field, tuple(positions.tolist()))

    @property
    def elements(self) -> tuple[str, ...]:
        names = self.whole.elements
        return tuple(names[at] for at in self.positions)

    def take(self, whole: Any) -> Any:
        """This part of an array in the whole's shape."""
        if not self.is_whole:
            starts, shape, order = self._box
            whole = _shaped(whole, self.whole.shape)
            whole = lax.transpose(lax.slice(whole, starts, np.add(starts, shape).tolist()), order)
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
        starts, shape, order = self._box
        value = _shaped(value, tuple(shape[axis] for axis in order))
        value = lax.transpose(value, np.argsort(order).tolist())
        if shape == self.whole.shape:
            return value
        around = zip(starts, shape, self.whole.shape, strict=True)
        margins = [(start, length - start - size, 0) for start, size, length in around]
        return lax.pad(value, np.zeros((), value.dtype), margins)


class _Box(NamedTuple):
    """Where a part lies along each axis of its whole, and the order in which it has those axes.

    Parts move by slicing and padding, never by index: one scatter, even as the derivative of a
    gather, keeps XLA from compiling a solver's loop as a whole, which costs several times over.
    """

    starts: tuple[int, ...]
    shape: tuple[int, ...]
    order: tuple[int, ...]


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


def split_name(name: str) -> tuple[str, str | None]:
    """`"S[0-4]"` as `("S", "0-4")`, and `"S"` as `("S", None)`."""
    if not isinstance(name, str):
        raise InputError(f"Names must be text, not {name!r:.60}.")
    match = _PART.fullmatch(name)
    return (match[1], match[2]) if match else (name, None)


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


def _pick(word: str, dim: str, labels: tuple[Any, ...]) -> Any:
    names = [str(label) for label in labels]
    if word in names:
        return names.index(word)
    if match := _SLICE.fullmatch(word):
        return slice(*(end and int(end) for end in match.groups()))
    raise unknown_name(f"label of {dim}", word, names)
