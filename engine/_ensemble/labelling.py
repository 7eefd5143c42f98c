"""An evaluation as a labelled dataset."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from .._base.status import Status, count_statuses, status_attrs
from .draws import Draws
from .evaluator import Evaluation, Evaluator


def labelled(evaluator: Evaluator, evaluation: Evaluation, draws: Draws, kind: str) -> xr.Dataset:
    """The outputs and `status`, with each draw's parameters as coordinates.

    Without varied parameters there is no `draw` axis.
    """
    variables: dict[str, Any] = {}
    coords: dict[str, Any] = {}
    for output, values in zip(
        evaluator.outputs, evaluator.values(evaluation).values(), strict=True
    ):
        time = ("time",) if evaluator.has_time(output.name) else ()
        variables[output.name] = (("draw", *time, *output.field.dims), values)
        coords |= output.field.coords | dict.fromkeys(time, evaluator.time_labels)
    variables |= evaluator.references
    variables["status"] = ("draw", evaluation.status, status_attrs())
    taken = {"draw", "time", *variables, *coords}
    for name, column in zip(draws.names, draws.columns(0, draws.size), strict=True):
        coords[f"parameter_{name}" if name in taken else name] = ("draw", column)
    attrs = {"kind": kind, **evaluator.attrs(), "retried": evaluation.retried}
    attrs["failures"] = evaluator.describe_failures(count_statuses(evaluation.status))
    if not draws.names:
        return xr.Dataset(variables, coords, attrs).isel(draw=0)
    return xr.Dataset(variables, coords | {"draw": np.arange(draws.size)}, attrs)


def warn_of_caveats(
    evaluator: Evaluator, status: np.ndarray, draws: Draws, answers: Sequence[int] = ()
) -> None:
    """One warning for each note, and one that counts the failed draws by cause."""
    status = np.where(np.isin(status, answers), 0, status)
    failures, detail = evaluator.describe_failures(count_statuses(status)), ""
    first = int(np.argmax(status != 0)) if failures else 0
    named = (Status.NEGATIVE_FLOW, Status.NEGATIVE_STATE, Status.OUT_OF_BOUNDS)
    if failures and status[first] in named:
        detail = evaluator.complaint(draws.columns(first, first + 1)[:, 0]) or ""
    consequence = f"They are NaN; see 'status'. The first is draw {first}. {detail}"
    evaluator.warn(failures, consequence.strip())
