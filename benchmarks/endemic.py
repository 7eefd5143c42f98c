"""Endemic prevalence of 16,384 draws, beside SciPy loops that integrate and then call `root`.

The loops get a right-hand side on plain floats, with products of parameters worked out in advance.
A tuned loop gets the cheapest horizon and tolerance that prove, in hindsight, to be right for its
draws. None of the loops checks that its root is stable. Each side has one core.
"""

import functools
import itertools
import warnings
from collections.abc import Callable
from typing import Any

import harness
import numpy as np
from peers.equations import Equations
from scipy.integrate import odeint, solve_ivp
from scipy.optimize import root

import syndemic as sy

DRAWS = 16_384
PEER_DRAWS = 128
SAME_ANSWER = 1e-8
OUTPUTS = ["endemic_tb_prevalence", "endemic_hiv_prevalence"]

Draws = dict[str, np.ndarray]


def near_threshold(model: sy.Model, draws: Draws) -> Draws:
    """The same draws with one R0 between 0.0001 and 0.01 from 1, on either side; the other 0.8.

    With both so near 1 some draws cycle, and `root` would answer for those with an unstable state.
    """
    random, r0 = np.random.default_rng(1), sy.r0(model, draws=draws)
    moved = {}
    for turn, (beta, name) in enumerate((("beta1", "R0_TB"), ("beta2", "R0_HIV"))):
        near = 1 + random.choice([-1, 1], DRAWS) * 10 ** random.uniform(-4, -2, DRAWS)
        wanted = np.where(np.arange(DRAWS) % 2 == turn, near, 0.8)
        moved[beta] = draws[beta] * wanted / r0[name].to_numpy()
    return draws | moved


def with_odeint(rhs: Any, y: np.ndarray, c: list[float], horizon: float, rtol: float) -> np.ndarray:
    return odeint(rhs, y, [0, horizon], (c,), tfirst=True, rtol=rtol, atol=rtol**2, mxstep=10**5)[1]


def with_solve_ivp(
    rhs: Any, y: np.ndarray, c: list[float], horizon: float, rtol: float
) -> np.ndarray:
    run = solve_ivp(rhs, (0, horizon), y, "LSODA", args=(c,), rtol=rtol, atol=rtol**2)
    return run.y[:, -1]


class Peer:
    def __init__(self, model: sy.Model, draws: Draws) -> None:
        self.equations = Equations(model, {n: column[:PEER_DRAWS] for n, column in draws.items()})
        namespace: dict[str, Any] = {}
        exec(self.equations.python_source(), namespace)
        self.rhs = namespace["rhs"]
        counted = (("I_T", "I_TH", "A_T"), model.infected["HIV"])
        self.counted = np.array([np.isin(model.compartments, names) for names in counted])

    def one(self, integrate: Any, horizon: float, rtol: float, c: list[float]) -> np.ndarray:
        late = integrate(self.rhs, self.equations.initial, c, horizon, rtol)
        y = root(lambda y: self.rhs(0.0, y, c), late).x
        return self.counted @ y / y.sum()

    def loop(self, *choices: Any) -> np.ndarray:
        return np.array([self.one(*choices, c) for c in self.equations.coefficients.T.tolist()])

    def cheapest(self, exact: np.ndarray, *rtols: float) -> tuple[float, float]:
        """Of the horizons and tolerances that get every draw right, those that take least time."""
        costs = {}
        draws = self.equations.coefficients.T.tolist()
        for choice in itertools.product((1e3, 1e4, 1e6, 1e8), rtols):
            right = (
                np.abs(self.one(with_odeint, *choice, c) - truth).max() < SAME_ANSWER
                for c, truth in zip(draws, exact, strict=True)
            )
            seconds, all_right = harness.timed(functools.partial(all, right))
            if all_right:
                costs[choice] = seconds
        return min(costs, key=costs.__getitem__)


def compare(title: str, model: sy.Model, draws: Draws) -> None:
    ours = functools.partial(sy.simulate, model, draws=draws, outputs=OUTPUTS, threads=1)
    first_call, result = harness.timed(ours)
    peer = Peer(model, draws)
    exact = peer.loop(with_odeint, 1e9, 1e-10)
    alike, tuned = peer.cheapest(exact, 1e-6), peer.cheapest(exact, 1e-3, 1e-4, 1e-5, 1e-6)
    calls: dict[str, Callable[[], Any]] = {
        "sy.simulate": ours,
        "solve_ivp at our rtol": functools.partial(peer.loop, with_solve_ivp, *alike),
        "solve_ivp, tuned": functools.partial(peer.loop, with_solve_ivp, *tuned),
        "odeint, tuned": functools.partial(peer.loop, with_odeint, *tuned),
    }
    answers = [result[OUTPUTS].to_dataarray().to_numpy().T[:PEER_DRAWS]]
    answers += [call() for call in list(calls.values())[1:]]
    seconds = harness.best_times(calls, rounds=3)
    counts = (DRAWS, *[PEER_DRAWS] * 3)
    rates = {name: count / seconds[name] for name, count in zip(calls, counts, strict=True)}
    print(f"{title}: LSODA on {PEER_DRAWS} draws; (years, rtol) {alike}, tuned {tuned}\n")
    harness.print_table(
        ("method", "draws per second", "largest error in prevalence"),
        [
            (name, f"{rate:,.0f}", f"{np.abs(answer - exact).max():.1e}")
            for (name, rate), answer in zip(rates.items(), answers, strict=True)
        ],
    )
    print(f"First call {first_call:.1f} s; {np.count_nonzero(result['status'])} draws failed")
    for name in list(calls)[1:]:
        harness.print_ratio(f"Against {name}", rates["sy.simulate"] / rates[name], 100)
    print()


def main() -> None:
    # A setting that is too loose for SciPy shows in its answers.
    warnings.filterwarnings("ignore", module="scipy|__main__")
    harness.print_machine("scipy")
    model, draws = harness.workload_model(), harness.workload_draws(DRAWS)
    compare("The workload's draws", model, draws)
    compare("R0 within 0.01 of 1", model, near_threshold(model, draws))


if __name__ == "__main__":
    main()
