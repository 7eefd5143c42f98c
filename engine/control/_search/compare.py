"""Strategies compared by cost, by what they avert, and by incremental cost-effectiveness."""

import dataclasses
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple, Unpack

import numpy as np

from ..._base.calls import analysis
from ..._base.checks import one_of
from ..._base.errors import InputError
from ..._ensemble.cost_effectiveness import icers
from ..._model.model import Model, bind
from .._problem.constraints import Constraint, Limit, Sum, ends
from .._problem.problem import ControlProblem
from .._problem.region import sum_weights
from .._problem.request import Arguments, Request
from .._results.comparison import Comparison, comparison_of, mean_outputs
from .audit import Audit, audit
from .evidence import faults, notes_on
from .optimize import refuse_if_hopeless
from .risk import worst_mean
from .search import Optimum
from .starts import best, optimum_of, search_from

NO_CHANGE = "no change"
EFFECTS = {"cases": "case", "deaths": "death"}


class _Row(NamedTuple):
    audit: Audit
    converged: bool
    notes: list[str]


@analysis("Optimising")
def compare(
    model: Model,
    *,
    cases: str | Sequence[str] | None = None,
    deaths: str | Sequence[str] | None = None,
    **arguments: Unpack[Arguments],
) -> Comparison:
    """Compare no change, the best constant, each control alone and all together.

    A control that is left alone keeps the model's own value, tie or schedule.

    Args:
        model: From `sy.Model`, or a built-in one.
        cases: The flows, groups or pathogens to count. By default, all new infections.
        deaths: Likewise. By default `disease_deaths` or `deaths`, if the model has either.
        arguments: Those of `optimize`. Cost-effectiveness uses `spending` if it is given, and
            otherwise the whole cost. Figures are means over the draws, none of which is held out.

    Returns:
        Its `table` has `cost`, `spending`, `converged` and `feasible`; and `cases` (undiscounted),
        `cases_averted` and `cost_per_case_averted` against no change, and `icer_cases` against the
        next cheaper strategy on the efficient frontier (NaN off it, and for the cheapest). The
        same four are given for deaths.

    Examples:
        >>> cost = {"I": 1, "gamma^2": 100}
        >>> ask = {"horizon": 60, "controls": {"gamma": (0.2, 0.5)}, "cost": cost}
        >>> compared = sy.control.compare(sy.models.sir(), cases="infection", **ask)
        >>> compared.table["cost"].round().tolist()
        [4683.0, 1433.0, 1341.0]
    """
    request = Request.of(model, {"holdout": 0.0, **arguments})
    counted = counted_outputs(model, cases, deaths)
    extra = [*request.controls, *(name for names in counted.values() for name in names)]
    problem = ControlProblem(request, extra)
    together = optimum_of(problem)
    found = {"best constant": (problem, optimum_of(problem, problem.basis.held_constant()))}
    notes = []
    names = list(request.controls)
    for name in names if len(names) > 1 else ():
        try:
            alone = _with_only(problem, [name])
        except InputError as error:
            notes.append(f"'{name} alone' is left out. {error}")
        else:
            found[f"{name} alone"] = (alone, optimum_of(alone))
    # A restricted plan is open to the full search too, so must never beat it.
    for own, optimum in found.values():
        if optimum.cost < together.cost and own.controls.elements == problem.controls.elements:
            together = best([together, *search_from(problem, [problem.positions(optimum.levels)])])
    refuse_if_hopeless(together)
    found["all together" if len(names) > 1 else f"{names[0]} alone"] = (problem, together)

    rows = {NO_CHANGE: _unchanged(problem, together)}
    for name, (own, optimum) in found.items():
        rows[name] = _Row(optimum.audit, not optimum.failure, notes_on(own, optimum))
    notes += [f"{name!r}: {note}" for name, row in rows.items() for note in row.notes]
    table = _table(problem, together, list(rows.values()), counted)
    audits = {name: row.audit for name, row in rows.items()}
    return comparison_of(problem, "strategy", audits, table, notes)


def counted_outputs(model: Model, cases: Any, deaths: Any) -> dict[str, list[str]]:
    """The outputs that add up to the cases, and to the deaths."""
    structure = bind(model).system.structure
    if cases is None:
        cases = sorted(structure.equations.pathogens)
    if deaths is None:
        deaths = [name for name in ("disease_deaths", "deaths") if name in structure.counters][:1]
    counted = {}
    for effect, given in (("cases", cases), ("deaths", deaths)):
        names = dict.fromkeys([given] if isinstance(given, str) else given)
        for name in names:
            one_of("flow, group or pathogen", name, structure.counters)
        if names:
            counted[effect] = [f"total_cumulative_{name}" for name in names]
    return counted


def _unchanged(problem: ControlProblem, together: Optimum) -> _Row:
    idle = _with_only(problem, ())
    levels = np.tile(idle.low, (idle.basis.size, 1))
    found = audit(idle, levels, idle.draws, together.audit.totals)
    return _Row(found, True, faults(idle, found))


def _with_only(problem: ControlProblem, active: Collection[str]) -> ControlProblem:
    """The problem with the other controls left as the model has them.

    One that has a plain value is held there by equal bounds, so the compiled code serves again.
    """
    request = problem.request
    model = request.model.replace(parameters=problem.parameters)
    controls = {}
    for name, part in problem.controls.parts.items():
        if name in active:
            controls[name] = request.controls[name]
        elif part.whole.name in model.free_parameters:
            controls[name] = (np.asarray(part.take(model.defaults[part.whole.name])),) * 2
    kept = [c for c in request.constraints if active or not _is_sum(c)]
    if len(controls) < len(request.controls):
        # A sum with a scheduled or tied term changes over time, so it becomes a last limit.
        kept = [_as_limit(c) if isinstance(c, Sum) else c for c in sorted(kept, key=_is_sum)]
    changed = dataclasses.replace(request, controls=controls, constraints=kept, guess=None)
    return ControlProblem(changed, problem.extra_outputs)


def _is_sum(constraint: Constraint) -> bool:
    return isinstance(constraint, Sum)


def _as_limit(constraint: Sum) -> Limit:
    terms = dict(zip(constraint.controls, constraint.weights or (), strict=True))
    return Limit(terms, constraint.at_most, at_least=constraint.at_least)


def _table(
    problem: ControlProblem, together: Optimum, rows: list[_Row], counted: dict[str, list[str]]
) -> dict[str, Any]:
    totals = [row.audit.totals for row in rows]
    outputs = [mean_outputs(problem, row.audit) for row in rows]
    table: dict[str, Any] = {
        "cost": np.array([worst_mean(each[0], problem.request.worst_share) for each in totals])
    }
    if problem.tallies:
        table["spending"] = np.array([each[-1].mean() for each in totals])
    price = table.get("spending", table["cost"])
    feasible = np.array([_is_feasible(problem, together, row.audit) for row in rows])
    for effect, names in counted.items():
        counts = np.array([sum(each[name][-1] for name in names) for each in outputs])
        averted, noise = counts[0] - counts, 1e-6 * np.abs(counts).max()
        table[effect], table[f"{effect}_averted"] = counts, averted
        per_unit = (price - price[0]) / np.where(averted > noise, averted, np.nan)
        table[f"cost_per_{EFFECTS[effect]}_averted"] = per_unit
        options = feasible | (np.arange(len(rows)) == 0)
        table[f"icer_{effect}"] = icers(np.where(options, price, np.nan), averted, noise)
    return table | {"converged": [row.converged for row in rows], "feasible": feasible}


def _is_feasible(problem: ControlProblem, together: Optimum, found: Audit) -> bool:
    outputs = mean_outputs(problem, found)
    columns = [outputs[name].reshape(len(problem.times), -1) for name in problem.controls.parts]
    levels = np.concatenate(columns, axis=1)
    for constraint in problem.sums:
        values = levels @ sum_weights(constraint, problem.controls)
        (least, most), slack = ends(constraint), 1e-4 * np.abs(values).max()
        if values.min() < least - slack or values.max() > most + slack:
            return False
    return all(found.violation(side) <= side.tolerance for side in together.sides)
