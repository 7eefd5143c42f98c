"""A country-size model, and first calls, beside release 0.1.0.

    python benchmarks/country_size.py [--release FOLDER] [--summer PYTHON] [part ...]

FOLDER is as for against_release.py, and PYTHON that of an environment with summerepi2 1.3.6.
Each figure comes from a fresh process, held to one core where the system allows. A first call
begins with the model declared, and so includes whatever the call itself imports.
"""

import argparse
import json
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import jax
import numpy as np
from country import inputs, reference
from country.model import OUTPUTS, UNCERTAIN, build
from harness import (
    ROUNDS,
    best_times,
    keep_to_one_core,
    print_machine,
    print_ratio,
    print_table,
    timed,
    worst_error,
)

import syndemic as sy

DRAWS = 256
YEARS = np.arange(inputs.START, inputs.END + 1.0)
SIZES = {96: (4, 1), 384: (16, 1), 768: (16, 2)}
LONGEST_SECONDS = 1200
IN_BED = [4, 11, 37, 104, 212, 301, 270, 204, 151, 96, 71, 38, 27, 15]
"""Made up, in the shape of an outbreak at a school."""

Job = tuple[Callable[[], Any], Callable[[Any], float]]
"""A call, and the error of its result."""


class Timing(NamedTuple):
    first: float
    warm: float
    error: float
    memory: float

    @property
    def cells(self) -> list[str]:
        error = "" if np.isnan(self.error) else f"{self.error:.0e}"
        return [f"{self.first:.1f}", f"{self.warm:.3g}", error]


def by_name(ages: int, sexes: int) -> sy.Model:
    from syndemic.experiments.examples import country

    return country.build(country.tables(ages, sexes))


def sweep_draws() -> dict[str, np.ndarray]:
    random = np.random.default_rng(0)
    return {n: inputs.SCALARS[n] * random.uniform(0.75, 1.25, DRAWS) for n in UNCERTAIN}


def dense_sweep(size: int) -> Job:
    """It gives TB incidence alone, one draw after another, which is faster here than `vmap`."""
    from peers.dense_country import dense_incidence

    draws, dense = sweep_draws(), dense_incidence(SIZES[size][0])
    in_turn = jax.jit(lambda draws: jax.lax.map(dense, draws))

    def error(found: Any) -> float:
        truth = reference.run(*SIZES[size], **{name: draws[name][0] for name in draws})
        return worst_error(np.asarray(found[0]), truth["tb_incidence"])

    return _waiting(in_turn, draws), error


def sweep(size: int, backend: str = "auto", build: Callable[..., sy.Model] = build) -> Job:
    model, draws = build(*SIZES[size]), sweep_draws()

    def error(run: Any) -> float:
        truth = reference.run(*SIZES[size], **{name: draws[name][0] for name in draws})
        return reference.error(run.isel(draw=0), truth)

    return lambda: sy.simulate(model, YEARS, draws=draws, outputs=OUTPUTS, backend=backend), error


def elasticities(size: int) -> Job:
    model = build(*SIZES[size])

    def error(found: Any) -> float:
        """Of one elasticity over all years, against central differences of the reference."""
        ends = (inputs.SCALARS["beta"] * np.exp(step) for step in (1e-4, -1e-4))
        above, below = (reference.run(*SIZES[size], beta=end)["tb_incidence"] for end in ends)
        ours = found["elasticity"].sel(output="tb_incidence", parameter="beta")
        return float(np.abs(ours - np.log(above / below) / 2e-4).max())

    return lambda: sy.sensitivity.elasticities(
        model, UNCERTAIN, outputs=OUTPUTS, times=YEARS
    ), error


def steady(size: int) -> Job:
    model = build(*SIZES[size], frozen=True)
    outputs = ["R0_TB", "R0_HIV", "endemic_tb_incidence", "endemic_hiv_prevalence"]

    def error(found: Any) -> float:
        endemic = {f"endemic_{n}": v for n, v in reference.endemic(*SIZES[size]).items()}
        truth = reference.r0(*SIZES[size]) | endemic
        return reference.error(found, {name: np.asarray(truth[name]) for name in outputs})

    return lambda: sy.simulate(model, outputs=outputs), error


def country_fit() -> Job:
    from country.calibration import problem

    given = problem()
    return lambda: sy.calibration.fit(given), lambda _: np.nan


def school_problem(in_bed: Any = IN_BED) -> Any:
    def flows(t: Any, x: Any, p: Any) -> dict[str, sy.Flow]:
        infection = sy.Flow("S", "I", p.beta * x.S * x.I / x.total())
        return {"infection": infection, "recovery": sy.Flow("I", "R", p.gamma * x.I)}

    model = sy.Model(flows, {"S": 762, "I": 1, "R": 0}, {"beta": 1.7, "gamma": 0.45})
    noise = sy.calibration.NegativeBinomial(overdispersion="spread")
    series = sy.calibration.Series("I", range(1, 15), in_bed, noise)
    priors = {"beta": (0.5, 4), "gamma": (0.1, 1), "spread": (0, 1)}
    return sy.calibration.Problem(model, series, priors)


def sir_fit() -> Job:
    return lambda: sy.calibration.fit(school_problem()), lambda _: np.nan


def control() -> Job:
    from against_release import plan

    return plan(), lambda found: abs(found.cost / 1199.431135 - 1)


def measure(cache: str | None, job: Callable[..., Job], *arguments: Any) -> Timing:
    warnings.simplefilter("ignore", sy.SyndemicWarning)
    if cache:
        os.environ.update(SYNDEMIC_CACHE="1", SYNDEMIC_CACHE_DIR=cache)
    call, error = job(*arguments)
    first, result = timed(call)
    warm = min(timed(call)[0] for _ in range(ROUNDS))
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2 ** (
        30 if sys.platform == "darwin" else 20
    )
    return Timing(first, warm, error(result), memory)


def afresh(job: Any, *arguments: Any, release: str = "", cache: str | None = None) -> Timing:
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
        mock.patch("sys.path", [release, *sys.path] if release else sys.path),
    ):
        return pool.submit(measure, cache, job, *arguments).result(LONGEST_SECONDS)


def print_timings(rows: dict[str, Timing]) -> None:
    header = ["", "first call (s)", "warm (s)", "error"]
    print_table(header, [[name, *timing.cells] for name, timing in rows.items()])


def sweeps(release: str, summer: str) -> None:
    print(f"A sweep of {DRAWS} draws\n")
    rows = {f"{size} compartments": afresh(sweep, size) for size in SIZES}
    rows["384, written by name"] = afresh(sweep, 384, "auto", by_name)
    rows["384, by hand in diffrax"] = afresh(dense_sweep, 384)
    with tempfile.TemporaryDirectory() as folder:
        rows["384, from the disk cache"] = [afresh(sweep, 384, cache=folder) for _ in range(2)][1]
    if release:
        rows["384, the release"] = afresh(sweep, 384, release=release)
        rows["384, the release's kernel"] = afresh(sweep, 384, "fused", release=release)
    if summer:
        command = [summer, "-m", "peers.in_summer", "16", str(ROUNDS)]
        text = subprocess.check_output(command, cwd=Path(__file__).parent, timeout=LONGEST_SECONDS)
        found = json.loads(text.splitlines()[-1])
        peer = Timing(
            found["first"] + (DRAWS - 1) * found["warm"],
            DRAWS * found["warm"],
            found["error"],
            np.nan,
        )
        rows["384, summer2, scaled from single runs"] = peer
    print_timings(rows)
    ours = rows["384 compartments"]
    for name in (name for name in rows if "diffrax" in name or "summer2" in name):
        print(f"Warm against {name}: {rows[name].warm / ours.warm:,.1f} times")
    print_ratio("First call at 96 against 384", rows["96 compartments"].first / ours.first, 0.5)
    print_ratio("By position against by name", ours.warm / rows["384, written by name"].warm, 0.9)
    if release:
        old, cached = rows["384, the release"], rows["384, from the disk cache"]
        print_ratio("First call against the release", old.first / ours.first, 7)
        print_ratio("The same from the disk cache", old.first / cached.first, 12)
        print_ratio("Warm against the release", old.warm / ours.warm, 1.5)
        print_ratio(
            "Warm against its kernel", rows["384, the release's kernel"].warm / ours.warm, 1.5
        )


def against(
    release: str, job: Any, arguments: Sequence[Any], first: float, warm: float = 0
) -> None:
    print(f"\n{job.__name__} {' '.join(map(str, arguments))}\n")
    rows = {"today": afresh(job, *arguments)}
    if release:
        rows["the release"] = afresh(job, *arguments, release=release)
    print_timings(rows)
    if release:
        ours, old = rows.values()
        print_ratio("First call against the release", old.first / ours.first, first)
        if warm:
            print_ratio("Warm against the release", old.warm / ours.warm, warm)


def fit() -> None:
    timing = afresh(country_fit)
    print(f"\n32 starts of 15 values, 96 compartments: {timing.first:.0f} s from cold (target 30),")
    print(f"{timing.warm:.0f} s warm, in {timing.memory:.2f} GiB (target 1.5)")


def gradients() -> None:
    from country.calibration import RANGES, observations

    print("\nThe log-likelihood at 96 compartments\n")
    rows = []
    for count in (3, 15, 25):
        names = [*RANGES, *(n for n, v in inputs.SCALARS.items() if v and n not in RANGES)][:count]
        point = {name: inputs.SCALARS[name] for name in names}
        ranges = {name: (value / 2, value) for name, value in point.items()}
        problem = sy.calibration.Problem(build(), observations(), ranges)

        def fused(point: Any, problem: Any = problem) -> Any:
            return problem.log_likelihood(point, backend="fused")

        functions = {"fused": jax.grad(fused)}
        if count == 15:
            functions |= {"value": problem.log_likelihood, "pure": jax.grad(problem.log_likelihood)}
        calls = {n: _waiting(jax.jit(function), point) for n, function in functions.items()}
        calls["run"] = _bare_solve(problem, point)
        best_times(calls, rounds=1)
        seconds = best_times(calls, rounds=7)
        rows.append([f"kernel, {count} values", seconds["run"], seconds["fused"]])
        if "pure" in seconds:
            rows.append([f"pure JAX, {count} values", seconds["value"], seconds["pure"]])
    header = ["", "forward run (ms)", "gradient (ms)", "forward runs (target 6)"]
    print_table(
        header, [[n, f"{1e3 * a:.1f}", f"{1e3 * b:.1f}", f"{b / a:.1f}"] for n, a, b in rows]
    )


def _bare_solve(problem: Any, point: dict[str, float]) -> Callable[[], Any]:
    """The kernel's forward run, without the checks and labels that `simulate` would add."""
    from syndemic.calibration._problem.options import settings_of

    solver, draw = problem._solver(settings_of({})), np.array(list(point.values()))[:, None]
    out = np.empty((1, len(solver.task.times), solver.task.dynamics.width))
    return lambda: solver.trajectories(draw, out)


def _waiting(function: Callable[..., Any], point: Any) -> Callable[[], Any]:
    return lambda: jax.block_until_ready(function(point))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument(
        "parts", nargs="*", help="sweep, elasticities, steady, gradient, fit, first"
    )
    parser.add_argument("--release", default="")
    parser.add_argument("--summer", default="")
    given = parser.parse_args()
    release = given.release and str(Path(given.release).resolve())
    parts: dict[str, Callable[[], Any]] = {
        "sweep": lambda: sweeps(release, given.summer),
        "elasticities": lambda: against(release, elasticities, [384], 7, 50),
        "steady": lambda: against(release, steady, [384], 10, 20),
        "gradient": gradients,
        "fit": fit,
        "first": lambda: [against(release, sir_fit, [], 4), against(release, control, [], 3)],
    }
    print_machine("llvmlite")
    keep_to_one_core()
    for part in given.parts or parts:
        parts[part]()


if __name__ == "__main__":
    main()
