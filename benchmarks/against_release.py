"""Today's code beside an earlier release, on one call of each analysis.

    git worktree add ../old RELEASE && pip install --no-deps --target ../old-install ../old
    python benchmarks/against_release.py ../old-install [part of a task's name ...]

Each version lives in a process of its own, on one thread, and the two take turns, so that the
machine's noise hits both alike. Times are processor seconds.
"""

import argparse
import functools
import multiprocessing
import statistics
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any
from unittest import mock

import calibration as fitting
import jax
import numpy as np
from age_model import DAYS, age_draws, age_model
from harness import YEARS, print_machine, print_table, workload_draws, workload_model

import syndemic as sy
from syndemic import calibration, control, sensitivity

SECONDS_FOR_EACH = 12
FEWEST_ROUNDS = 5
QUIET = {"threads": 1, "progress": False}

Call = Callable[[], Any]


def ensemble(case: str, backend: str) -> Call:
    share = 1 if backend == "auto" else 8
    if case == "ages":
        model, times, draws = age_model(), [DAYS], age_draws(16_384 // share)
    else:
        model, draws = workload_model(), workload_draws(65_536 // share)
        times = [YEARS] if case == "final state" else list(np.linspace(0, YEARS, 51))
    ask = {"draws": draws, "outputs": model.compartments, "backend": backend}
    return lambda: sy.simulate(model, times, **ask, **QUIET)


def r0() -> Call:
    return functools.partial(sy.r0, workload_model(), draws=workload_draws(), **QUIET)


def endemic() -> Call:
    ask = {"draws": workload_draws(4096), "outputs": "endemic_tb_prevalence"}
    return functools.partial(sy.simulate, workload_model(), **ask, **QUIET)


def elasticities() -> Call:
    ask = {"outputs": "tb_prevalence", "times": [YEARS]}
    return functools.partial(sensitivity.elasticities, workload_model(), **ask, **QUIET)


def fit() -> Call:
    problem = fitting.problem_for(fitting.observations(np.random.default_rng(0)))
    return functools.partial(calibration.fit, problem, starts=fitting.STARTS, **QUIET)


def plan() -> Call:
    return functools.partial(
        control.optimize,
        workload_model(),
        YEARS,
        {"p": (0, 0.95), "q": (0, 0.95)},
        lambda t, x, p: x.A_T + 25 * (p.p**2 + p.q**2),
        constraints=[control.Sum(["p", "q"], at_most=0.95)],
        intervals=200,
        **QUIET,
    )


def pure_gradient() -> Call:
    model = workload_model()

    def prevalence(beta1: Any) -> Any:
        ask = {"parameters": {"beta1": beta1}, "outputs": "tb_prevalence"}
        return sy.pure.simulate(model, [YEARS], **ask)["tb_prevalence"][0]

    gradient = jax.jit(jax.grad(prevalence))
    return lambda: float(gradient(6.0))


TASKS: dict[str, Callable[[], Call]] = {
    **{
        f"ensemble, {case}, {backend}": functools.partial(ensemble, case, backend)
        for backend in ("auto", "diffrax")
        for case in ("final state", "51 times", "ages")
    },
    "R0": r0,
    "endemic prevalence": endemic,
    "elasticities": elasticities,
    "fit": fit,
    "control": plan,
    "gradient through sy.pure": pure_gradient,
}


@functools.cache
def prepared(task: str) -> Call:
    warnings.simplefilter("ignore", sy.SyndemicWarning)
    return TASKS[task]()


def seconds(task: str) -> float:
    call = prepared(task)
    start = time.process_time()
    call()
    return time.process_time() - start


def location() -> str:
    return str(Path(sy.__file__).parent)


def worker(*folders: str) -> ProcessPoolExecutor:
    """A process that looks for syndemic in `folders` first."""
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    with mock.patch("sys.path", [*folders, *sys.path]):
        print(pool.submit(location).result())
    return pool


def row(task: str, workers: list[ProcessPoolExecutor]) -> list[str]:
    def both() -> list[float]:
        return [pool.submit(seconds, task).result() for pool in workers]

    first, rounds, end = both(), [both()], time.monotonic() + SECONDS_FOR_EACH
    while len(rounds) < FEWEST_ROUNDS or time.monotonic() < end:
        rounds.append(both())
    warm = [f"{1e3 * statistics.median(column):.3g}" for column in zip(*rounds, strict=True)]
    ratio = statistics.median(now / then for then, now in rounds)
    return [task, *warm, f"{ratio:.2f}", *(f"{taken:.1f}" for taken in first)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("release", nargs="?", help="the folder that it is installed in")
    parser.add_argument("tasks", nargs="*", help="all by default")
    arguments = parser.parse_args()
    if arguments.release is None:
        print(f"No release was given, so nothing is compared.\n\n{__doc__}")
        return
    print_machine()
    chosen = [t for t in TASKS if any(word in t for word in arguments.tasks or [""])]
    with worker(str(Path(arguments.release).resolve())) as release, worker() as today:
        rows = [row(task, [release, today]) for task in chosen]
    header = ["task", "release (ms)", "today (ms)", "ratio", "first call, release (s)", "today (s)"]
    print_table(header, rows)


if __name__ == "__main__":
    main()
