"""Error against processor time for each solver, as the figure in the manual.

python benchmarks/work_precision.py [figure.png]
"""

import functools
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import cases
import numpy as np
from cases import Case
from harness import ERROR_LIMIT, print_machine
from matplotlib.figure import Figure
from peers.one_by_one import cvodes, scipy_loop
from peers.taylor import heyoka_batch, tolerance_of_order

from syndemic.plot._style import GREY, panels, styled

FIGURE = Path(__file__).parent.parent / "docs" / "figures" / "work_precision.png"
TOLERANCES = [1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-10, 1e-12]
ORDERS = [7, 8, 10, 12, 14, 16]
SLOW_PEER_DRAWS = 32
ROUNDS = 3

Curves = dict[str, np.ndarray]
"""For each solver, rows of (error, microseconds for one draw)."""


def curve(case: Case, draws: int, calls: Iterable[Callable[[], Any]]) -> np.ndarray:
    points = []
    for call in calls:
        error, seconds = case.error(call()), []
        for _ in range(ROUNDS):
            start = time.process_time()
            call()
            seconds.append(time.process_time() - start)
        points.append((error, 1e6 * min(seconds) / draws))
    return np.array(points)


def measure(case: Case) -> Curves:
    def ours(backend: str) -> np.ndarray:
        run = functools.partial(case.simulate, backend=backend, threads=1)
        return curve(case, case.size, (functools.partial(run, t) for t in TOLERANCES))

    def peer(make: Callable[..., Any], tolerances: Iterable[float], draws: int) -> np.ndarray:
        solvers = (make(case.equations, case.times, tolerance) for tolerance in tolerances)
        return curve(case, draws, (functools.partial(solver, draws) for solver in solvers))

    return {
        "syndemic, fused": ours("fused"),
        "heyoka, batch": peer(heyoka_batch, map(tolerance_of_order, ORDERS), case.size),
        "syndemic, diffrax": ours("diffrax"),
        "CVODES": peer(cvodes, TOLERANCES, SLOW_PEER_DRAWS),
        "SciPy odeint": peer(scipy_loop, TOLERANCES, SLOW_PEER_DRAWS),
    }


@styled
def draw(results: dict[str, Curves]) -> Figure:
    figure, axes = panels(len(results), size=(4.2, 3.6))
    for ax, (title, curves) in zip(axes, results.items(), strict=True):
        for label, points in curves.items():
            ax.loglog(*points.T, "o-", markersize=3, label=label)
        ax.axvline(ERROR_LIMIT, color=GREY, linestyle=":", label="error limit")
        ax.set(title=title, xlabel="worst error", ylabel="processor time for one draw (µs)")
        ax.invert_xaxis()
        ax.xaxis.set_major_formatter("{x:.0e}")
        ax.yaxis.set_major_formatter("{x:,.0f}")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def main() -> None:
    print_machine("llvmlite", "heyoka", "casadi", "scipy")
    results = {case.title: measure(case) for case in (cases.workload(8192), cases.ages(1024))}
    for title, curves in results.items():
        print(title)
        for label, points in curves.items():
            print(f"  {label}: " + ", ".join(f"{e:.0e} in {us:,.1f} µs" for e, us in points))
    path = Path(sys.argv[1]) if len(sys.argv) > 1 else FIGURE
    path.parent.mkdir(parents=True, exist_ok=True)
    draw(results).savefig(path)


if __name__ == "__main__":
    main()
