"""How often 95% intervals hold the truth, over 200 synthetic outbreaks.

Each has 60 days of reported cases from an SIR model, with negative binomial noise. The data come
from SciPy and NumPy, not from syndemic. `--nuts` adds posterior intervals, and some minutes.
"""

import sys
import warnings
from typing import Any

import numpy as np
from harness import print_machine, print_table, timed
from scipy.integrate import solve_ivp

import syndemic as sy
from syndemic import calibration

DATA_SETS = 200
PEOPLE = 100_000
DAYS = np.arange(1.0, 61.0)
TRUTH = {"beta": 0.6, "gamma": 0.25, "initial_I": 20.0, "reported": 0.4, "overdispersion": 0.05}
PRIORS = {
    "beta": (0.1, 3),
    "gamma": (0.02, 2),
    "initial_I": (1, 500),
    "reported": (0.05, 1),
    "overdispersion": (0, 1),
}


def flows(t: Any, x: Any, p: Any) -> dict[str, sy.Flow]:
    return {
        "infection": sy.Flow("S", "I", p.beta * x.S * x.I / PEOPLE),
        "recovery": sy.Flow("I", None, p.gamma * x.I),
    }


MODEL = sy.Model(flows, {"S": PEOPLE, "I": 1}, {"beta": 1, "gamma": 1})


def expected_cases() -> np.ndarray:
    def rhs(t: float, y: np.ndarray) -> list[float]:
        infection = TRUTH["beta"] * y[0] * y[1] / PEOPLE
        return [-infection, infection - TRUTH["gamma"] * y[1]]

    start = [PEOPLE, TRUTH["initial_I"]]
    S = solve_ivp(rhs, (0, DAYS[-1]), start, "DOP853", [0, *DAYS], rtol=1e-11, atol=1e-9).y[0]
    return -TRUTH["reported"] * np.diff(S)


def covered(cases: np.ndarray, seed: int) -> dict[str, np.ndarray]:
    """For each method, whether each interval holds its true value."""
    noise = calibration.NegativeBinomial(overdispersion="overdispersion")
    series = calibration.Series("incidence_infection", DAYS, cases, noise, reporting="reported")
    problem = calibration.Problem(MODEL, series, PRIORS)
    fit = calibration.fit(problem, starts=8, seed=seed, progress=False)
    results: dict[str, Any] = {
        "Laplace": fit,
        "profile": calibration.profile(problem, fit, progress=False),
    }
    if "--nuts" in sys.argv:
        short = {"n": 400, "warmup": 200, "chains": 2, "progress": False}
        results["NUTS"] = calibration.sample(problem, fit, seed=seed, **short)
    truth = np.array([TRUTH[name] for name in problem.names])
    return {
        method: ((result["estimate_low"] <= truth) & (truth <= result["estimate_high"])).to_numpy()
        for method, result in results.items()
    }


def main() -> None:
    print_machine()
    warnings.simplefilter("ignore", sy.SyndemicWarning)  # No data set is left out, flagged or not.
    mean, size = expected_cases(), 1 / TRUTH["overdispersion"]
    random = np.random.default_rng(0)
    data = random.negative_binomial(size, size / (size + mean), (DATA_SETS, len(DAYS)))
    seconds, hits = timed(lambda: [covered(cases, seed) for seed, cases in enumerate(data)])
    shares = {method: np.mean([hit[method] for hit in hits], axis=0) for method in hits[0]}
    rows = [(method, *(f"{share:.1%}" for share in row)) for method, row in shares.items()]
    print_table(["interval", *TRUTH], rows)
    met = all(np.all((row >= 0.9) & (row <= 0.99)) for row in shares.values())
    print(
        f"{DATA_SETS} data sets in {seconds:.0f} s; target 90 to 99%: {'met' if met else 'NOT MET'}"
    )


if __name__ == "__main__":
    main()
