"""Silva and Torres (2015): optimal treatment of co-infection. Its R1 is HIV's, and R2 is TB's."""

from collections.abc import Iterator

from . import _silva2015_control as treatment
from ._case import pick
from ._claims import Check, Claim, at_rest, formula, to_digits
from ._exhibits import Exhibit, diagram
from ._silva2015_control import PAPER
from ._thresholds import THRESHOLD, Thresholds, dies_out

R0 = Thresholds(PAPER, "beta1", "beta2")
PEOPLE = sum(PAPER.model.initial.values())


def claims() -> Iterator[Claim]:
    yield from printed_numbers()
    yield from stability()
    yield from treatment.claims()


def printed_numbers() -> Iterator[Claim]:
    inflow, mu = PAPER.values("Lambda mu")
    factor, scaled = inflow / (mu * PEOPLE), "R0 times Lambda/(mu N(0))"
    hiv, tb, tb_at_six = PAPER.r0("HIV"), PAPER.r0("TB"), PAPER.scenario("beta1_6").r0("TB")
    yield Claim(
        "r0_hiv",
        "R0 of HIV is 4.91159.",
        to_digits("4.91159", {"R0_HIV": hiv}),
        {scaled: to_digits("4.91159", {"R0_HIV": hiv * factor})},
        "The paper divides the disease-free population, 30,100, by the initial one, 30,000.",
    )
    yield Claim(
        "r0_tb",
        "R0 of TB is 1.07437 at beta1 = 0.6.",
        to_digits("1.07437", {"R0_TB": tb}),
        {f"beta1 = 6, and {scaled}": to_digits("1.07437", {"R0_TB": tb_at_six * factor})},
        "The printed R0 is ten times what the printed beta1 gives, so 0.6 is very likely a "
        "misprint of 6. With 0.6, TB dies out.",
    )
    shares = [100 * PAPER.model.initial[name] / PEOPLE for name in ("S", "L_T", "I_H")]
    yield Claim(
        "initial_shares",
        "The percentages who start susceptible, with latent TB, and with HIV.",
        to_digits("55, 31, 1.7", {"S, L_T, I_H": shares}),
        remark="The last counts I_H only, and not the other classes with HIV.",
    )


def stability() -> Iterator[Claim]:
    yield Claim("dfe_threshold", THRESHOLD, R0.disease_free_stability())
    yield Claim(
        "theorem3.6",
        "Theorem 3.6: HIV alone dies out from any start if R0_HIV < 1.",
        dies_out(R0.at(0.2, 0.9), "HIV", 15_000),
    )
    state = PAPER.equilibrium("HIV_only")
    inflow, mu, beta2, eta_C, eta_A = PAPER.values("Lambda mu beta2 eta_C eta_A")
    i, c, a = pick(state, "I_H C_H A") / float(state["N"])
    force = {"lambda_H": beta2 * (i + eta_C * c + eta_A * a)}
    implicit = PAPER.r0("HIV") * inflow / (mu * state["N"])
    yield Claim(
        "endemic_force",
        "At the HIV-only state, the force of infection is mu (R1 - 1).",
        formula(mu * (4.91159 - 1), force),
        {"R1 as R0 times Lambda/(mu N), at that state's N": formula(mu * (implicit - 1), force)},
        "The formula is implicit: its R1 depends on the equilibrium population, so it is not the "
        "R1 that the paper prints.",
    )
    growth = PAPER.growth("HIV_only")
    yield Claim(
        "theorem3.8",
        "Theorem 3.8: the HIV-only state exists and is stable.",
        Check("negative", {"leading eigenvalue": growth}, growth < 0),
    )
    yield R0.forward_bifurcation()
    phi, omega1, d_A = PAPER.values("phi omega1 d_A")
    written, mended = (
        at_rest({"d(C_H/N)/dt": phi * i - (omega1 + births - d_A * a) * c})
        for births in (mu, inflow / float(state["N"]))
    )
    yield Claim(
        "eq8",
        "Equation (8) gives the model in shares of N, so the HIV-only state is at rest in it.",
        written,
        {"Lambda/N in place of mu": mended},
        "Births dilute each share at the rate Lambda/N, for which equation (8) has mu. The "
        "two differ wherever AIDS shrinks the population.",
    )


def exhibits() -> Iterator[Exhibit]:
    yield from treatment.exhibits()
    caption = "Not in the paper: the equilibria about R0_HIV = 1."
    yield diagram("bifurcation", caption, R0.branches("HIV"), "hiv_prevalence")
