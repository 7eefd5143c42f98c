"""Reading files of 50 MB, and a workbook that is formatted to its last column, beside pandas.

Each figure comes from a fresh process, on one core where the system allows.
Memory is what the call adds to the peak, as sampled.
"""

import multiprocessing
import os
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil

from syndemic import data

SIZE = 50 * 2**20
DAYS = pd.date_range("2020-01-01", periods=1000).strftime("%Y-%m-%d")


def by_place(random: np.random.Generator, rows: int) -> pd.DataFrame:
    places = np.arange(rows) // len(DAYS)
    names = {"district": [f"District {at}" for at in places], "date": np.resize(DAYS, rows)}
    counts = {name: random.poisson(300, rows) for name in ("cases", "deaths", "tests")}
    return pd.DataFrame(names | counts | {"rate": random.random(rows).round(4)})


def line_list(random: np.random.Generator, rows: int) -> pd.DataFrame:
    facts = {"age": random.integers(90, size=rows), "sex": random.choice(["male", "female"], rows)}
    home = random.choice([f"Town {at}, North" for at in range(200)], rows)
    return pd.DataFrame(
        {"id": range(rows), "date": random.choice(DAYS, rows), **facts, "home": home}
    )


def draws(random: np.random.Generator, rows: int) -> pd.DataFrame:
    return pd.DataFrame({f"p{at}": random.random(rows) for at in range(15)})


def series(path: Path, **options: Any) -> np.ndarray:
    return data.read(path, kind="incidence", **options).values


CASES: dict[str, tuple[Any, Callable[[Path], Any], Callable[[Any], Any]]] = {
    "one district of a long table": (
        by_place,
        lambda path: series(path, value="cases", where={"district": "District 500"}),
        lambda frame: frame["cases"][frame["district"] == "District 500"],
    ),
    "the sum of all its districts": (
        by_place,
        lambda path: series(path, value="cases", sum_over="district"),
        lambda frame: frame.groupby("date")["cases"].sum(),
    ),
    "a line list, by day": (
        line_list,
        lambda path: series(path, count=True),
        lambda frame: frame.groupby("date").size(),
    ),
    "a table of draws": (draws, lambda path: data.read_table(path), lambda frame: frame),
}


def measure(case: str, path: Path, is_ours: bool) -> tuple[float, float, float]:
    """Seconds, megabytes, and the sum of what was read."""
    (_, ours, theirs), process, has_ended = CASES[case], psutil.Process(), threading.Event()
    sizes = [process.memory_info().rss]

    def watch() -> None:
        while not has_ended.wait(0.005):
            sizes.append(process.memory_info().rss)

    threading.Thread(target=watch).start()
    start = time.perf_counter()
    found = ours(path) if is_ours else theirs(pd.read_csv(path))
    seconds = time.perf_counter() - start
    has_ended.set()
    return seconds, (max(sizes) - sizes[0]) / 1e6, float(np.asarray(found).sum())


def afresh(*arguments: Any) -> tuple[float, float, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, *arguments).result(300)


def formatted_workbook(path: Path) -> float:
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["day", "cases"])
    for day in range(1, 1001):
        book.active.append([day, day % 17])
        book.active.cell(day + 1, 16384).number_format = "0.0"
    book.save(path)
    start = time.perf_counter()
    assert len(series(path)) == 1000
    return time.perf_counter() - start


def main() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    print(f"pandas {pd.__version__}; the targets are 3 times its time, and twice its memory\n")
    print("| 50 MB | seconds | pandas | ratio | MB | pandas | ratio |\n" + "|---" * 7 + "|")
    with tempfile.TemporaryDirectory() as folder:
        for case, (build, _, _) in CASES.items():
            path, random = Path(folder) / f"{build.__name__}.csv", np.random.default_rng(0)
            if not path.exists():
                thousands = SIZE // (len(build(random, 200_000)[-1000:].to_csv(index=False)))
                build(random, 1000 * thousands).to_csv(path, index=False)
            rounds = [[afresh(case, path, is_ours) for is_ours in (True, False)] for _ in range(2)]
            ours, theirs = np.min(rounds, axis=0)
            np.testing.assert_allclose(ours[2], theirs[2], 1e-12)
            cells = [
                f"{x:.3g}" for at in (0, 1) for x in (ours[at], theirs[at], ours[at] / theirs[at])
            ]
            print(f"| {case} | {' | '.join(cells)} |", flush=True)
        seconds = formatted_workbook(Path(folder) / "formatted.xlsx")
    print(f"\nA workbook of 1,000 rows that is formatted to its last column: {seconds:.2f} s")


if __name__ == "__main__":
    main()
