"""Which targets stand in each other's way, when no values meet them all."""

import numpy as np

from ..._base.errors import listed
from ..._solvers.solver import Solver
from .._problem.likelihoods import Within
from .._problem.problem import Problem
from .._problem.scores import expectations

_AT_AN_END = 0.02


def describe_conflict(problem: Problem, solver: Solver, values: np.ndarray) -> str:
    """`values` come closest, by the sum of squares. So each party to a conflict is missed there."""
    means = np.median(expectations(solver, problem._data, values).mean, axis=0)
    data = problem._observations().to_dataframe()
    targets = [series.name for series in problem.series if isinstance(series.likelihood, Within)]
    low, high = data["observed_low"], data["observed_high"]
    data = data.assign(reached=means, miss=np.maximum(low - means, means - high) / (high - low))
    data = data[data["series"].isin(targets)].sort_values("miss", ascending=False)
    missed = data[data["miss"] > 0.01 * data["miss"].max()]
    worded = problem.model._clock.worded
    targets = [
        f"{row.series!r} at {worded(row.time)} reaches {row.reached:.4g}, against "
        f"{row.observed_low:.4g} to {row.observed_high:.4g}"
        for row in missed.itertuples()
    ]
    middle = np.median(values, axis=0)
    pressed = [
        unknown.name
        for unknown, value in zip(problem._unknowns, middle, strict=True)
        if not unknown.quantile(_AT_AN_END) < value < unknown.quantile(1 - _AT_AN_END)
    ]
    priors = (
        f", or the priors of {listed(pressed)}, which are at their ends there" if pressed else ""
    )
    more = f"; and {len(targets) - 8} more" if len(targets) > 8 else ""
    conflict = "These are in conflict" if len(targets) > 1 else "One is out of reach"
    return (
        f"No values within the priors were found that meet every target. {conflict}. At the "
        f"nearest compromise, {'; '.join(targets[:8])}{more}. Widen one of those targets{priors}."
    )
