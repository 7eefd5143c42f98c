"""Ensembles of paths."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Unpack

import numpy as np
import xarray as xr

from .._base.calls import analysis
from .._base.files import PathLike
from .._ensemble.counting import RunOptions
from .._ensemble.draws import FITTED, as_draws
from .._ensemble.evaluator import Evaluator
from .._ensemble.simulation import evaluate
from .._ensemble.stored import run_into
from .._ensemble.streaming import summarized
from .._ensemble.summaries import QUANTILES, checked_quantiles
from .._model.model import Model
from .._model.outputs import OVER_TIME
from .._results.replicates import DETERMINISTIC, with_replicates, without_extinction_times
from .._results.result import Result
from .evaluator import ChanceEvaluator
from .request import Chance, Replicated


@analysis("Simulating")
def stochastic(
    model: Model,
    times: Any,
    *,
    replicates: int = 1000,
    method: Literal["auto", "exact", "leap"] = "auto",
    seed: int = 0,
    start: Any = None,
    parameters: Mapping[str, Any] | None = None,
    draws: Any = None,
    outputs: str | Sequence[str] | None = None,
    accuracy: float = Chance.accuracy,
    step: float | None = None,
    rounding: Literal["nearest", "random"] | None = None,
    max_hours: float = Chance.max_hours,
    keep: bool = True,
    quantiles: Sequence[float] = QUANTILES,
    store: PathLike | None = None,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """Simulate whole people, who move by chance at the rates of the model's flows.

    A path depends only on the seed and on its own draw and replicate. Give two scenarios the same
    seed, and they share their random numbers.

    Args:
        model: From `sy.Model`, or a built-in one.
        replicates: The paths for each draw.
        method: "exact" takes one event at a time. "leap" takes steps, and is far quicker for many
            people. "auto" goes by the expected number of events, and `attrs` say what it chose.
        seed: Of the random numbers. The same seed gives the same result.
        start: When chance begins; by default, when the model does. Until then each draw follows
            the equations. For a forecast from a fit, give the time at which the data end. Counts
            and peaks are then those from `start` on, and `rounding` is by default "random".
        outputs: As for `simulate`, but for R0, Rt and endemic states. Besides, for each pathogen:
            `extinct_<pathogen>`, 1 while nobody carries it; `extinction_time_<pathogen>`, NaN if
            somebody still does at the last time; and `final_size_<pathogen>`, its infections until
            then. By default, the compartments, the declared outputs and those three.
        accuracy: For leaps, the share by which a mean, a spread or a chance may be off. The step
            is chosen to meet it.
        step: A leap's length, instead.
        rounding: For a start that is not whole people: to the "nearest", or up or down at
            "random", which keeps the mean.
        max_hours: A run that looks longer than this is refused before it starts.
        keep, quantiles: Without `keep`, only these quantiles are kept, as by `summarize`.
        times, parameters, draws, store, options: As for `simulate`.

    Returns:
        As from `simulate`, with a `replicate` axis after any `draw`. `deterministic_<output>` is
        the solution of the equations, at the middle of any draws. Without `keep`, as from `bands`.

    Examples:
        >>> run = sy.stochastic(sy.models.sir(), [10, 20], replicates=500, outputs="I")
        >>> run["I"].shape
        (500, 2)
    """
    table, levels = as_draws(model, draws), checked_quantiles(quantiles)
    chance = Chance(replicates, seed, method, accuracy, step, rounding, max_hours, start)
    evaluator = ChanceEvaluator(model, outputs, times, parameters, table, vars(chance) | options)
    if start is None and _are_fitted(draws):
        evaluator.caveats.append(
            "These draws come from a fit, but the paths begin at the model's start, and know "
            "nothing of the cases seen since. So some die out before the data end. For a "
            "forecast, give start= as the time at which the data end. To replay the whole "
            "outbreak, give the model's own start."
        )
    if not keep:
        return without_extinction_times(
            summarized(evaluator, Replicated(table, chance), levels, store)
        )
    evaluator.references = _deterministic(evaluator)
    if store is None:
        return with_replicates(evaluate("stochastic", evaluator, Replicated(table, chance)))
    run = run_into(store, evaluator, Replicated(table, chance), "stochastic")
    evaluator.warn(run.attrs["failures"])
    return run


def _are_fitted(draws: Any) -> bool:
    return isinstance(draws, Result) or FITTED in getattr(draws, "attrs", {})


def _deterministic(of: ChanceEvaluator) -> dict[str, Any]:
    outputs = [output for output in of.outputs if output.kind in OVER_TIME]
    if not outputs:
        return {}
    request = of.model, [o.name for o in outputs], of.times, of.parameters, of.binding.system.varied
    evaluator = Evaluator(*request, of.settings.narrow("it is one run"), None, of.counting)
    found = evaluator.values(evaluator(np.median(of.pilot, axis=1, keepdims=True)))
    return {DETERMINISTIC + o.name: (("time", *o.field.dims), found[o.name][0]) for o in outputs}
