"""Spreading independent tasks over cores, devices or a cluster."""

import collections
import contextvars
import functools
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from typing import Any, TypeVar

from .cluster import map_on_cluster
from .devices import cpu_for, using_cpu
from .settings import Settings

_SECONDS_BETWEEN_LOOKS = 0.2

Item = TypeVar("Item")
Value = TypeVar("Value")

_abandoned: contextvars.ContextVar[threading.Event | None] = contextvars.ContextVar(
    "abandoned", default=None
)


def map_tasks(
    task: Callable[[Item], Value], items: Iterable[Item], settings: Settings
) -> Iterator[Value]:
    """Yield `task(item)` for each item, in order, keeping only a few results in flight.

    Tasks should spend their time in compiled code, which releases the interpreter lock. For a
    cluster, the task and the items must be picklable.
    """
    if settings.client is not None:
        return map_on_cluster(
            functools.partial(_placed, task, settings.device), items, settings.client
        )
    placed = functools.partial(_placed, task, cpu_for(settings.device))
    if settings.cores == 1:
        return map(placed, items)
    return _map_on_threads(placed, items, settings.cores)


def stop_if_abandoned() -> None:
    """Called by a long task between its steps, so that Ctrl-C or an error ends it promptly."""
    event = _abandoned.get()
    if event is not None and event.is_set():
        raise futures.CancelledError


def _result_of(future: futures.Future[Any]) -> Any:
    """On Windows, Ctrl-C cannot interrupt a wait that has no time limit."""
    while not futures.wait([future], _SECONDS_BETWEEN_LOOKS).done:
        pass
    return future.result()


def _placed(task: Callable[[Any], Any], device: Any, item: Any) -> Any:
    with using_cpu(cpu_for(device)):
        return task(item)


def _map_on_threads(task: Callable[[Any], Any], items: Iterable[Any], count: int) -> Iterator[Any]:
    abandoned = threading.Event()
    pending: collections.deque[futures.Future[Any]] = collections.deque()
    pool = futures.ThreadPoolExecutor(count, "syndemic", _abandoned.set, (abandoned,))
    try:
        for item in items:
            pending.append(pool.submit(task, item))
            if len(pending) > 4 * count:
                yield _result_of(pending.popleft())
        while pending:
            yield _result_of(pending.popleft())
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)
