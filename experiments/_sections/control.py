"""[control]: an optimal plan, beside simpler strategies."""

from typing import Any, Literal

import pandas as pd
import pydantic

import syndemic as sy
from syndemic import InputError
from syndemic._toolkit import as_draws, in_words, listed
from syndemic._toolkit.studies import (
    EFFECTS,
    NO_CHANGE,
    OVER_TIME,
    ControlProblem,
    Request,
    bind,
    counted_outputs,
    find,
    resolve_outputs,
)

from .._report.chapter import Chapter, number, tidy
from .._study.schema import StudyTable
from .._study.sources import load_object
from .._study.study import Study
from ._section import Sampling, Section

Cost = Any
"""A table of weights by name, one output's name, or "file.py:name"."""

_COSTS = ("cost", "spending", "terminal_cost")
_OPTIONS = ("rtol", "atol", "max_steps", "max_step", "threads", "progress", "device")
_AS_GIVEN = {
    *("horizon", "start", "controls", "discount", "intervals", "interpolation"),
    *("worst_share", "holdout", "starts", "tolerance", "max_iterations"),
}


class Sum(StudyTable):
    controls: list[str]
    at_most: float | None = None
    at_least: float | None = None
    weights: list[Any] | None = None


class Budget(StudyTable):
    spending: Cost
    at_most: float
    tolerance: float | None = None


class Limit(StudyTable):
    output: Cost
    at_most: float | None = None
    at_least: float | None = None
    tolerance: float | None = None


class Control(Section, Sampling):
    """Keys that are left out take the defaults of `control.optimize`."""

    order = 70

    horizon: float
    start: Any = None
    controls: dict[str, list[Any]]
    cost: Cost = None
    spending: Cost = None
    terminal_cost: Cost = None
    discount: float | None = None
    intervals: int | None = None
    interpolation: Literal["constant", "linear"] | None = None
    sums: list[Sum] = pydantic.Field([])
    budgets: list[Budget] = pydantic.Field([])
    limits: list[Limit] = pydantic.Field([])
    n: pydantic.PositiveInt = 128
    worst_share: float | None = None
    holdout: float | None = None
    outputs: list[str] | None = None
    starts: int | None = None
    tolerance: float | None = None
    max_iterations: int | None = None
    compare: bool = True
    cases: str | list[str] | None = None
    deaths: str | list[str] | None = None
    weights: list[pydantic.NonNegativeFloat] = pydantic.Field([])
    """The weights of the spending, for a trade-off."""

    def check(self, study: Study) -> None:
        self.check_draws(study)
        if self.weights and self.spending is None:
            raise InputError("weights multiply the spending. Give spending too.")
        arguments = self._arguments(study)
        if self.needs_fit(study):
            arguments.pop("worst_share", None)
        else:
            arguments["draws"], _ = self._without_controls(study.model, self.sample(study))
        ControlProblem(Request.of(study.model, arguments))
        counted_outputs(study.model, self.cases, self.deaths)

    def run(self, study: Study) -> Chapter:
        model = study.model
        draws, dropped = self._without_controls(model, self.sample(study))
        arguments = self._arguments(study) | {"draws": draws}
        plan = sy.control.optimize(model, **arguments)
        chapter = _planned(plan)
        if draws is not None:
            count = len(next(iter(draws.values())))
            chapter.method += f" One plan serves for {self.described(study, count)}."
        chapter.notes += self.notes_on_draws(study)
        if dropped:
            chapter.notes.append(f"The draws of {listed(dropped)} are unused: they are controls.")
        # Only the plan is tested on held-out draws.
        arguments.pop("holdout", None)
        if self.compare:
            compared = sy.control.compare(model, cases=self.cases, deaths=self.deaths, **arguments)
            _add_strategies(chapter, compared)
        if self.weights:
            _add_trade_off(chapter, sy.control.trade_off(model, self.weights, **arguments))
        return chapter

    def _arguments(self, study: Study) -> dict[str, Any]:
        def read(cost: Cost) -> Cost:
            is_code = isinstance(cost, str) and ".py" in cost
            return load_object(cost, study.folder) if is_code else cost

        constraints = [
            *(sy.control.Sum(**dict(c)) for c in self.sums),
            *(sy.control.Budget(**dict(c) | {"spending": read(c.spending)}) for c in self.budgets),
            *(sy.control.Limit(**dict(c) | {"output": read(c.output)}) for c in self.limits),
        ]
        rate = study.counting.get("discount")
        known = resolve_outputs(bind(study.model), study.outputs)
        return {
            **{key: value for key, value in study.options.items() if key in _OPTIONS},
            **study.reference_backend,
            **({"discount": rate} if isinstance(rate, float) else {}),
            **self.model_dump(include=_AS_GIVEN, exclude_none=True),
            **{key: read(getattr(self, key)) for key in _COSTS},
            "constraints": constraints,
            "outputs": self.outputs or [o.name for o in known if o.kind in OVER_TIME] or None,
            "seed": study.seed,
        }

    def _without_controls(self, model: sy.Model, draws: Any) -> tuple[Any, list[str]]:
        """The draws less the columns that the plan overrides, and those columns' names."""
        table = as_draws(model, draws)
        quantities = bind(model).quantities
        known = [name for name in self.controls if name.partition("[")[0] in quantities]
        controlled = {element for name in known for element in find(quantities, name).elements}
        dropped = [n for n in table.names if set(find(quantities, n).elements) <= controlled]
        columns = zip(table.names, table.columns(0, table.size), strict=True)
        return {name: column for name, column in columns if name not in dropped} or None, dropped


def _planned(plan: Any) -> Chapter:
    attrs, times, plot = plan.attrs, plan["time"].values, sy.control.plot
    verdict = "The plan, a local optimum," if plan.converged else "The plan DID NOT CONVERGE. It"
    evidence = {
        "converged": "yes" if plan.converged else "NO",
        f"{attrs['objective']}, by an accurate solve": f"{plan.cost:,.7g}",
        f"the same on the optimiser's {attrs['steps']:,} steps": f"{attrs['mesh_cost']:,.7g}",
        "first-order residual": f"{plan.residual:.1e}",
        "iterations": f"{attrs['iterations']:,}",
        "starts": str(plan["start_cost"].size),
    }
    spread = ": medians with 95% bands" if "draw" in plan.dataset.dims else ""
    chapter = Chapter(
        "Optimal control",
        [f"{verdict} brings the {attrs['objective']} to {number(plan.cost, 4)}."],
        f"The plan sets {listed(in_words(str(name)) for name in plan.controls)}. Each is piecewise "
        f"{attrs['interpolation']} on {attrs['intervals']} intervals from time {times[0]:g} to "
        f"{times[-1]:g}. The plan was found by gradient descent, so a better one may exist far "
        "from it.",
        figures={
            "control": (plot.controls(plan), "The level of each control over time."),
            "control_outcomes": (plot.outcomes(plan), f"Outputs under the plan{spread}."),
        },
        shown={"Evidence": pd.DataFrame(list(evidence.items()), columns=["check", "result"])},
        tables={"control": tidy(plan.controls).assign(converged=plan.converged)},
        results={"control": plan},
    )
    if len(plan.constraints):
        chapter.shown["Constraints"] = plan.constraints.reset_index()
    if (tested := plan.validation) is not None:
        chapter.shown["Cost on held-out draws"] = tested.reset_index()
        own, rival = (row for _, row in tested.iterrows())
        figure = tested.columns[int("worst" in attrs["objective"])]
        chapter.findings.append(
            f"On {attrs['held_out']:,} draws that it was not made for, its cost ({figure}) is "
            f"{number(own[figure], 5)}, against {number(rival[figure], 5)} for the plan made for "
            "the mean parameters."
        )
    return chapter


def _add_strategies(chapter: Chapter, comparison: Any) -> None:
    table, plot = comparison.table, sy.control.plot
    full, effects = table.iloc[-1], [effect for effect in EFFECTS if effect in table]
    changes = [
        f"{'averts' if (count := full[f'{e}_averted']) >= 0 else 'adds'} {number(abs(count))} {e}"
        for e in effects
    ]
    chapter.findings.append(
        f"With no change the cost is {number(table['cost'][NO_CHANGE], 4)}"
        + ("" if table["feasible"][NO_CHANGE] else ", and a constraint is broken")
        + (f"; against that, the plan {' and '.join(changes)}" if changes else "")
        + ("." if full["converged"] else " (not converged).")
    )
    chapter.method += (
        " An ICER is the extra price per case or death averted over the next cheaper strategy on "
        "the efficient frontier; it is undefined for the cheapest and for those off the frontier."
    )
    whole = [name for name in ("cost", "spending", "converged", "feasible") if name in table]
    chapter.shown["Strategies"] = _headed(table[whole])
    for effect in effects:
        own = [name for name in table if EFFECTS[effect] in name] + ["converged"]
        chapter.shown[f"Strategies by {effect}"] = _headed(table[own])
    chapter.tables["control_strategies"] = table.reset_index()
    chapter.results["control_strategies"] = comparison
    chapter.figures["control_strategies"] = (
        plot.outcomes(comparison),
        "The outputs under each strategy.",
    )
    if effects:
        caption = "Against no change. The line is the efficient frontier."
        chapter.figures["control_effectiveness"] = (plot.cost_effectiveness(comparison), caption)


def _add_trade_off(chapter: Chapter, curve: Any) -> None:
    table = chapter.tables["control_trade_off"] = curve.table.reset_index()
    chapter.shown["Optimum at each weight of the spending"] = table
    chapter.results["control_trade_off"] = curve
    caption = "The rest of the cost against the spending, as the weight of the spending varies."
    chapter.figures["control_trade_off"] = (sy.control.plot.trade_off(curve), caption)


def _headed(table: pd.DataFrame) -> pd.DataFrame:
    return table.reset_index().rename(
        columns=lambda n: n.replace("_", " ").replace("icer", "ICER,")
    )
