"""Sobol analysis of 100 output-times, against a loop over SALib; and how fast designs are made.

Both sides get the same outputs on the same design, the same number of bootstrap resamples, and
every core: SALib's loop is spread over processes, whose start-up is not timed.
"""

import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import harness
import numpy as np
from SALib.analyze.sobol import analyze

import syndemic as sy
from syndemic import sensitivity

N = 4096
RESAMPLES = 100
OUTPUTS = ["tb_prevalence", "hiv_prevalence"]
TIMES = np.arange(1.0, harness.YEARS + 1)
TARGET = 20


def salib_indices(problem: dict[str, Any], y: np.ndarray) -> np.ndarray:
    found = analyze(problem, y, calc_second_order=False, num_resamples=RESAMPLES, seed=1)
    return np.array([found[name] for name in ("S1", "ST", "S1_conf", "ST_conf")])


def compare_analyses() -> None:
    ranges = harness.workload_ranges()
    problem = {"num_vars": len(ranges), "names": list(ranges), "bounds": list(ranges.values())}
    draws = sensitivity.design(ranges, N, method="saltelli")
    run = sy.simulate(harness.workload_model(), TIMES, draws=draws, outputs=OUTPUTS)
    outputs = {name: run[name].to_numpy() for name in OUTPUTS}
    columns = [column for values in outputs.values() for column in values.T.copy()]

    ours = partial(sensitivity.sobol, outputs, ranges, times=TIMES, n=N, resamples=RESAMPLES)
    first, found = harness.timed(ours)
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        one = partial(salib_indices, problem)
        theirs = np.array(list(pool.map(one, columns)))
        calls = {"ours": ours, "loop": lambda: list(pool.map(one, columns))}
        warm, loop = harness.best_times(calls, rounds=3).values()

    flat = found.stack(cell=("output", "time")).transpose("cell", "parameter")
    indices = np.stack([flat["S1"], flat["ST"]], axis=1)
    margins = np.stack([flat["S1_high"], flat["ST_high"]], axis=1) - indices
    print(
        f"{len(ranges)} parameters, n = {N:,}, {len(columns)} output-times, {RESAMPLES} resamples"
    )
    harness.print_table(
        ["analysis", "seconds"],
        [
            ["SALib loop", f"{loop:.2f}"],
            ["syndemic", f"{warm:.2f}"],
            ["syndemic, first call", f"{first:.2f}"],
        ],
    )
    print(f"Largest difference in an index: {np.abs(indices - theirs[:, :2]).max():.1e}")
    print(f"Median ratio of interval widths: {np.median(margins / theirs[:, 2:]):.3f}")
    harness.print_ratio("Sobol analysis against the SALib loop", loop / warm, TARGET)


def time_designs() -> None:
    batch, count = 2048, 128

    def reader(method: Any) -> Callable[[], None]:
        draws = sensitivity.design(harness.workload_ranges(), 10**7, method=method)

        def read() -> None:
            for start in np.linspace(0, len(draws) - batch, count, dtype=int).tolist():
                draws.columns(start, start + batch)

        return read

    seconds = harness.best_times({m: reader(m) for m in ("sobol", "lhs", "random", "saltelli")})
    print()
    harness.print_table(
        ["design", "million draws per second, one core"],
        [[method, f"{batch * count / taken / 1e6:.1f}"] for method, taken in seconds.items()],
    )


if __name__ == "__main__":
    harness.print_machine("SALib")
    compare_analyses()
    time_designs()
