"""Problems with known answers, run on each device and back end of this machine."""

import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

import syndemic as sy

_DRAWS = {"cpu": 2**14, "gpu": 2**17}
_GROUPS = 16
_MOST_ERROR = 1e-4
"""Over whole runs at the default tolerances, relative to the answer plus one person."""


class Problem(NamedTuple):
    """`run(n, **options)` gives what was computed for n draws, and what it should be."""

    name: str
    run: Callable[..., tuple[Any, Any]]
    most_error_in_float32: float | None = None


class Outcome(NamedTuple):
    problem: str
    way: str
    error: float
    draws_a_second: float
    failure: str


def outcomes(accelerators: dict[str, Any]) -> Iterator[Outcome]:
    """`accelerators` are `device=` options by name."""
    ways: dict[str, Any] = {f"cpu, {name}": {"backend": name} for name in ("fused", "diffrax")}
    for name, device in accelerators.items():
        ways |= {name: {"device": device}}
        ways |= {f"{name}, float32": {"device": device, "precision": "float32"}}
    for problem in _problems():
        for way, options in ways.items():
            if problem.most_error_in_float32 or "precision" not in options:
                yield _measured(problem, way, options)


def _measured(problem: Problem, way: str, options: dict[str, Any]) -> Outcome:
    n = _DRAWS["gpu" if way.startswith("gpu") else "cpu"]
    try:
        problem.run(n, progress=False, **options)
        began = time.perf_counter()
        found, exact = problem.run(n, progress=False, **options)
    # A broken driver may raise anything, and the other ways are still worth trying.
    except Exception as error:
        return Outcome(problem.name, way, np.nan, np.nan, f"FAILED: {error}")
    rate = n / (time.perf_counter() - began)
    worst = float(np.max(np.abs(np.asarray(found) - exact) / (np.abs(exact) + 1)))
    is_right = worst < (("precision" in options and problem.most_error_in_float32) or _MOST_ERROR)
    return Outcome(problem.name, way, worst, rate, "" if is_right else "WRONG")


def _problems() -> list[Problem]:
    sis = sy.Model(_sis, {"S": 990, "I": 10}, {"beta": 2.0, "gamma": 0.5}, infected={"flu": ["I"]})
    groups = np.arange(_GROUPS)
    contacts = 1 / (1.7 + np.abs(groups[:, None] - groups))
    growth = sy.Model(
        lambda t, x, p: {"infection": sy.Flow(None, "I", p.beta * (p.contacts @ x.I))},
        {"I": 100.0 + groups},
        {"beta": 0.1, "contacts": contacts},
    )

    def epidemic(n: int, **options: Any) -> tuple[Any, Any]:
        beta = np.linspace(1, 3, n)
        run = sy.simulate(sis, [3, 30], draws={"beta": beta}, outputs="I", **options)
        level, rate = 1000 * (1 - 0.5 / beta[:, None]), beta[:, None] - 0.5
        return run["I"], level / (1 + (level / 10 - 1) * np.exp(-rate * [3, 30]))

    def mixing(n: int, **options: Any) -> tuple[Any, Any]:
        beta = np.linspace(0.05, 0.2, n)
        run = sy.simulate(growth, 3, draws={"beta": beta}, **options)
        rates, modes = linalg.eigh(contacts)
        return run["I"][:, 0], np.exp(3 * beta[:, None] * rates) * (
            (100 + groups) @ modes
        ) @ modes.T

    def r0(n: int, **options: Any) -> tuple[Any, Any]:
        beta = np.linspace(1, 3, n)
        return sy.r0(sis, draws={"beta": beta}, **options)["R0"], beta / 0.5

    def slopes(n: int, **options: Any) -> tuple[Any, Any]:
        request: Any = {"outputs": "I[0]", "times": 3, "n": n, "resamples": 2}
        found = sy.sensitivity.dgsm(growth, {"initial_I[0]": (50, 150)}, **request, **options)
        return found["nu"], linalg.expm(0.3 * contacts)[0, 0] ** 2

    return [
        Problem("SIS epidemic", epidemic, 2e-3),
        # Products with three digits would be off by more.
        Problem(f"mixing of {_GROUPS} groups", mixing, 3e-5),
        Problem("R0", r0),
        Problem("derivatives", slopes),
    ]


def _sis(t: Any, x: Any, p: Any) -> dict[str, sy.Flow]:
    return {
        "infection": sy.Flow("S", "I", p.beta * x.S * x.I / x.total(), infects="flu"),
        "recovery": sy.Flow("I", "S", p.gamma * x.I),
    }
