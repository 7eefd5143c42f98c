"""A delay from the event to its report, as weights on the solution at earlier times."""

import math
from typing import Any

import numpy as np

from ..._base.checks import finite_number
from ..._base.distributions import Distribution, as_distribution
from ..._base.errors import InputError

Delay = float | Distribution

_STENCIL = 6
"""The points through which the solution is interpolated."""
_PIECES = 16
"""Of each step of the grid, over which the delay's probability is spread."""
_TAIL = 1e-7
_MOST_STEPS = 2000


def as_delay(name: str, given: Any) -> Delay:
    what = f"The delay of {name!r}"
    if isinstance(given, str):
        raise InputError(f"{what} cannot be fitted. To fit one, add a compartment for the wait.")
    is_spread = isinstance(given, Distribution | tuple) or hasattr(given, "ppf")
    delay = as_distribution(f"delay of {name}", given) if is_spread else finite_number(what, given)
    if (delay if isinstance(delay, float) else delay.support[0]) < 0:
        raise InputError(
            f"{what} can be negative, but no report comes before its event. Use sy.Gamma or "
            "sy.LogNormal, or cut a normal with low=0."
        )
    return delay


def delayed(
    delay: Distribution, times: np.ndarray, earliest: float
) -> tuple[np.ndarray, np.ndarray]:
    """Some nodes, and the weights (time, node) that give the mean of y(time - delay) from y there.

    Before `earliest`, y is as it is then. The nodes lie closer than the delay's own width, so that
    the weights are smooth, and even a jump in y between two of them costs little.
    """
    frozen = delay.to_scipy()
    lower, upper, longest = delay.quantile([0.16, 0.84, 1 - _TAIL])
    longest = min(longest, times[-1] - earliest)
    spacing = np.min(np.diff(times), initial=np.inf)
    step = max(min((upper - lower) / 5, spacing / 2), longest / _MOST_STEPS)
    edges = np.linspace(0, longest, 1 + _PIECES * max(math.ceil(longest / step), 8))
    masses = np.diff(np.append(frozen.cdf(edges[1:]), 1.0), prepend=0.0)
    lags = np.append((edges[:-1] + edges[1:]) / 2, longest)
    offsets, rows = np.arange(_STENCIL), []
    for time in times:
        places = np.maximum(time - lags - earliest, 0.0) / step
        first = np.maximum(np.floor(places).astype(int) - (_STENCIL // 2 - 1), 0)
        shares = masses[:, None] * _lagrange(places - first)
        least = int(first.min())
        rows.append(
            (least, np.bincount((first[:, None] + offsets - least).ravel(), shares.ravel()))
        )
    nodes = np.unique(np.concatenate([least + np.arange(len(row)) for least, row in rows]))
    weights = np.zeros((len(times), len(nodes)))
    for own, (least, row) in zip(weights, rows, strict=True):
        own[np.searchsorted(nodes, least) :][: len(row)] = row
    matters = np.abs(weights).max(axis=0) > 1e-14
    return earliest + step * nodes[matters], weights[:, matters]


def _lagrange(places: np.ndarray) -> np.ndarray:
    """The weights of the points 0, 1, 2, ... in the polynomial through them, at each place."""
    points = np.arange(_STENCIL)
    powers = np.vander(places, _STENCIL)
    return powers @ np.linalg.inv(np.vander(points.astype(float)))
