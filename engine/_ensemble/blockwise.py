"""Evaluating blocks of draws, and keeping only what is made of each."""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from .._base.parallel import map_tasks
from .batches import Batch, batches
from .draws import Draws, DrawTable
from .evaluator import Evaluation, Evaluator

Made = TypeVar("Made")

Make = Callable[[Evaluator, Evaluation, np.ndarray], Made]
"""From a block's evaluation and its draws, (name, draw)."""


def of_each_block(
    evaluator: Evaluator, draws: Draws, starts: Sequence[int], make: Make[Made]
) -> Iterator[Made]:
    """For the blocks that begin at `starts`, in order. A device solves many at once."""
    block, numbers = evaluator.block, evaluator.numbers_per_draw
    count = evaluator.settings.task_length(len(starts) * block, numbers, block) // block
    groups = (
        list(batches(draws, starts[at : at + count], block)) for at in range(0, len(starts), count)
    )
    task = functools.partial(_of_group, evaluator, make)
    return itertools.chain.from_iterable(map_tasks(task, groups, evaluator.settings))


def _of_group(evaluator: Evaluator, make: Make[Made], group: list[Batch]) -> list[Made]:
    columns = np.hstack([draws.columns(start, stop) for draws, start, stop in group])
    table, block = DrawTable(group[0].draws.names, columns), evaluator.block
    whole, starts = evaluator.over(Batch(table, 0, table.size)), range(0, table.size, block)
    parts = [whole.part(at, at + block) for at in starts]
    parts[0].add(whole)
    return [
        make(evaluator, p, table.columns(at, at + block))
        for at, p in zip(starts, parts, strict=True)
    ]
