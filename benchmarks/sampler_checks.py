"""Whether the samplers are right: by simulation-based calibration, and against quadrature.

The data and the exact posteriors come from SciPy and NumPy, not from syndemic.
"""

import sys
import warnings
from typing import Any

import numpy as np
from harness import print_machine, print_table
from scipy import special, stats
from scipy.integrate import solve_ivp

import syndemic as sy
from syndemic import calibration

DATA_SETS = int(sys.argv[1]) if sys.argv[1:] else 200
PEOPLE, DAYS = 10_000, np.arange(3.0, 61.0, 3)
PRIORS = {"beta": (0.4, 1.2), "gamma": (0.1, 0.35), "reported": (0.1, 0.9), "spread": (0.01, 0.3)}
SHORT: dict[str, Any] = {
    "NUTS": {"n": 200, "warmup": 200, "chains": 2},
    "SMC": {"method": "smc", "n": 400, "chains": 1},
}


def flows(t: Any, x: Any, p: Any) -> dict[str, sy.Flow]:
    return {
        "infection": sy.Flow("S", "I", p.beta * x.S * x.I / PEOPLE),
        "recovery": sy.Flow("I", None, p.gamma * x.I),
    }


MODEL = sy.Model(flows, {"S": PEOPLE, "I": 10}, {"beta": 1, "gamma": 0.2})


def infections(beta: Any, gamma: Any) -> np.ndarray:
    """Of shape (point, period)."""

    def rhs(t: float, y: np.ndarray) -> np.ndarray:
        S, I = np.split(y, 2)
        return np.concatenate([-beta * S * I / PEOPLE, beta * S * I / PEOPLE - gamma * I])

    start = np.repeat([PEOPLE, 10], np.size(beta))
    y = solve_ivp(rhs, (0, DAYS[-1]), start, "DOP853", [0, *DAYS], rtol=1e-11, atol=1e-9).y
    return -np.diff(np.split(y, 2)[0])


def ranks(seed: int) -> dict[str, np.ndarray]:
    """The share of each sampler's draws that lie below true values from the priors."""
    random = np.random.default_rng(seed)
    beta, gamma, reported, spread = truth = random.uniform(*np.transpose(list(PRIORS.values())))
    cases = random.negative_binomial(
        1 / spread, 1 / (1 + spread * reported * infections(beta, gamma))
    )
    noise = calibration.NegativeBinomial(overdispersion="spread")
    series = calibration.Series("incidence_infection", DAYS, cases[0], noise, reporting="reported")
    problem, quiet = calibration.Problem(MODEL, series, PRIORS), {"threads": 1, "progress": False}
    fit = calibration.fit(problem, starts=8, **quiet)
    found = {n: calibration.sample(problem, fit, seed=seed, **o, **quiet) for n, o in SHORT.items()}
    return {name: (each.draws(nuisance=True) < truth).mean() for name, each in found.items()}


def calibrated() -> None:
    found = [ranks(seed) for seed in range(DATA_SETS)]
    rows = []
    for name in SHORT:
        shares = np.transpose([each[name] for each in found])
        rows.append([f"{name}, p", *(f"{stats.kstest(s, 'uniform').pvalue:.2f}" for s in shares)])
        rows.append([f"{name}, in 90%", *(f"{np.mean(abs(s - 0.5) < 0.45):.1%}" for s in shares)])
    print_table([f"ranks over {DATA_SETS} data sets", *PRIORS], rows)


def against_quadrature() -> None:
    """The size of an outbreak's third week is met by a slow one and by one that is nearly over."""
    betas = 0.2 + 1.3 * (np.arange(6000) + 0.5) / 6000
    means, rows = infections(betas, 0.2), []
    for what, periods in (("one mode", slice(None)), ("two modes", slice(6, 7))):
        cases = np.round(infections(0.45, 0.2)[0, periods])
        logs = stats.poisson.logpmf(cases, means[:, periods]).sum(axis=1)
        weights, evidence = special.softmax(logs), special.logsumexp(logs) - np.log(len(betas))
        mean = weights @ betas
        truth = mean, np.sqrt(weights @ (betas - mean) ** 2), weights[betas > 0.55].sum(), evidence
        rows.append([what, "quadrature", *(f"{x:.5f}" for x in truth)])
        noise = calibration.Poisson()
        series = calibration.Series("incidence_infection", DAYS[periods], cases, noise, period=3)
        problem = calibration.Problem(MODEL, series, {"beta": (0.2, 1.5)})
        for method in ("smc", "nuts") if what == "one mode" else ("smc",):
            posterior = calibration.sample(problem, method=method, progress=False)
            draws = posterior.draws()["beta"]
            found = draws.mean(), draws.std(), np.mean(draws > 0.55), posterior.log_evidence
            rows.append(["", method, *("" if x is None else f"{x:.5f}" for x in found)])
    print_table(["beta", "by", "mean", "sd", "share above 0.55", "log evidence"], rows)


def main() -> None:
    print_machine()
    warnings.simplefilter("ignore", sy.SyndemicWarning)  # No data set is left out, flagged or not.
    against_quadrature()
    calibrated()


if __name__ == "__main__":
    main()
