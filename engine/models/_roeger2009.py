"""Roeger, Feng and Castillo-Chavez (2009), rebuilt from equations (9)-(16) and (26).

The defaults are those of Figure 2; the population and its initial state are chosen. HIV's force
is divided by the active population, which leaves out J3 although J3 transmits; the variant
`standard_incidence` divides by N. The outputs `x` and `y` are the paper's axes.
"""

from functools import partial
from typing import Any

from .._model.declarations import Compartment, Flow, Scenario
from .._model.model import Model
from ._common import inflow, natural_deaths, prevalences, rate


def active(x: Any) -> Any:
    return x.S + x.L + x.T + x.J1 + x.J2


def flows(t: Any, x: Any, p: Any, standard_incidence: bool = False) -> dict[str, Flow]:
    N = x.total()
    lambda_T = p.beta_c * (x.I + x.J3) / N
    lambda_H = p.lambda_sigma * (x.J1 + x.J2 + x.J3) / (N if standard_incidence else active(x))
    return {
        "recruitment": Flow(None, "S", p.Lambda),
        "tb_infection_S": Flow("S", "L", lambda_T * x.S, infects="TB"),
        "tb_infection_T": Flow("T", "L", lambda_T * x.T, infects="TB"),
        "tb_infection_J1": Flow("J1", "J2", lambda_T * x.J1, infects="TB"),
        "hiv_infection_S": Flow("S", "J1", lambda_H * x.S, infects="HIV"),
        "hiv_infection_T": Flow("T", "J1", lambda_H * x.T, infects="HIV"),
        "hiv_infection_L": Flow("L", "J2", lambda_H * x.L, infects="HIV"),
        "activation_L": Flow("L", "I", p.k * x.L),
        "tb_treatment_L": Flow("L", "T", p.r1 * x.L),
        "tb_treatment_I": Flow("I", "T", p.r2 * x.I),
        "tb_treatment_J2": Flow("J2", "J1", p.r_star * x.J2),
        "activation_J2": Flow("J2", "J3", p.k_star * x.J2),
        "aids_onset_J1": Flow("J1", "A", p.alpha1 * x.J1),
        "aids_onset_J2": Flow("J2", "A", p.alpha2 * x.J2),
        "aids_onset_J3": Flow("J3", "A", p.alpha3 * x.J3),
        "death_I": Flow("I", None, p.d * x.I),
        "death_J3": Flow("J3", None, p.d_star * x.J3),
        "death_A": Flow("A", None, p.f * x.A),
        **natural_deaths(x, p.mu),
    }


def setting(beta_c: float, lambda_sigma: float, **others: float) -> dict[str, float]:
    return {"beta_c": beta_c, "lambda_sigma": lambda_sigma, **others}


HIV = ["J1", "J2", "J3", "A"]
RISING_HIV = {"lambda_sigma": (0.32, 0.41, 0.52, 0.8)}
FIG7 = setting(6.3, 0.097, k_star=1.5, r_star=1.5, alpha1=0.05)
FIG8 = setting(6.85, 0.097, k=0.05, k_star=0.15, r1=0.3, r_star=0.06, alpha1=0.05)
EQUAL_ONSET = {"alpha2": 0.05, "alpha3": 0.05}

model = Model(
    flows,
    name="roeger2009",
    citation="L.-I. W. Roeger, Z. Feng and C. Castillo-Chavez (2009), Modeling TB and HIV "
    "co-infections, Mathematical Biosciences and Engineering 6(4), 815-837.",
    time_unit="year",
    initial={
        "S": Compartment(8900, "susceptible"),
        "L": Compartment(500, "latent TB"),
        "I": Compartment(100, "active TB"),
        "T": Compartment(0, "treated for TB"),
        "J1": Compartment(500, "HIV"),
        "J2": Compartment(0, "latent TB and HIV"),
        "J3": Compartment(0, "active TB and HIV"),
        "A": Compartment(0, "AIDS"),
    },
    parameters={
        "Lambda": inflow(143, "recruitment (chosen)"),
        "mu": rate(0.0143, "natural death"),
        "beta_c": rate(10, "TB transmission: risk times contacts"),
        "lambda_sigma": rate(0.4, "HIV transmission: risk times contacts"),
        "k": rate(0.5, "TB activation, no HIV"),
        "r1": rate(3, "treatment of latent TB"),
        "r2": rate(1, "treatment of active TB"),
        "r_star": rate(3, "treatment of latent TB with HIV"),
        "d": rate(0.1, "death from active TB"),
        "d_star": rate(0.2, "death from active TB with HIV"),
        "f": rate(0.5, "AIDS death"),
        "alpha1": rate(0.1, "AIDS onset from HIV"),
        "k_star": rate(lambda p: 5 * p.k, "TB activation with HIV"),
        "alpha2": rate(lambda p: 2 * p.alpha1, "AIDS onset from latent TB with HIV"),
        "alpha3": rate(lambda p: 5 * p.alpha1, "AIDS onset from active TB with HIV"),
    },
    infected={"TB": ["L", "I", "J2", "J3"], "HIV": HIV},
    outputs={
        **prevalences(["I", "J3"], HIV),
        "x": lambda t, x, p: (x.I + x.J3) / x.total(),
        "y": lambda t, x, p: (x.J1 + x.J2 + x.J3) / active(x),
    },
    groups={"disease_deaths": ["death_I", "death_J3", "death_A"]},
    variants={"standard_incidence": partial(flows, standard_incidence=True)},
    scenarios={
        "fig2": Scenario({}, 300, "one stable interior state"),
        "fig3": Scenario({"beta_c": 12}, 1000, "TB as HIV rises", sweep=RISING_HIV),
        "fig4": Scenario(
            {"beta_c": 12, "k_star": 1.5, "alpha3": 1}, 1000, "fig3, weaker link", sweep=RISING_HIV
        ),
        "fig5a": Scenario(setting(7.5, 0.105, k_star=1.5), 500, "both R0 below 1"),
        "fig5b": Scenario(setting(7.5, 0.15, k_star=1.5), 500, "TB persists below its R0 = 1"),
        "fig5c": Scenario(setting(9.1, 0.23, k_star=1.5), 500, "both R0 above 1"),
        "fig5d": Scenario(setting(9.1, 0.34, k_star=1.5), 500, "fig5c with more HIV"),
        "fig6": Scenario(setting(7.7, 0.137, k_star=0.5), 1000, "TB returns after HIV"),
        "fig7a": Scenario(FIG7 | EQUAL_ONSET, 600, "TB does not hasten AIDS"),
        "fig7b": Scenario(FIG7, 600, "TB hastens AIDS"),
        "fig8": Scenario(
            FIG8, 600, "damped oscillations", variant="standard_incidence", versus=EQUAL_ONSET
        ),
        "fig9a": Scenario(setting(9, 0.126), 1000, "TB keeps HIV out"),
        "fig9b": Scenario(setting(8.6, 0.171), 1000, "near HIV's invasion threshold"),
        "fig9c": Scenario(setting(8.6, 0.2), 1000, "HIV just invades"),
    },
)
