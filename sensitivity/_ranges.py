"""The ranges of a study: a mapping of names to ranges, or a SALib problem."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from syndemic import InputError
from syndemic._toolkit import Draws, Result, unknown_name
from syndemic._toolkit import distributions as d

Groups = Mapping[str, Sequence[str]]

TAIL = 2.0**-31
"""No draw lies further into a tail than this share, so that every draw is finite."""


@dataclass(frozen=True)
class Ranges:
    """Independent distributions by name."""

    distributions: dict[str, d.Distribution]
    group_of: tuple[str, ...]
    """For each parameter, the name of its group, or else its own."""
    from_salib: bool

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.distributions)

    @property
    def groups(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.group_of))

    @property
    def description(self) -> dict[str, str]:
        return {name: repr(distribution) for name, distribution in self.distributions.items()}

    def quantiles(self, shares: np.ndarray) -> np.ndarray:
        """Points of the unit cube, (name, draw), as parameter values."""
        values = np.empty(shares.shape)
        for row, distribution in enumerate(self.distributions.values()):
            values[row] = distribution.quantile(shares[row])
        return values

    def levels(self, count: int) -> np.ndarray:
        """Evenly spaced quantiles, (name, level): from end to end, where there are two ends."""
        bounded = [[np.isfinite(each.support).all()] for each in self.distributions.values()]
        ends, middles = np.linspace(0, 1, count), (np.arange(count) + 0.5) / count
        return self.quantiles(np.where(bounded, ends, middles))

    def extremes(self) -> tuple[np.ndarray, np.ndarray]:
        ends = np.array([each.support for each in self.distributions.values()])
        tails = self.quantiles(np.broadcast_to([TAIL, 1 - TAIL], ends.shape))
        low, high = np.where(np.isfinite(ends), ends, tails).T
        return low, high


def as_ranges(given: Any, groups: Groups | None = None) -> Ranges:
    """A user's `ranges`, with the parameters that `groups` joins."""
    if is_table(given):
        raise correlated_draws()
    if not isinstance(given, Mapping) or not given:
        raise InputError(
            f"ranges must name at least one parameter, as in {{'beta': (1, 2)}}, not {given!r:.60}."
        )
    from_salib = {"names", "bounds"} <= set(given)
    ranges, group_of = _read_problem(given) if from_salib else (given, list(given))
    for name, value in ranges.items():
        if not isinstance(name, str):
            raise InputError(f"The names in ranges must be text, not {name!r:.60}.")
        if hasattr(value, "__len__") and not isinstance(value, str) and len(value) > 4:
            raise correlated_draws()
    distributions = {name: d.as_distribution(name, value) for name, value in ranges.items()}
    if groups is not None:
        group_of = _grouped(list(ranges), groups)
    return Ranges(distributions, tuple(group_of), from_salib)


def is_table(given: Any) -> bool:
    return isinstance(given, pd.DataFrame | xr.Dataset | Result | Draws)


def correlated_draws() -> InputError:
    return InputError(
        "This method needs independent ranges, such as {'beta': (1, 2)}, and makes its own draws. "
        "A table of draws, a fit or a posterior may be correlated, which would make its indices "
        "meaningless. Use PRCC for those: sensitivity.prcc(model, draws=...)."
    )


def _grouped(names: list[str], groups: Groups) -> list[str]:
    if not isinstance(groups, Mapping):
        raise InputError(f"groups must be {{group: [parameters]}}, not {groups!r:.60}.")
    group_of: dict[str, str] = {}
    for group, members in groups.items():
        if not members:
            raise InputError(f"The group {group!r} is empty. Name its parameters, or drop it.")
        for name in [members] if isinstance(members, str) else members:
            if name not in names:
                raise unknown_name("parameter", name, names, f"The group {group!r} lists it.")
            if group_of.setdefault(name, group) != group:
                raise InputError(f"{name!r} is in both {group_of[name]!r} and {group!r}. Pick one.")
    for group in groups:
        if group in names and group not in group_of:
            raise InputError(f"The group {group!r} has the name of a parameter outside it.")
    return [group_of.get(name, name) for name in names]


def _read_problem(problem: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The ranges in a SALib problem, and each parameter's group."""
    names = [str(name) for name in problem["names"]]
    defaults = {"bounds": [], "dists": ["unif"] * len(names), "groups": names}
    lists = {k: v if problem.get(k) is None else list(problem[k]) for k, v in defaults.items()}
    counts = {len(names), len(set(names)), problem.get("num_vars", len(names))}
    if not names or len(counts | set(map(len, lists.values()))) > 1:
        raise InputError(
            "A SALib problem needs num_vars distinct names, and one entry for each in bounds "
            "(and in dists and groups, if given)."
        )
    ranges = {}
    for name, kind, bounds in zip(names, lists["dists"], lists["bounds"], strict=True):
        if kind not in _SALIB_DISTRIBUTIONS:
            raise unknown_name("SALib distribution", kind, _SALIB_DISTRIBUTIONS)
        try:
            ranges[name] = _SALIB_DISTRIBUTIONS[kind](*bounds)
        except InputError as error:
            raise InputError(f"Bad range for {name!r}. {error}") from None
        except TypeError:
            raise InputError(f"The bounds of {name!r}, {bounds}, do not fit {kind!r}.") from None
    return ranges, [str(group) for group in lists["groups"]]


def _weibull(shape: float, scale: float, start: float = 0.0) -> Any:
    from scipy import stats

    return stats.weibull_min(shape, start, scale)


_SALIB_DISTRIBUTIONS: dict[str, Callable[..., Any]] = {
    "unif": d.Uniform,
    "logunif": d.LogUniform,
    "triang": lambda low, high, peak: d.Triangular(low, low + peak * (high - low), high),
    "norm": lambda mean, sd: d.Normal(mean, sd),
    "truncnorm": lambda low, high, mean, sd: d.Normal(mean, sd, low, high),
    "lognorm": lambda mean, sd: d.LogNormal(math.exp(mean), sd),
    "weibull": _weibull,
}
