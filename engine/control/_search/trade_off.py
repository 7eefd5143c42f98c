"""Optimal plans as the weight of one part of the cost varies."""

from typing import Any, Unpack

import numpy as np

from ..._base.calls import analysis
from ..._base.checks import finite_array
from ..._base.errors import InputError
from ..._model.model import Model
from .._problem.problem import ControlProblem
from .._problem.request import Arguments, Request
from .._results.comparison import Comparison, comparison_of
from .evidence import notes_on
from .optimize import refuse_if_hopeless
from .search import Optimum
from .starts import best, search_from, starting_positions


@analysis("Optimising")
def trade_off(model: Model, weights: Any, **arguments: Unpack[Arguments]) -> Comparison:
    """Minimise `cost + weight * spending` for each of `weights`. It compiles once.

    Args:
        model: From `sy.Model`, or a built-in one.
        weights: The factors on the spending to try. Each gets a plan.
        arguments: Those of `optimize`, which must include `spending`. No draw is held out.

    Returns:
        Its `table` has `cost` (the whole), `burden` (the unweighted part), `spending` (before
        weighting) and `converged`. With draws, burden and spending are means.

    Examples:
        >>> ask = {"horizon": 60, "controls": {"gamma": (0.2, 0.5)}, "cost": {"I": 1}}
        >>> curve = sy.control.trade_off(sy.models.sir(), [10, 100], spending={"gamma^2": 1}, **ask)
        >>> curve.table["burden"].round().tolist()
        [56.0, 137.0]
    """
    weights = np.unique(finite_array("weights", weights))
    if not weights.size or weights[0] < 0:
        raise InputError("weights must be a list of at least one number, none negative.")
    request = Request.of(model, {"holdout": 0.0, **arguments})
    if request.spending is None:
        raise InputError("Give spending=, the part of the cost that the weights multiply.")
    problem = ControlProblem(request, list(request.controls))
    optima: dict[float, Optimum] = {}
    previous: list[np.ndarray] = []
    for weight in weights.tolist():
        starts = [*starting_positions(problem), *previous]
        optima[weight] = optimum = best(search_from(problem.charging(weight), starts))
        refuse_if_hopeless(optimum)
        previous = [problem.positions(optimum.levels)]
    means = np.array([each.audit.totals.mean(axis=1) for each in optima.values()])
    table: dict[str, Any] = {
        "cost": [each.cost for each in optima.values()],
        "burden": means[:, 0] - weights * means[:, -1],
        "spending": means[:, -1],
        "converged": [not each.failure for each in optima.values()],
    }
    notes = [f"At weight {w:g}: {n}" for w, each in optima.items() for n in notes_on(problem, each)]
    audits = {weight: each.audit for weight, each in optima.items()}
    return comparison_of(problem, "weight", audits, table, notes)
