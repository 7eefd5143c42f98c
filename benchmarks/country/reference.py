"""The same model as a plain NumPy right-hand side, solved by SciPy. It shares only `inputs`."""

import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import root

from . import inputs


def make(
    ages: int = 4, sexes: int = 1, frozen: bool = False, **changes: float
) -> tuple[Callable[..., Any], np.ndarray, dict[str, float]]:
    """The right-hand side, the initial state and the parameters.

    The state is the compartments, over (tb, age, hiv, sex), then notifications and TB deaths so
    far. With `parts`, the right-hand side gives the outputs and new infections instead.
    """
    d, p = inputs.tables(ages, sexes), {**inputs.SCALARS, **changes}
    shape = (6, ages, 4, sexes)
    risk = np.outer([1, p["rr_early"], p["rr_late"], p["rr_art"]], d["tb_by_sex"])
    fast = p["fast"] * d["fast_by_age"][:, None, None] * risk
    slow, relapse, settling = p["slow"] * risk, p["relapse"] * risk, p["stabilise"] + p["tpt"]
    ending, success, dying = p["treatment_end"], p["success"], p["treatment_death"]
    adult = d["adult"] > 0

    def history(t: float, alive: float) -> tuple[float, np.ndarray, float, float]:
        """Births, and the rates of death, of detection and of starting ART."""
        if frozen:
            births = 0.03 * d["population"].sum()
            return births, d["death"][10], p["detect_2000"], 0.2 * p["art_2020"]
        return (
            np.interp(t, inputs.YEARS, inputs.BIRTH) * alive,
            np.array([np.interp(t, inputs.YEARS, column) for column in d["death"].T]),
            np.interp(t, [1950, 2000, 2020], [0, p["detect_2000"], p["detect_2020"]]),
            np.interp(t, [2004, 2020], [0, p["art_2020"]]),
        )

    def rhs(t: float, z: np.ndarray, seeding: float = 0.0, parts: bool = False) -> Any:
        y = z[:-2].reshape(shape)
        S, E, L, I, T, R = y
        births, death, detection, art = history(t, y.sum())
        detection = detection + p["screening"]
        infectious = d["infectious"] * I.sum((1, 2)) / y.sum((0, 2, 3))
        force = (p["beta"] * d["contacts"] @ infectious)[:, None, None]
        again = p["rel_reinfection"] * force
        onset = fast * E + slow * L + relapse * R
        infections = force * S + again * (L + R)
        failures = ending * (1 - success - dying) * T
        dy = np.array(
            [
                -force * S,
                infections - (settling + fast) * E,
                settling * E - (again + slow) * L,
                onset + failures - (p["self_cure"] + p["tb_death"] + detection) * I,
                detection * I - ending * T,
                p["self_cure"] * I + ending * success * T - (again + relapse) * R,
            ]
        )
        h = y[:, adult].sum((0, 1, 3))
        h = h / h.sum()
        spread = h[1] + h[2] + p["art_infectious"] * h[3]
        hiv_force = p["hiv_beta"] * np.exp(-p["hiv_damping"] * (1 - h[0])) * spread + seeding
        caught = hiv_force * np.outer(d["adult"], d["hiv_by_sex"]) * y[:, :, 0]
        early, late, treated = y[:, :, 1], y[:, :, 2], y[:, :, 3]
        dy[:, :, 0] -= caught
        dy[:, :, 1] += caught - (p["hiv_progress"] + 0.3 * art) * early
        dy[:, :, 2] += p["hiv_progress"] * early + p["art_loss"] * treated
        dy[:, :, 2] -= (art + p["aids_death"]) * late
        dy[:, :, 3] += art * (0.3 * early + late) - (p["art_loss"] + p["art_death"]) * treated
        older = d["ageing"][:, None, None] * y[:, :-1]
        dy[:, :-1] -= older
        dy[:, 1:] += older
        dy -= death[:, None, None] * y
        dy[0, 0, 0] += births / sexes
        if parts:
            new_tb, new_hiv = np.zeros_like(dy), np.zeros_like(dy)
            new_tb[1], new_hiv[:, :, 1] = infections, caught
            return {
                "N": y.sum(),
                "tb_incidence": 1e5 * onset.sum() / y.sum(),
                "hiv_prevalence": h[1:].sum(),
                "TB": new_tb,
                "HIV": new_hiv,
            }
        tb_deaths = p["tb_death"] * I.sum() + ending * dying * T.sum()
        return np.append(dy, [detection * I.sum(), tb_deaths])

    by_tb = [0.6, 0.02, 0.37, 0.005, 0, 0.005]
    by_hiv = [0.99, 0.01, 0, 0] if frozen else [1, 0, 0, 0]
    y0 = np.einsum("c,a,h,s->cahs", by_tb, d["population"], by_hiv, np.ones(sexes) / sexes)
    return rhs, np.append(y0, [0, 0]), p


def run(
    ages: int = 4, sexes: int = 1, rtol: float = 1e-10, **changes: float
) -> dict[str, np.ndarray]:
    """Yearly outputs for 1900 to 2035, under the names in `model.OUTPUTS`."""
    rhs, z, p = make(ages, sexes, False, **changes)
    states = [z]
    for a, b in itertools.pairwise(sorted({inputs.START, 2004, *inputs.YEARS.astype(int)})):
        years, seeding = np.arange(a + 1, b + 1), p["seed"] if 1980 <= a < 1985 else 0.0
        solved = solve_ivp(
            rhs, (a, b), states[-1], "DOP853", years, rtol=rtol, atol=1e-8, args=(seeding,)
        )
        states += list(solved.y.T)
    rows = [rhs(t, z, parts=True) for t, z in enumerate(states, inputs.START)]
    counts = np.diff(np.array(states)[:, -2:], axis=0, prepend=0)
    return {
        **{k: np.array([r[k] for r in rows]) for k in ("N", "tb_incidence", "hiv_prevalence")},
        "total_incidence_notification": counts[:, 0],
        "total_incidence_tb_deaths": counts[:, 1],
    }


def settle(
    ages: int = 4, sexes: int = 1, clear: bool = False
) -> tuple[Callable[..., Any], np.ndarray]:
    """The frozen right-hand side and its state after 4,000 years; if `clear`, free of disease."""
    rhs, z, _ = make(ages, sexes, frozen=True)
    if clear:
        y = z[:-2].reshape(6, ages, 4, sexes)
        everyone = y.sum((0, 2))
        y[:] = 0
        y[0, :, 0] = everyone
    return rhs, solve_ivp(rhs, (0, 4000), z, "RK45", rtol=1e-10, atol=1e-8).y[:, -1]


def endemic(ages: int = 4, sexes: int = 1) -> dict[str, float]:
    rhs, z = settle(ages, sexes)
    # Close to a threshold, thousands of years are not enough.
    z[:-2] = root(lambda y: rhs(0, np.append(y, [0, 0]))[:-2], z[:-2], tol=1e-12).x
    return {k: v for k, v in rhs(0, z, parts=True).items() if np.ndim(v) == 0}


def r0(ages: int = 4, sexes: int = 1) -> dict[str, float]:
    """From next-generation matrices, by central differences."""
    rhs, z = settle(ages, sexes, clear=True)
    index = np.arange(len(z) - 2).reshape(6, ages, 4, sexes)

    def slopes(function: Callable[[np.ndarray], np.ndarray], cells: np.ndarray) -> np.ndarray:
        steps = 0.1 * np.eye(len(z))[cells]
        return np.array([(function(z + s) - function(z - s)).ravel()[cells] for s in steps]).T / 0.2

    def radius(pathogen: str, cells: np.ndarray) -> float:
        J = slopes(lambda z: rhs(0, z), cells)
        F = slopes(lambda z: rhs(0, z, parts=True)[pathogen], cells)
        return np.abs(np.linalg.eigvals(F @ np.linalg.inv(F - J))).max()

    return {
        "R0_TB": radius("TB", index[1:].ravel()),
        "R0_HIV": radius("HIV", index[:, :, 1:].ravel()),
    }


def error(got: Any, truth: Mapping[str, Any]) -> float:
    """The worst error over years and outputs, relative to each output's largest value."""
    return max(np.abs(np.asarray(got[k]) - v).max() / np.abs(v).max() for k, v in truth.items())
