"""The value of a parameter at which an output reaches a target, such as R0 = 1."""

from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
import xarray as xr

from ..._base.calls import analysis
from ..._base.checks import finite_number
from ..._base.errors import InputError, SolveError, warn
from ..._base.status import Status, count_statuses, status_attrs
from ..._ensemble.counting import RunOptions
from ..._ensemble.draws import DrawTable, as_draws, blank_draws
from ..._ensemble.evaluator import Evaluator
from ..._model.model import Model, bind
from .bifurcation import checked_span

_SCANNED = 64
_SHARE_OF_A_CELL = 1e-13


class NoCrossingError(InputError):
    """The output stays on one side of its target, which a report gives as a finding."""


@analysis("Searching")
def critical_value(
    model: Model,
    parameter: str,
    span: tuple[float, float],
    *,
    output: str = "R0",
    target: float = 1.0,
    time: Any = None,
    parameters: Mapping[str, Any] | None = None,
    draws: Any = None,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """The value of one parameter at which an output equals a target: by default, R0 = 1.

    Args:
        model: From `sy.Model`, or a built-in one.
        parameter: The one to vary; ties follow it.
        span: Where to look, `(low, high)`. It is scanned at 64 values; of several crossings the
            lowest is given, with a warning.
        output: Any output that is one number, such as `R0_TB`, `invasion_HIV` or
            `endemic_prevalence`.
        target: The value that the output is to have.
        time: When to read an output that changes over time.
        parameters, draws, options: As for `simulate`.

    Returns:
        `value`; `rising`, True if the output passes its target upwards as the parameter grows; and
        `status`; over (draw) if `draws` is given. A draw with no crossing is NaN, with the status
        `NO_CROSSING`. Without draws, that is an error.

    Examples:
        >>> round(sy.critical_value(sy.models.sir(), "beta", (0.1, 0.5))["value"].item(), 3)
        0.2
    """
    from scipy.optimize import elementwise

    table, target = as_draws(model, draws), finite_number("target", target)
    times = None if time is None else [bind(model).clock.time("time", time)]
    names = (parameter, *table.names)
    evaluator = Evaluator.of(
        model, [output], times, parameters, blank_draws(names, _SCANNED * table.size), options
    )
    if evaluator.outputs[0].field.dims:
        raise InputError(f"{output!r} is an array. Name one element of it, or total_{output}.")
    scan = np.linspace(*checked_span(evaluator.binding, parameter, span), _SCANNED)
    others = table.columns(0, table.size)

    def excess(values: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The output less its target, and the status, for each value and the draw in its row."""
        columns = np.vstack([values.ravel(), others[:, rows.ravel()]])
        evaluation = evaluator.run(DrawTable(names, columns))
        found = evaluator.values(evaluation)[output].reshape(values.shape)
        return found - target, evaluation.status.reshape(values.shape)

    rows = np.arange(table.size)
    scanned, codes = excess(*np.meshgrid(scan, rows))
    notes = list(evaluator.notes)
    known = np.isfinite(scanned)
    crossed = (np.sign(scanned[:, :-1]) != np.sign(scanned[:, 1:])) & known[:, :-1] & known[:, 1:]
    # Landing exactly on the target ends one interval and begins the next.
    crossed[:, 1:] &= scanned[:, 1:-1] != 0
    first = np.argmax(crossed, axis=1)
    before, after = scanned[rows, first], scanned[rows, first + 1]
    status = np.where(known.any(axis=1), Status.NO_CROSSING, codes.max(axis=1))
    status = np.where(crossed.any(axis=1), 0, status).astype(np.int8)
    if draws is None and status[0]:
        raise _no_crossing(output, target, parameter, scan, scanned[0], Status(status[0]))

    def recorded_excess(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        rows = rows.astype(int)
        gaps, codes = excess(values, rows)
        status[rows] = np.where(status[rows] == 0, codes, status[rows])
        return gaps

    value, gap = np.full((2, table.size), np.nan)
    if (wanted := rows[status == 0]).size:
        root = elementwise.find_root(
            recorded_excess,
            (scan[first[wanted]], scan[first[wanted] + 1]),
            args=(wanted,),
            tolerances={"xatol": _SHARE_OF_A_CELL * (scan[1] - scan[0])},
        )
        # Not `root.x`, which is NaN if the solver's error moves a crossing just out of its cell.
        nearer = np.argmin(np.abs(root.f_bracket), axis=0)
        value[wanted], gap[wanted] = (np.choose(nearer, e) for e in (root.bracket, root.f_bracket))

    if np.any(crossed.sum(axis=1) > 1):
        notes.append(f"{output} passes {target:g} more than once; the lowest crossing is given.")
    if np.any((status == 0) & (np.abs(gap) > 1e-3 * np.abs(after - before))):
        notes.append(f"{output} jumps across {target:g} without equalling it; the jump is given.")
    if failures := evaluator.describe_failures(count_statuses(status)):
        notes.append(f"{failures} They are NaN; see 'status'.")
    warn(*notes)
    attrs = {"kind": "critical_value", **evaluator.attrs(), "notes": "\n".join(notes)}
    result = xr.Dataset(
        {
            "value": ("draw", np.where(status == 0, value, np.nan)),
            "rising": ("draw", (status == 0) & (after > before)),
            "status": ("draw", status, status_attrs()),
        },
        {name: ("draw", column) for name, column in zip(table.names, others, strict=True)},
        attrs | {"parameter": parameter, "output": output, "target": target},
    )
    return result.isel(draw=0) if draws is None else result.assign_coords(draw=rows)


def _no_crossing(
    output: str, target: float, parameter: str, scan: np.ndarray, gaps: np.ndarray, status: Status
) -> Exception:
    where = f"for {parameter!r} from {scan[0]:g} to {scan[-1]:g}"
    if status != Status.NO_CROSSING:
        return SolveError(f"{output} is undefined {where}: {status.advice}.")
    least, most = np.nanmin(gaps) + target, np.nanmax(gaps) + target
    defined = "" if np.isfinite(gaps).all() else " where it is defined"
    return NoCrossingError(
        f"{output} does not pass {target:g} {where}: it lies between {least:.4g} and "
        f"{most:.4g}{defined}. Widen the range, or choose another parameter or output."
    )
