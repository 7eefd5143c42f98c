"""silva2015's treatment problem (beta1 = 6) against CasADi with IPOPT; then over draws.

    python benchmarks/optimal_control.py [peer | draws]

IPOPT runs at the loosest tolerance whose plan, solved accurately, costs within 1e-5 of the optimum,
and syndemic at its defaults, on one core each. syndemic's time is the whole call: checks, mesh,
accurate solve and result. IPOPT's warm time is the solve alone; its cold time adds building it.
"""

import functools
import sys
from collections.abc import Callable
from typing import Any

import casadi
import harness
import numpy as np

from syndemic import control
from syndemic.models._silva2015 import flows

MODEL = harness.workload_model()
INTERVALS = 200
MOST = 0.95
OPTIMUM = 1199.431135
TOLERANCES = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-8)

Solver = Callable[[], np.ndarray]
"""Returns the levels, (control, interval)."""


def cost(t: Any, x: Any, p: Any) -> Any:
    return x.A_T + 25 * (p.p**2 + p.q**2)


def optimize(**others: Any) -> control.Plan:
    return control.optimize(
        MODEL,
        horizon=harness.YEARS,
        controls={"p": (0, MOST), "q": (0, MOST)},
        cost=lambda t, x, p: cost(t, x, p),
        constraints=[control.Sum(["p", "q"], at_most=MOST)],
        intervals=INTERVALS,
        **others,
    )


def ours() -> np.ndarray:
    plan = optimize(threads=1)
    return np.array([plan["control_p"].values, plan["control_q"].values])


class Symbols(dict):
    """Stands for `x` and `p`, so that CasADi runs the very same flows."""

    def __getattr__(self, name: str) -> Any:
        return self[name]

    def total(self) -> Any:
        return sum(self.values())


def interval() -> casadi.Function:
    """One Runge-Kutta step for each interval: the fewest that reach the cost."""
    y, u = casadi.SX.sym("y", len(MODEL.compartments)), casadi.SX.sym("u", 2)
    x = Symbols(zip(MODEL.compartments, casadi.vertsplit(y), strict=True))
    p = Symbols({**MODEL.defaults, "p": u[0], "q": u[1]})
    change = dict.fromkeys([*x, None], 0)
    for flow in flows(0, x, p).values():
        change[flow.source] -= flow.rate
        change[flow.target] += flow.rate
    rates = casadi.Function("rates", [y, u], [casadi.vertcat(*map(change.get, x), cost(0, x, p))])
    step = harness.YEARS / INTERVALS
    slopes = [rates(y, u)]
    for share in (0.5, 0.5, 1.0):
        slopes.append(rates(y + share * step * slopes[-1][:-1], u))
    gain = step / 6 * (slopes[0] + 2 * slopes[1] + 2 * slopes[2] + slopes[3])
    return casadi.Function("interval", [y, u], [y + gain[:-1], gain[-1]])


def ipopt(multiple: bool, tolerance: float) -> Solver:
    """Multiple shooting with exact Hessians, or single shooting with limited-memory ones."""
    step, y0 = interval(), np.array(list(MODEL.initial.values()))
    u, u0 = casadi.MX.sym("u", 2, INTERVALS), np.full((2, INTERVALS), MOST / 2)
    options = {"print_level": 0, "sb": "yes", "tol": tolerance}
    # Otherwise these, and not `tol`, would decide when a loose solve stops.
    options |= {"compl_inf_tol": max(tolerance, 1e-4), "constr_viol_tol": max(tolerance, 1e-4)}
    if multiple:
        y = casadi.MX.sym("y", len(y0), INTERVALS)
        ends, costs = step.map(INTERVALS)(casadi.horzcat(y0, y[:, :-1]), u)
        gaps, guess = casadi.vec(ends - y), step.mapaccum(INTERVALS)(y0, u0)[0]
    else:
        _, costs = step.mapaccum(INTERVALS)(y0, u)
        y, gaps, guess = casadi.MX(0, 1), casadi.MX(0, 1), casadi.DM(0, 1)
        options["hessian_approximation"] = "limited-memory"
    problem = {
        "x": casadi.veccat(u, y),
        "f": casadi.sum2(costs),
        "g": casadi.veccat(casadi.sum1(u), gaps),
    }
    solver = casadi.nlpsol(
        "solver", "ipopt", problem, {"expand": True, "print_time": False, "ipopt": options}
    )
    free, closed = np.full(y.numel(), np.inf), np.zeros(y.numel())
    numbers = {
        "x0": casadi.veccat(u0, guess),
        "lbx": np.append(np.zeros(u0.size), -free),
        "ubx": np.append(np.full(u0.size, MOST), free),
        "lbg": np.append(np.full(INTERVALS, -np.inf), closed),
        "ubg": np.append(np.full(INTERVALS, MOST), closed),
    }
    return lambda: np.array(solver(**numbers)["x"][: u0.size]).reshape(INTERVALS, 2).T


def miss(levels: np.ndarray) -> float:
    accurate = control.total_cost(MODEL, harness.YEARS, dict(zip("pq", levels, strict=True)), cost)
    return abs(float(accurate) / OPTIMUM - 1)


def against_peer() -> None:
    methods: dict[str, Callable[[float], Solver]] = {
        "IPOPT, multiple shooting, exact Hessian": functools.partial(ipopt, True),
        "IPOPT, single shooting, limited-memory Hessian": functools.partial(ipopt, False),
    }
    first_call, levels = harness.timed(ours)
    solvers: dict[str, Solver] = {"syndemic": ours}
    rows = {"syndemic": ["default", f"{miss(levels):.1e}", f"{first_call:.1f}"]}
    for name, build in methods.items():
        cold = None
        for tolerance in TOLERANCES:
            building, solvers[name] = harness.timed(functools.partial(build, tolerance))
            solving, levels = harness.timed(solvers[name])
            cold = cold or building + solving
            if miss(levels) <= harness.ERROR_LIMIT:
                break
        rows[name] = [f"{tolerance:g}", f"{miss(levels):.1e}", f"{cold:.1f}"]
    warm = harness.best_times(solvers, rounds=9)
    harness.print_table(
        ["method", "tolerance", "error in cost", "cold (s)", "warm (ms)"],
        [[name, *row, f"{1e3 * warm[name]:.1f}"] for name, row in rows.items()],
    )
    for name in methods:
        harness.print_ratio(f"Against {name}", warm[name] / warm["syndemic"], 10)
    print()


def over_draws() -> None:
    """Each plan is optimised on `count` draws of the other 25 parameters, and tested on as many."""

    plans: dict[int, control.Plan] = {}

    def run(count: int) -> None:
        draws = harness.workload_draws(2 * count)
        del draws["p"], draws["q"]
        plans[count] = optimize(draws=draws, holdout=0.5)

    cold, _ = harness.timed(lambda: run(256))
    calls = {str(count): functools.partial(run, count) for count in (64, 256, 1024)}
    warm, rows = harness.best_times(calls, rounds=2), []
    for count in calls:
        plan = plans[int(count)]
        seconds = [f"{cold:.1f}" if count == "256" else "", f"{warm[count]:.2f}"]
        each = f"{1e3 * warm[count] / int(count):.1f}"
        rows.append([count, plan.converged, plan.attrs["iterations"], *seconds, each])
    header = [
        "draws",
        "converged",
        "iterations",
        "cold (s)",
        "warm (s)",
        "warm, for each draw (ms)",
    ]
    harness.print_table(header, rows)


if __name__ == "__main__":
    harness.print_machine("optax", "casadi")
    parts = {"peer": against_peer, "draws": over_draws}
    for part in sys.argv[1:] or parts:
        parts[part]()
