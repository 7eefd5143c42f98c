"""The posterior, by NUTS, with its diagnostics."""

from collections.abc import Iterator
from typing import Unpack

import numpy as np
import xarray as xr

from ..._base.checks import fraction, whole_number
from ..._base.errors import listed, warn
from ..._base.extras import require
from ..._base.progress import shows_work
from ..._base.settings import Options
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


@shows_work("Sampling")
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
        states = list(nuts.first_states(objective, sampler, space, chains, random))
    choice = problem._choice(objective.solver, needs_information=False)
    is_fused = choice["backend"] == "fused"
    records = nuts.run((sampler, objective, space), states, warmup + n, is_fused)
    records = {name: values[:, warmup : warmup + n] for name, values in records.items()}

    samples = np.clip(records.pop("samples"), objective.coordinates.low, objective.coordinates.high)
    pooled = samples.reshape(chains * n, -1)
    drawn = evaluate_draws(objective, random.permutation(pooled)[:BAND_DRAWS], settings)
    low, high = np.quantile(pooled, [(1 - level) / 2, (1 + level) / 2], axis=0)
    r_hat, ess = nuts.diagnostics(samples)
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
    attrs = {"kind": "posterior", "warmup": warmup, "model_digest": problem._digest, **choice}
    return Posterior(dataset.assign_attrs(attrs, notes=notes))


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
