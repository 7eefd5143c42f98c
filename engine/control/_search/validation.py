"""A plan tried on draws that it was not made for."""

import numpy as np
import xarray as xr

from ..._base.errors import SolveError
from .._problem.problem import ControlProblem
from .._results.plan import Plan
from .audit import audit
from .evidence import faults
from .risk import worst_mean
from .search import Optimum
from .starts import optimum_of

_DEFAULT_WORST_SHARE = 0.1


def validated(plan: Plan, problem: ControlProblem, optimum: Optimum) -> Plan:
    """The plan with its costs on the held-out draws, beside the plan for the mean parameters."""
    if not problem.held_out.shape[1]:
        return plan
    like = optimum.audit.totals
    try:
        rival = optimum_of(problem.at_mean_draw())
        audits = [audit(problem, each.levels, problem.held_out, like) for each in (optimum, rival)]
    except SolveError as failure:
        notes = [*plan.notes, f"The plan was not tested on the held-out draws. {failure}"]
        return Plan(plan.dataset.assign_attrs(notes="\n".join(notes)))
    costs = np.array([each.totals[0] for each in audits])
    share, count = problem.request.worst_share or _DEFAULT_WORST_SHARE, costs.shape[1]
    # Paired, since both plans meet the same draws.
    error = np.std(costs - costs[0], axis=1, ddof=1) / np.sqrt(count) if count > 1 else [0, np.nan]
    table = {
        "mean": costs.mean(axis=1),
        f"worst {100 * share:g}%": [worst_mean(row, share) for row in costs],
        "extra cost": (costs - costs[0]).mean(axis=1),
        "standard error": error,
    }
    notes = plan.notes + [f"On held-out draws: {note}" for note in faults(problem, audits[0])]
    if optimum.sides:
        table["share in breach"] = [
            np.mean(np.any([side.breached(*a.measures) for side in optimum.sides], axis=0))
            for a in audits
        ]
    if rival.failure:
        notes.append(f"The plan for the mean parameters did not converge: {rival.failure}.")
    plans = {"made_for": ["all draws", "mean parameters"]}
    columns = np.array(list(table.values()), float).T
    dataset = plan.dataset.assign(
        validation=xr.DataArray(columns, {**plans, "figure": list(table)}),
        held_out_cost=(("made_for", "held_out"), costs),
    )
    return Plan(dataset.assign_attrs(held_out=count, notes="\n".join(notes)))
