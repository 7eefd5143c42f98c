"""What a few stiff draws cost a wide batch. A CPU stands in for the GPU, unless one is named."""

import argparse
import functools
from typing import Any

import harness
import jax
import numpy as np

import syndemic as sy

DRAWS, TIMES, STIFF = 4096, np.linspace(1, 50, 50), 1e5


def flows(t: Any, x: Any, p: Any) -> dict[str, sy.Flow]:
    return {
        "infection": sy.Flow("S", "I", p.beta * x.S * x.I / x.total()),
        "recovery": sy.Flow("I", "S", p.gamma * x.I),
    }


def exact(beta: np.ndarray) -> np.ndarray:
    level = 1000 * (1 - 0.5 / beta[:, None])
    return level / (1 + (level / 10 - 1) * np.exp((0.5 - beta[:, None]) * TIMES))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", help="such as gpu")
    device = parser.parse_args().device or jax.devices("cpu")[:1]
    model = sy.Model(flows, {"S": 990, "I": 10}, {"beta": 1.0, "gamma": 0.5})
    calls, errors = {}, {}
    for count in (0, 1, 40, 1000):
        beta = np.linspace(1, 3, DRAWS)
        beta[np.random.default_rng(0).permutation(DRAWS)[:count]] = STIFF
        request = {"draws": {"beta": beta}, "outputs": "I", "device": device}
        calls[count] = functools.partial(sy.simulate, model, TIMES, **request)
        errors[count] = harness.worst_error(calls[count]()["I"].to_numpy(), exact(beta))
    seconds = harness.best_times(calls)
    rows = [
        [n, f"{s:.3f}", f"{s / seconds[0]:.1f}", f"{errors[n]:.1e}"] for n, s in seconds.items()
    ]
    harness.print_machine()
    harness.print_table([f"stiff draws of {DRAWS:,}", "seconds", "times none", "worst error"], rows)
    print(f"With one stiff draw: {seconds[1] / seconds[0]:.1f} times as long (target: at most 10)")


if __name__ == "__main__":
    main()
