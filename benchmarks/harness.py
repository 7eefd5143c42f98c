"""What the benchmarks share: the workload, fair timing, and the table they print."""

import os
import platform
import time
from collections.abc import Callable, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import numpy as np

import syndemic as sy

# First-call times must include compilation, so nothing may come from the disk cache.
jax.config.update("jax_enable_compilation_cache", False)
os.environ["SYNDEMIC_CACHE"] = "0"

YEARS = 50.0
DRAWS = 65_536
ERROR_LIMIT = 1e-5
ROUNDS = 5


def workload_model() -> sy.Model:
    return sy.models.get("silva2015").scenario("beta1_6")


def workload_ranges() -> dict[str, tuple[float, float]]:
    """All 27 free parameters, within 25% of their values."""
    model = workload_model()
    return {n: (0.75 * model.defaults[n], 1.25 * model.defaults[n]) for n in model.free_parameters}


def workload_draws(count: int = DRAWS) -> dict[str, np.ndarray]:
    random = np.random.default_rng(0)
    return {name: random.uniform(*ends, count) for name, ends in workload_ranges().items()}


def worst_error(values: np.ndarray, exact: np.ndarray) -> float:
    return float(np.max(np.abs(values - exact) / (np.abs(exact) + 1)))


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    """Seconds taken, and the result. `call` must wait for its own work."""
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def best_times(calls: Mapping[str, Callable[[], Any]], rounds: int = ROUNDS) -> dict[str, float]:
    """The fastest time of each warm call. They take turns, so that noise hits all alike."""
    times = [{name: timed(call)[0] for name, call in calls.items()} for _ in range(rounds)]
    return {name: min(row[name] for row in times) for name in calls}


def keep_to_one_core() -> None:
    """This process and those that it starts, where the system allows."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})


def print_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """As Markdown, ready for the manual."""
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)


def print_ratio(what: str, ratio: float, target: float) -> None:
    verdict = "met" if ratio >= target else "NOT MET"
    print(f"{what}: {ratio:,.2f} times (target {target:g}, {verdict})", flush=True)


def print_machine(*packages: str) -> None:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    versions = ", ".join(f"{name} {version(name)}" for name in ("jax", "diffrax", *packages))
    processor = names[0] if names else platform.processor()
    print(f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, {versions}\n")
