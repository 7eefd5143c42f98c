"""Momoh, Isah, Abimbola and Mathias (2019), equations (1) and (25), Table 1.

Infected people immigrate, so the defaults have no disease-free state. Reinfection of the treated
has a force of its own, which bends the bifurcation backward when alpha * c is large. Only the
products beta2 * C and alpha * c matter.
"""

from typing import Any

from .._model.declarations import Compartment, Flow, Scenario
from .._model.model import Model
from ._common import inflow, natural_deaths, prevalences, rate, ratio, share


def flows(t: Any, x: Any, p: Any) -> dict[str, Flow]:
    N = x.total()
    lambda_T = p.beta1 * (x.I_T + x.I_TH) / N
    lambda_H = p.beta2 * p.C * (x.I_H + x.I_TH + p.eta * x.A) / N
    return {
        "recruitment": Flow(None, "S", p.Lambda0),
        "immigration_L_T": Flow(None, "L_T", p.Lambda1),
        "immigration_I_T": Flow(None, "I_T", p.Lambda2),
        "tb_infection_S": Flow("S", "L_T", lambda_T * x.S, infects="TB"),
        "tb_infection_T_T": Flow("T_T", "L_T", p.alpha * p.c * x.I_T / N * x.T_T, infects="TB"),
        "tb_infection_I_H": Flow("I_H", "I_TH", p.psi * lambda_T * x.I_H, infects="TB"),
        "hiv_infection_S": Flow("S", "I_H", lambda_H * x.S, infects="HIV"),
        "hiv_infection_T_T": Flow("T_T", "I_H", lambda_H * x.T_T, infects="HIV"),
        "hiv_infection_I_T": Flow("I_T", "I_TH", p.delta * lambda_H * x.I_T, infects="HIV"),
        "activation_L_T": Flow("L_T", "I_T", p.kappa * x.L_T),
        "tb_treatment_I_T": Flow("I_T", "T_T", p.r * x.I_T),
        "tb_treatment_I_TH": Flow("I_TH", "I_H", p.tau * x.I_TH),
        "aids_onset_I_H": Flow("I_H", "A", p.sigma * x.I_H),
        "death_I_T": Flow("I_T", None, p.d_T * x.I_T),
        "death_I_H": Flow("I_H", None, p.d_H * x.I_H),
        "death_I_TH": Flow("I_TH", None, (p.d_T + p.d_H) * x.I_TH),
        "death_A": Flow("A", None, p.d_A * x.A),
        **natural_deaths(x, p.mu),
    }


HIV = ["I_H", "I_TH", "A"]
NO_IMMIGRATION = {"Lambda1": 0, "Lambda2": 0}

model = Model(
    flows,
    name="momoh2019",
    citation="A. A. Momoh, A. Isah, N. G. A. Abimbola and D. Mathias (2019), Mathematical model "
    "for the transmission dynamics of HIV/AIDS and TB co-infection, CaJoST 1, 71-82.",
    time_unit="year",
    initial={
        "S": Compartment(100000, "susceptible"),
        "L_T": Compartment(3000, "latent TB"),
        "I_T": Compartment(200, "active TB"),
        "T_T": Compartment(150, "treated for TB"),
        "I_H": Compartment(260, "HIV"),
        "I_TH": Compartment(100, "active TB and HIV"),
        "A": Compartment(40, "AIDS"),
    },
    parameters={
        "Lambda0": inflow(2000, "recruitment of the susceptible"),
        "Lambda1": inflow(500, "immigration with latent TB"),
        "Lambda2": inflow(500, "immigration with active TB"),
        "mu": rate(0.0143, "natural death"),
        "beta1": rate(0.035, "TB transmission"),
        "beta2": share(0.075, "HIV risk per contact"),
        "C": rate(0.4, "HIV contacts"),
        "c": rate(3, "TB contacts of the treated"),
        "alpha": share(0.2, "TB reinfection risk per contact"),
        "kappa": rate(0.5, "TB activation"),
        "r": rate(1, "treatment of active TB"),
        "tau": rate(0.32, "treatment of active TB with HIV"),
        "sigma": rate(0.23, "AIDS onset"),
        "eta": ratio(1.02, "relative HIV infectiousness with AIDS"),
        "delta": ratio(1.2, "relative HIV risk with active TB"),
        "psi": ratio(1.05, "relative TB risk with HIV"),
        "d_T": rate(0.35, "TB death"),
        "d_H": rate(0.2, "HIV death"),
        "d_A": rate(0.333, "AIDS death"),
    },
    infected={"TB": ["L_T", "I_T", "I_TH"], "HIV": HIV},
    outputs=prevalences(["I_T", "I_TH"], HIV),
    groups={"disease_deaths": ["death_I_T", "death_I_H", "death_I_TH", "death_A"]},
    scenarios={
        "fig2": Scenario({}, 50, "an early TB peak"),
        "fig3_6": Scenario({}, 50, "TB treatment of the co-infected", versus={"tau": 0}),
        "fig7_9": Scenario({}, 50, "immigration", versus=NO_IMMIGRATION),
        "no_immigration": Scenario(NO_IMMIGRATION, 50, "not in the paper: can be disease-free"),
    },
)
