"""Kaur, Ghosh and Bhatia (2014), equations (1)-(3), Table 1.

Table 1 is disease-free; the scenario `fig8` is the co-endemic one. The paper calls eta, nu and the
alphas rates, but they act as shares. It gives no initial state, so this one is chosen.
"""

from typing import Any

from .._model.declarations import Compartment, Flow, Scenario
from .._model.model import Model
from ._common import inflow, natural_deaths, prevalences, rate, ratio, share


def flows(t: Any, x: Any, p: Any) -> dict[str, Flow]:
    N = x.total()
    lambda_T = p.beta_T * (x.I1 + x.I3 + x.I5) / N
    unscreened = (
        (1 - p.alpha1) * x.I2
        + (1 - p.alpha2) * p.eta1 * x.I3
        + (1 - p.alpha3) * x.I4
        + (1 - p.alpha4) * p.eta2 * x.I5
    )
    lambda_H = p.beta_H * unscreened / N
    return {
        "recruitment": Flow(None, "S", p.Lambda),
        "tb_infection_S": Flow("S", "I1", lambda_T * x.S, infects="TB"),
        "tb_infection_I2": Flow("I2", "I3", p.phi1 * lambda_T * x.I2, infects="TB"),
        "tb_infection_I4": Flow("I4", "I5", p.phi2 * lambda_T * x.I4, infects="TB"),
        "hiv_infection_S": Flow("S", "I2", lambda_H * x.S, infects="HIV"),
        "hiv_infection_I1": Flow("I1", "I3", (1 - p.eta) * lambda_H * x.I1, infects="HIV"),
        "tb_recovery_I1": Flow("I1", "S", p.gamma * p.eta * x.I1),
        "tb_recovery_I3": Flow("I3", "I2", p.gamma * p.alpha2 * x.I3),
        "tb_recovery_I5": Flow("I5", "I4", p.gamma * p.alpha4 * x.I5),
        "aids_onset_I2": Flow("I2", "I4", p.tau1 * x.I2),
        "aids_onset_I3": Flow("I3", "I5", p.tau2 * x.I3),
        **{f"death_I{n}": Flow(f"I{n}", None, p[f"mu{n}"] * x[f"I{n}"]) for n in range(1, 6)},
        **natural_deaths(x, p.mu),
    }


def aids_onset(screened: Any, on_treatment: Any, treated: Any, untreated: Any) -> Any:
    return screened * on_treatment * treated + (1 - screened * on_treatment) * untreated


TB = ["I1", "I3", "I5"]
HIV = ["I2", "I3", "I4", "I5"]
BOTH = {"beta_T": 0.15, "beta_H": 0.12}

model = Model(
    flows,
    name="kaur2014",
    citation="N. Kaur, M. Ghosh and S. S. Bhatia (2014), The role of screening and treatment in "
    "the transmission dynamics of HIV/AIDS and tuberculosis co-infection: a mathematical study, "
    "doi:10.1007/s10867-014-9342-3.",
    time_unit="year",
    initial={
        "S": Compartment(10000, "susceptible"),
        "I1": Compartment(1000, "active TB"),
        "I2": Compartment(1000, "HIV"),
        "I3": Compartment(200, "active TB and HIV"),
        "I4": Compartment(200, "AIDS"),
        "I5": Compartment(100, "AIDS and active TB"),
    },
    parameters={
        "Lambda": inflow(250, "recruitment"),
        "mu": rate(0.02, "natural death"),
        "mu1": rate(0.03, "death from active TB"),
        "mu2": rate(0.035, "death from HIV"),
        "mu3": rate(0.04, "death from active TB with HIV"),
        "mu4": rate(0.06, "death from AIDS"),
        "mu5": rate(0.07, "death from AIDS with TB"),
        "gamma": rate(0.2, "TB recovery once screened"),
        "beta_T": rate(0.08, "TB transmission"),
        "beta_H": rate(0.09, "HIV transmission"),
        "eta": share(0.2, "screened share of active TB"),
        "alpha1": share(0.26, "screened share of HIV"),
        "alpha2": share(0.54, "screened share of active TB with HIV"),
        "alpha3": share(0.7, "screened share of AIDS"),
        "alpha4": share(0.42, "screened share of AIDS with TB"),
        "delta1": rate(0.01, "AIDS onset from HIV, treated"),
        "delta2": rate(0.0303, "AIDS onset from HIV, untreated"),
        "delta3": rate(0.035, "AIDS onset from active TB with HIV, treated"),
        "delta4": rate(0.04, "AIDS onset from active TB with HIV, untreated"),
        "phi1": ratio(1.2, "relative TB risk with HIV"),
        "phi2": ratio(1.4, "relative TB risk with AIDS"),
        "eta1": ratio(1.4, "relative HIV infectiousness with active TB"),
        "eta2": ratio(1.5, "relative HIV infectiousness with AIDS and TB"),
        "nu": share(0.2, "share of the screened on HIV treatment"),
        "tau1": rate(
            lambda p: aids_onset(p.alpha1, p.nu, p.delta1, p.delta2), "mean AIDS onset from I2"
        ),
        "tau2": rate(
            lambda p: aids_onset(p.alpha2, p.nu, p.delta3, p.delta4), "mean AIDS onset from I3"
        ),
    },
    infected={"TB": TB, "HIV": HIV},
    outputs=prevalences(TB, HIV),
    groups={"disease_deaths": [f"death_I{n}" for n in range(1, 6)]},
    scenarios={
        "fig2_3": Scenario({}, 1500, "both infections die out"),
        "fig4_5": Scenario({"beta_T": 0.1}, 1500, "TB alone persists"),
        "fig6_7": Scenario({"beta_H": 0.12}, 1500, "HIV alone persists"),
        "fig8": Scenario(BOTH, 1500, "both persist"),
        "fig9": Scenario(BOTH, 1500, "more TB screening", versus={"eta": 0.3}),
        "fig10": Scenario(
            BOTH,
            1500,
            "more HIV screening",
            versus={"alpha1": 0.28, "alpha2": 0.56, "alpha3": 0.72, "alpha4": 0.44},
        ),
        "fig11": Scenario(BOTH, 1500, "more of both", versus={"eta": 0.3, "alpha1": 0.36}),
        "fig12": Scenario(BOTH, 1500, "TB transmission", sweep={"beta_T": (0.12, 0.15, 0.2)}),
        "fig13": Scenario(BOTH, 1500, "HIV transmission", sweep={"beta_H": (0.11, 0.12, 0.15)}),
    },
)
