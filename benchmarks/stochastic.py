"""Paths on one core: exact ones beside rebop, and leaps beside a chain written in NumPy."""

from typing import Any

import numpy as np
import rebop
from age_model import DAYS, age_model
from harness import best_times, print_machine, print_ratio, print_table, timed

import syndemic as sy

PEOPLE, SEEDS, BETA, GAMMA = 100_000, 10, 0.5, 0.2
EXACT_PATHS, LEAPING_PATHS, STEP = 1000, 1000, 0.25
TIMES = np.arange(DAYS + 1)


def sir(t: Any, x: Any, p: Any) -> dict[str, sy.Flow]:
    return {
        "infection": sy.Flow("S", "I", p.beta * x.S * x.I / PEOPLE, infects="flu"),
        "recovery": sy.Flow("I", "R", p.gamma * x.I),
    }


def by_rebop(start: dict[str, int]) -> np.ndarray:
    """(path, compartment) at the last time."""
    process = rebop.Gillespie()
    process.add_reaction(BETA / PEOPLE, ["S", "I"], ["I", "I"])
    process.add_reaction(GAMMA, ["I"], ["R"])
    # Without the Dataset that `run` makes of each path, which is no part of its speed.
    process.gillespie.set_init(start)
    runs = (process.gillespie.run(DAYS, len(TIMES) - 1, {}, seed) for seed in range(EXACT_PATHS))
    return np.array([[counts[name][-1] for name in start] for _, counts in runs])


def exact() -> None:
    start = {"S": PEOPLE - SEEDS, "I": SEEDS, "R": 0}
    model = sy.Model(sir, start, {"beta": BETA, "gamma": GAMMA}, infected={"flu": ["I"]})

    def ours() -> np.ndarray:
        run = sy.stochastic(model, TIMES, replicates=EXACT_PATHS, method="exact", threads=1)
        return run[list(start)].isel(time=-1).to_dataarray().to_numpy().T

    calls = {"syndemic": ours, "rebop": lambda: by_rebop(start)}
    first = {name: timed(call) for name, call in calls.items()}
    warm = best_times(calls, 3)
    events = {n: np.sum(start["S"] - last[:, 0] + last[:, 2]) for n, (_, last) in first.items()}
    rows = [
        [n, f"{seconds:.2f}", f"{warm[n]:.2f}", f"{events[n] / warm[n]:.3g}", _mean(last[:, 2])]
        for n, (seconds, last) in first.items()
    ]
    print_table(["exact SIR", "first call, s", "warm, s", "events a second", "recovered"], rows)
    ratio = events["syndemic"] / warm["syndemic"] / (events["rebop"] / warm["rebop"])
    print_ratio("Events a second, over rebop's", ratio, 5)


def by_numpy(model: sy.Model, start: np.ndarray) -> np.ndarray:
    """A chain of binomials, over all paths and ages at once: (time, compartment, path, age)."""
    p, random = model.defaults, np.random.default_rng(0)
    people = np.repeat(start.astype(int)[:, None], LEAPING_PATHS, axis=1)
    mixing = STEP * p["beta"] * (p["contacts"] / start.sum(axis=0)).T
    chances = [-np.expm1(-STEP * p[name]) for name in ("sigma", "gamma", "omega")]
    recorded = [people.copy()]
    for _ in TIMES[1:]:
        for _ in range(round(1 / STEP)):
            infection = -np.expm1(-(people[2] @ mixing))
            moved = list(map(random.binomial, people, [infection, *chances]))
            for at, own in enumerate(people):
                own += moved[at - 1] - moved[at]
        recorded.append(people.copy())
    return np.array(recorded)


def leaps() -> None:
    model, names = age_model(), list("SEIR")
    equations = sy.simulate(model, TIMES)
    start = np.rint(equations[names].isel(time=0).to_dataarray().to_numpy())

    def ours() -> np.ndarray:
        request = {"step": STEP, "accuracy": 0.05, "rounding": "nearest", "threads": 1}
        return sy.stochastic(model, TIMES, replicates=LEAPING_PATHS, **request)["I"].to_numpy()

    calls = {"syndemic": ours, "NumPy": lambda: by_numpy(model, start)[:, 2].swapaxes(0, 1)}
    first = {name: timed(call) for name, call in calls.items()}
    warm = best_times(calls, 3)
    rows = [
        [name, f"{seconds:.2f}", f"{warm[name]:.2f}", _mean(ill.sum(axis=2).max(axis=1))]
        for name, (seconds, ill) in first.items()
    ]
    rows.append(["the equations", "", "", f"{equations['I'].sum('age').max().item():,.0f}"])
    print_table(["leaps, 16 ages", "first call, s", "warm, s", "peak of I"], rows)
    print_ratio("Leaps a second, over NumPy's", warm["NumPy"] / warm["syndemic"], 3)


def _mean(values: np.ndarray) -> str:
    return f"{values.mean():,.0f} ± {values.std() / np.sqrt(len(values)):.0f}"


if __name__ == "__main__":
    print_machine("numpy", "rebop")
    exact()
    leaps()
