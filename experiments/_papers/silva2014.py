"""Silva and Torres (2014): the TB-HIV syndemic and its treatment."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

import syndemic as sy

from ._case import Case, eigenvalues, first_year, pick
from ._claims import GUESSED_START, NOTHING_FOUND, Check, Claim, formula, roughly, to_digits
from ._exhibits import Exhibit, Plane, curves, diagram, portrait
from ._thresholds import THRESHOLD, Thresholds

PAPER = Case(sy.models.get("silva2014"))
R0 = Thresholds(PAPER, "beta1", "beta2")
PEOPLE = 50_000
SLOW_YEARS = 200
FROZEN = "N frozen at 50,000"
TABLES = f"{FROZEN}, and Lambda = 50,000 mu"
COINFECTED = "L_TH I_TH A_T"

# As printed. beta1: R0_TB and I_T.
TABLE2 = {
    4.3: ("0.99788", "0.00397"),
    6: ("1.39239", "903.93492"),
    10: ("2.32065", "2206.57268"),
    15: ("3.48097", "2870.72755"),
    50: ("11.60326", "3804.50589"),
}
# beta2: R0_HIV, then I_H and A. The paper labels the last row 0.99.
TABLE3 = {
    0.051: ("0.93669", "0.01708, 0.00266"),
    0.055: ("1.01016", "135.73817, 21.07182"),
    0.07: ("1.28566", "2516.54721, 390.59491"),
    0.09: ("1.65299", "4472.8498, 694.23361"),
    0.099: ("1.81829", "4930.48696, 765.26396"),
}


def claims() -> Iterator[Claim]:
    yield from tables()
    yield from coexistence()
    yield from treatment()
    yield from stability()


def tb_levels(beta1: float) -> tuple[np.ndarray, ...]:
    """I_T at equilibrium, as written and under the tables' reading."""
    cases = PAPER.at(beta2=0), PAPER.scenario("table2")
    return tuple(pick(case.at(beta1=beta1).stable, "I_T") for case in cases)


def hiv_levels(beta2: float) -> tuple[np.ndarray, ...]:
    """I_H and A at equilibrium, as written and under the tables' reading."""
    cases = PAPER.at(beta1=0), PAPER.scenario("table3")
    return tuple(pick(case.at(beta2=beta2).stable, "I_H A") for case in cases)


def tabled(
    id_: str, statement: str, printed: str, name: str, levels: np.ndarray, why: str
) -> Claim:
    written, frozen = (to_digits(printed, {name: level}, "cut") for level in levels)
    return Claim(id_, statement, written, {TABLES: frozen}, why)


def unsettled(claim: Claim, case: Case) -> Claim:
    """Near the threshold, an entry is where a run stopped rather than an equilibrium."""
    years = -1 / float(case.stable["eigenvalue_real"][0])
    if years < SLOW_YEARS:
        return claim
    why = f"Here a run needs {years:,.0f} years to close 63% of its distance to the equilibrium."
    return replace(claim, undecided=f"{why} The entry then rests on a start and a horizon we lack.")


def tables() -> Iterator[Claim]:
    tb = np.stack([tb_levels(beta) for beta in TABLE2], axis=1)
    hiv = np.stack([hiv_levels(beta) for beta in TABLE3], axis=1)
    r0s, levels = zip(*TABLE2.values(), strict=True)
    yield Claim(
        "table2_r0",
        "Table 2: R0_TB at beta1 = 4.3, 6, 10, 15 and 50.",
        to_digits(", ".join(r0s), {"R0_TB": [PAPER.at(beta1=b).r0("TB") for b in TABLE2]}, "cut"),
    )
    constant = "The table fits a model whose forces of infection divide by a constant, not by N(t)."
    statement = "Table 2: I_T at equilibrium, at beta1 = 6, 10, 15 and 50."
    yield tabled("table2_I_T", statement, ", ".join(levels[1:]), "I_T", tb[:, 1:], constant)
    tail = "R0 is below 1, so the limit is 0."
    statement = "Table 2: I_T at equilibrium, at beta1 = 4.3."
    claim = tabled("table2_I_T_4.3", statement, levels[0], "I_T", tb[:, 0], tail)
    yield unsettled(claim, PAPER.scenario("table2").at(beta1=4.3))
    r0s, levels = zip(*TABLE3.values(), strict=True)
    computed = [PAPER.at(beta2=beta).r0("HIV") for beta in TABLE3]
    yield Claim(
        "table3_r0",
        "Table 3: R0_HIV at beta2 = 0.051, 0.055, 0.07 and 0.09.",
        to_digits(", ".join(r0s[:-1]), {"R0_HIV": computed[:-1]}, "cut"),
    )
    yield Claim(
        "table3_r0_0.99",
        "Table 3: R0_HIV at beta2 = 0.99.",
        to_digits(r0s[-1], {"R0_HIV": PAPER.at(beta2=0.99).r0("HIV")}, "cut"),
        {"beta2 = 0.099": to_digits(r0s[-1], {"R0_HIV": computed[-1]}, "cut")},
        "The row's label has lost a zero.",
    )
    remarks = (
        tail,
        "The printed values lie above those with N frozen.",
        constant,
        "The reading comes close, but misses the digits that it gives at 0.07.",
        "The paper labels this row 0.99. We know of no cause for the gap.",
    )
    for at, (beta, printed, remark) in enumerate(zip(TABLE3, levels, remarks, strict=True)):
        statement = f"Table 3: I_H and A at equilibrium, at beta2 = {beta}."
        claim = tabled(f"table3_state_{beta}", statement, printed, "I_H, A", hiv[:, at], remark)
        yield unsettled(claim, PAPER.scenario("table3").at(beta2=beta))
    values = {"I_T": tb[0, :, 0], "I_H": hiv[0, :, 0], "A": hiv[0, :, 1]}
    yield Claim(
        "tables_monotone",
        "The endemic levels grow with beta1 and with beta2.",
        Check("rising down both tables", values, np.diff(list(values.values())) > 0),
    )


def coexistence() -> Iterator[Claim]:
    fading, (inflow, mu) = PAPER.scenario("fig2"), PAPER.values("Lambda mu")
    r0s = np.array([fading.r0("TB"), fading.r0("HIV"), PAPER.r0("HIV")])
    written, scaled = (
        to_digits("0.62632, 0.55077, 1.83593", {"R0": r0s * factor}, "cut")
        for factor in (1, inflow / (mu * PEOPLE))
    )
    yield Claim(
        "fig2_fig3_r0",
        "R0_TB and R0_HIV in Figure 2, and R0_HIV in Figure 3.",
        written,
        {"R0 times Lambda/(mu N(0))": scaled},
        "These divide the disease-free population, 49,980, by 50,000. The tables do not.",
    )
    end = fading.end(3000)
    infected = end["N"] - end["S"]
    yield Claim(
        "fig2_extinction",
        "Figure 2: both infections die out.",
        Check("everyone ends in S", {"S": end["S"], "all others": infected}, infected < 1e-3),
    )
    growth, state = PAPER.growth("coexistence"), " ".join(PAPER.model.compartments)
    gap = np.abs(pick(PAPER.end(3000), state) - pick(PAPER.equilibrium("coexistence"), state)).max()
    values = {"leading eigenvalue": growth, "people away from it in year 3,000": gap.round(6)}
    yield Claim(
        "fig3_stable",
        "Figure 3: the run settles at a stable coexistence state.",
        Check("a negative eigenvalue, and no gap", values, growth < 0 and gap < 1e-3),
    )
    frozen = PAPER.scenario("eq20")
    printed = "4766.84, 2019.66, 943.06, 28621.89, 362.66, 56.29, 31.39, 55.15, 495.68, 112.33"
    written, limit, stopped = (
        roughly(printed, {state.replace(" ", ", "): pick(found, state)}, share=0.001)
        for found in (PAPER.stable, frozen.stable, frozen.end(500))
    )
    yield Claim(
        "eq20",
        "Equation (20): the coexistence state.",
        written,
        {FROZEN: limit, f"{FROZEN}, in year 500 of a run": stopped},
        "The printed state looks like the end of a finite run. Its last digits then depend on an "
        "initial state that we lack, so we allow a margin.",
    )
    case = PAPER.scenario("fig4")
    found = case.count("coexistence")
    values = {f"R0_{name}": case.r0(name) for name in ("TB", "HIV")}
    values |= {"HIV's invasion number": case.invasion("HIV"), "coexistence states": found}
    yield Claim(
        "coexistence_exists",
        "A coexistence state exists whenever R0 > 1.",
        Check("one at beta1 = 13, beta2 = 0.06", values, found > 0),
        remark="At these values, which are Figure 4's, both R0 are above 1 but HIV cannot invade "
        "where TB is endemic.",
        undecided=NOTHING_FOUND,
    )


def treatment() -> Iterator[Claim]:
    pair = PAPER.scenario("fig4"), PAPER.versus("fig4")
    written, frozen = (
        to_digits("29758, 10509", {"N(20), with and without": [c.end(20)["N"] for c in cases]})
        for cases in (pair, [case.variant("frozen_N") for case in pair])
    )
    yield Claim(
        "N20",
        "The population in year 20, with and without treating those who have only TB.",
        written,
        {FROZEN: frozen},
        "Our copy lacks equation (19), which gives it.",
        GUESSED_START,
    )
    yield Claim(
        "fig4_fig5",
        "Figures 4 and 5: treating those who have only TB reduces co-infection.",
        less_coinfection("fig4", "fig5"),
        undecided=GUESSED_START,
    )
    deathless = PAPER.scenario("fig7")
    with_tb = [case.end(20)["A_T"] for case in (deathless, deathless.at(alpha2=0))]
    yield Claim(
        "fig6_fig7",
        "Figures 6 and 7: treating those who have only AIDS reduces co-infection.",
        less_coinfection("fig6", "fig7").beside({"A_T then, with and without alpha2": with_tb}),
        remark="This treatment (alpha1) moves people from A, who cannot catch TB in the model, to "
        "I_H, who can. The figures may have switched off alpha2, which does lower A_T.",
        undecided=GUESSED_START,
    )
    treated, untreated = PAPER.scenario("fig8").run(20), PAPER.versus("fig8").run(20)
    yield Claim(
        "fig8",
        "Figure 8: after about 7 years, I_TH is lower without treatment of co-infection.",
        to_digits("7", {"year": first_year(untreated["I_TH"] < treated["I_TH"])}),
        undecided=GUESSED_START,
    )


def less_coinfection(with_deaths: str, without: str) -> Check:
    people = [
        [pick(case.end(20), COINFECTED).sum() for case in (PAPER.scenario(n), PAPER.versus(n))]
        for n in (with_deaths, without)
    ]
    labels = "L_TH + I_TH + A_T in year 20, with and without", "with no disease deaths"
    return Check("fewer with it", dict(zip(labels, people, strict=True)), np.diff(people) > 0)


def stability() -> Iterator[Claim]:
    yield Claim("dfe_threshold", THRESHOLD, R0.disease_free_stability())
    for name, other, case, condition, where in (
        ("TB", "HIV", PAPER, "above 1", "beta1 = 6, beta2 = 0.1"),
        ("HIV", "TB", PAPER.at(beta2=0.055), "just above 1", "beta1 = 6, beta2 = 0.055"),
    ):
        full, alone = (
            Check(f"negative at {where}", {"leading eigenvalue": rate}, rate < 0)
            for rate in (case.growth(f"{name}_only"), case.alone(name).growth("endemic"))
        )
        yield Claim(
            f"theorem2_{name.lower()}",
            f"Theorem 2: the {name}-only state is stable if R0_{name} is {condition}.",
            full,
            {f"the model without {other}": alone},
            f"In the full model {other} can invade that state.",
        )
    inflow, mu, eta, rho1, alpha1, d_A = PAPER.values("Lambda mu eta rho1 alpha1 d_A")
    state, exit_from_aids = PAPER.equilibrium("HIV_only"), alpha1 + mu + d_A
    weight = exit_from_aids + eta * rho1

    def closed_forms(people: float) -> Check:
        r2 = PAPER.r0("HIV") * inflow / (mu * people)
        scale = (r2 - 1) * mu * people / (PAPER.parameters["beta2"] * weight)
        values = inflow / (mu * r2), scale * exit_from_aids, scale * rho1
        return formula(values, {"S, I_H, A": pick(state, "S I_H A")})

    yield Claim(
        "eq13_15",
        "Equations (13) to (15) give the HIV-only state in closed form.",
        closed_forms(inflow / mu),
        {"R2 as R0 times Lambda/(mu N), at that state's N": closed_forms(float(state["N"]))},
        "The forms are implicit, since they need the equilibrium population.",
    )
    yield R0.forward_bifurcation()
    third = eigenvalues(R0.at(0.2, 1).alone("HIV").equilibrium("disease_free"))[-1].real

    def eq_b14(term: float) -> Check:
        top = exit_from_aids**2 + alpha1 * rho1 + eta * rho1 * (term + rho1 + alpha1 + d_A)
        return formula(-top / weight, {"eigenvalue": third})

    yield Claim(
        "eqB14",
        "Equation (B.14) gives the third eigenvalue at R0_HIV = 1.",
        eq_b14(2 * mu**2),
        {"2 mu in place of 2 mu^2": eq_b14(2 * mu)},
        "One term has a stray square. The sign, which is what the proof uses, is right.",
    )
    a, rivals = [R0.constants(name)[0] for name in ("TB", "HIV")], R0.endemic_below_one()
    yield Claim(
        "backward_bifurcation",
        "The model has a backward bifurcation at R0 = 1.",
        Check(
            "a > 0, or an endemic state below the threshold",
            {"a for TB and for HIV": a, **rivals},
            max(a) > 0 or any(rivals.values()),
        ),
        remark="At Table 1's values both bifurcations are forward. Other values may differ.",
        undecided=NOTHING_FOUND,
    )


def exhibits() -> Iterator[Exhibit]:
    rows = [
        (str(beta), r0, f"{PAPER.at(beta1=beta).r0('TB'):.6f}", level, *listed(tb_levels(beta)))
        for beta, (r0, level) in TABLE2.items()
    ]
    yield Exhibit("table2", "Table 2: TB alone", table(rows, "beta1", "I_T"))
    rows = [
        (str(beta), r0, f"{PAPER.at(beta2=beta).r0('HIV'):.6f}", level, *listed(hiv_levels(beta)))
        for beta, (r0, level) in TABLE3.items()
    ]
    yield Exhibit("table3", "Table 3: HIV alone", table(rows, "beta2", "I_H, A"))
    for name, meaning in (("fig2", "die out"), ("fig3", "persist")):
        planes = [Plane(PAPER.scenario(name), "S", infected) for infected in ("I_T", "I_H")]
        yield portrait(name, f"Figure {name[3:]}: both infections {meaning}.", planes)
    runs = {"as written": PAPER.run(500), FROZEN: PAPER.scenario("eq20").run(500)}
    caption = "Equation (20): the approach to coexistence, as written and under the reading."
    yield curves("eq20", caption, runs, "S, R_T, I_T, I_TH")
    for name, whom in (
        ("fig4", "TB alone"),
        ("fig5", "TB alone, with no disease deaths"),
        ("fig6", "AIDS alone"),
        ("fig7", "AIDS alone, with no disease deaths"),
        ("fig8", "co-infection, with no disease deaths"),
    ):
        off = " = ".join([*PAPER.model.scenarios[name].versus, "0"])
        runs = {"treated": PAPER.scenario(name).run(20), off: PAPER.versus(name).run(20)}
        outputs = "L_TH, I_TH, R_TH, A_T" + ", N" * (name == "fig4")
        yield curves(name, f"Figure {name[3:]}: treating {whom}.", runs, outputs)
    caption = "Not in the paper: the bifurcation at R0_TB = 1 is forward."
    yield diagram("bifurcation", caption, R0.branches("TB"), "I_T")


def listed(levels: tuple[np.ndarray, ...]) -> list[str]:
    return [", ".join(f"{value:.5f}" for value in level) for level in levels]


def table(rows: list[tuple[str, ...]], beta: str, classes: str) -> pd.DataFrame:
    sources = (f"{classes} {source}" for source in ("printed", "as written", "with N frozen"))
    return pd.DataFrame(rows, columns=[beta, "R0 printed", "R0 computed", *sources])
