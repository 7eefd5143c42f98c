"""A series that was given as a table: a column for each stratum, or for each replicate."""

import copy
import dataclasses
import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._base.errors import InputError, listed
from ..._model.binding import Binding
from ..._model.labels import plainly
from ..._model.layout import Field
from ..._model.outputs import Output, resolve_outputs
from ..._model.selection import split_name

Key = tuple[Any, ...]
_BY_COLUMN = ("values", "low", "high", "period", "reporting", "offset", "population")


def is_table(values: Any) -> bool:
    try:
        return isinstance(values, Mapping) or np.ndim(values) > 1
    except ValueError:
        return False


def split(given: Mapping[str, Any], binding: Binding) -> list[dict[str, Any]]:
    """The arguments of `Series`, as those of series of one number at each time."""
    (output,) = resolve_outputs(binding, given["output"])
    name, field = given["name"] or output.name, output.part.field
    data = given["low"] if given["values"] is None else given["values"]
    is_timeless = given["times"] is None
    if is_timeless and output.kind != "endemic":
        raise InputError(f"{name!r} needs times. Only endemic_<output> has none.")
    labelled = _columns(data, None, is_timeless)
    strata = _strata(name, list(labelled), field) if labelled else None
    if strata is None and not output.field.dims:
        fields = binding.system.states.fields.values()
        is_by_stratum = labelled and any(_strata(name, list(labelled), f) for f in fields)
        if is_by_stratum or isinstance(given["times"], Mapping):
            raise InputError(
                f"{name!r} is one number, but its values are by stratum. Observe an array."
            )
        return [_replicates(given, binding.system.start)]
    columns = _columns(data, field, is_timeless)
    strata = strata or _strata(name, list(columns), field)
    if not strata:
        raise InputError(
            f"{name!r} runs along {listed(field.dims)}. Give a column for each label, such as "
            f"{field.labels[0][0]!r}; an array of shape {('time', *field.shape)}; or one number at "
            f"each time, for 'total_{output.name}'."
        )

    def own(what: str, value: Any, key: Key) -> Any:
        if not is_table(value) and not (is_timeless and np.ndim(value)):
            return value
        found = {tuple(map(plainly, k)): v for k, v in _columns(value, field, is_timeless).items()}
        if tuple(map(plainly, key)) not in found:
            raise InputError(f"The {what} of {name!r} has no column for {listed(key)}.")
        return found[tuple(map(plainly, key))]

    parts = []
    for key, labels in strata.items():
        part = dict(given) | {what: own(what, given[what], key) for what in _BY_COLUMN}
        part |= {
            w: own(w, given[w], key) for w in ("times", "per") if isinstance(given[w], Mapping)
        }
        part |= {
            "output": _at(output, labels),
            "name": f"{name}[{','.join(map(str, labels.values()))}]",
        }
        part["likelihood"] = _with_noise(
            given["likelihood"], lambda noise, key=key: own("noise", noise, key)
        )
        if isinstance(part["population"], str):
            part["population"] = _at(resolve_outputs(binding, part["population"])[0], labels)
        parts.append(_replicates(part, binding.system.start) if is_timeless else part)
    return parts


def _columns(value: Any, field: Field | None, is_timeless: bool) -> dict[Key, Any]:
    """By their labels. A plain array has those of `field`, if it is given and the shape fits."""
    if hasattr(value, "dims"):
        own = (
            list(value.dims)
            if is_timeless
            else [d for d in value.dims if d != "time"][-(value.ndim - 1) :]
        )
        value = (
            value.to_series()
            if is_timeless
            else value.stack(stratum=own).transpose(..., "stratum").to_pandas()
        )
    if hasattr(value, "items") and not isinstance(getattr(value, "keys", list)(), pd.RangeIndex):
        pairs = [
            (key if isinstance(key, tuple) else (key,), column) for key, column in value.items()
        ]
        if len(dict(pairs)) < len(pairs) and field is not None:
            raise InputError("A series has two columns with one label. Give each its own series.")
        return dict(pairs)
    array = np.asarray(value)
    if field is None or array.shape[not is_timeless :] != field.shape:
        return {}
    columns = array.reshape(*array.shape[: not is_timeless], -1).T
    return dict(zip(itertools.product(*field.labels), columns, strict=True))


def _strata(name: str, keys: list[Key], field: Field) -> dict[Key, dict[str, Any]] | None:
    """For each key, its label along each axis that it names; None if they are not labels."""
    spelled = [{plainly(label): label for label in labels} for labels in field.labels]
    places: list[int] = []
    for level in zip(*keys, strict=True):
        words = set(map(plainly, level))
        fitting = [at for at, own in enumerate(spelled) if at not in places and words & own.keys()]
        if not fitting:
            return None
        at = max(fitting, key=lambda at: len(words & spelled[at].keys()))
        if unknown := [
            label for label in dict.fromkeys(level) if plainly(label) not in spelled[at]
        ]:
            raise InputError(
                f"{name!r} has a column for {listed(map(repr, unknown))}, which is not among the "
                f"labels of {field.dims[at]}: {listed(field.labels[at], 20)}."
            )
        places.append(at)
    axes = [field.axis_names[at] for at in places]
    return {
        key: {
            a: spelled[at][plainly(label)] for a, at, label in zip(axes, places, key, strict=True)
        }
        for key in keys
    }


def _at(output: Output, labels: Mapping[str, Any]) -> str:
    """Its name at those labels that it has axes for, summed over its other axes."""
    (stem, selector), axes = split_name(output.name), output.part.field.axis_names
    words = [f"{axis}={label}" for axis, label in labels.items() if axis in axes]
    kept = [
        w for w in (selector or "").split(",") if w and w.split("=")[0].strip("! ") not in labels
    ]
    total = "total_" if len(words) < len(axes) and not output.total else ""
    return f"{total}{stem}[{','.join([*kept, *words])}]" if kept or words else total + stem


def _replicates(given: Mapping[str, Any], start: float) -> dict[str, Any]:
    """With each time repeated for each column."""

    def array(value: Any) -> Any:
        return (
            np.column_stack(list(value.values()))
            if isinstance(value, Mapping)
            else np.asarray(value)
        )

    data = array(given["low"] if given["values"] is None else given["values"])
    times = (
        np.array([start]) if given["times"] is None else np.atleast_1d(np.asarray(given["times"]))
    )
    data = data.reshape(1, -1) if given["times"] is None else data
    if data.ndim != 2 or len(data) != len(times):
        raise InputError(
            f"{given['name'] or given['output']!r} has {len(times)} times, but the shape of its "
            f"values is {data.shape}. Give a row for each time."
        )

    def flat(value: Any) -> Any:
        if value is None or not (is_table(value) or np.ndim(np.array(value, object))):
            return value
        value = array(value) if is_table(value) else np.array(value, object)
        return np.ravel(value) if value.size == data.size else np.repeat(value, data.shape[1])

    flattened = {what: flat(given[what]) for what in _BY_COLUMN}
    likelihood = _with_noise(given["likelihood"], flat)
    return (
        dict(given)
        | flattened
        | {"times": np.repeat(times, data.shape[1]), "likelihood": likelihood}
    )


def _with_noise(likelihood: Any, change: Any) -> Any:
    changed = copy.copy(likelihood)
    for field in dataclasses.fields(likelihood):
        if (noise := getattr(likelihood, field.name)) is not None:
            object.__setattr__(changed, field.name, change(noise))
            changed._check(field.name)
    return changed
