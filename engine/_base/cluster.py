"""Running tasks on Dask workers."""

import collections
import contextlib
import functools
import logging
import pickle
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import cloudpickle

from .checks import whole_number
from .devices import cpu_for, using_cpu
from .errors import InputError, SolveError
from .extras import require
from .seats import Seat, seated, seats_of

_CONNECT_SECONDS = 10
_unpacking = threading.Lock()


def map_on_cluster(task: Callable[[Any], Any], items: Iterable[Any], client: Any) -> Iterator[Any]:
    """Yield `task(item)` for each item, in order. Dask redoes the work of a worker that dies."""
    distributed = require("distributed", "cluster")
    try:
        packed = cloudpickle.dumps(task)
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(
            f"The model cannot be sent to the workers: {error}. Its functions must not refer to "
            "open files, locks or the like."
        ) from error
    # Submitted and not scattered, so that Dask can make it again when its worker is lost.
    shared = client.submit(bytes, packed, key=f"syndemic-task-{uuid.uuid4().hex}")
    pending: collections.deque[Any] = collections.deque()
    slots, seats = 0, seats_of(client.nthreads())
    try:
        for item in items:
            pending.append(client.submit(_run, shared, item, seats, pure=False))
            if len(pending) > slots:
                # Asked again and again, because a batch system's workers come and go.
                threads = client.nthreads()
                slots, seats = 3 * max(sum(threads.values()), 1), seats_of(threads)
            while len(pending) > slots:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    except distributed.KilledWorker as error:
        raise SolveError(
            "Several workers died on the same block of draws, perhaps for lack of memory. Give "
            "them more, or ask for fewer outputs."
        ) from error
    finally:
        for future in pending:
            future.cancel()


def _run(packed: bytes, item: Any, seats: dict[str, Seat]) -> Any:
    with _unpacking, using_cpu(cpu_for("cpu")):
        task = _unpacked(packed)
    with seated(seats):
        return task(item)


@functools.lru_cache(maxsize=4)
def _unpacked(packed: bytes) -> Any:
    return pickle.loads(packed)


@contextlib.contextmanager
def client_for(scheduler: str | None, workers: int | None) -> Iterator[Any]:
    """A client of the scheduler at an address, or of new workers on loopback, or None."""
    if scheduler is None and workers is None:
        yield None
        return
    if scheduler is not None and workers is not None:
        raise InputError("Give --scheduler or --workers, not both.")
    distributed = require("distributed", "cluster")
    with contextlib.ExitStack() as stack:
        if scheduler is None:
            cluster = distributed.LocalCluster(
                n_workers=whole_number("--workers", workers),
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.ERROR,
            )
            scheduler = stack.enter_context(cluster).scheduler_address
        try:
            client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {scheduler!r}. Check that it runs, and that the "
                "address has the form tcp://HOST:PORT."
            ) from error
        yield stack.enter_context(client)
