"""Values that come with labels, matched to a model's axes by those labels and not by position."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._base.errors import InputError, listed, warn
from .._numerics.slicing import taken
from .layout import Axes, Field

_DASHES = dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2014\u2212"), "-")


class _Index(NamedTuple):
    """One dimension of a labelled value. Plain positions have no `labels`."""

    name: Any
    labels: list[Any] | None


class _Labelled(NamedTuple):
    values: Any
    indices: list[_Index]
    is_ordered: bool = True
    """False for a mapping, which has no order to fall back on."""


def is_labelled(value: Any) -> bool:
    """Whether it is a mapping, a Series, a DataFrame or a DataArray."""
    return isinstance(value, Mapping) or (
        bool(getattr(value, "ndim", 0)) and (hasattr(value, "iloc") or hasattr(value, "dims"))
    )


def tidied(what: str, value: Any, by: Sequence[Any] = ()) -> Any:
    """A long table, with columns of labels and one of numbers, as a Series over those labels.

    The columns named in `by` hold labels even if they are numbers.
    """
    if not hasattr(value, "set_index") or not hasattr(value, "columns"):
        return value
    keys = [name for name in value.columns if name in by or not _holds_numbers(value[name])]
    if not keys or len(keys) == len(value.columns):
        return value
    is_plain = value.index.name is None and value.index.dtype.kind == "i"
    table = value.set_index(keys, append=not is_plain)
    if table.index.has_duplicates:
        twice = table.index[table.index.duplicated()][0]
        raise InputError(f"{what} has two rows for {twice!r}. Keep one, or add them up.")
    return table.squeeze("columns")


def _holds_numbers(column: Any) -> bool:
    try:
        np.asarray(column, float)
    except (TypeError, ValueError):
        return False
    return np.asarray(column).dtype.kind != "M"


def axes_named_by(what: str, value: Any, axes: Axes) -> tuple[str, ...] | None:
    """The axes that a labelled value's dimensions stand for, if each stands for one."""
    found = []
    for index in _read(what, value).indices:
        scores = {axis: _likeness(index, axis, labels) for axis, labels in axes.items()}
        best = [axis for axis in axes if scores[axis] == max(scores.values()) > 0]
        if len(best) != 1:
            return None
        found.append(best[0])
    return tuple(found)


def values_of(what: str, value: Any) -> np.ndarray:
    """In the order given."""
    return _read(what, tidied(what, value)).values


def by_label(what: str, value: Any, field: Field) -> Any:
    """A labelled value as an array in the order of `field`; anything else as it is."""
    if not is_labelled(value):
        return value
    table = _read(what, tidied(what, value, field.dims))
    places = _places(table, field)
    if places is None:
        if not table.is_ordered:
            raise InputError(f"{what} is given by label, {_needs(field)}")
        return table.values
    values, xp = table.values, table.values.__array_namespace__()
    for at, (index, place) in enumerate(zip(table.indices, places, strict=True)):
        if index.labels is not None:
            rows = _rows(
                what, index.labels, field.dims[place], field.labels[place], table.is_ordered
            )
            values = values.take(rows, at) if xp is np else taken(values, at, rows)
    lacking = [at for at in range(len(field.dims)) if at not in places]
    values = xp.expand_dims(values.transpose(np.argsort(places).tolist()), tuple(lacking))
    fits = all(values.shape[at] == field.shape[at] for at in places)
    return xp.broadcast_to(values, field.shape) if fits else table.values


def plain_labels(value: Any) -> Any:
    """A labelled value as nested mappings and lists, for JSON. `by_label` reads that alike."""

    def nested(values: np.ndarray, indices: list[_Index]) -> Any:
        if not indices or indices[0].labels is None:
            return values.tolist()
        return {
            str(k): nested(v, indices[1:]) for k, v in zip(indices[0].labels, values, strict=True)
        }

    table = _read("A value", tidied("A value", value))
    return nested(table.values.astype(float), table.indices)


def rows_of(value: Any) -> list[Any]:
    """The rows of a DataFrame or a DataArray, each with its labels."""
    return [value.iloc[at] if hasattr(value, "iloc") else value[at] for at in range(len(value))]


def columns_by_label(what: str, value: Any, field: Field) -> Any:
    """Rows of labelled values, such as draws of an array, with each in the order of `field`."""
    if not is_labelled(value) or isinstance(value, Mapping) or value.ndim < 2 or not len(value):
        return value
    # Numbering one row's cells shows where each of them goes.
    row, size = rows_of(value)[0], value[:1].size
    numbered = (
        row.copy(data=np.arange(size).reshape(row.shape))
        if hasattr(row, "dims")
        else (type(row)(np.arange(size), row.index))
    )
    return np.asarray(value).reshape(len(value), size)[
        :, by_label(what, numbered, field).astype(int)
    ]


def _read(what: str, value: Any) -> _Labelled:
    if isinstance(value, Mapping):
        return _from_cells(what, dict(_cells(value)), None)._replace(is_ordered=False)
    if hasattr(value, "dims"):
        indices = [_index(dim, value.indexes.get(dim)) for dim in value.dims]
        return _Labelled(np.asarray(value), indices)
    if any(index.nlevels > 1 for index in value.axes):
        keys = itertools.product(*([_as_key(key) for key in index] for index in value.axes))
        cells = dict(zip((sum(key, ()) for key in keys), np.ravel(value), strict=True))
        if len(cells) < value.size:
            raise InputError(f"{what} has two rows with the same labels. Keep one.")
        return _from_cells(what, cells, [name for index in value.axes for name in index.names])
    return _Labelled(np.asarray(value), [_index(index.name, index) for index in value.axes])


def _index(name: Any, labels: Any) -> _Index:
    labels = None if labels is None else list(labels)
    is_plain = labels is None or (
        all(isinstance(label, int) for label in labels) and labels == list(range(len(labels)))
    )
    return _Index(name, None if is_plain else labels)


def _as_key(label: Any) -> tuple[Any, ...]:
    return label if isinstance(label, tuple) else (label,)


def _cells(mapping: Any, outer: tuple[Any, ...] = ()) -> Any:
    for label, entry in mapping.items():
        key = outer + _as_key(label)
        yield from _cells(entry, key) if hasattr(entry, "items") else [(key, entry)]


def _from_cells(what: str, cells: Mapping[tuple[Any, ...], Any], names: Any) -> _Labelled:
    if len({len(key) for key in cells}) != 1:
        raise InputError(f"{what} must have the same number of labels for every value.")
    levels = [list(dict.fromkeys(column)) for column in zip(*cells, strict=True)]
    keys = list(itertools.product(*levels))
    if missing := [key for key in keys if key not in cells]:
        raise InputError(f"{what} has no value for {listed(missing)}. Give one, even if it is 0.")
    try:
        values = _stacked([cells[key] for key in keys])
    except (TypeError, ValueError):
        raise InputError(f"{what} must give a number for each label.") from None
    values = values.reshape(*map(len, levels), *values.shape[1:])
    indices = [_Index(*pair) for pair in zip(names or [None] * len(levels), levels, strict=True)]
    return _Labelled(values, indices + [_Index(None, None)] * (values.ndim - len(indices)))


def _stacked(cells: list[Any]) -> Any:
    """Inside a model's function, some may be traced."""
    if any(isinstance(cell, jax.core.Tracer) for cell in cells):
        return jnp.stack(jnp.broadcast_arrays(*(jnp.asarray(cell, float) for cell in cells)))
    return np.array(cells, float)


def plainly(label: Any) -> str:
    """Without what sets two spellings of one label apart: case, spaces, dashes, 5.0 for 5."""
    is_whole = isinstance(label, float) and label.is_integer()
    return "".join(str(int(label) if is_whole else label).translate(_DASHES).casefold().split())


def _spelling(*label_lists: Sequence[Any]) -> Any:
    """`plainly`, unless that would make two labels one."""
    clear = all(len(set(map(plainly, labels))) == len(set(labels)) for labels in label_lists)
    return plainly if clear else str


def _likeness(index: _Index, dim: str, labels: Sequence[Any]) -> float:
    """Above 0 if a dimension has an axis's name or some of its labels; highest for both."""
    given = set(map(plainly, index.labels or ()))
    return 2 * (index.name == dim) + len(given & set(map(plainly, labels))) / len(labels)


def _places(table: _Labelled, field: Field) -> tuple[int, ...] | None:
    """The dimension of `field` that each of the table's stands for; in order, if nothing tells."""
    scores = [
        [_likeness(index, *pair) for pair in zip(field.dims, field.labels, strict=True)]
        for index in table.indices
    ]
    choices = itertools.permutations(range(len(field.dims)), len(table.indices))
    best = max(
        choices, key=lambda c: sum(s[at] for s, at in zip(scores, c, strict=True)), default=None
    )
    if best is None or len(best) == len(field.dims):
        return best
    # A value may lack an axis only if it is clear which it has.
    is_clear = all(s[at] > max(s[:at] + s[at + 1 :]) for s, at in zip(scores, best, strict=True))
    return best if is_clear else None


def _rows(what: str, given: list[Any], dim: str, own: Sequence[Any], is_ordered: bool) -> list[int]:
    """For each of an axis's `own` labels, its place among those `given`."""
    spelled = _spelling(given, own)
    words = [spelled(label) for label in given]
    rows = [words.index(word) if words.count(word) == 1 else None for word in map(spelled, own)]
    spare = [at for at in range(len(given)) if at not in rows]
    unmatched = [label for label, row in zip(own, rows, strict=True) if row is None]
    if (unmatched and len(unmatched) != len(spare)) or (not is_ordered and (unmatched or spare)):
        raise InputError(
            f"{what} has the labels {listed(map(repr, given), 20)}, but needs one value for each "
            f"of {listed(map(repr, own), 20)}. Correct the labels, or the model's axes=."
        )
    if unmatched:
        pairs = (f"{given[at]!r} as {label!r}" for at, label in zip(spare, unmatched, strict=True))
        warn(
            f"{what} has labels that the axis {dim!r} does not, so they were read in the order "
            f"given: {listed(pairs)}. Declare axes= with the same labels, or pass a plain array."
        )
    elif spare:
        left_out = listed(repr(given[at]) for at in spare)
        warn(f"{what} also has {left_out}, which the axis {dim!r} does not. That is left out.")
    remaining = iter(spare)
    return [next(remaining) if row is None else row for row in rows]


def _needs(field: Field) -> str:
    if not field.dims:
        return f"but {field.name!r} is one number."
    return f"which does not settle its axes ({listed(field.dims)}). Give a label on each."
