"""Places side by side, each core or Dask worker with a process of its own.

Threads would not do: figures and warnings are global to a process, and a place that crashes or runs
out of memory must not take the others with it. Nor would `multiprocessing`, which runs the user's
script again in each worker, and whose pools break when one worker dies.
"""

import contextlib
import functools
import os
import pickle
import queue
import subprocess
import sys
from collections.abc import Generator, Mapping
from concurrent import futures
from typing import Any

from syndemic._toolkit import Settings
from syndemic._toolkit.studies import name_of, own_device, seated, seats_of

from .job import Job, Outcome, carried_out

_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


class Worker:
    """Its process starts when it is first needed, and again after it has died."""

    def __init__(self) -> None:
        self._process: Any = None

    def __call__(self, job: Job) -> Outcome:
        if self._process is None:
            command = [sys.executable, "-c", _PROGRAM, *sys.path]
            self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        process = self._process
        try:
            pickle.dump(job, process.stdin)
            process.stdin.flush()
            return pickle.load(process.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            self.close()
            return Outcome(
                failure=f"Its process ended with code {process.returncode}, perhaps for lack of "
                "memory. Run it again with fewer threads."
            )

    def close(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            with contextlib.suppress(OSError), process:
                process.kill()


def serve() -> None:
    # What a model prints must not get among the answers.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    with contextlib.suppress(EOFError, KeyboardInterrupt, BrokenPipeError):
        while True:
            pickle.dump(carried_out(pickle.load(sys.stdin.buffer)), answers)
            answers.flush()


def outcomes(
    jobs: Mapping[str, Job], settings: Settings
) -> Generator[tuple[str, Outcome], None, None]:
    """Of each job, as it ends."""
    # A process would claim the whole of a GPU.
    count = 1 if settings.wide else min(settings.cores, len(jobs))
    if settings.client is None and count <= 1:
        yield from ((name, carried_out(job)) for name, job in jobs.items())
        return
    threads = settings.cores // count if settings.client is None else 1
    own = {"threads": threads, "progress": False}
    jobs = {name: job._replace(options={**job.options, **own}) for name, job in jobs.items()}
    with contextlib.ExitStack() as stack:
        if settings.client is None:
            executor, task = futures.ThreadPoolExecutor(count), _on_any(count, stack)
        else:
            executor = settings.client.get_executor(pure=False)
            task = functools.partial(_on_a_new_worker, seats_of(settings.client.nthreads()))
        pending = {executor.submit(task, job): name for name, job in jobs.items()}
        stack.callback(executor.shutdown, wait=False)
        for future in pending:
            stack.callback(future.cancel)
        while pending:
            # On Windows, Ctrl-C cannot interrupt a wait that has no time limit.
            for future in futures.wait(pending, 0.2, futures.FIRST_COMPLETED).done:
                name, error = pending.pop(future), future.exception()
                yield name, Outcome(failure=repr(error)) if error else future.result()


def _on_any(count: int, stack: contextlib.ExitStack) -> Any:
    idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
    for _ in range(count):
        idle.put(stack.enter_context(contextlib.closing(Worker())))

    def task(job: Job) -> Outcome:
        worker = idle.get()
        try:
            return worker(job)
        finally:
            idle.put(worker)

    return task


def _on_a_new_worker(seats: Any, job: Job) -> Outcome:
    if (device := job.options.get("device")) in ("gpu", "all"):
        with seated(seats):
            job = job._replace(options={**job.options, "device": name_of(own_device(device))})
    with contextlib.closing(Worker()) as worker:
        return worker(job)
