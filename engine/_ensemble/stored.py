"""Evaluating draws into a store."""

from typing import Any

import numpy as np
import xarray as xr

from .._base.errors import InputError
from .._base.files import PathLike
from .._base.machine import require_disk
from .._base.progress import progress_bar
from .._base.status import count_statuses, with_every_status
from .._results.blocks import DRAWN, DRAWN_NAMES, BlockStore, open_store
from .._results.manifest import claim
from .blockwise import of_each_block
from .draws import Draws, blank_draws
from .evaluator import Evaluation, Evaluator
from .identity import identity_of
from .labelling import labelled


def run_into(
    store: PathLike, evaluator: Evaluator, draws: Draws, kind: str = "simulation"
) -> xr.Dataset:
    """Evaluate whichever blocks the store lacks, and open it."""
    if not draws.names or not draws.size:
        raise InputError("A store holds an ensemble: give some draws=. Save one run with sy.save.")
    evaluator.check(draws)
    block = evaluator.block
    template = _template(evaluator, draws, kind)
    with claim(store, identity_of(evaluator, draws, "simulate", block=block)) as folder:
        blocks = BlockStore(folder, template, draws.size, block)
        done = blocks.receipts()
        missing = [start for start in range(0, draws.size, block) if start not in done]
        left = sum(min(block, draws.size - start) for start in missing)
        require_disk(8 * left * (evaluator.numbers_per_draw + len(draws.names)), folder)
        results = of_each_block(evaluator, draws, missing, _block)
        with progress_bar("Solving", draws.size, evaluator.settings.progress) as advance:
            advance(draws.size - left)
            for start, (values, receipt) in zip(missing, results, strict=True):
                blocks.write(start, values, receipt)
                advance(len(values["status"]))
        receipts = [receipt for _, receipt in sorted(blocks.receipts().items())]
        for receipt in receipts:
            evaluator.take_notes(receipt.get("notes", {}))
        counts = np.sum([with_every_status(receipt["statuses"]) for receipt in receipts], axis=0)
        retried = sum(receipt["retried"] for receipt in receipts)
        outcome = {"retried": retried, "failures": evaluator.describe_failures(counts)}
        blocks.finish({**template.attrs, **evaluator.attrs(), **outcome})
        return open_store(folder)


def _block(evaluator: Evaluator, evaluation: Evaluation, drawn: np.ndarray) -> tuple[Any, Any]:
    values = {**evaluator.values(evaluation), "status": evaluation.status, DRAWN: drawn.T}
    statuses = count_statuses(evaluation.status).tolist()
    return values, {"retried": evaluation.retried, "statuses": statuses, "notes": evaluation.notes}


def _template(evaluator: Evaluator, draws: Draws, kind: str) -> xr.Dataset:
    none = blank_draws(draws.names)
    empty = labelled(evaluator, evaluator.allocate(0), none, kind).drop_vars("draw")
    drawn = [name for name, values in empty.coords.items() if values.dims == ("draw",)]
    packed = empty.drop_vars(drawn).assign({DRAWN: (("draw", DRAWN_NAMES), none.values.T)})
    return packed.assign_coords({DRAWN_NAMES: drawn})
