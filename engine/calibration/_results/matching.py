"""Whether a fit belongs to the problem that it is handed in with."""

from typing import Any

import numpy as np
import xarray as xr

from ..._base.errors import InputError
from .._problem.objective import Objective
from .._problem.problem import Problem
from .estimates import Estimates, Fit

_REMEDY = "Fit this problem first."


def require_fit_of(problem: Problem, fit: Any) -> None:
    if not isinstance(fit, Fit):
        raise InputError(f"Expected the result of calibration.fit, not {type(fit).__name__}.")
    ranges = zip(
        *(fit[n].to_numpy() for n in ("parameter", "bound_low", "bound_high")), strict=True
    )
    same_ranges = list(ranges) == [(u.name, u.low, u.high) for u in problem._unknowns]
    if not same_ranges or not np.array_equal(fit["observed"], problem._aligned.observed.values):
        raise InputError(f"The fit is of other data or other ranges. {_REMEDY}")


def notes_on_match(problem: Problem, fit: Fit, objective: Objective) -> list[str]:
    """A note if the problem's likelihood at the estimates is not the fit's own."""
    here = float(objective.evaluate(fit["estimate"].to_numpy()[None]).log_likelihood[0])
    # The two may have been solved at different tolerances.
    allowed = 1e-2 + 1e3 * max(objective.solver.task.tolerances.rtol, 1e-7) * abs(
        fit.log_likelihood
    )
    if abs(here - fit.log_likelihood) <= allowed:
        return []
    return [
        f"The fit is of another problem: its log-likelihood is {fit.log_likelihood:.6g}, and this "
        f"problem gives {here:.6g} at the same values. The model, its fixed values, the times or "
        f"the likelihoods differ, so these results start from the wrong optimum. {_REMEDY}"
    ]


def notes_on_prediction(problem: Problem, estimates: Estimates, predicted: xr.Dataset) -> list[str]:
    """A note if the problem expects something else of the very data that were fitted.

    With no such data it goes by the model's digest, which only the same JAX reproduces.
    """
    old, new = _by_observation(estimates.dataset).align(_by_observation(predicted), "inner", axis=0)
    stored, digest = estimates.attrs.get("model_digest", ""), problem._digest
    if old.empty:
        is_other = stored != digest and stored.partition(":")[0] == digest.partition(":")[0]
    else:
        # A posterior's centre is the median of a few draws, and moves within its band.
        band = 0.0 if isinstance(estimates, Fit) else old["expected_high"] - old["expected_low"]
        allowed = band / 2 + 1e-3 * old["expected"].abs().groupby("series").transform("max")
        is_other = bool(((old["expected"] - new["expected"]).abs() > allowed).any())
    if not is_other:
        return []
    return [
        "These estimates are of another problem: its model, its fixed values or the meaning of its "
        "series differ from this one's, so the prediction is not that of the fitted model. "
        f"{_REMEDY}"
    ]


def _by_observation(dataset: xr.Dataset) -> Any:
    columns = dataset[["expected", "expected_low", "expected_high"]].assign(
        period=dataset["period"].fillna(0)
    )
    table = columns.to_dataframe().set_index(["series", "time", "period"])
    return table[~table.index.duplicated()]
