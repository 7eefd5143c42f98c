"""Which of several accelerators is this thread's own, here or on a Dask worker."""

import collections
import contextlib
import contextvars
import itertools
import threading
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from .devices import devices_for, devices_of_kind


class Seat(NamedTuple):
    """A worker's place among those of its machine."""

    place: int
    workers: int


_seat: contextvars.ContextVar[Seat | None] = contextvars.ContextVar("seat", default=None)
_thread = threading.local()
_thread_numbers = itertools.count()


def seats_of(addresses: Iterable[str]) -> dict[str, Seat]:
    by_machine = collections.defaultdict(list)
    for address in sorted(addresses):
        by_machine[address.rpartition(":")[0]].append(address)
    return {a: Seat(at, len(own)) for own in by_machine.values() for at, a in enumerate(own)}


@contextlib.contextmanager
def seated(seats: Mapping[str, Seat]) -> Iterator[None]:
    """Within a task on a Dask worker."""
    from distributed import get_worker

    token = _seat.set(seats.get(get_worker().address, Seat(0, 1)))
    try:
        yield
    finally:
        _seat.reset(token)


def own_device(choice: Any) -> Any:
    """Workers, and then their threads, take the devices in turn."""
    seat = _seat.get()
    devices = devices_of_kind("gpu") if seat and choice == "gpu" else devices_for(choice)
    if not hasattr(_thread, "number"):
        _thread.number = next(_thread_numbers)
    place, workers = seat or Seat(0, 1)
    return devices[(place + workers * _thread.number) % len(devices)]
