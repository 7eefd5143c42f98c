"""Silva and Torres (2015), equations (1)-(3), Tables 1 and 2.

The printed beta1 = 0.6 is almost surely 6: the paper's R0 and its controls need 6, and with 0.6
TB dies out. The default stays as printed, and the scenario `beta1_6` is the co-endemic one.
"""

from functools import partial
from typing import Any

from .._model.declarations import Compartment, Flow, Scenario
from .._model.model import Model
from ._common import inflow, natural_deaths, prevalences, rate, ratio, share


def flows(t: Any, x: Any, p: Any, frozen_N: float | None = None) -> dict[str, Flow]:
    N = frozen_N or x.total()
    lambda_T = p.beta1 * (x.I_T + x.I_TH + x.A_T) / N
    with_hiv = x.I_H + x.I_TH + x.L_TH + x.R_H + p.eta_C * x.C_H + p.eta_A * (x.A + x.A_T)
    lambda_H = p.beta2 * with_hiv / N
    return {
        "recruitment": Flow(None, "S", p.Lambda),
        "tb_infection_S": Flow("S", "L_T", lambda_T * x.S, infects="TB"),
        "tb_infection_R": Flow("R", "L_T", p.beta1p * lambda_T * x.R, infects="TB"),
        "tb_infection_I_H": Flow("I_H", "I_TH", p.psi * lambda_T * x.I_H, infects="TB"),
        "tb_infection_R_H": Flow("R_H", "L_TH", p.beta2p * lambda_T * x.R_H, infects="TB"),
        "hiv_infection_S": Flow("S", "I_H", lambda_H * x.S, infects="HIV"),
        "hiv_infection_R": Flow("R", "I_H", lambda_H * x.R, infects="HIV"),
        "hiv_infection_I_T": Flow("I_T", "I_TH", p.delta * lambda_H * x.I_T, infects="HIV"),
        "activation_L_T": Flow("L_T", "I_T", p.k1 * x.L_T),
        "tb_treatment_L_T": Flow("L_T", "R", p.tau1 * x.L_T),
        "tb_treatment_I_T": Flow("I_T", "R", p.tau2 * x.I_T),
        "aids_onset_I_H": Flow("I_H", "A", p.rho1 * x.I_H),
        "hiv_treatment_I_H": Flow("I_H", "C_H", p.phi * x.I_H),
        "hiv_treatment_A": Flow("A", "I_H", p.alpha1 * x.A),
        "treatment_lapse": Flow("C_H", "I_H", p.omega1 * x.C_H),
        "activation_L_TH": Flow("L_TH", "I_TH", p.k2 * x.L_TH),
        "joint_treatment_L_TH": Flow("L_TH", "C_H", p.r * p.tau3 * x.L_TH),
        "tb_treatment_L_TH": Flow("L_TH", "R_H", (1 - p.r) * p.tau3 * x.L_TH),
        "joint_treatment_I_TH": Flow("I_TH", "C_H", p.p * p.rho2 * x.I_TH),
        "tb_treatment_I_TH": Flow("I_TH", "R_H", p.q * p.rho2 * x.I_TH),
        "aids_onset_I_TH": Flow("I_TH", "A_T", (1 - p.p - p.q) * p.rho2 * x.I_TH),
        "aids_onset_R_H": Flow("R_H", "A", p.omega2 * x.R_H),
        "hiv_treatment_A_T": Flow("A_T", "I_TH", p.alpha2 * x.A_T),
        "death_I_T": Flow("I_T", None, p.d_T * x.I_T),
        "death_I_TH": Flow("I_TH", None, p.d_T * x.I_TH),
        "death_A": Flow("A", None, p.d_A * x.A),
        "death_A_T": Flow("A_T", None, p.d_TA * x.A_T),
        **natural_deaths(x, p.mu),
    }


HIV = ["I_H", "A", "C_H", "L_TH", "I_TH", "R_H", "A_T"]

model = Model(
    flows,
    name="silva2015",
    citation="C. J. Silva and D. F. M. Torres (2015), A TB-HIV/AIDS coinfection model and optimal "
    "control treatment, arXiv:1501.03322.",
    time_unit="year",
    initial={
        "S": Compartment(16500, "susceptible"),
        "L_T": Compartment(9250, "latent TB"),
        "I_T": Compartment(1250, "active TB"),
        "R": Compartment(500, "cured of TB"),
        "I_H": Compartment(500, "HIV"),
        "A": Compartment(250, "AIDS"),
        "C_H": Compartment(250, "HIV on treatment"),
        "L_TH": Compartment(500, "latent TB and HIV"),
        "I_TH": Compartment(500, "active TB and HIV"),
        "R_H": Compartment(250, "cured of TB, with HIV"),
        "A_T": Compartment(250, "AIDS and active TB"),
    },
    parameters={
        "Lambda": inflow(430, "recruitment"),
        "mu": rate(1 / 70, "natural death"),
        "beta1": rate(0.6, "TB transmission"),
        "beta2": rate(0.1, "HIV transmission"),
        "beta1p": ratio(0.9, "relative TB reinfection risk, no HIV"),
        "beta2p": ratio(1.1, "relative TB reinfection risk with HIV"),
        "eta_C": ratio(0.9, "relative HIV infectiousness on treatment"),
        "eta_A": ratio(1.05, "relative HIV infectiousness with AIDS"),
        "k1": rate(0.5, "TB activation, no HIV"),
        "tau1": rate(2, "treatment of latent TB"),
        "tau2": rate(1, "treatment of active TB"),
        "tau3": rate(2, "treatment of latent TB with HIV"),
        "delta": ratio(1.03, "relative HIV risk with active TB"),
        "psi": ratio(1.07, "relative TB risk with HIV"),
        "phi": rate(1, "HIV treatment before AIDS"),
        "rho1": rate(0.1, "AIDS onset from HIV"),
        "rho2": rate(1, "end of coinfection, other than by death"),
        "alpha1": rate(0.33, "HIV treatment of AIDS"),
        "alpha2": rate(0.33, "HIV treatment of AIDS with TB"),
        "omega1": rate(0.09, "lapse of HIV treatment"),
        "omega2": rate(0.15, "AIDS onset from HIV after TB"),
        "p": share(0.1, "share of the coinfected treated for both"),
        "q": share(0.3, "share of the coinfected treated for TB alone"),
        "r": share(0.3, "share of latent TB treatments that add HIV treatment"),
        "d_T": rate(0.1, "TB death"),
        "d_A": rate(0.3, "AIDS death"),
        "d_TA": rate(0.33, "death from AIDS with TB"),
        "k2": rate(lambda p: 1.3 * p.k1, "TB activation with HIV"),
    },
    infected={"TB": ["L_T", "I_T", "L_TH", "I_TH", "A_T"], "HIV": HIV},
    outputs=prevalences(["I_T", "I_TH", "A_T"], HIV),
    groups={"disease_deaths": ["death_I_T", "death_I_TH", "death_A", "death_A_T"]},
    variants={"frozen_N": partial(flows, frozen_N=30_000)},
    scenarios={
        "beta1_6": Scenario({"beta1": 6}, 50, "co-endemic, with constant p and q"),
        "fig2_4": Scenario({"beta1": 6}, 50, "controls against A_T", variant="frozen_N"),
        "fig5": Scenario({"beta1": 6}, 50, "the same with a costly p", variant="frozen_N"),
        "fig6_9": Scenario(
            {"beta1": 6, "d_T": 0, "d_A": 0, "d_TA": 0}, 10, "controls against A + A_T"
        ),
    },
)
