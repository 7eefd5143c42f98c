"""How times, ranges, distributions and schedules are written in a study file."""

import dataclasses
import itertools
from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import syndemic as sy
from syndemic import InputError
from syndemic._toolkit import (
    Distribution,
    as_date,
    checks,
    dates_in,
    distributions,
    is_date,
    listed,
    unknown_name,
)
from syndemic._toolkit.studies import INITIAL, every_part, find, split_name

_DISTRIBUTIONS: dict[str, Any] = {
    kind.__name__.lower(): kind
    for kind in (
        *(sy.Uniform, sy.LogUniform, sy.Normal, sy.LogNormal),
        *(sy.Beta, sy.Triangular, sy.Gamma, sy.Exponential),
    )
}
_SCHEDULES = {kind.__name__.lower(): kind for kind in (sy.Steps, sy.Ramp, sy.Interpolated)}
_MOST_TIMES = 1_000_000

EVERY_FREE_PARAMETER = "*"


def read_times(given: Any) -> np.ndarray:
    """A list, or `{ start = 0, stop = 50, step = 1 }` in equal steps, so that periods are alike.

    `stop` is included if it is a whole number of steps away. A step may be a fraction, "1/52".
    Between dates it is a number of days, or "week", "month" or "year".
    """
    if not isinstance(given, Mapping):
        dates = dates_in("times", given)
        return checks.increasing_times("times", given) if dates is None else np.atleast_1d(dates)
    require_keys("times", given, ["start", "stop", "step"])
    if is_date(given["start"]) or is_date(given["stop"]):
        first, last = (as_date(f"times.{key}", given[key]) for key in ("start", "stop"))
        return _dates(first, last, given["step"])
    start, stop = (checks.finite_number(f"times.{key}", given[key]) for key in ("start", "stop"))
    step = checks.positive_number("The step of times", _fraction(given["step"]))
    if not 0 <= (stop - start) / step <= _MOST_TIMES:
        raise InputError(
            f"times must run forward from start to stop, in under {_MOST_TIMES:,} steps."
        )
    steps = (stop - start) / step
    if abs(steps - round(steps)) < 1e-6 * max(steps, 1):
        return np.round(np.linspace(start, stop, round(steps) + 1), 12).clip(start, stop)
    return np.round(start + step * np.arange(int(steps) + 1), 12).clip(start, stop)


def read_parameters(given: Mapping[str, Any], model: sy.Model, folder: Path) -> dict[str, Any]:
    """Numbers, lists, values by label, or `{ schedule = "steps", times = [..], levels = [..] }`.

    `{ table = "file.csv" }` stands for values by label, or for a schedule's times and levels;
    and `{ array = "file.csv" }` for a matrix or a list.
    """
    return {name: _value(name, value, model, folder) for name, value in given.items()}


def read_ranges(given: Mapping[str, Any], model: sy.Model) -> dict[str, Distribution]:
    """`[low, high]`, `{ within = 0.25 }` of the model's value, or `{ distribution = ... }`.

    The name `"*"` stands for every free parameter that is not zero and has no range of its own,
    and `"*[hiv=late]"` for those elements of them.
    """
    entries: dict[str, Any] = {}
    general = sorted((key for key in given if split_name(key)[0] == EVERY_FREE_PARAMETER), key=len)
    own = {name: value for name, value in given.items() if name not in general}
    known = [name for name in own if general and split_name(name)[0] in model.parameters]
    taken = {e for name in known for e in find(model._quantities, name).elements if e != name}
    free = [model._quantities[name].field for name in model.free_parameters]
    for key in general if free else ():
        for part in every_part("free parameter", free, split_name(key)[1]):
            values = np.ravel(model.defaults[part.whole.name])[list(part.positions)]
            pairs = zip(part.elements, values, strict=True)
            entries |= {name: given[key] for name, value in pairs if value and name not in taken}
    entries |= own
    return {name: _range(name, value, model) for name, value in entries.items()}


def read_schedule(name: str, given: Mapping[str, Any]) -> Any:
    require_keys(f"the schedule of {name!r}", given, ["schedule", "times", "levels"])
    return _schedule(given["schedule"])(given["times"], given["levels"])


def read_distribution(what: str, given: Mapping[str, Any]) -> Distribution:
    word = str(given.get("distribution", "")).lower().replace("_", "").replace("-", "")
    kind = _DISTRIBUTIONS[checks.one_of("distribution", word, _DISTRIBUTIONS)]
    fields = dataclasses.fields(kind)
    needed = [field.name for field in fields if field.default is dataclasses.MISSING]
    require_keys(what, given, ["distribution", *needed], [field.name for field in fields])
    try:
        return kind(**{key: value for key, value in given.items() if key != "distribution"})
    except InputError as error:
        raise InputError(f"In {what}: {error}") from None


def require_keys(what: str, given: Mapping[str, Any], needed: Any, optional: Any = ()) -> None:
    for key in given:
        if key not in (*needed, *optional):
            raise unknown_name(f"key in {what}:", key, (*needed, *optional))
    if missing := [key for key in needed if key not in given]:
        raise InputError(f"{what} also needs {listed(missing)}.")


def _fraction(given: Any) -> Any:
    try:
        return float(Fraction(given)) if isinstance(given, str) else given
    except (ValueError, ZeroDivisionError):
        return given


def _dates(start: np.datetime64, stop: np.datetime64, step: Any) -> np.ndarray:
    if isinstance(step, str):
        length = {checks.one_of("step", step, ("day", "week", "month", "year")) + "s": 1}
    else:
        length = {"days": checks.whole_number("The step between dates", step)}
    if stop < start:
        raise InputError("times must run forward from start to stop.")
    # Each from the start, so that a short month does not shorten all the later ones.
    dates = (pd.Timestamp(start) + count * pd.DateOffset(**length) for count in itertools.count())
    return np.array([*itertools.takewhile(lambda date: date <= stop, dates)], "datetime64[s]")


def _value(name: str, given: Any, model: sy.Model, folder: Path) -> Any:
    keys = set(given) if isinstance(given, Mapping) else set()
    if keys and isinstance(file := given.get("array"), str):
        require_keys(f"the array of {name!r}", given, ["array"], ["sheet", "decimal", "encoding"])
        return sy.data.read_array(folder / file, **{key: given[key] for key in keys - {"array"}})
    if keys and isinstance(file := given.get("table"), str):
        require_keys(f"the table of {name!r}", given, ["table"], ["schedule", "where", "sheet"])
        reading = {key: given[key] for key in keys & {"where", "sheet"}}
        labels = [*model.axes, *(f"{axis}_2" for axis in model.axes), "date"]
        table = sy.data.read_table(folder / file, labels=labels, **reading)
        return _schedule(given["schedule"])(table) if "schedule" in given else table
    return read_schedule(name, given) if keys & {"schedule", "times", "levels"} else given


def _schedule(word: Any) -> Any:
    return _SCHEDULES[checks.one_of("schedule", str(word).lower(), _SCHEDULES)]


def _range(name: str, given: Any, model: sy.Model) -> Distribution:
    if not isinstance(given, Mapping):
        return distributions.as_distribution(name, given)
    what = f"the range of {name!r}"
    if "within" in given:
        require_keys(what, given, ["within"])
        return _around(
            name, checks.positive_number(f"'within' of {name!r}", given["within"]), model
        )
    if "distribution" not in given:
        raise InputError(f"In {what}, give 'within' or 'distribution', or write [low, high].")
    return read_distribution(what, given)


def _around(name: str, share: float, model: sy.Model) -> Distribution:
    part = find(model._quantities, name)
    stem = part.whole.name
    whole = model.defaults[stem] if stem in model.defaults else model.initial[stem[len(INITIAL) :]]
    values = np.ravel(whole)[list(part.positions)]
    if len(set(values)) > 1 or not values[0]:
        raise InputError(
            f"'within' needs {name!r} to have one value that is not 0. Give [low, high]."
        )
    return sy.Uniform(*sorted(values[0] * np.array([1 - share, 1 + share])))
