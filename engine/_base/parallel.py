"""Spreading independent tasks over the cores."""

import collections
import contextvars
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import TypeVar

from .settings import Settings

Item = TypeVar("Item")
Value = TypeVar("Value")

_abandoned: contextvars.ContextVar[threading.Event | None] = contextvars.ContextVar(
    "abandoned", default=None
)


def map_tasks(
    task: Callable[[Item], Value], items: Iterable[Item], settings: Settings
) -> Iterator[Value]:
    """Yield `task(item)` for each item, in order, keeping only a few results in flight.

    Tasks should spend their time in compiled code, which releases the interpreter lock.
    """
    if settings.cores == 1:
        yield from map(task, items)
        return
    abandoned = threading.Event()
    pending: collections.deque[Future[Value]] = collections.deque()
    pool = ThreadPoolExecutor(settings.cores, "syndemic", _abandoned.set, (abandoned,))
    try:
        for item in items:
            pending.append(pool.submit(task, item))
            if len(pending) > 4 * settings.cores:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)


def stop_if_abandoned() -> None:
    """Called by a long task between its steps, so that Ctrl-C or an error ends it promptly."""
    event = _abandoned.get()
    if event is not None and event.is_set():
        raise CancelledError
