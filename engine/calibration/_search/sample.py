"""The posterior, by NUTS or by sequential Monte Carlo, with its diagnostics."""

import math
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple, Unpack

import numpy as np
import xarray as xr
from scipy import special

from ..._base.calls import analysis
from ..._base.checks import fraction, one_of, whole_number
from ..._base.errors import InputError, listed, warn
from ..._base.extras import require
from ..._base.files import PathLike
from ..._base.settings import Options, Settings
from ..._base.status import describe_failures
from .._problem.gradients import goes_forwards
from .._problem.likelihoods import Within
from .._problem.objective import Objective
from .._problem.options import settings_of
from .._problem.problem import Problem, require_problem
from .._problem.scores import Expectations, Score, without_slopes
from .._problem.series import Series
from .._results import diagnostics
from .._results.estimates import Fit, Posterior, prior_variables
from .._results.laplace import Laplace
from .._results.matching import notes_on_match, require_fit_of
from .._results.prediction import (
    BAND_DRAWS,
    comparison,
    evaluate_draws,
    expected_of,
    remarks_on_noise,
)
from . import nuts
from .fit import best_fit
from .smc import Sampled, particles_for, run_smc

# The limits that Stan and ArviZ advise.
_MOST_R_HAT = 1.01
_LEAST_ESS_A_CHAIN = 100

_MOST_EVIDENCE_ERROR = 0.3
_MOST_LATE_FAILURES = 1e-3
_MOST_SOLVER_ERROR = 0.05
"""In the log-likelihood."""


class _Drawn(NamedTuple):
    """What a sampler gives."""

    samples: np.ndarray
    """(chain, draw, unknown)"""
    r_hat: np.ndarray
    ess: np.ndarray
    variables: dict[str, Any]
    attrs: dict[str, Any]
    caveats: list[str]
    remarks: list[str]
    """Notes that need no warning."""


@analysis("Sampling")
def sample(
    problem: Problem,
    fit: Fit | None = None,
    *,
    method: Literal["nuts", "smc"] = "nuts",
    n: int | None = None,
    chains: int = 4,
    warmup: int = 500,
    target_accept: float = 0.9,
    level: float = 0.95,
    seed: int = 0,
    store: PathLike | None = None,
    **options: Unpack[Options],
) -> Posterior:
    """Draw values from the posterior: the priors, weighted by how well each explains the data.

    Args:
        problem: The model with its data and priors, from `calibration.Problem`.
        fit: For NUTS, the problem's fit, if you have it already.
        method: "nuts" follows the gradient from round the best fit, so it explores that mode and
            may miss another. It needs the `bayes` extra. "smc" is sequential Monte Carlo, which
            tempers a population from the priors to the posterior. It needs no fit, weighs separate
            modes, takes `Within` targets, and gives the `log_evidence`.
        n: For NUTS, the draws that each chain keeps; by default 1,000. For SMC, the draws in all;
            by default 4,000. Its population grows with them.
        chains: For SMC, the independent runs, by whose agreement it judges itself.
        warmup: The draws that each chain of NUTS first spends on tuning.
        target_accept: Raise it towards 1 against divergences, at the cost of shorter steps.
        level: Of the intervals.
        seed: Of the random numbers. The same seed gives the same result.
        store: A folder for the progress of SMC, from which an interrupted call resumes.
        options: As for `fit`. SMC has the `rtol` of `simulate`, and checks that it is enough.

    Returns:
        A `Posterior`. Print it for the estimates and the sampler's checks.

    Examples:
        >>> series = sy.calibration.Series("I", [10, 20], [20, 180], sy.calibration.Poisson())
        >>> problem = sy.calibration.Problem(sy.models.sir(), series, {"beta": (0.1, 2)})
        >>> posterior = sy.calibration.sample(problem, method="smc")
        >>> round(float(posterior.draws(1000)["beta"].median()), 2)
        0.5
    """
    require_problem(problem)
    is_smc = one_of("method", method, ("nuts", "smc")) == "smc"
    settings = settings_of({"rtol": Settings.rtol, **options} if is_smc else options)
    level, chains = fraction("level", level), whole_number("chains", chains)
    n = whole_number("n", (4000 if is_smc else 1000) if n is None else n, 10)
    warmup, target = whole_number("warmup", warmup, 20), fraction("target_accept", target_accept)
    random = np.random.default_rng(whole_number("seed", seed, 0))
    if is_smc:
        draws = math.ceil(n / chains)
        width = chains * particles_for(problem, draws)
        settings = problem._placed(settings, width, "particles", has_slopes=False)
        drawn = _by_smc(problem, settings, chains, draws, seed, store)
    elif store is not None:
        raise InputError("NUTS cannot resume from store=. Leave it out, or give method='smc'.")
    else:
        settings = settings.narrow("NUTS solves one point of each chain at a time")
        drawn = _by_nuts(problem, fit, settings, (chains, warmup, n), target, random)

    pooled = drawn.samples.reshape(-1, len(problem.names))
    some = random.permutation(pooled)[:BAND_DRAWS]
    bands: Expectations | Score
    if is_smc:
        bands = expected_of(problem, settings, some)
    else:
        bands = evaluate_draws(Objective.of(problem, settings, use_priors=False), some, settings)
    low, high = np.quantile(pooled, [(1 - level) / 2, (1 + level) / 2], axis=0)
    summary = {"estimate": pooled.mean(axis=0), "sd": pooled.std(axis=0, ddof=1)}
    summary |= {"estimate_low": low, "estimate_high": high, "r_hat": drawn.r_hat, "ess": drawn.ess}
    summary |= {"in_model": np.isin(problem.names, problem._varied)}
    dataset = (
        comparison(problem, None, bands, level, random)
        .assign({name: ("parameter", values) for name, values in summary.items()})
        .assign(drawn.variables | prior_variables(problem))
        .assign(samples=(("chain", "draw", "parameter"), drawn.samples))
        .assign_coords(parameter=list(problem.names), chain=np.arange(chains))
        .assign_coords(draw=np.arange(drawn.samples.shape[1]))
    )
    warn(*(caveats := list(_caveats(dataset, is_smc))))
    notes = [*drawn.caveats, *caveats, *drawn.remarks, *remarks_on_noise(problem, dataset)]
    attrs = {"kind": "posterior", "method": method, "model_digest": problem._digest, **drawn.attrs}
    return Posterior(dataset.assign_attrs(attrs, notes="\n".join(notes)))


def _by_nuts(
    problem: Problem,
    fit: Fit | None,
    settings: Settings,
    sizes: tuple[int, int, int],
    target: float,
    random: np.random.Generator,
) -> _Drawn:
    objective = Objective.of(problem, settings, use_priors=False).requiring_slopes("NUTS")
    require("numpyro", "bayes")
    if fit is None:
        fit = best_fit(problem, settings, random)
    require_fit_of(problem, fit)
    priors = tuple(unknown.prior for unknown in problem._unknowns)
    space = nuts.Space.around(Laplace.from_dataset(fit.dataset))
    choice = problem._choice(objective.solver, goes_forwards(objective.solver, problem._data))
    by_kernel = choice["backend"] == "fused" or not problem._is_pure
    caveats = problem._run_notes(fit["estimate"].to_numpy(), settings)
    caveats += notes_on_match(problem, fit, objective)
    warn(*caveats)
    records = nuts.run(priors, objective, space, sizes, target, by_kernel, random)
    samples = np.clip(records.pop("samples"), objective.coordinates.low, objective.coordinates.high)
    variables = {name: (("chain", "draw"), values) for name, values in records.items()}
    attrs = {"warmup": sizes[1], **choice}
    return _Drawn(samples, *diagnostics.of_chains(samples), variables, attrs, caveats, [])


def _by_smc(
    problem: Problem, settings: Settings, runs: int, draws: int, seed: int, store: PathLike | None
) -> _Drawn:
    choice = problem._solver(settings).as_requested()
    found = run_smc(problem, settings, runs, draws, seed, store)
    last = [run.population.flat().take(slice(-draws, None)) for run in found.runs]
    samples = found.coordinates.to_values(np.array([each.z for each in last]))
    families = [np.resize(run.families, run.population.excess.size)[-draws:] for run in found.runs]
    likelihoods = np.array([each.log_likelihood for each in last])
    jacobians = np.log(found.coordinates.slope(np.maximum(samples, 1e-300))).sum(axis=-1)
    densities = likelihoods + np.array([each.log_prior for each in last]) - jacobians
    evidences = np.array([run.log_evidence for run in found.runs])
    variables = {"lp": (("chain", "draw"), densities), "run_log_evidence": ("chain", evidences)}
    error = evidences.std(ddof=1) / math.sqrt(runs) if runs > 1 else np.nan
    attrs = {
        "log_evidence": float(special.logsumexp(evidences) - math.log(runs)),
        "log_evidence_error": float(error),
        "measures": ", ".join(sorted({_measure(series) for series in problem.series})),
        "stages": max(run.stages for run in found.runs),
        "solves": int(found.statuses.sum()),
        "failed_solves": int(found.statuses[1:].sum()),
        **choice,
    }
    best = samples.reshape(densities.size, -1)[np.argmax(densities)]
    caveats = problem._run_notes(best, settings, has_slopes=False)
    caveats += _solver_caveats(problem, settings, samples[0, :64], likelihoods[0, :64])
    caveats += _smc_caveats(found, error)
    warn(*caveats)
    failures = describe_failures(found.statuses).replace(" draws failed", " solves failed", 1)
    remarks = [f"{failures} Such values count as impossible."] if failures else []
    return _Drawn(
        samples,
        *diagnostics.of_runs(samples, np.array(families)),
        variables,
        attrs,
        caveats,
        remarks,
    )


def _measure(series: Series) -> str:
    """Evidences can be compared only where the data were taken alike."""
    if isinstance(series.likelihood, Within):
        return "targets"
    return "counts" if series.likelihood.counts else "measurements"


def _solver_caveats(
    problem: Problem, settings: Settings, values: np.ndarray, likelihoods: np.ndarray
) -> Iterator[str]:
    solver = problem._solver(settings, retries=True)
    tighter = solver.but(tolerances=solver.task.tolerances.times(rtol=0.03, atol=0.03))
    errors = np.abs(without_slopes(tighter, problem._data, values)[0] - likelihoods)
    if (error := np.median(errors)) > _MOST_SOLVER_ERROR:
        yield (
            f"The data are so precise that the solver's error, about {error:.2g} in the "
            f"log-likelihood, distorts the posterior. Lower rtol to {settings.rtol / 100:g}."
        )


def _smc_caveats(found: Sampled, evidence_error: float) -> Iterator[str]:
    if len(found.runs) == 1:
        yield "One run has no other to be checked against. Give chains=4."
    if evidence_error > _MOST_EVIDENCE_ERROR:
        logs = [run.log_evidence for run in found.runs]
        yield (
            f"The runs disagree on the log evidence, from {min(logs):.2f} to {max(logs):.2f}. Some "
            "may have missed part of the posterior. Raise n, or narrow the priors."
        )
    if not all(run.is_mixed for run in found.runs):
        yield (
            "The particles moved too slowly to forget where they came from, so the draws may be "
            "too narrow. Raise n, fit fewer values, or use NUTS."
        )
    late = found.late_statuses
    if late[1:].sum() > _MOST_LATE_FAILURES * late.sum():
        yield (
            f"In and round the posterior, {describe_failures(late)} The posterior leaves such "
            "values out, and may be biased. Keep the priors to values that can be solved."
        )


def _caveats(dataset: xr.Dataset, is_smc: bool) -> Iterator[str]:
    names, r_hat = dataset["parameter"].to_numpy(), dataset["r_hat"]
    is_alone = is_smc and dataset.sizes["chain"] == 1
    if not is_alone and len(unmixed := names[~(r_hat <= _MOST_R_HAT)]):
        yield (
            f"The {'runs' if is_smc else 'chains'} disagree on {listed(unmixed)} (R-hat up to "
            f"{r_hat.max():.3f}, against {_MOST_R_HAT}). Raise n{'' if is_smc else ' and warmup'}, "
            "or fit fewer values."
        )
    least = _LEAST_ESS_A_CHAIN * dataset.sizes["chain"]
    if len(scarce := names[~(dataset["ess"] >= least)]):
        yield f"Fewer than {least} effective draws of {listed(scarce)}. Raise n."
    if not is_smc and (divergences := int(dataset["diverging"].sum())):
        yield (
            f"{divergences} of {dataset['diverging'].size:,} transitions diverged, so the draws "
            "may be biased. Raise target_accept, or keep the priors to values that can be solved."
        )
