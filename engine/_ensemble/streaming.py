"""Summarising an ensemble as it is solved."""

import functools
import json
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import xarray as xr

from .._base.calls import analysis
from .._base.errors import InputError
from .._base.files import PathLike
from .._base.progress import progress_bar
from .._base.status import count_statuses, with_every_status
from .._model.model import Model
from .._numerics.blocks import side_by_side
from .._results.checkpoint import checkpoint
from . import sketch
from .blockwise import of_each_block
from .counting import RunOptions
from .draws import Draws, DrawTable, as_draws, blank_draws
from .evaluator import Evaluation, Evaluator
from .identity import identity_of
from .labelling import labelled
from .summaries import QUANTILES, checked_quantiles, labelled_summary


@analysis("Solving")
def summarize(
    model: Model,
    times: Any = None,
    *,
    draws: Any,
    parameters: Mapping[str, Any] | None = None,
    outputs: str | Sequence[str] | None = None,
    quantiles: Sequence[float] = QUANTILES,
    store: PathLike | None = None,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """`bands(simulate(...))` without keeping the trajectories, so that memory stays flat.

    Args:
        model: From `sy.Model`, or a built-in one.
        draws: Best a design, whose draws are made block by block and never all held.
        store: A folder for the running sums, from which an interrupted call resumes.
        times, parameters, outputs, options: As for `simulate`.
        quantiles: The levels to give, between 0 and 1.

    Returns:
        As from `bands`. Means and standard deviations are exact. Each quantile q lies between the
        exact ones at q - e and q + e, where e is `attrs["quantile_error"]`.

    Examples:
        >>> draws = sy.sensitivity.design({"beta": (0.4, 0.6)}, 256)
        >>> summary = sy.summarize(sy.models.sir(), [20], draws=draws, outputs="I")
        >>> round(summary["I_mean"].item())
        179
    """
    levels = checked_quantiles(quantiles)
    table = as_draws(model, draws)
    if not table.names or not table.size:
        raise InputError("summarize needs some draws.")
    evaluator = Evaluator.of(model, outputs, times, parameters, table, options)
    return summarized(evaluator, table, levels, store)


def summarized(
    evaluator: Evaluator, table: Draws, levels: np.ndarray, store: PathLike | None
) -> xr.Dataset:
    sketch.require_room(evaluator.numbers_per_draw, evaluator.block, evaluator.settings.cores)
    evaluator.check(table)
    edges, total, statuses, retried = _accumulate(evaluator, table, store)
    failures = evaluator.describe_failures(statuses)
    evaluator.warn(failures, "The summary leaves their NaN values out, and may be biased.")
    none = blank_draws(table.names)
    template = labelled(evaluator, evaluator.allocate(0), none, "bands").drop_vars("status")
    found = sketch.summary(total, edges, levels)
    summary = labelled_summary(template, levels, found)
    counted = {"draws": table.size, "left_out": int(statuses[1:].sum()), "retried": int(retried)}
    errors = {"failures": failures, "quantile_error": found.error}
    return summary.assign_attrs({**template.attrs, **counted, **errors})


def _accumulate(evaluator: Evaluator, draws: Draws, store: PathLike | None) -> tuple[Any, ...]:
    """The edges, the tally of all draws, the count of each status, and the count of retries."""
    settings, block = evaluator.settings, evaluator.block
    with (
        checkpoint(store, lambda: identity_of(evaluator, draws, "summarize", block=block)) as kept,
        progress_bar("Solving", draws.size, settings.progress) as advance,
    ):
        saved = kept.state
        edges = saved["edges"] if saved else _pilot_edges(evaluator, draws)
        total = sketch.Tally(*(saved[name] for name in sketch.Tally._fields)) if saved else None
        statuses = with_every_status(saved.get("statuses", []))
        evaluator.take_notes(json.loads(str(saved.get("notes", "{}"))))
        retried, done = saved.get("retried", 0), int(statuses.sum())
        advance(done)
        rest, make = range(done, draws.size, block), functools.partial(_tally, edges)
        for part, counts, rescued, notes in of_each_block(evaluator, draws, rest, make):
            total = part if total is None else total.merged(part)
            statuses, retried = statuses + counts, retried + rescued
            evaluator.take_notes(notes)
            progress = {
                "statuses": statuses,
                "retried": retried,
                "notes": json.dumps(evaluator.found),
            }
            kept.keep(edges=edges, **progress, **total._asdict())
            advance(int(counts.sum()))
    return edges, total, statuses, retried


def _pilot_edges(evaluator: Evaluator, draws: Draws) -> np.ndarray:
    columns = [draws.columns(rows.start, rows.stop) for rows in sketch.pilot_batches(draws.size)]
    pilot = evaluator.run(DrawTable(draws.names, np.hstack(columns)), "Pilot")
    return sketch.edges_from(_cells(evaluator, pilot))


def _tally(edges: np.ndarray, evaluator: Evaluator, evaluation: Evaluation, _: Any) -> Any:
    counted = sketch.tally(_cells(evaluator, evaluation), edges)
    return counted, count_statuses(evaluation.status), evaluation.retried, evaluation.notes


def _cells(evaluator: Evaluator, evaluation: Evaluation) -> np.ndarray:
    return side_by_side(evaluator.values(evaluation).values())
