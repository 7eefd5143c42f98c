"""Momoh, Isah, Abimbola and Mathias (2019): co-infection with infected immigrants."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

import syndemic as sy

from ._case import Case, pick
from ._claims import Check, Claim, at_rest, formula, to_digits
from ._exhibits import Exhibit, curves, diagram
from ._thresholds import THRESHOLD, Thresholds, dies_out

PAPER = Case(sy.models.get("momoh2019"))
CLOSED = PAPER.scenario("no_immigration")
UNTREATED = PAPER.versus("fig3_6")
R0 = Thresholds(CLOSED, "beta1", "beta2")
REINFECTING = Thresholds(CLOSED.at(c=15), "beta1", "beta2")
NO_IMMIGRATION = "no infected immigrants (Lambda1 = Lambda2 = 0)"


def claims() -> Iterator[Claim]:
    yield from formulas()
    yield from stability()
    yield from simulations()


def formulas() -> Iterator[Claim]:
    start = PAPER.model.initial
    people = sum(start.values())
    yield Claim("N0", "Table 1: the initial population.", to_digits("103750", {"N(0)": people}))
    beta2, C, eta, mu, sigma, d_A, d_H = PAPER.values("beta2 C eta mu sigma d_A d_H")
    written, mended = (
        formula(
            beta2 * C * (1 + factor * eta / (mu + d_A)) / (sigma + mu + d_H),
            {"R0_HIV": CLOSED.r0("HIV")},
        )
        for factor in (1, sigma)
    )
    yield Claim(
        "eq6",
        "Equation (6) gives R0 of HIV.",
        written,
        {"a factor sigma in the term for AIDS": mended},
        "That term needs the rate of reaching AIDS.",
    )

    def eq16(case: Case) -> Check:
        beta1, kappa, d_T, r = case.values("beta1 kappa d_T r")
        share = case.parameters["Lambda0"] / sum(case.values("Lambda0 Lambda1 Lambda2"))
        value = share * beta1 * kappa / ((kappa + mu) * (d_T + r + mu))
        return formula(value, {"R0_TB": CLOSED.r0("TB")})

    total = "Lambda_V as the total inflow"
    yield Claim(
        "eq16",
        "Equation (16) gives R0 of TB.",
        None,
        {total: eq16(PAPER), f"{total}, and {NO_IMMIGRATION}": eq16(CLOSED)},
        "The formula has a factor Lambda0/Lambda_V, and the paper never defines Lambda_V. It is a "
        "threshold only where that factor is 1.",
    )
    flow = "cumulative_tb_infection_I_H"
    infections = {"I_H infected a year, at the start": PAPER.slope([flow])[flow]}
    psi, beta1 = PAPER.values("psi beta1")
    exposure = psi * start["I_H"] * (start["I_T"] + start["I_TH"]) / people
    gap = largest_change(PAPER.run(50), PAPER.at(psi=psi * beta2 * C / beta1).run(50))
    yield Claim(
        "psi_term",
        "Equation (1) gives the same rate of TB infection in I_H as equation (25).",
        formula(beta2 * C * exposure, infections).beside(
            {"largest relative effect on a class": gap.to_dataarray().max()}
        ),
        {"beta1 in place of beta2 C": formula(beta1 * exposure, infections)},
        "Equation (1) uses HIV's transmission rate here. The text and equations (25), (28) and "
        "(30) use TB's, as our model does. With Table 1's values it hardly matters.",
    )


def stability() -> Iterator[Claim]:
    def uninfected(case: Case) -> Check:
        inflow, mu = case.values("Lambda0 mu")
        change = pick(case.starting({"S": inflow / mu}).slope(), "L_T I_T")
        return at_rest({"dL_T/dt, dI_T/dt": change})

    imported = "Table 1 brings in people with TB every year, so TB is never absent."
    yield Claim(
        "dfe_exists",
        "Equations (15) and (23): S = Lambda0/mu, with nobody infected, is an equilibrium.",
        uninfected(PAPER),
        {NO_IMMIGRATION: uninfected(CLOSED)},
        imported,
    )
    found = PAPER.count("disease_free")
    yield Claim(
        "dfe_threshold",
        THRESHOLD,
        Check("a disease-free state", {"states found": found}, found > 0),
        {f"{NO_IMMIGRATION}, and the model's own R0_HIV": R0.disease_free_stability()},
        f"{imported} Equation (6) also misplaces HIV's threshold.",
    )
    yield Claim(
        "theorem2",
        "Theorem 2: HIV alone dies out from any start if R0_HIV <= 0.",
        None,
        {"1 in place of 0": dies_out(R0.at(0.2, 0.9), "HIV", 2000)},
        "No positive rates meet the printed condition. The paper's conclusion has 1.",
    )
    case = REINFECTING.case.at(beta1=1.3)
    states = case.equilibria
    lasting = float(states["I_T"].where(states["stable"], 0).max())
    values = {"R0_TB": case.r0("TB"), "largest stable I_T": lasting}
    yield Claim(
        "theorem4",
        "Theorem 4: TB alone dies out from any start if R0_TB < 1.",
        Check(
            "no stable state with TB, at beta1 = 1.3, c = 15 and no immigration",
            values | {"a": REINFECTING.constants("TB")[0], "a at c = 3": R0.constants("TB")[0]},
            lasting == 0,
        ),
        remark="The proof leaves out reinfection of the treated. Enough of it turns the "
        "bifurcation backward (a > 0), and TB persists below the threshold. The counterexample's "
        "values are ours: at Table 1's c = 3 the bifurcation is forward.",
    )
    yield Claim(
        "theorem6",
        "Theorem 6: the full model's disease-free state is globally stable, under a hypothesis.",
        None,
        remark="The paper goes on to show that the hypothesis is false, which leaves no test.",
    )


def simulations() -> Iterator[Claim]:
    run, closed, untreated = (case.run(50) for case in (PAPER, CLOSED, UNTREATED))
    peak_year = float(np.asarray(run["I_T"].idxmax()))
    left = pick(run.isel(time=-1) / run.max(), "L_T I_T I_H I_TH")
    values = {
        "peak I_T": run["I_T"].max(),
        "in year": peak_year,
        "the four classes in year 50, as shares of their peaks": left,
        "L_T, I_T at equilibrium": pick(PAPER.stable, "L_T I_T"),
    }
    yield Claim(
        "fig2",
        "Figure 2: I_T peaks early, and then L_T, I_T, I_H and I_TH sink to low levels.",
        Check(
            "a peak within 5 years; shares under 0.1", values, [0 < peak_year < 5, *(left < 0.1)]
        ),
        remark='The peak is early, but TB then stays at a substantial level. That "low" means '
        "under a tenth of the peak is our choice.",
    )
    changes = pick(largest_change(run, untreated), "L_T I_T T_T")
    yield Claim(
        "fig3_5",
        "Figures 3 to 5: treatment at tau = 0.32, against none, clearly lowers L_T, I_T and T_T.",
        Check(
            "changes of 1% or more", {"largest relative changes": changes}, changes >= 0.01
        ).beside(
            {"T_T in year 50, with and without r": [run["T_T"][-1], PAPER.at(r=0).end(50)["T_T"]]}
        ),
        remark="In the equations tau acts only on I_TH, a small class. The figures may have "
        "varied r, though that would raise T_T.",
    )
    on, off = (r["I_TH"].sel(time=2, method="nearest") for r in (run, untreated))
    yield Claim(
        "fig6",
        "Figure 6: that treatment lowers I_TH.",
        Check("lower with it", {"I_TH in year 2, with and without": [on, off]}, on < off),
    )
    on, off = (r["L_T"].sel(time=10, method="nearest") for r in (run, closed))
    yield Claim(
        "fig7",
        "Figure 7: immigration raises L_T.",
        Check("higher with it", {"L_T in year 10, with and without": [on, off]}, on > off),
    )
    active = closed["I_T"]
    course = [active[0], active.max(), active.sel(time=10, method="nearest")]
    yield Claim(
        "fig8",
        "Figure 8: I_T peaks with immigration, and is flat without it.",
        Check(
            "without it, a peak under 10% above the start",
            {"I_T at the start, at its peak and in year 10": course},
            course[1] < 1.1 * course[0],
        ).beside(
            {"its peak if nobody starts latent": CLOSED.at(initial_L_T=0).run(50)["I_T"].max()}
        ),
        remark="The 3,000 who start with latent TB fall ill within a few years, and make a peak "
        "with or without immigration.",
    )
    peaks, ends = np.array([(r["T_T"].max(), r["T_T"][-1]) for r in (run, closed)]).T
    values = {"peak T_T, with and without": peaks, "in year 50": ends}
    yield Claim(
        "fig9",
        "Figure 9: T_T rises and then falls back, with or without immigration.",
        Check("both end below their peaks", values, ends < peaks).beside(
            {"at equilibrium, with": PAPER.stable["T_T"]}
        ),
        remark="With immigration, new patients keep arriving and T_T is highest at the end. "
        "Without it, T_T does fall.",
    )
    sizes = [case.end(50)["N"] for case in (PAPER, PAPER.at(r=0), UNTREATED)]
    yield Claim(
        "population",
        "Treating TB leaves a larger population.",
        Check("larger than at r = 0", {"N(50); at r = 0; at tau = 0": sizes}, sizes[0] > sizes[1]),
        remark="The effect comes from r, and next to none from tau.",
    )


def largest_change(run: xr.Dataset, other: xr.Dataset) -> xr.Dataset:
    """Each class's largest gap between two runs, as a share of its peak."""
    classes = list(PAPER.model.compartments)
    return abs(run[classes] - other[classes]).max() / run[classes].max()


def exhibits() -> Iterator[Exhibit]:
    run = PAPER.run(50)
    yield curves("fig2", "Figure 2: Table 1's values.", {"Table 1": run}, "L_T, I_T, I_H, I_TH")
    runs = {"tau = 0.32": run, "tau = 0": UNTREATED.run(50)}
    caption = "Figures 3 to 6: with and without TB treatment of the co-infected."
    yield curves("fig3_6", caption, runs, "L_T, I_T, T_T, I_TH")
    runs = {"with immigration": run, "without": CLOSED.run(50)}
    yield curves("fig7_9", "Figures 7 to 9: infected immigrants.", runs, "L_T, I_T, T_T")
    caption = "Not in the paper: the backward bifurcation at c = 15, without immigration."
    yield diagram("bifurcation", caption, REINFECTING.branches("TB"), "I_T")
