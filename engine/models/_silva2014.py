"""Silva and Torres (2014), equations (2)-(4), Table 1.

The paper's equilibria come from the variant `frozen_N`, and not from its equations, which are the
default here. Its initial state was not available, so this one is chosen to have its N = 50,000.
"""

from functools import partial
from typing import Any

from .._model.declarations import Compartment, Flow, Scenario
from .._model.model import Model
from ._common import inflow, natural_deaths, prevalences, rate, ratio


def flows(t: Any, x: Any, p: Any, frozen_N: float | None = None) -> dict[str, Flow]:
    N = frozen_N or x.total()
    lambda_T = p.beta1 * (x.I_T + x.I_TH + x.A_T) / N
    lambda_H = p.beta2 * (x.I_H + x.I_TH + x.L_TH + x.R_TH + p.eta * (x.A + x.A_T)) / N
    return {
        "recruitment": Flow(None, "S", p.Lambda),
        "tb_infection_S": Flow("S", "L_T", lambda_T * x.S, infects="TB"),
        "tb_infection_R_T": Flow("R_T", "L_T", p.beta1p * lambda_T * x.R_T, infects="TB"),
        "tb_infection_I_H": Flow("I_H", "I_TH", p.psi * lambda_T * x.I_H, infects="TB"),
        "tb_infection_R_TH": Flow("R_TH", "L_TH", p.beta2p * lambda_T * x.R_TH, infects="TB"),
        "hiv_infection_S": Flow("S", "I_H", lambda_H * x.S, infects="HIV"),
        "hiv_infection_R_T": Flow("R_T", "I_H", lambda_H * x.R_T, infects="HIV"),
        "hiv_infection_I_T": Flow("I_T", "I_TH", p.delta * lambda_H * x.I_T, infects="HIV"),
        "activation_L_T": Flow("L_T", "I_T", p.k1 * x.L_T),
        "tb_treatment_L_T": Flow("L_T", "R_T", p.tau1 * x.L_T),
        "tb_treatment_I_T": Flow("I_T", "R_T", p.tau2 * x.I_T),
        "aids_onset_I_H": Flow("I_H", "A", p.rho1 * x.I_H),
        "hiv_treatment_A": Flow("A", "I_H", p.alpha1 * x.A),
        "activation_L_TH": Flow("L_TH", "I_TH", p.k2 * x.L_TH),
        "tb_treatment_L_TH": Flow("L_TH", "R_TH", p.tau4 * x.L_TH),
        "tb_treatment_I_TH": Flow("I_TH", "R_TH", p.tau3 * x.I_TH),
        "aids_onset_I_TH": Flow("I_TH", "A_T", p.rho2 * x.I_TH),
        "aids_onset_R_TH": Flow("R_TH", "A_T", p.rho3 * x.R_TH),
        "hiv_treatment_A_T": Flow("A_T", "I_TH", p.alpha2 * x.A_T),
        "death_I_T": Flow("I_T", None, p.d_T * x.I_T),
        "death_I_TH": Flow("I_TH", None, p.d_T * x.I_TH),
        "death_A": Flow("A", None, p.d_A * x.A),
        "death_A_T": Flow("A_T", None, p.d_TA * x.A_T),
        **natural_deaths(x, p.mu),
    }


HIV = ["I_H", "A", "L_TH", "I_TH", "R_TH", "A_T"]
# R_TH has no TB, but leads to A_T without a TB infection, so the set is not closed without it.
TB = ["L_T", "I_T", "L_TH", "I_TH", "A_T", "R_TH"]

TABLES = {"Lambda": 50_000 / 70}
HIGH_TB = {"beta1": 13, "beta2": 0.06}
NO_DEATHS = HIGH_TB | {"d_T": 0, "d_A": 0, "d_TA": 0}

model = Model(
    flows,
    name="silva2014",
    citation="C. J. Silva and D. F. M. Torres (2014), Modeling TB-HIV syndemic and treatment, "
    "Journal of Applied Mathematics, article 248407.",
    time_unit="year",
    initial={
        "S": Compartment(50_000 * 60 / 120, "susceptible"),
        "L_T": Compartment(50_000 * 14 / 120, "latent TB"),
        "I_T": Compartment(50_000 * 3 / 120, "active TB"),
        "R_T": Compartment(0, "cured of TB"),
        "I_H": Compartment(50_000 * 34 / 120, "HIV"),
        "A": Compartment(0, "AIDS"),
        "L_TH": Compartment(50_000 * 8 / 120, "latent TB and HIV"),
        "I_TH": Compartment(50_000 * 1 / 120, "active TB and HIV"),
        "R_TH": Compartment(0, "cured of TB, with HIV"),
        "A_T": Compartment(0, "AIDS and active TB"),
    },
    parameters={
        "Lambda": inflow(714, "recruitment"),
        "mu": rate(1 / 70, "natural death"),
        "beta1": rate(6, "TB transmission"),
        "beta2": rate(0.1, "HIV transmission"),
        "beta1p": ratio(0.9, "relative TB reinfection risk, no HIV"),
        "beta2p": ratio(1.1, "relative TB reinfection risk with HIV"),
        "k1": rate(1, "TB activation, no HIV"),
        "tau1": rate(1, "treatment of latent TB"),
        "tau2": rate(2, "treatment of active TB"),
        "tau3": rate(2, "treatment of active TB with HIV"),
        "tau4": rate(1, "treatment of latent TB with HIV"),
        "rho1": rate(0.1, "AIDS onset from HIV"),
        "rho2": rate(0.25, "AIDS onset from active TB with HIV"),
        "rho3": rate(0.125, "AIDS onset from HIV after TB"),
        "alpha1": rate(0.33, "HIV treatment of AIDS"),
        "alpha2": rate(0.33, "HIV treatment of AIDS with TB"),
        "psi": ratio(1.07, "relative TB risk with HIV"),
        "delta": ratio(1.03, "relative HIV risk with active TB"),
        "eta": ratio(1.02, "relative HIV infectiousness with AIDS"),
        "d_T": rate(0.125, "TB death"),
        "d_A": rate(0.3, "AIDS death"),
        "d_TA": rate(0.33, "death from AIDS with TB"),
        "k2": rate(lambda p: 1.3 * p.k1, "TB activation with HIV"),
    },
    infected={"TB": TB, "HIV": HIV},
    outputs=prevalences(["I_T", "I_TH", "A_T"], HIV),
    groups={"disease_deaths": ["death_I_T", "death_I_TH", "death_A", "death_A_T"]},
    variants={"frozen_N": partial(flows, frozen_N=50_000)},
    scenarios={
        "table2": Scenario(
            TABLES | {"beta2": 0},
            3000,
            "TB alone",
            variant="frozen_N",
            sweep={"beta1": (4.3, 6, 10, 15, 50)},
        ),
        "table3": Scenario(
            TABLES | {"beta1": 0},
            20_000,
            "HIV alone",
            variant="frozen_N",
            sweep={"beta2": (0.051, 0.055, 0.07, 0.09, 0.099)},
        ),
        "fig2": Scenario({"beta1": 2.7, "beta2": 0.03}, 500, "both infections die out"),
        "fig3": Scenario({}, 500, "both infections persist"),
        "eq20": Scenario({}, 500, "the printed coexistence state", variant="frozen_N"),
        "fig4": Scenario(HIGH_TB, 20, "treating TB-only cases", versus={"tau1": 0, "tau2": 0}),
        "fig5": Scenario(NO_DEATHS, 20, "fig4, no disease deaths", versus={"tau1": 0, "tau2": 0}),
        "fig6": Scenario(HIGH_TB, 20, "treating AIDS-only cases", versus={"alpha1": 0}),
        "fig7": Scenario(NO_DEATHS, 20, "fig6, no disease deaths", versus={"alpha1": 0}),
        "fig8": Scenario(
            NO_DEATHS, 20, "treating co-infection", versus={"tau3": 0, "tau4": 0, "alpha2": 0}
        ),
    },
)
