"""How times, ranges, distributions and schedules are written in a study file."""

import dataclasses
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

import syndemic as sy
from syndemic import InputError
from syndemic._toolkit import Distribution, checks, distributions, listed, unknown_name
from syndemic._toolkit.studies import INITIAL, find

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
    """
    if not isinstance(given, Mapping):
        return checks.increasing_times("times", given)
    require_keys("times", given, ["start", "stop", "step"])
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


def read_parameters(given: Mapping[str, Any]) -> dict[str, Any]:
    """Numbers, lists, values by label, or `{ schedule = "steps", times = [..], levels = [..] }`."""
    return {name: _value(name, value) for name, value in given.items()}


def read_ranges(given: Mapping[str, Any], model: sy.Model) -> dict[str, Distribution]:
    """`[low, high]`, `{ within = 0.25 }` of the model's value, or `{ distribution = ... }`.

    The name `"*"` stands for every free parameter that is not zero and has no range of its own.
    """
    entries = {}
    if EVERY_FREE_PARAMETER in given:
        for name in model.free_parameters:
            elements = find(model._quantities, name).elements
            for element, value in zip(elements, np.ravel(model.defaults[name]), strict=True):
                if value != 0 and name not in given.keys() - {element}:
                    entries[element] = given[EVERY_FREE_PARAMETER]
    entries |= {name: value for name, value in given.items() if name != EVERY_FREE_PARAMETER}
    return {name: _range(name, value, model) for name, value in entries.items()}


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


def _value(name: str, given: Any) -> Any:
    if not isinstance(given, Mapping) or not given.keys() & {"schedule", "times", "levels"}:
        return given
    require_keys(f"the schedule of {name!r}", given, ["schedule", "times", "levels"])
    kind = checks.one_of("schedule", str(given["schedule"]).lower(), _SCHEDULES)
    return _SCHEDULES[kind](given["times"], given["levels"])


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
    word = str(given["distribution"]).lower().replace("_", "").replace("-", "")
    kind = _DISTRIBUTIONS[checks.one_of("distribution", word, _DISTRIBUTIONS)]
    fields = dataclasses.fields(kind)
    needed = [field.name for field in fields if field.default is dataclasses.MISSING]
    require_keys(what, given, ["distribution", *needed], [field.name for field in fields])
    try:
        return kind(**{key: value for key, value in given.items() if key != "distribution"})
    except InputError as error:
        raise InputError(f"Bad range for {name!r}. {error}") from None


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
