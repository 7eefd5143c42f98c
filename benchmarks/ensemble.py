"""Ensembles through the public `simulate`, beside other solvers, at equal accuracy.

    python benchmarks/ensemble.py [workload] [times] [ages] [ages-times] [stiff] [--quick]

Each peer gets the loosest tolerance that meets the error limit. syndemic keeps its defaults.
Rates are warm, and the best of equally many runs; "first call" adds what compiling takes.
"""

import argparse
import functools
import multiprocessing
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any
from unittest import mock

import cases
from cases import Case
from harness import ERROR_LIMIT, best_times, print_machine, print_ratio, print_table, timed
from peers.equations import Solver
from peers.one_by_one import cvodes, scipy_loop
from peers.plain_diffrax import plain_vmap
from peers.taylor import LANES, heyoka_batch, tolerance_of_order

from syndemic._base.machine import usable_cores

CASES = {
    "workload": cases.workload,
    "times": cases.yearly,
    "ages": cases.ages,
    "ages-times": cases.ages_saved,
}
PARTS = (*CASES, "stiff")
OURS, ONE_CORE, DIFFRAX = "syndemic", "syndemic, one core", "syndemic, diffrax"
HEYOKA, CVODES, SCIPY = "heyoka", "CVODES through CasADi", "SciPy loop (odeint)"
PLAIN = "plain jit(vmap(diffeqsolve))"
PAIRS = [
    *((ONE_CORE, peer) for peer in (HEYOKA, CVODES, SCIPY)),
    *((OURS, DIFFRAX), (OURS, PLAIN), (DIFFRAX, PLAIN)),
]
TARGETS = {
    ("workload", ONE_CORE, HEYOKA): 1.5,
    ("workload", OURS, PLAIN): 100,
    ("workload", DIFFRAX, PLAIN): 15,
    ("times", ONE_CORE, HEYOKA): 2,
    ("ages-times", ONE_CORE, HEYOKA): 1,
}
TOLERANCES = [scale * 10.0**-power for power in range(5, 12) for scale in (1, 0.3)]
CORES = usable_cores()
TRIAL_DRAWS = 2048


@dataclass
class Row:
    setting: str
    draws: int
    cores: int
    error: float
    first_call: float
    call: Callable[[], Any] | None = None
    seconds: float = float("nan")

    @property
    def rate(self) -> float:
        return self.draws / self.seconds


def loosest(case: Case, settings: Iterable[Any], solve: Callable[[Any], Any]) -> Any:
    """The first of `settings` at which `solve` meets the error limit."""
    return next(setting for setting in settings if case.error(solve(setting)) <= ERROR_LIMIT)


def syndemic_row(case: Case, backend: str, threads: int) -> Row:
    run = functools.partial(case.simulate, None, backend=backend, threads=threads)
    first_call, result = timed(run)
    setting = f"{result.attrs['backend']}, default"
    return Row(setting, case.size, threads, case.error(result), first_call, run)


def peer_row(case: Case, setting: str, draws: int, building: float, solver: Solver) -> Row:
    solving, result = timed(lambda: solver(draws))
    return Row(setting, draws, 1, case.error(result), building + solving, lambda: solver(draws))


def looping_row(case: Case, peer: Callable[..., Any], draws: int) -> Row:
    make = functools.partial(peer, case.equations, case.times)
    tolerance = loosest(case, TOLERANCES, lambda tolerance: make(tolerance)(draws))
    return peer_row(case, f"tol {tolerance:.0e}", draws, *timed(lambda: make(tolerance)))


def heyoka_row(case: Case) -> Row:
    """The fastest order and batch size that meet the limit; a higher order can be faster."""

    def make(order: int, lanes: int = LANES) -> Any:
        return heyoka_batch(case.equations, case.times, tolerance_of_order(order), lanes)

    least = loosest(case, range(6, 20), lambda order: make(order)(TRIAL_DRAWS))
    least = loosest(case, range(least, 20), lambda order: make(order)(case.size))
    setups = [(order, LANES * n) for order in range(least, least + 3) for n in (1, 2, 4)]
    built = {
        f"order {o}, {lanes} lanes": timed(functools.partial(make, o, lanes)) for o, lanes in setups
    }
    trials = {name: functools.partial(solver, TRIAL_DRAWS) for name, (_, solver) in built.items()}
    seconds = best_times(trials, rounds=7)
    best = min(seconds, key=seconds.__getitem__)
    return peer_row(case, best, case.size, *built[best])


def plain_row(name: str) -> Row:
    """Timed in a process of its own, without syndemic's XLA options."""
    with (
        mock.patch.dict(os.environ, XLA_FLAGS="", SYNDEMIC_XLA_FLAGS="0"),
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
    ):
        return pool.submit(_plain_row, name).result()


def _plain_row(name: str) -> Row:
    case = CASES[name]()
    make = functools.partial(plain_vmap, case.equations, case.times)
    # The worst error is set by a few draws, so a tolerance can pass the trial and then fail.
    least = loosest(case, TOLERANCES, lambda tolerance: make(tolerance, TRIAL_DRAWS)())
    for tolerance in TOLERANCES[TOLERANCES.index(least) :]:
        compiling, solve = timed(functools.partial(make, tolerance, case.size))
        seconds, result = timed(solve)
        if (error := case.error(result)) <= ERROR_LIMIT:
            break
    warm = best_times({PLAIN: solve})[PLAIN]
    return Row(f"tol {tolerance:.0e}", case.size, CORES, error, compiling + seconds, None, warm)


def compare(name: str, quick: bool) -> None:
    case = CASES[name]()
    print(f"{case.title}: {case.size:,} draws, error limit {ERROR_LIMIT:.0e}\n")
    rows = {
        OURS: syndemic_row(case, "auto", CORES),
        ONE_CORE: syndemic_row(case, "auto", 1),
        DIFFRAX: syndemic_row(case, "diffrax", CORES),
        HEYOKA: heyoka_row(case),
    }
    if not quick:
        rows[CVODES] = looping_row(case, cvodes, 256)
        rows[SCIPY] = looping_row(case, scipy_loop, 128)
    time_warm(rows)
    if not quick:
        rows[PLAIN] = plain_row(name)
    print_rows(rows)
    print_ratios(name, {label: row.rate for label, row in rows.items()})


def time_warm(rows: dict[str, Row]) -> None:
    for label, seconds in best_times({n: r.call for n, r in rows.items() if r.call}).items():
        rows[label].seconds = seconds


def compare_stiff() -> None:
    case = cases.stiff()
    print(f"{case.title}: {case.size:,} draws, error limit {ERROR_LIMIT:.0e}\n")
    rows = {
        OURS: syndemic_row(case, "auto", 1),
        CVODES: looping_row(case, cvodes, 1024),
    }
    time_warm(rows)
    print_rows(rows)
    ours, peer = (row.rate for row in rows.values())
    print_ratio("one core against CVODES", ours / peer, 20)


def print_rows(rows: dict[str, Row]) -> None:
    print_table(
        ["method", "setting", "draws", "cores", "solves per second", "error", "first call (s)"],
        [
            [
                *(label, row.setting, f"{row.draws:,}", row.cores, f"{row.rate:,.0f}"),
                *(
                    f"{row.error:.1e}" + ", OVER THE LIMIT" * (row.error > ERROR_LIMIT),
                    "" if label == ONE_CORE else f"{row.first_call:.2f}",
                ),
            ]
            for label, row in rows.items()
        ],
    )


def print_ratios(name: str, rate: dict[str, float]) -> None:
    """Each has as many cores on one side as on the other."""
    for ours, peer in PAIRS:
        if peer in rate:
            what, ratio = f"{ours} against {peer}", rate[ours] / rate[peer]
            if target := TARGETS.get((name, ours, peer)):
                print_ratio(what, ratio, target)
            else:
                print(f"{what}: {ratio:,.2f} times")
    print(f"{CORES} cores against one: {rate[OURS] / rate[ONE_CORE]:.2f} times\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--quick", action="store_true", help="leave out the slow peers")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown parts: {', '.join(unknown)}")
    print_machine("llvmlite", "heyoka", "casadi", "scipy")
    for name in arguments.parts or PARTS:
        if name in CASES:
            compare(name, arguments.quick)
        else:
            compare_stiff()


if __name__ == "__main__":
    main()
