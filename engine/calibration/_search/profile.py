"""Profile likelihood: each value moved away from the optimum, with the others fitted again."""

import functools
from collections.abc import Sequence
from typing import Unpack

import numpy as np
import xarray as xr
from scipy import special

from ..._base.calls import analysis
from ..._base.checks import fraction, one_of
from ..._base.errors import InputError, listed, warn
from ..._base.parallel import map_tasks
from ..._base.progress import progress_bar
from ..._base.settings import Options
from .._problem.objective import Objective, Points
from .._problem.options import settings_of
from .._problem.problem import Problem, require_problem
from .._results.estimates import Fit
from .._results.matching import notes_on_match, require_fit_of
from .descent import converge

_RISE = 0.25
"""The aim for one step, in the square root of the deviance: about standard deviations."""
_LONGEST_STEP = 0.1
_ATTEMPTS = 100


@analysis("Profiling")
def profile(
    problem: Problem,
    fit: Fit,
    names: str | Sequence[str] | None = None,
    *,
    level: float = 0.95,
    **options: Unpack[Options],
) -> xr.Dataset:
    """Likelihood-ratio intervals, which need no normal approximation.

    If the fit used priors, they count here too.

    Args:
        problem: The model with its data and priors, from `calibration.Problem`.
        fit: Its best fit, from `calibration.fit`.
        names: What to profile; by default everything that was fitted.
        level: Of the intervals.
        options: As for `fit`.

    Returns:
        Over `parameter`: `estimate`, `estimate_low` and `estimate_high`; and `open_low` and
        `open_high`, true where the data set no limit, so that the end is only as far as the
        range or the solver allowed. Over (parameter, point), padded with NaN: `value`, and
        `deviance`, twice the loss in log-likelihood.

    Examples:
        >>> series = sy.calibration.Series("I", [10, 20], [20, 180], sy.calibration.Poisson())
        >>> problem = sy.calibration.Problem(sy.models.sir(), series, {"beta": (0.1, 2)})
        >>> fit = sy.calibration.fit(problem)
        >>> print(sy.calibration.profile(problem, fit)["estimate_high"].values.round(2))
        [0.51]
    """
    require_problem(problem)
    require_fit_of(problem, fit)
    settings = settings_of(options).narrow("a profile is followed one point at a time")
    level = fraction("level", level)
    names = problem.names if names is None else [names] if isinstance(names, str) else names
    names = [one_of("fitted value", name, problem.names) for name in dict.fromkeys(names)]
    if not names:
        raise InputError("names is empty. Name at least one fitted value, or leave it out.")
    objective = Objective.of(problem, settings, fit.attrs["method"] != "maximum likelihood")
    objective.requiring_slopes("A profile")
    optimum = objective(objective.coordinates.to_z(fit["estimate"].to_numpy()[None]))
    mismatches = notes_on_match(problem, fit, objective)
    limit = float(-special.ndtri((1 - level) / 2))
    walks = [(problem.names.index(name), direction) for name in names for direction in (-1, 1)]
    sides = []
    with progress_bar("Profiling", len(walks), settings.progress) as advance:
        for side in map_tasks(functools.partial(_walk, objective, optimum, limit), walks, settings):
            sides.append(side)
            advance(1)

    lows, highs = sides[::2], sides[1::2]
    curves = np.full((len(names), 2 * max(map(len, sides)) - 1, 2), np.nan)
    for curve, low, high in zip(curves, lows, highs, strict=True):
        curve[: len(low) + len(high) - 1] = np.concatenate([low[:0:-1], high])
    dataset = xr.Dataset(
        {
            "estimate": ("parameter", [side[0, 0] for side in lows]),
            "estimate_low": ("parameter", [_crossing(side, limit) for side in lows]),
            "estimate_high": ("parameter", [_crossing(side, limit) for side in highs]),
            "open_low": ("parameter", [side[-1, 1] < limit**2 for side in lows]),
            "open_high": ("parameter", [side[-1, 1] < limit**2 for side in highs]),
            "value": (("parameter", "point"), curves[..., 0]),
            "deviance": (("parameter", "point"), curves[..., 1]),
        },
        {"parameter": names},
        {"kind": "profile", "model": problem.model.name, "time_unit": problem.model.time_unit},
    )
    notes = mismatches + _caveats(dataset)
    warn(*notes)
    return dataset.assign_attrs(
        level=level, threshold=limit**2, notes="\n".join(notes), **settings.placement
    )


def _walk(objective: Objective, optimum: Points, limit: float, walk: tuple[int, int]) -> np.ndarray:
    """Rows of (value, deviance) from the optimum outwards, until past `limit` or at a bound."""
    axis, direction = walk
    box = objective.coordinates.box
    held = np.arange(optimum.z.shape[1]) == axis
    path, heights = [optimum], [0.0]
    heading = direction * held.astype(float)
    step = min(_RISE / np.sqrt(optimum.curvature[0, axis, axis] + 1e-9), _LONGEST_STEP)
    shortest = 1e-4 * step
    for _ in range(_ATTEMPTS):
        last = path[-1].z
        if heights[-1] > limit + 2 * _RISE or last[0, axis] == box[direction > 0][axis]:
            break
        guess = objective(np.clip(last + step * heading, *box))
        found = converge(objective, guess, tolerance=1e-6, limit=100, held=held)
        height = np.sqrt(2 * max(found.value[0] - optimum.value[0], 0))
        rise = abs(height - heights[-1])
        if rise < 3 * _RISE or (step <= shortest and np.isfinite(rise)):
            heading = (found.z - last) / abs(found.z - last)[0, axis]
            path.append(found)
            heights.append(height)
        elif step <= shortest:
            break
        step = np.clip(step * np.clip(_RISE / (rise + 1e-9), 0.2, 3), shortest, _LONGEST_STEP)
    values = objective.coordinates.to_values(np.concatenate([point.z for point in path]))
    deviance = [2 * (point.value[0] - optimum.value[0]) for point in path]
    return np.column_stack([values[:, axis], deviance])


def _crossing(side: np.ndarray, limit: float) -> float:
    """The outermost value within the limit. The root of the deviance is nearly a straight line."""
    heights = np.sqrt(np.maximum(side[:, 1], 0))
    inside = np.flatnonzero(heights < limit)[-1]
    return float(np.interp(limit, heights[inside : inside + 2], side[inside : inside + 2, 0]))


def _caveats(profiles: xr.Dataset) -> list[str]:
    notes = []
    unlimited = profiles["parameter"][profiles["open_low"] | profiles["open_high"]]
    if unlimited.size:
        notes.append(
            f"The data leave {listed(unlimited.to_numpy(), 30)} open on one side or both: such an "
            "interval ends where the range does, or where the model can no longer be solved."
        )
    if (lowest := float(profiles["deviance"].min())) < -0.1:
        notes.append(
            f"A profile found a better fit, by {-lowest / 2:.3g} in log-likelihood, so these "
            "intervals are unsound. Fit again with more starts."
        )
    return notes
