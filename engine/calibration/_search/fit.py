"""The best fit, from many starts."""

import functools
import math
from collections.abc import Iterator
from typing import Any, Unpack

import numpy as np
from scipy import special

from ..._base.calls import analysis
from ..._base.checks import finite_array, fraction, whole_number
from ..._base.distributions import Uniform
from ..._base.errors import InputError, SolveError, listed, warn
from ..._base.machine import require_memory
from ..._base.parallel import map_tasks
from ..._base.progress import progress_bar
from ..._base.settings import Options, Settings
from ..._base.status import SOLVER_FAILURES, Status, count_statuses, describe_failures, status_attrs
from .._problem.likelihoods import Binomial
from .._problem.objective import Objective, Points
from .._problem.options import settings_of
from .._problem.problem import Problem, require_problem
from .._problem.scores import Score
from .._results.estimates import Fit
from .._results.laplace import Laplace, undetermined_groups
from .._results.prediction import BAND_DRAWS, comparison, evaluate_draws, remarks_on_noise
from .descent import converge, descend, promised_gain

_STARTS = 32
_LOOSER_SEARCH = 100.0
_POLISHED = 3
_SMALL, _IN_A_GROUP = 32, 8


@analysis("Fitting")
def fit(
    problem: Problem,
    *,
    starts: Any = _STARTS,
    seed: int = 0,
    use_priors: bool = True,
    level: float = 0.95,
    **options: Unpack[Options],
) -> Fit:
    """Find the values that best explain the data, and how closely the data determine them.

    With plain ranges for priors this is maximum likelihood; with distributions, it is the mode
    of the posterior. A point at which the model cannot be solved is rejected, and nothing else.

    Args:
        problem: The model with its data and priors, from `calibration.Problem`.
        starts: How many starts to spread over the priors, or a table of your own, with a column
            for everything that is fitted.
        seed: Of the random numbers. The same seed gives the same result.
        use_priors: If false, priors only bound the values and place the starts.
        level: Of the intervals and bands.
        options: As for `simulate`, but the tolerances are 100 times tighter by default, and
            float32 cannot be chosen.

    Returns:
        A `Fit`. Print it for the estimates and intervals; its `draws` feed any other analysis.

    Examples:
        >>> series = sy.calibration.Series("I", [10, 20], [20, 180], sy.calibration.Poisson())
        >>> problem = sy.calibration.Problem(sy.models.sir(), series, {"beta": (0.1, 2)})
        >>> round(sy.calibration.fit(problem).parameters["beta"], 2)
        0.5
    """
    require_problem(problem)
    settings, level = settings_of(options), fraction("level", level)
    random = np.random.default_rng(whole_number("seed", seed, 0))
    found = best_fit(problem, settings, random, starts, use_priors, level)
    caveats = [*problem._run_notes(found["estimate"].to_numpy(), settings), *_caveats(found)]
    if not found.converged or found.agreeing_starts == 1 < found.dataset.sizes["start"]:
        caveats += filter(None, [_wide_ranges(problem)])
    warn(*caveats)
    notes = [*caveats, found.attrs["laplace_caveat"], *remarks_on_noise(problem, found.dataset)]
    if failed := int(np.count_nonzero(found["start_status"])):
        notes.append(f"{failed} of the starts were rejected: the model cannot be solved there.")
    return Fit(found.dataset.assign_attrs(notes="\n".join(filter(None, notes))))


def best_fit(
    problem: Problem,
    settings: Settings,
    random: np.random.Generator,
    starts: Any = _STARTS,
    use_priors: bool = True,
    level: float = 0.95,
) -> Fit:
    """`fit`, without its notes and warnings."""
    first = starting_values(problem, starts, random)
    settings = problem._placed(settings, len(first), "starts", has_slopes=True)
    objective = Objective.of(problem, settings, use_priors).requiring_slopes("A fit")
    coordinates, choice = objective.coordinates, problem._choice(objective.solver)
    search = objective.loosened(_LOOSER_SEARCH)
    ends = _search(search, coordinates.to_z(first), settings)
    if ends.status.all():
        raise SolveError(_all_failed(problem, search, first, ends.status))

    leaders = np.argsort(ends.value, kind="stable")[:_POLISHED]
    polished = converge(objective, objective(ends.z[leaders]), tolerance=1e-10, limit=500)
    best = polished.take([np.argmin(polished.value)])
    if best.status[0]:
        raise SolveError(f"The best fit cannot be solved exactly: {Status(best.status[0]).advice}.")
    values = coordinates.to_values(best.z[0])
    at_best = objective.evaluate(values[None])
    laplace = Laplace.around(objective, problem, values)
    drawn = evaluate_draws(search, laplace.sample(BAND_DRAWS, random), settings)
    sd, low, high = laplace.summary(level)
    slope = laplace.coordinates.slope(values)
    groups = undetermined_groups(at_best.information[0] * np.outer(slope, slope))

    dataset = comparison(problem, at_best, drawn, level, random).assign(
        estimate=("parameter", values),
        sd=("parameter", sd),
        estimate_low=("parameter", low),
        estimate_high=("parameter", high),
        in_model=("parameter", np.isin(problem.names, problem._varied)),
        undetermined_group=("parameter", groups),
        start_objective=("start", ends.value),
        start_estimate=(("start", "parameter"), coordinates.to_values(ends.z)),
        start_status=("start", ends.status.astype(np.int8), status_attrs()),
    )
    dataset.update(laplace.variables())
    noise_floor = 1e-5 * abs(best.value[0])
    dataset = dataset.assign_coords(parameter=list(problem.names)).assign_attrs(
        kind="fit",
        model_digest=problem._digest,
        method="maximum likelihood" if objective.priors is None else "posterior mode",
        log_likelihood=float(at_best.log_likelihood[0]),
        converged=int(promised_gain(objective, best)[0] < 1e-3 + 1e-2 * noise_floor),
        agreeing_starts=int(np.sum(ends.value <= ends.value.min() + 0.05 + noise_floor)),
        laplace_caveat=_laplace_caveat(at_best, drawn),
        **choice,
    )
    return Fit(dataset)


def starting_values(problem: Problem, starts: Any, random: np.random.Generator) -> np.ndarray:
    """Of shape (start, unknown): the user's own, or a Latin hypercube over the priors."""
    unknowns = problem._unknowns
    if not hasattr(starts, "keys"):
        n = whole_number("starts", starts)
        kept = len(unknowns) * (len(unknowns) + 4) + 3 * len(problem._data.observed.values)
        require_memory(8.0 * n * kept, f"{n:,} starts", "A few dozen are usually enough.")
        shares = [(random.permutation(n) + random.uniform(size=n)) / n for _ in unknowns]
        return np.stack([u.quantile(s) for u, s in zip(unknowns, shares, strict=True)], axis=1)
    problem._require_names(starts, "starts")
    columns = [
        np.ravel(finite_array(f"The starts of {u.name!r}", starts[u.name])) for u in unknowns
    ]
    if len({len(column) for column in columns}) > 1 or not len(columns[0]):
        raise InputError("The columns of starts must be equally long, and not empty.")
    for u, column in zip(unknowns, columns, strict=True):
        if column.min() < u.low or column.max() > u.high:
            raise InputError(f"The starts of {u.name!r} must lie from {u.low:g} to {u.high:g}.")
    return np.stack(columns, axis=1)


def _search(objective: Objective, starts: np.ndarray, settings: Settings) -> Points:
    # A small model's solves cost less than the Python round them, which a large group shares. The
    # grouping shows in the last digits, so the number of threads has no say in it.
    is_small = objective.solver.task.dynamics.size <= _SMALL
    size = int(np.clip(math.ceil(len(starts) / 2), _IN_A_GROUP, 32)) if is_small else _IN_A_GROUP
    size = settings.task_length(len(starts), objective.numbers_per_point, size)
    blocks = [starts[at : at + size] for at in range(0, len(starts), size)]
    ends = []
    with progress_bar("Fitting", len(starts), settings.progress) as advance:
        for block in map_tasks(functools.partial(_search_block, objective), blocks, settings):
            ends.append(block)
            advance(len(block.z))
    return Points(*map(np.concatenate, zip(*ends, strict=True)))


def _search_block(objective: Objective, starts: np.ndarray) -> Points:
    return converge(objective, descend(objective, starts), tolerance=1e-3, limit=150)


def _all_failed(
    problem: Problem, objective: Objective, starts: np.ndarray, status: np.ndarray
) -> str:
    found, first = {}, Status(status[0])
    if first in SOLVER_FAILURES and (cause := objective.solver.explain(starts[0])):
        found[first.name] = f"in the first, {cause}"
    causes = describe_failures(count_statuses(status), found).replace("draws", "starts", 1)
    advice = _wide_ranges(problem) or "Narrow the priors, or give starts that can be solved."
    if np.any(status == Status.TOO_MANY_STEPS) and not problem.stiff:
        advice += " If the model is stiff, give the problem stiff=True."
    if any(isinstance(series.likelihood, Binomial) for series in problem.series):
        advice += " Binomial needs an output that is a share, from 0 to 1."
    return f"{causes} {advice}"


def _wide_ranges(problem: Problem) -> str:
    """Advice on plain ranges whose starts all lie far above where the value may really be."""
    model, _ = problem._given
    for u in problem._unknowns:
        own = 0.0
        if u.name in model.parameters:
            own = float(np.max(model.defaults[u.name]))
        smallest = u.low if u.low > 0 else own
        if isinstance(u.prior, Uniform) and u.low >= 0 and 0 < 1e3 * smallest <= u.high:
            low = u.low or smallest / 100
            return (
                f"The range of {u.name!r} spans many powers of ten, and starts are spread evenly "
                f"over it, so nearly all lie above {u.high / 100:g}. Give it as "
                f"sy.LogUniform({low:g}, {u.high:g})."
            )
    return ""


def _laplace_caveat(at_best: Score, drawn: Score) -> str:
    """Hold the approximation's draws to the likelihood that it stands in for."""
    loss = at_best.log_likelihood[0] - drawn.log_likelihood
    unlikely = np.mean(loss > special.chdtri(drawn.gradient.shape[1], 0.001) / 2)
    if unlikely <= 0.1:
        return ""
    return (
        f"The Laplace approximation is poor: {unlikely:.0%} of its draws fit the data far worse "
        "than they should, so its intervals and bands are rough. Sample the posterior, or use "
        "profiles."
    )


def _caveats(fit: Fit) -> Iterator[str]:
    if not fit.converged:
        yield (
            "The fit did not converge: the likelihood has a kink or a long ridge there, or the "
            "model fails nearby. Fit fewer values, narrow the priors, or lower rtol."
        )
    if fit.agreeing_starts == 1 and fit.dataset.sizes["start"] > 1:
        yield "Only one start reached the best fit, so a better one may exist. Raise starts."
    if fit.at_bounds:
        yield f"At an end of its range: {listed(fit.at_bounds)}. Widen it, or fix the value."
    for group in fit.undetermined:
        verb = "separate" if len(group) > 1 else "determine"
        yield (
            f"The data cannot {verb} {listed(group, 30)}: within the ranges, only the priors "
            "do. Fix what is known from elsewhere, or add data of another kind."
        )
