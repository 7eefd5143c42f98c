"""How fast posteriors come, beside release 0.1.0.

    python benchmarks/posteriors.py [--release FOLDER] [--school FILE] [--data FOLDER] [part ...]

The release's FOLDER is as for against_release.py, and that of the data as in docs/south-africa.md.
FILE is influenza_england_1978_school of the R package outbreaks, as CSV. Parts without their data
are skipped. Each figure comes from a fresh process, at default settings and on all cores.
"""

import argparse
import functools
import multiprocessing
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import psutil
from harness import print_machine, print_ratio, print_table, timed

import syndemic as sy

LONGEST_SECONDS = 3600


class Timing(NamedTuple):
    first: float
    warm: float
    ess: float
    """Of the worst value."""
    r_hat: float

    @property
    def cells(self) -> list[str]:
        rate = self.ess / self.warm
        return [f"{x:.1f}" for x in self[:2]] + [
            f"{self.ess:.0f}",
            f"{rate:.1f}",
            f"{self.r_hat:.3f}",
        ]


def silva() -> Any:
    from calibration import observations, problem_for

    return problem_for(observations(np.random.default_rng(0)))


def influenza(file: str) -> Any:
    from country_size import school_problem

    return school_problem(sy.data.read(file, kind="prevalence", value="in_bed").values)


def country() -> Any:
    from country.calibration import problem

    return problem()


def measure(build: Callable[[], Any], rounds: int, options: dict[str, Any]) -> Timing:
    """A call includes the fit that NUTS starts from. Warm figures are means over seeds.

    What takes minutes has no further `rounds`, and its first call stands for a warm one.
    """
    warnings.simplefilter("ignore", sy.SyndemicWarning)
    problem = build()
    runs = [
        timed(
            lambda seed=seed: sy.calibration.sample(problem, seed=seed, progress=False, **options)
        )
        for seed in range(1 + rounds)
    ]
    warm = [(seconds, p["ess"].min(), p["r_hat"].max()) for seconds, p in runs[1:] or runs]
    return Timing(runs[0][0], *np.mean(warm, axis=0))


def afresh(build: Callable[[], Any], rounds: int, release: str = "", **options: Any) -> Timing:
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
        mock.patch("sys.path", [release, *sys.path] if release else sys.path),
    ):
        return pool.submit(measure, build, rounds, options).result(LONGEST_SECONDS)


def print_timings(title: str, rows: dict[str, Timing]) -> None:
    header = [title, "first call (s)", "warm (s)", "effective draws", "a second", "R-hat"]
    print_table(header, [[name, *timing.cells] for name, timing in rows.items()])


def six_values(release: str) -> None:
    for cores, options in (("one thread", {"threads": 1}), ("all cores", {})):
        rows = {"SMC": afresh(silva, 3, "", method="smc", **options)}
        rows["NUTS"] = afresh(silva, 0, "", **options)
        if release:
            rows["the release's NUTS"] = afresh(silva, 0, release, **options)
        print_timings(f"silva2015, six values, {cores}", rows)
        if release:
            ours, _, old = (timing.ess / timing.first for timing in rows.values())
            print_ratio("Effective draws a second from cold, against the release", ours / old, 50)


def school(release: str, file: str) -> None:
    problem = functools.partial(influenza, file)
    rows = {"NUTS": afresh(problem, 2), "SMC": afresh(problem, 2, method="smc")}
    rows["NUTS, one thread"] = afresh(problem, 2, threads=1)
    if release:
        rows["the release's NUTS"] = afresh(problem, 2, release)
        rows["the same, one thread"] = afresh(problem, 2, release, threads=1)
    print_timings("influenza, three values", rows)
    timings = list(rows.values())
    for cores, ours, old in zip(
        ("all cores", "one thread"), timings[:3:2], timings[3:], strict=False
    ):
        print_ratio(f"NUTS from cold against the release, {cores}", old.first / ours.first, 5)
        print_ratio(f"NUTS warm against the release, {cores}", old.warm / ours.warm, 3)


def fifteen_values() -> None:
    rows = {"SMC, n=800, chains=2": afresh(country, 0, method="smc", n=800, chains=2)}
    print_timings("96 compartments, 15 values (target: 400 in 300 s)", rows)


def thirty_countries(data: str) -> None:
    """The results are left in the folder of the data. The memory is that of all its processes."""
    call = f"run('thirty_countries', 'results/thirty_countries_{int(time.time())}')"
    command = [sys.executable, "-c", f"from syndemic.experiments import run; {call}"]
    start, most = time.perf_counter(), 0
    with psutil.Popen(command, cwd=data) as study:
        while study.poll() is None and time.perf_counter() < start + LONGEST_SECONDS:
            most = max(most, sum(map(_memory, [study, *study.children(recursive=True)])))
            time.sleep(0.5)
        if study.poll() != 0:
            study.kill()
            raise subprocess.SubprocessError("The study failed, or took too long.")
    minutes = (time.perf_counter() - start) / 60
    print(f"Thirty countries: {minutes:.1f} minutes (target 30), {most / 2**30:.2f} GiB (target 2)")


def _memory(process: Any) -> int:
    try:
        return process.memory_info().rss
    except psutil.NoSuchProcess:
        return 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("parts", nargs="*", help="silva, influenza, country, places")
    parser.add_argument("--release", default="")
    parser.add_argument("--data", default="")
    parser.add_argument("--school", default="")
    given = parser.parse_args()
    release = given.release and str(Path(given.release).resolve())
    parts: dict[str, Callable[[], Any]] = {
        "silva": lambda: six_values(release),
        "influenza": lambda: given.school and school(release, given.school),
        "country": fifteen_values,
        "places": lambda: given.data and thirty_countries(given.data),
    }
    print_machine("numpyro")
    for part in given.parts or parts:
        parts[part]()


if __name__ == "__main__":
    main()
