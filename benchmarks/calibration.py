"""A 64-start, six-parameter fit of silva2015, beside SciPy's `least_squares` over `odeint`.

Both get the same data, bounds and starts. SciPy gets a hand-written right-hand side on plain
floats, logged parameters, and whichever of two tolerances is faster. Its loop uses one core, so
syndemic gets one core too.
"""

from functools import partial
from typing import Any

import numpy as np
from harness import best_times, print_machine, print_ratio, print_table, timed, workload_model
from scipy.integrate import odeint
from scipy.optimize import least_squares

from syndemic import calibration

STARTS = 64
SIGMA = 0.05
TIMES = np.arange(1.0, 31.0)
OUTPUTS = ("tb_prevalence", "hiv_prevalence", "coinfection_prevalence", "N")
RANGES = {
    "beta1": (1.0, 20.0),
    "beta2": (0.02, 0.5),
    "k1": (0.1, 2.0),
    "tau2": (0.2, 4.0),
    "phi": (0.2, 4.0),
    "rho2": (0.2, 4.0),
}
MODEL = workload_model()


def hand_written(values: dict[str, float]) -> Any:
    """The right-hand side, with every parameter a local float: as fast as plain Python gets."""
    p = {**MODEL.defaults, **values}
    beta1, beta2, k1, tau2, phi, rho2 = (p[name] for name in RANGES)
    births, mu, beta1p, beta2p = p["Lambda"], p["mu"], p["beta1p"], p["beta2p"]
    eta_C, eta_A, tau1, tau3, delta = p["eta_C"], p["eta_A"], p["tau1"], p["tau3"], p["delta"]
    psi, rho1, alpha1, alpha2, r = p["psi"], p["rho1"], p["alpha1"], p["alpha2"], p["r"]
    omega1, omega2, d_T, d_A, d_TA = p["omega1"], p["omega2"], p["d_T"], p["d_A"], p["d_TA"]
    both, tb_only, k2 = p["p"] * rho2, p["q"] * rho2, 1.3 * k1

    def rhs(y: np.ndarray, t: float) -> list[float]:
        S, L_T, I_T, R, I_H, A, C_H, L_TH, I_TH, R_H, A_T = state = y.tolist()
        N = sum(state)
        tb = beta1 * (I_T + I_TH + A_T) / N
        hiv = beta2 * (I_H + I_TH + L_TH + R_H + eta_C * C_H + eta_A * (A + A_T)) / N
        return [
            births - (tb + hiv + mu) * S,
            tb * (S + beta1p * R) - (k1 + tau1 + mu) * L_T,
            k1 * L_T - (tau2 + d_T + mu + delta * hiv) * I_T,
            tau1 * L_T + tau2 * I_T - (beta1p * tb + hiv + mu) * R,
            hiv * (S + R) + alpha1 * A + omega1 * C_H - (rho1 + phi + psi * tb + mu) * I_H,
            rho1 * I_H + omega2 * R_H - (alpha1 + d_A + mu) * A,
            phi * I_H + both * I_TH + r * tau3 * L_TH - (omega1 + mu) * C_H,
            beta2p * tb * R_H - (k2 + tau3 + mu) * L_TH,
            delta * hiv * I_T
            + psi * tb * I_H
            + alpha2 * A_T
            + k2 * L_TH
            - (rho2 + d_T + mu) * I_TH,
            tb_only * I_TH + (1 - r) * tau3 * L_TH - (beta2p * tb + omega2 + mu) * R_H,
            (rho2 - both - tb_only) * I_TH - (alpha2 + d_TA + mu) * A_T,
        ]

    return rhs


def scipy_outputs(values: dict[str, float], tolerance: float) -> np.ndarray:
    """`OUTPUTS`, of shape (output, time)."""
    start = list(MODEL.initial.values())
    y = odeint(hand_written(values), start, [0, *TIMES], rtol=tolerance, atol=tolerance)[1:].T
    N, coinfected = y.sum(axis=0), y[8] + y[10]
    return np.array([(y[2] + coinfected) / N, y[4:].sum(axis=0) / N, coinfected / N, N])


def residuals(logs: np.ndarray, data: np.ndarray, tolerance: float) -> np.ndarray:
    outputs = scipy_outputs(dict(zip(RANGES, np.exp(logs).tolist(), strict=True)), tolerance)
    return np.ravel(np.log(np.maximum(outputs, 1e-30) / data)) / SIGMA


def scipy_fit(data: np.ndarray, starts: np.ndarray, tolerance: float) -> np.ndarray:
    """The point that each start reaches."""
    bounds = np.log(list(RANGES.values())).T
    solve = partial(least_squares, residuals, bounds=bounds, args=(data, tolerance), ftol=1e-6)
    return np.exp([solve(np.log(start)).x for start in starts])


def observations(random: np.random.Generator) -> np.ndarray:
    return scipy_outputs({}, 1e-12) * random.lognormal(0, SIGMA, (len(OUTPUTS), len(TIMES)))


def problem_for(data: np.ndarray) -> calibration.Problem:
    series = [
        calibration.Series(name, TIMES, values, calibration.LogNormal(SIGMA))
        for name, values in zip(OUTPUTS, data, strict=True)
    ]
    return calibration.Problem(MODEL, series, RANGES)


def main() -> None:
    print_machine("scipy", "optax")
    random = np.random.default_rng(0)
    data = observations(random)
    starts = random.uniform(*np.transpose(list(RANGES.values())), (STARTS, len(RANGES)))

    def ours() -> calibration.Fit:
        table = dict(zip(RANGES, starts.T, strict=True))
        return calibration.fit(problem_for(data), starts=table, threads=1, progress=False)

    def quality(ends: np.ndarray, best: Any = None) -> tuple[str, int]:
        """Half the sum of squares by one exact solver for all, and the starts that came close."""
        points = ends if best is None else [best, *ends]
        costs = np.array([np.sum(residuals(np.log(x), data, 1e-12) ** 2) / 2 for x in points])
        return f"{costs.min():.6f}", int(np.sum(costs[-STARTS:] < costs.min() + 0.05))

    cold, fit = timed(ours)
    peers = {f"SciPy at {t:g}": partial(scipy_fit, data, starts, t) for t in (1e-6, 1e-8)}
    reached = {name: quality(call()) for name, call in peers.items()}
    reached["syndemic"] = quality(fit["start_estimate"].to_numpy(), fit["estimate"].to_numpy())
    warm = best_times({"syndemic": ours, **peers}, rounds=3)
    rows = [(name, f"{seconds:.2f}", *reached[name]) for name, seconds in warm.items()]
    print_table(["on one core", "seconds", "best cost", f"starts of {STARTS} that reach it"], rows)
    print(f"syndemic's first call, with compilation: {cold:.2f} s")
    print_ratio("Warm fit against SciPy", min(map(warm.__getitem__, peers)) / warm["syndemic"], 40)


if __name__ == "__main__":
    main()
