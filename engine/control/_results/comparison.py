"""Several plans side by side."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._base.errors import warn
from ..._results.result import Result
from .._problem.problem import ControlProblem
from .._search.audit import Audit
from .._search.evidence import common_attrs, coordinates
from .plan import CONTROL, group_of

_COLUMN = "table_"


class Comparison(Result):
    """Plans along one axis: `strategy` from `compare`, or `weight` from `trade_off`.

    `comparison["I"]` is an output under each plan, averaged over any draws.
    """

    @property
    def table(self) -> pd.DataFrame:
        """One row for each plan."""
        return group_of(self.dataset, _COLUMN, "columns").to_dataframe()

    @functools.cached_property
    def controls(self) -> xr.Dataset:
        """Each control under each plan, at the output times."""
        return group_of(self.dataset, CONTROL, "controls")

    def __repr__(self) -> str:
        heading = f"Plans for {self.attrs['model']}, each with its {self.attrs['objective']}"
        table = self.table.to_string(float_format="{:.6g}".format, na_rep="-")
        return "\n".join([heading, table, *(f"Note: {note}" for note in self.notes)])


def mean_outputs(problem: ControlProblem, audit: Audit) -> dict[str, np.ndarray]:
    """Each recorded output over (time, its own axes), averaged over the draws."""
    return problem.dynamics.recorded.unpack(audit.outputs.mean(axis=-1))


def comparison_of(
    problem: ControlProblem,
    axis: str,
    audits: Mapping[Any, Audit],
    table: Mapping[str, Sequence[Any] | np.ndarray],
    notes: Sequence[str],
) -> Comparison:
    """`problem` must record its controls among its outputs. The notes are also warnings."""
    notes = [*problem.notes, *notes]
    if unused := problem.held_out.shape[1]:
        notes.append(
            f"holdout keeps {unused:,} of the draws back, and only control.optimize tests a plan "
            "on them. They are unused here: leave holdout out to use every draw."
        )
    flat = np.array([audit.outputs.mean(axis=-1) for audit in audits.values()])
    recorded = problem.dynamics.recorded.variables(flat, axis, "time")
    variables: dict[str, Any] = {name: recorded[name] for name in problem.shown}
    variables |= {CONTROL + name: recorded[name] for name in problem.controls.parts}
    variables |= {_COLUMN + name: (axis, np.asarray(column)) for name, column in table.items()}
    attrs = common_attrs(problem, "comparison", notes) | {"axis": axis, "columns": "\n".join(table)}
    warn(*notes)
    return Comparison(xr.Dataset(variables, {axis: list(audits), **coordinates(problem)}, attrs))
