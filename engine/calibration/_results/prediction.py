"""What a fitted model expects of each observation, with bands."""

from collections.abc import Iterator
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from ..._base.calls import analysis
from ..._base.checks import fraction, whole_number
from ..._base.errors import InputError, SolveError, listed, warn
from ..._base.parallel import map_tasks
from ..._base.settings import Options, Settings
from ..._base.status import count_statuses, describe_failures
from .._problem.likelihoods import Within
from .._problem.objective import Objective
from .._problem.options import settings_of
from .._problem.problem import Problem, require_problem
from .._problem.scores import Expectations, Score, expectations
from .estimates import Fit, Posterior
from .matching import notes_on_prediction

BAND_DRAWS = 200
_REPLICATES = 20
_IN_A_TASK = 50


@analysis("Predicting")
def predict(
    problem: Problem,
    estimates: Fit | Posterior | None = None,
    *,
    n: int = BAND_DRAWS,
    level: float = 0.95,
    seed: int = 0,
    **options: Unpack[Options],
) -> xr.Dataset:
    """Set a fit or a posterior beside the data of a problem, such as years that it has not seen.

    Args:
        problem: One with the same model and fitted names as the problem that gave `estimates`.
            A series whose own noise, reporting or offset was not fitted is left out.
        estimates: Leave them out for the prior predictive: what the priors alone expect.
        n: Draws behind the bands.
        level: Of the intervals.
        seed: Of the random numbers. The same seed gives the same result.
        options: As for `fit`.

    Returns:
        Over `observation`, labelled by `series` and `time`: `observed`; `expected`, at a fit's
        estimates or as a posterior's median; `residual`, in standard deviations; `expected_low`
        and `_high`, for the model's own value; and `predicted_low` and `_high`, which add the
        noise of observation.

    Examples:
        >>> series = sy.calibration.Series("I", [10, 20], [20, 180], sy.calibration.Poisson())
        >>> problem = sy.calibration.Problem(sy.models.sir(), series, {"beta": (0.1, 2)})
        >>> fit = sy.calibration.fit(problem)
        >>> print(sy.calibration.predict(problem, fit)["expected"].values.round())
        [ 19. 181.]
    """
    require_problem(problem)
    settings, level = settings_of(options), fraction("level", level)
    random, n = np.random.default_rng(whole_number("seed", seed, 0)), whole_number("n", n)
    if not isinstance(estimates, Fit | Posterior | None):
        raise InputError(f"predict needs a fit or a posterior, not {type(estimates).__name__}.")
    has_slopes = estimates is not None and estimates.attrs.get("method") != "smc"
    settings = problem._placed(settings, n, "draws", has_slopes)
    if estimates is None:
        return _from_priors(problem, settings, n, level, random).assign_attrs(settings.placement)
    known = estimates.parameters | estimates.nuisance
    notes: list[str] = []
    unseen = [series for series in problem.series if not series._names <= set(known)]
    if 0 < len(unseen) < len(problem.series):
        lacking = sorted(name for series in unseen for name in series._names - set(known))
        notes.append(
            f"{listed(repr(series.name) for series in unseen)} is left out, since "
            f"{listed(lacking)} was not fitted. To predict it too, give the series a number in "
            "place of that name."
        )
        problem = problem._with_series([s for s in problem.series if s not in unseen])
    if set(known) != set(problem.names):
        raise InputError(f"The problem fits {listed(problem.names)}, and not {listed(known)}.")
    objective = Objective.of(problem, settings, use_priors=False)
    order = [list(known).index(name) for name in problem.names]
    draws = estimates._values(n, random)[:, order]
    drawn: Score | Expectations
    if has_slopes:
        drawn = evaluate_draws(objective, draws, settings)
    else:
        drawn = expected_of(problem, settings, draws)
    best = None
    if isinstance(estimates, Fit):
        best = objective.evaluate(np.array([[known[name] for name in problem.names]]))
        notes += filter(None, [estimates.attrs["laplace_caveat"]])
    if failed := np.count_nonzero(drawn.status):
        notes.append(f"The bands leave out {failed} of {len(draws)} draws that cannot be solved.")
    dataset = comparison(problem, best, drawn, level, random)
    notes += notes_on_prediction(problem, estimates, dataset)
    warn(*notes)
    return dataset.assign_attrs(kind="prediction", notes="\n".join(notes), **settings.placement)


def _from_priors(
    problem: Problem, settings: Settings, n: int, level: float, random: np.random.Generator
) -> xr.Dataset:
    draws = np.transpose([u.quantile((random.permutation(n) + 0.5) / n) for u in problem._unknowns])
    drawn = expected_of(problem, settings, draws)
    dataset, notes = comparison(problem, None, drawn, level, random), []
    if failures := describe_failures(count_statuses(drawn.status)):
        notes.append(f"{failures} The bands leave them out.")
    # Data at the edge of what the priors expect are no mistake.
    widest = comparison(problem, None, drawn, 0.999, random)
    above = np.fmax(dataset["observed"], dataset["observed_high"]) >= widest["predicted_low"]
    inside = above & (
        np.fmin(dataset["observed"], dataset["observed_low"]) <= widest["predicted_high"]
    )
    shares = pd.Series(inside).groupby(dataset["series"].to_numpy(), sort=False).mean()
    if len(beyond := shares.index[shares < 0.5]):
        notes.append(
            f"Most of {listed(map(repr, beyond))} lies outside what the priors expect. Check its "
            "units and its output, or widen the priors."
        )
    warn(*notes)
    return dataset.assign_attrs(kind="prior prediction", notes="\n".join(notes))


def expected_of(problem: Problem, settings: Settings, draws: np.ndarray) -> Expectations:
    return expectations(problem._solver(settings, retries=True), problem._data, draws)


def evaluate_draws(objective: Objective, draws: np.ndarray, settings: Settings) -> Score:
    size = settings.task_length(len(draws), objective.numbers_per_point, _IN_A_TASK)
    chunks = [draws[start : start + size] for start in range(0, len(draws), size)]
    found = map_tasks(objective.evaluate, chunks, settings)
    return Score(*map(np.concatenate, zip(*found, strict=True)))


def comparison(
    problem: Problem,
    best: Score | None,
    drawn: Score | Expectations,
    level: float,
    random: np.random.Generator,
) -> xr.Dataset:
    """The dataset that `predict` describes. Without a `best` point, the draws' median stands in."""
    solved: Any = Expectations(
        *(getattr(drawn, name)[drawn.status == 0] for name in Expectations._fields)
    )
    centre = solved if best is None else best
    if not len(centre.status) or centre.status.any():
        raise SolveError("The model cannot be solved at the fitted values for these data.")
    solved = solved if len(solved.status) else centre
    dataset = problem._observations()
    mean, noise = (np.tile(values, (_REPLICATES, 1)) for values in (solved.mean, solved.noise))
    replicates = np.empty_like(mean)
    for series in problem.series:
        own = dataset["series"].to_numpy() == series.name
        replicates[:, own] = series.likelihood._sample(random, mean[:, own], noise[:, own])
    columns = {"expected": np.median(centre.mean, 0), "residual": np.median(centre.residual, 0)}
    for name, values in (("expected", solved.mean), ("predicted", replicates)):
        low, high = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=0)
        columns |= {f"{name}_low": low, f"{name}_high": high}
    variables = {name: ("observation", values) for name, values in columns.items()}
    return dataset.assign(variables).assign_attrs(level=level)


def scatters_too_widely(residuals: Any) -> bool:
    """By more than chance would give, and by enough to matter."""
    count = len(residuals)
    return bool(np.sum(residuals**2) > max(special.chdtri(count, 0.001), 2 * count))


def remarks_on_noise(problem: Problem, dataset: xr.Dataset) -> Iterator[str]:
    """The ways in which the likelihood understates the noise, and so the uncertainty."""
    kinds = {output.name: output.kind for output in problem._aligned.over_time}
    for s in (s for s in problem.series if not isinstance(s.likelihood, Within)):
        residuals = dataset["residual"].to_numpy()[dataset["series"].to_numpy() == s.name]
        if kinds.get(s.output) == "cumulative" or (s._read and s._read.kind == "cumulative"):
            yield (
                f"{s.name!r} is cumulative, so its errors carry over from one time to the next, "
                "and the intervals are too narrow. Fit incidence where you can."
            )
        if scatters_too_widely(residuals):
            yield (
                f"{s.name!r} scatters {np.sqrt(np.mean(residuals**2)):.3g} times as widely as its "
                "likelihood allows, so the intervals are too narrow. Fit its noise."
            )
