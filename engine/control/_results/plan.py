"""The result of an optimisation."""

import functools
import json
from collections.abc import ItemsView
from typing import Any

import pandas as pd
import xarray as xr

from ..._base.errors import InputError
from ..._model.schedules import Interpolated, LinesFrom, Ramp, Schedule, Steps
from ..._results.result import Result

CONTROL = "control_"
ADJOINT = "adjoint_"


class Plan(Result):
    """Controls over time that are a local optimum, with the evidence for that.

    `plan["I"]` is an output under the plan. Give the plan to `simulate` as `parameters=plan`.
    """

    @property
    def cost(self) -> float:
        """The cost by an accurate adaptive solve. With draws, their mean or worst-share mean."""
        return float(self.attrs["cost"])

    @functools.cached_property
    def controls(self) -> xr.Dataset:
        """Each control over (time, its own axes). A constant piece is listed at its start."""
        return group_of(self.dataset, CONTROL, "controls").rename(knot="time")

    @property
    def schedules(self) -> dict[str, Schedule]:
        """The controls as `Steps` or straight lines. The last level holds after the horizon.

        Before a plan that has a history, each control is as the model has it.
        """
        times = self["knot"].values
        levels = {str(name): control.values for name, control in self.controls.items()}
        if self.attrs.get("has_history"):
            kind = LinesFrom if self.attrs["interpolation"] == "linear" else Steps
            return {name: kind(list(times), list(v)) for name, v in levels.items()}
        if self.attrs["interpolation"] == "linear":
            return {name: Interpolated(list(times), list(v)) for name, v in levels.items()}
        return {name: Steps(list(times), [v[0], *v]) for name, v in levels.items()}

    def items(self) -> ItemsView[str, Any]:
        """The schedules, with the `parameters` that they were made for."""
        schedules, given = self.schedules, json.loads(self.attrs["parameters"])
        for name in given.keys() & schedules.keys() if self.attrs.get("has_history") else ():
            raise InputError(
                f"This plan's history has its own value of {name!r}. Set that first, with "
                "model.replace(parameters=...), and then give parameters=plan.schedules."
            )
        fixed = {name: _restored(name, v) for name, v in given.items() if name not in schedules}
        return (fixed | schedules).items()

    @property
    def converged(self) -> bool:
        """Whether the residual, the constraints and the mesh are all within their tolerances."""
        return not self.attrs["failure"]

    @property
    def residual(self) -> float:
        """The first-order residual: 0 where Pontryagin's minimum condition holds on the mesh."""
        return float(self.attrs["residual"])

    @property
    def violation(self) -> float:
        """The most by which any constraint is exceeded, in its own units; 0 if none is."""
        return float(self["constraint_violation"].values.max(initial=0.0))

    @property
    def constraints(self) -> pd.DataFrame:
        """For each constraint, its `extreme` value, its `violation` and its `tolerance`."""
        columns = {n: self[f"constraint_{n}"].values for n in ("extreme", "violation", "tolerance")}
        return pd.DataFrame(columns, pd.Index(lines(self.attrs["constraints"]), name="constraint"))

    @property
    def adjoints(self) -> xr.Dataset:
        """For each compartment, what one more person in it at each time adds to the cost.

        These are Pontryagin's costates for H = cost + adjoints . dx/dt, in present value.
        """
        return group_of(self.dataset, ADJOINT, "compartments")

    @property
    def validation(self) -> pd.DataFrame | None:
        """This plan and the one made for the mean parameters, on draws that neither has seen."""
        if "validation" not in self.dataset:
            return None
        return self["validation"].to_pandas().rename_axis(columns=None)  # type: ignore[call-overload]

    def __repr__(self) -> str:
        attrs, times = self.attrs, self["time"].values
        verdict = "a local optimum" if self.converged else "NOT CONVERGED"
        rows = [
            f"Plan for {attrs['model']} from time {times[0]:g} to {times[-1]:g}: {verdict}",
            f"  {attrs['objective']}: {self.cost:.7g} "
            f"({attrs['mesh_cost']:.7g} on the optimiser's {attrs['steps']:,} steps)",
            f"  residual {self.residual:.1e} after {attrs['iterations']:,} iterations",
        ]
        if "spending" in attrs:
            rows.insert(2, f"  spending: {attrs['spending']:.7g}")
        if self["start_cost"].size > 1:
            costs = self["start_cost"].values
            rows.append(
                f"  {len(costs)} starts ended between {min(costs):.7g} and {max(costs):.7g}"
            )
        rows += [
            f"  {name}: from {float(control.min()):.4g} to {float(control.max()):.4g}, "
            f"piecewise {attrs['interpolation']} on {attrs['intervals']} intervals"
            for name, control in self.controls.items()
        ]
        rows += [
            f"  {name}: reaches {row.extreme:.7g}"
            + (f" (tolerance {row.tolerance:.2g})" if row.tolerance else "")
            for name, row in self.constraints.iterrows()
        ]
        if (table := self.validation) is not None:
            rows.append(f"  on {attrs['held_out']:,} held-out draws, the plan made for:")
            text = table.rename_axis(index=None).to_string(float_format="{:.6g}".format)
            rows += [f"    {line}" for line in text.splitlines()]
        return "\n".join([*rows, *(f"  Note: {note}" for note in self.notes)])


def _restored(name: str, saved: Any) -> Any:
    """A parameter's value or schedule, from its description."""
    if '"tied"' in json.dumps(saved):
        raise InputError(
            f"This plan was made with a function for {name!r}, which a plan cannot hold. "
            "Give parameters={**yours, **plan.schedules}."
        )
    for kind in (Steps, Interpolated, Ramp, LinesFrom):
        if isinstance(saved, dict) and list(saved) == [kind.__name__]:
            return kind(**saved[kind.__name__])
    return saved


def group_of(dataset: xr.Dataset, prefix: str, listing: str) -> xr.Dataset:
    """The variables that the attribute `listing` names, without their `prefix`."""
    names = {prefix + name: name for name in lines(dataset.attrs[listing])}
    return dataset[list(names)].rename(names).drop_attrs(deep=False)


def lines(text: str) -> list[str]:
    return text.split("\n") if text else []
