"""The posterior, by NUTS, with its diagnostics."""

import functools
import math
from collections.abc import Iterator
from typing import Any, Unpack

import jax
import numpy as np
import xarray as xr
from scipy import special

from ..._base.checks import fraction, whole_number
from ..._base.errors import SolveError, listed, warn
from ..._base.extras import require
from ..._base.parallel import map_tasks
from ..._base.progress import progress_bar
from ..._base.settings import Options, Settings
from .._problem.objective import Objective
from .._problem.options import on_first_device, settings_of
from .._problem.problem import Problem, require_problem
from .._results.estimates import Fit, Posterior
from .._results.laplace import Laplace
from .._results.matching import notes_on_match, require_fit_of
from .._results.prediction import BAND_DRAWS, comparison, evaluate_draws, remarks_on_noise
from .fit import best_fit

# The limits that Stan and ArviZ advise.
_MOST_R_HAT = 1.01
_LEAST_ESS_A_CHAIN = 100
_CANDIDATES_A_CHAIN = 8


def sample(
    problem: Problem,
    fit: Fit | None = None,
    *,
    n: int = 1000,
    chains: int = 4,
    warmup: int = 500,
    target_accept: float = 0.9,
    level: float = 0.95,
    seed: int = 0,
    **options: Unpack[Options],
) -> Posterior:
    """Sample the posterior with numpyro's NUTS. This needs the `bayes` extra.

    The chains start scattered round the best fit, so they explore its mode, and may miss another.

    Args:
        fit: The problem's fit, if you have it already.
        n, warmup: Draws that each chain keeps, and that it first spends on tuning.
        target_accept: Raise it towards 1 against divergences, at the cost of shorter steps.
        options: As for `fit`.
    """
    require_problem(problem)
    settings, level = settings_of(options), fraction("level", level)
    n, chains = whole_number("n", n, 10), whole_number("chains", chains)
    warmup, target = whole_number("warmup", warmup, 20), fraction("target_accept", target_accept)
    random = np.random.default_rng(whole_number("seed", seed, 0))
    require("numpyro", "bayes")
    from . import nuts

    if fit is None:
        with on_first_device(settings):
            fit = best_fit(problem, settings, random)
    require_fit_of(problem, fit)
    objective = Objective.of(problem, settings, use_priors=False)
    priors = tuple(unknown.prior for unknown in problem._unknowns)
    sampler = nuts.Sampler(priors, warmup, target)
    space = nuts.Space.around(Laplace.from_dataset(fit.dataset))
    with on_first_device(settings):
        caveats = problem._run_notes(fit["estimate"].to_numpy(), settings)
        caveats += notes_on_match(problem, fit, objective)
        warn(*caveats)
        states = list(_first_states(objective, sampler, space, chains, random))
    advance = functools.partial(_advance, sampler, objective.solver.task, objective.data, space)
    records = _run(advance, states, math.ceil((warmup + n) / nuts.TRANSITIONS_PER_CALL), settings)
    records = {name: values[:, warmup : warmup + n] for name, values in records.items()}

    samples = np.clip(records.pop("samples"), objective.coordinates.low, objective.coordinates.high)
    pooled = samples.reshape(chains * n, -1)
    drawn = evaluate_draws(objective, random.permutation(pooled)[:BAND_DRAWS], settings)
    low, high = np.quantile(pooled, [(1 - level) / 2, (1 + level) / 2], axis=0)
    r_hat, ess = _diagnostics(samples)
    summary = {"estimate": pooled.mean(axis=0), "sd": pooled.std(axis=0, ddof=1)}
    summary |= {"estimate_low": low, "estimate_high": high, "r_hat": r_hat, "ess": ess}
    dataset = (
        comparison(problem, None, drawn, level, random)
        .assign({name: ("parameter", values) for name, values in summary.items()})
        .assign({name: (("chain", "draw"), values) for name, values in records.items()})
        .assign(samples=(("chain", "draw", "parameter"), samples), in_model=fit["in_model"])
        .assign_coords(chain=np.arange(chains), draw=np.arange(n))
    )
    for caveat in _caveats(dataset):
        warn(caveat)
        caveats.append(caveat)
    notes = "\n".join([*caveats, *remarks_on_noise(problem, dataset)])
    attrs = {"kind": "posterior", "warmup": warmup, "model_digest": problem._digest}
    return Posterior(dataset.assign_attrs(attrs, notes=notes))


def _first_states(
    objective: Objective, sampler: Any, space: Any, chains: int, random: np.random.Generator
) -> Iterator[Any]:
    """From the likelier half of some scattered points, so that no chain starts far off a ridge."""
    from . import nuts

    positions = 1.5 * random.standard_normal((_CANDIDATES_A_CHAIN * chains, len(space.centre)))
    found = objective.evaluate(np.asarray(nuts.values_at(space, positions)))
    usable = (found.status == 0) & (found.log_likelihood >= np.median(found.log_likelihood))
    if usable.sum() < chains:
        raise SolveError("The model can hardly be solved near the best fit. Narrow the priors.")
    for at in np.flatnonzero(usable)[:chains]:
        key = random.integers(2**32, size=2, dtype=np.uint32)
        known = found.log_likelihood[at], found.gradient[at]
        yield jax.device_get(nuts.first_state(sampler, space, positions[at], key, *known))


def _advance(*arguments: Any) -> Any:
    from . import nuts

    return jax.device_get(nuts.advance(*arguments))


def _run(advance: Any, states: Any, calls: int, settings: Settings) -> dict[str, np.ndarray]:
    """Every record, over (chain, transition). Short calls let Ctrl-C and progress through."""
    rounds = []
    with progress_bar("Sampling", calls, settings.progress) as done:
        for _ in range(calls):
            states, records = zip(*map_tasks(advance, states, settings), strict=True)
            rounds.append(jax.tree.map(lambda *chains: np.stack(chains), *records))
            done(1)
    return jax.tree.map(lambda *parts: np.concatenate(parts, axis=1), *rounds)


def _diagnostics(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split R-hat and the bulk effective sample size, both on normalised ranks, as ArviZ has."""
    from numpyro.diagnostics import effective_sample_size, gelman_rubin
    from scipy.stats import rankdata

    half = samples.shape[1] // 2
    split = np.concatenate([samples[:, :half], samples[:, -half:]])

    def normalised(values: np.ndarray) -> np.ndarray:
        ranks = rankdata(values.reshape(-1, values.shape[-1]), axis=0)
        return special.ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).reshape(values.shape)

    bulk, folded = normalised(split), normalised(np.abs(split - np.median(split, axis=(0, 1))))
    size = 2 * half * len(samples)
    ess = effective_sample_size(bulk)
    # Chains that alternate can take the estimate past any sense, or below zero.
    ess = np.where((ess < 0) | (ess > size * np.log10(size)), size * np.log10(size), ess)
    return np.maximum(gelman_rubin(bulk), gelman_rubin(folded)), ess


def _caveats(dataset: xr.Dataset) -> Iterator[str]:
    names = dataset["parameter"].to_numpy()
    if len(unmixed := names[~(dataset["r_hat"] <= _MOST_R_HAT)]):
        yield (
            f"The chains disagree on {listed(unmixed)} (R-hat up to {dataset['r_hat'].max():.3f}, "
            f"against {_MOST_R_HAT}). Raise n and warmup, or fit fewer values."
        )
    least = _LEAST_ESS_A_CHAIN * dataset.sizes["chain"]
    if len(scarce := names[~(dataset["ess"] >= least)]):
        yield f"Fewer than {least} effective draws of {listed(scarce)}. Raise n."
    if divergences := int(dataset["diverging"].sum()):
        yield (
            f"{divergences} of {dataset['diverging'].size:,} transitions diverged, so the draws "
            "may be biased. Raise target_accept, or keep the priors to values that can be solved."
        )
