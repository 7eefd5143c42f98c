"""Spreading independent tasks over cores, devices or a cluster."""

import collections
import contextvars
import dataclasses
import functools
import itertools
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import Any, TypeVar

import jax

from .cluster import map_on_cluster
from .settings import Settings

Item = TypeVar("Item")
Value = TypeVar("Value")

_abandoned: contextvars.ContextVar[threading.Event | None] = contextvars.ContextVar(
    "abandoned", default=None
)
_thread = threading.local()
_thread_numbers = itertools.count()


def map_tasks(
    task: Callable[[Item], Value], items: Iterable[Item], settings: Settings
) -> Iterator[Value]:
    """Yield `task(item)` for each item, in order, keeping only a few results in flight.

    Tasks should spend their time in compiled code, which releases the interpreter lock. For a
    cluster, the task and the items must be picklable.
    """
    placed = functools.partial(_on_own_device, task, dataclasses.replace(settings, client=None))
    if settings.client is not None:
        return map_on_cluster(placed, items, settings.client)
    if settings.cores == 1:
        return map(placed, items)
    return _map_on_threads(placed, items, settings.cores)


def stop_if_abandoned() -> None:
    """Called by a long task between its steps, so that Ctrl-C or an error ends it promptly."""
    event = _abandoned.get()
    if event is not None and event.is_set():
        raise CancelledError


def _on_own_device(task: Callable[[Any], Any], settings: Settings, item: Any) -> Any:
    """Threads take the devices in turn, so that each device runs a solver loop of its own."""
    if not hasattr(_thread, "number"):
        _thread.number = next(_thread_numbers)
    devices = settings.devices
    with jax.default_device(devices[_thread.number % len(devices)]):
        return task(item)


def _map_on_threads(task: Callable[[Any], Any], items: Iterable[Any], count: int) -> Iterator[Any]:
    abandoned = threading.Event()
    pending: collections.deque[Future[Any]] = collections.deque()
    pool = ThreadPoolExecutor(count, "syndemic", _abandoned.set, (abandoned,))
    try:
        for item in items:
            pending.append(pool.submit(task, item))
            if len(pending) > 4 * count:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)
