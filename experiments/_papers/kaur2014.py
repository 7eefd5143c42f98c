"""Kaur, Ghosh and Bhatia (2014): screening and treatment."""

import itertools
from collections.abc import Iterator

import numpy as np

import syndemic as sy

from ._case import Case, eigenvalues, pick
from ._claims import NOTHING_FOUND, Check, Claim, at_rest, formula, to_digits
from ._exhibits import Exhibit, Plane, curves, diagram, portrait
from ._thresholds import THRESHOLD, Thresholds

PAPER = Case(sy.models.get("kaur2014"))
R0 = Thresholds(PAPER, "beta_T", "beta_H")
BOTH = PAPER.scenario("fig8")
STATE = "S I1 I2 I3 I4 I5"

# For each figure's scenario: what changes, and the classes that it is said to move.
SCREENING = {
    "fig9": ("more TB screening", "I1 I3"),
    "fig10": ("more HIV screening", "I2 I3"),
    "fig11": ("more screening for both", "I1 I2"),
}
TRANSMISSION = {"fig12": ("beta_T", "I1 I3"), "fig13": ("beta_H", "I2 I3")}


def claims() -> Iterator[Claim]:
    yield from printed_numbers()
    yield from one_infection()
    yield from both_infections()
    yield from interventions()


def printed_numbers() -> Iterator[Claim]:
    values = {
        "R0_TB": [PAPER.at(beta_T=beta).r0("TB") for beta in (0.08, 0.1, 0.15)],
        "R0_HIV": [PAPER.at(beta_H=beta).r0("HIV") for beta in (0.09, 0.12)],
    }
    yield Claim(
        "r0",
        "R0_TB at beta_T = 0.08, 0.1 and 0.15, and R0_HIV at beta_H = 0.09 and 0.12.",
        to_digits("0.8888889, 1.111111, 1.666667, 0.9077159, 1.210288", values),
    )
    for name, where, printed in (
        ("fig2_3", "Figures 2 and 3: the disease-free", "12500, 0, 0, 0, 0, 0"),
        ("fig4_5", "Figures 4 and 5: the TB-only", "9782.609, 1086.957, 0, 0, 0, 0"),
        ("fig6_7", "Figures 6 and 7: the HIV-only", "7581.92, 0, 1167.57, 0, 426.81, 0"),
        ("fig8", "Figure 8: the coexistence", "4067.9, 2166.5, 451.85, 223.72, 148.2, 113.17"),
    ):
        state = {"S, I1 to I5": pick(PAPER.scenario(name).stable, STATE)}
        yield Claim(name, f"{where} state is the one stable state.", to_digits(printed, state))
    edges = {
        "TB-only S, I1": pick(BOTH.equilibrium("TB_only"), "S I1"),
        "HIV-only S, I2, I4": pick(BOTH.equilibrium("HIV_only"), "S I2 I4"),
    }
    yield Claim(
        "fig8_boundary",
        "Figure 8: the two states with a single infection.",
        to_digits("4687.5, 3125, 7581.92, 1167.574, 426.8125", edges),
    )


def one_infection() -> Iterator[Claim]:
    yield Claim("dfe_threshold", THRESHOLD, R0.disease_free_stability())
    cases = PAPER, PAPER.scenario("fig4_5")
    starts = {"S": 12_499, "I1": 1}, {"S": 500, "I1": 12_000}
    ends = [[case.starting(start).end(5000)["I1"] for start in starts] for case in cases]
    stable = [[case.stable["I1"]] for case in cases]
    yield Claim(
        "theorems1_4",
        "Theorems 1 to 4: TB alone dies out if R0_TB < 1, and otherwise settles at one level.",
        Check(
            "runs from 1 and from 12,000 cases end at the stable state",
            {"final I1 at R0_TB < 1": ends[0], "at R0_TB > 1": ends[1], "stable I1": stable},
            np.allclose(ends, stable, atol=1e-3),
        ),
    )
    yield R0.forward_bifurcation()
    rates = [R0.at(0.2, r0).alone("HIV").growth("endemic") for r0 in (1.01, 1.2, 2, 5)]
    yield Claim(
        "theorem6",
        "Theorem 6: with HIV alone, the endemic state is stable if R0_HIV > 1.",
        Check(
            "negative", {"leading eigenvalue at R0_HIV = 1.01, 1.2, 2, 5": rates}, max(rates) < 0
        ),
    )
    state = PAPER.scenario("fig6_7").stable
    inflow, mu, mu2, mu4, tau1 = PAPER.values("Lambda mu mu2 mu4 tau1")
    balanced = (inflow - (mu2 + mu4 * tau1 / (mu + mu4)) * state["I2"]) / mu
    yield Claim(
        "N_star",
        "Section 4's formula for the population at the HIV-only state, at beta_H = 0.12.",
        None,
        {"births balance deaths, as in section 3.2.1": formula(balanced, {"N": state["N"]})},
        undecided="We have not rebuilt section 4's form of it, only that of section 3.2.1.",
    )


def both_infections() -> Iterator[Claim]:
    state = BOTH.stable
    change = pick(BOTH.starting(state).slope(), "I2 I4")
    gamma, alpha2, alpha4 = BOTH.values("gamma alpha2 alpha4")
    recoveries = gamma * np.array([alpha2, alpha4]) * pick(state, "I3 I5")
    yield Claim(
        "eq14",
        "Equation (14) restates the model, so Figure 8's equilibrium is at rest in it.",
        at_rest({"dI2/dt, dI4/dt": change - 2 * recoveries}),
        {"the signs of equation (3)": at_rest({"dI2/dt, dI4/dt": change})},
        "Equation (14) subtracts those who recover from TB from I2 and I4, which they enter.",
    )
    yield routh_hurwitz()
    case = PAPER.at(beta_T=0.095, beta_H=0.12)
    growth = case.growth("HIV_only")
    values = {f"R0_{name}": case.r0(name) for name in ("TB", "HIV")}
    values |= {"TB's invasion number": case.invasion("TB"), "leading eigenvalue": growth}
    yield Claim(
        "theorem7",
        "Theorem 7 and section 5: both infections persist if R0_HIV > R0_TB > 1.",
        Check("an unstable HIV-only state at beta_T = 0.095, beta_H = 0.12", values, growth > 0),
        remark="These values meet the condition, yet TB dies out from any start near the HIV-only "
        "state. Persistence depends on the invasion numbers, not on the order of the two R0.",
    )
    grid = [R0.at(*pair) for pair in itertools.product((1.1, 1.5, 2.5, 4), repeat=2)]
    rates = [case.growth("coexistence") for case in grid if case.count("coexistence")]
    yield Claim(
        "coexistence_stable",
        "A coexistence state is stable wherever it exists.",
        Check(
            "negative, with each R0 at 1.1, 1.5, 2.5 and 4",
            {"states found": len(rates), "largest eigenvalue": max(rates)},
            max(rates) < 0,
        ),
    )
    rivals = R0.endemic_below_one()
    yield Claim(
        "dfe_not_global",
        "Section 4.3.1: the disease-free state is not globally stable when both R0 are below 1.",
        Check("an endemic state beside it", rivals, any(rivals.values())),
        remark="We looked only at Table 1's other values.",
        undecided=NOTHING_FOUND,
    )


def routh_hurwitz() -> Claim:
    modes = list(eigenvalues(BOTH.equilibrium("TB_only")))
    for own in eigenvalues(BOTH.alone("TB").equilibrium("endemic")):
        modes.pop(int(np.argmin(np.abs(np.array(modes) - own))))
    # What is left belongs to the four classes with HIV, whose quartic the paper studies.
    _, a3, a2, a1, a0 = np.poly(modes).real
    determinant, growth = a1 * (a3 * a2 - a1) - a3**2 * a0, BOTH.growth("TB_only")
    values = {"a3": a3, "Hurwitz determinant": determinant, "a0": a0, "leading eigenvalue": growth}
    return Claim(
        "routh_hurwitz",
        "Section 4.2: two inequalities are enough for the TB-only state to be stable.",
        Check(
            "a negative eigenvalue, if a3 and the determinant are positive",
            values,
            growth < 0 or min(a3, determinant) <= 0,
        ),
        remark="Figure 8's TB-only state meets both and is unstable. The Routh-Hurwitz test has "
        "further conditions, and a0 > 0 fails here.",
    )


def interventions() -> Iterator[Claim]:
    for name, (change, classes) in SCREENING.items():
        before, after = pick(BOTH.stable, classes), pick(PAPER.versus(name).stable, classes)
        yield Claim(
            name,
            f"Figure {name[3:]}: {change} lowers {classes.replace(' ', ' and ')}.",
            Check("both fall at equilibrium", {"before": before, "after": after}, after < before),
        )
    for name, (beta, classes) in TRANSMISSION.items():
        near = list(PAPER.model.scenarios[name].sweep[beta])
        yield Claim(
            name,
            f"Figure {name[3:]}: {classes.replace(' ', ' and ')} rise with {beta}.",
            rising(classes, beta, near),
            {"a wider range": rising(classes, beta, [*near, 0.3])},
            "It holds near Figure 8's values. Further out, co-infection (I3) falls again.",
            f"It rests on values of {beta} that we had to guess.",
        )
    screened = BOTH.at(eta=0.6, alpha1=0.5)
    values = {f"R0_{name}": screened.r0(name) for name in ("TB", "HIV")}
    yield Claim(
        "screening_threshold",
        "Screening can take both R0 below 1.",
        Check("below 1 at eta = 0.6, alpha1 = 0.5", values, max(values.values()) < 1),
    )


def rising(classes: str, parameter: str, values: list[float]) -> Check:
    levels = np.array([pick(BOTH.at({parameter: v}).stable, classes) for v in values]).T
    return Check(
        f"equilibria rise over {parameter} = {', '.join(map(str, values))}",
        dict(zip(classes.split(), levels, strict=True)),
        np.diff(levels) > 0,
    )


def exhibits() -> Iterator[Exhibit]:
    for name in ("fig2_3", "fig4_5", "fig6_7"):
        planes = [Plane(PAPER.scenario(name), "S", infected) for infected in ("I1", "I2")]
        meaning = PAPER.model.scenarios[name].meaning
        yield portrait(name, f"Figures {name[3:].replace('_', ' and ')}: {meaning}.", planes)
    yield portrait("fig8", "Figure 8: both infections persist.", [Plane(BOTH, "I1", "I2")])
    for name, (change, classes) in SCREENING.items():
        changed = ", ".join(f"{n} = {v}" for n, v in PAPER.model.scenarios[name].versus.items())
        runs = {"Figure 8's values": BOTH.run(500), changed: PAPER.versus(name).run(500)}
        yield curves(name, f"Figure {name[3:]}: {change}.", runs, classes.replace(" ", ", "))
    for name, (beta, classes) in TRANSMISSION.items():
        runs = {label: case.run(500) for label, case in PAPER.sweep(name).items()}
        yield curves(name, f"Figure {name[3:]}: varying {beta}.", runs, classes.replace(" ", ", "))
    caption = "Not in the paper: the equilibria about R0_HIV = 1."
    yield diagram("bifurcation", caption, R0.branches("HIV"), "I2")
