"""Roeger, Feng and Castillo-Chavez (2009). Its R1 is TB's, and R2 is HIV's.

x is the share with active TB. y is those with HIV before AIDS, over the active population.
"""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

import syndemic as sy

from ._case import Case, eigenvalues, pick
from ._claims import GUESSED_START, Check, Claim, formula, roughly, to_digits
from ._exhibits import Exhibit, Plane, curves, portrait
from ._thresholds import THRESHOLD, Thresholds

PAPER = Case(sy.models.get("roeger2009"))
R0 = Thresholds(PAPER, "beta_c", "lambda_sigma")
FIGURE = {name[3:]: PAPER.scenario(name) for name in PAPER.model.scenarios}
D_STAR = "d_star = d = 0.1"
SEEDS = 0, 10, 500

# The printed (x, y): of Figure 2, and of panels (B) to (D) in Figures 3 and 4.
FIGURE2 = {"text": "0.27, 0.096", "caption": "0.14, 0.15"}
PANELS = {
    "fig3": ("0.15, 0.07", "0.25, 0.4", "0.33, 1.25"),
    "fig4": ("0.13, 0.07", "0.14, 0.28", "0.15, 0.65"),
}


def claims() -> Iterator[Claim]:
    yield from reproduction_numbers()
    yield from stability()
    yield from interior_states()
    yield from courses()
    yield from invasions()


def reproduction_numbers() -> Iterator[Claim]:
    tb = [FIGURE[name].r0("TB") for name in ("2", "3", "5a", "5c", "6", "7a", "9a", "9b")]
    yield Claim(
        "r0_tb",
        "R0_TB in Figures 2, 3, 5(a), 5(c), 6, 7, 9(A) and 9(B).",
        to_digits("1.3, 1.5, 0.96, 1.2, 0.98, 0.8, 1.15, 1.1", {"R0_TB": tb}),
    )
    a, b, c, d = PAPER.sweep("fig3").values()
    later = (FIGURE[name] for name in ("5a", "5b", "5c", "5d", "6", "9a", "9b", "7a"))
    hiv = [case.r0("HIV") for case in (FIGURE["2"], a, b, d, *later)]
    yield Claim(
        "r0_hiv",
        "R0_HIV in Figures 2, 3(A, B, D), 5(a to d), 6, 9(A, B) and 7.",
        to_digits("3.5, 2.8, 3.6, 7, 0.9, 1.3, 2, 3, 1.2, 1.1, 1.5, 1.5", {"R0_HIV": hiv}),
    )
    fig8 = PAPER.at(PAPER.model.scenarios["fig8"].parameters)
    values = {"R0_HIV": c.r0("HIV"), "R0_TB": fig8.r0("TB")}
    yield Claim(
        "r0_rounding",
        "R0_HIV in Figure 3(C), and R0_TB in Figure 8.",
        to_digits("4.6, 0.85", values),
        {"rounded upwards": to_digits("4.6, 0.85", values, "rounded up")},
        "Each is one too high in its last digit, which changes no conclusion.",
    )


def stability() -> Iterator[Claim]:
    inflow, mu, k, d, r2, alpha1 = PAPER.values("Lambda mu k d r2 alpha1")
    tb, hiv = PAPER.r0("TB"), PAPER.r0("HIV")
    share_ill = (1 - 1 / tb) / (1 + (mu + d + r2) / k)
    people, susceptible = inflow / (mu + d * share_ill), inflow / (mu * hiv + alpha1 * (hiv - 1))
    values = {
        "TB-only I, N": pick(PAPER.equilibrium("TB_only"), "I N"),
        "HIV-only S, J1": pick(PAPER.equilibrium("HIV_only"), "S J1"),
    }
    yield Claim(
        "boundary_formulas",
        "The closed forms of the TB-only and HIV-only states.",
        formula([share_ill * people, people, susceptible, (hiv - 1) * susceptible], values),
    )
    yield Claim("dfe_threshold", THRESHOLD, R0.disease_free_stability())
    pairs = itertools.product((1.1, 1.5, 3), (0.5, 0.95))
    rates = [R0.at(*pair).growth("TB_only") for pair in pairs]
    yield Claim(
        "theorem3.3",
        "Theorem 3.3: the TB-only state is stable if R0_TB > 1 > R0_HIV.",
        Check(
            "negative, with R0_TB at 1.1, 1.5 and 3, and R0_HIV at 0.5 and 0.95",
            {"leading eigenvalues": rates},
            max(rates) < 0,
        ),
    )
    edges = {kind: PAPER.growth(kind) for kind in ("disease_free", "TB_only", "HIV_only")}
    inside = PAPER.growth("coexistence")
    yield Claim(
        "fig2_stability",
        "Figure 2: three unstable states on the boundary, and a stable one inside.",
        Check(
            "leading eigenvalues: three positive, one negative",
            edges | {"coexistence": inside},
            inside < 0 < min(edges.values()),
        ),
    )
    yield Claim(
        "section4.3",
        "Section 4.3: the HIV-only state can be unstable when R0_TB > 1 > R0_HIV.",
        unstable_hiv_state(PAPER.at(lambda_sigma=0.105)),
        {"R0_TB < 1 < R0_HIV, as in Figure 5(b)": unstable_hiv_state(FIGURE["5b"])},
        "While R0_HIV < 1 that state has a negative J1, so the inequalities must be reversed.",
    )
    yield Claim(
        "periodic",
        "Some parameter values give stable cycles.",
        None,
        remark="The paper names no such values.",
    )


def unstable_hiv_state(case: Case) -> Check:
    states = case.equilibria
    found = int(((states["kind"] == "HIV_only") & ~states["stable"]).sum())
    values = {"R0_TB": case.r0("TB"), "R0_HIV": case.r0("HIV"), "unstable HIV-only states": found}
    # By the closed form, which needs no search.
    return Check("one such state", values, found > 0).beside({"its J1/S": case.r0("HIV") - 1})


def points(printed: str, cases: Sequence[Case], **changes: float) -> Check:
    """The margin allows for points that the paper gives to two digits, as approximate."""
    places = [pick(case.at(changes).stable, "x y") for case in cases]
    return roughly(printed, {"x, y": places}, within=0.015)


def interior_states() -> Iterator[Claim]:
    slip = "The printed points fit d_star = 0.1, which is the value of d, and not the stated 0.2."
    remarks = "The text also disagrees with the caption. Its 0.27 may be a misprint of 0.127.", slip
    for (place, printed), remark in zip(FIGURE2.items(), remarks, strict=True):
        yield Claim(
            f"fig2_{place}",
            f"Figure 2: the stable point (x, y), as given in the {place}.",
            points(printed, [PAPER]),
            {D_STAR: points(printed, [PAPER], d_star=0.1)},
            remark,
        )
    for name, steep in (("fig3", True), ("fig4", False)):
        first, *others = PAPER.sweep(name).values()
        printed = ", ".join(PANELS[name])
        yield Claim(
            f"{name}_points",
            f"Figure {name[3:]}: the stable points (x, y) of panels (B) to (D).",
            points(printed, others),
            {
                "f = 1, as in the text": points(printed, others, f=1),
                D_STAR: points(printed, others, d_star=0.1),
            },
            f"{slip} We take f = 0.5 from the caption.",
        )
        invasion, rise = first.invasion("HIV"), others[-1].stable["x"] - others[0].stable["x"]
        yield Claim(
            f"{name}_trend",
            f"Figure {name[3:]}: HIV is absent in (A), and from (B) to (D) active TB rises "
            f"{'steeply' if steep else 'little'}.",
            Check(
                f"invasion below 1; a rise {'over 0.1' if steep else 'under 0.05'}",
                {"HIV's invasion number in (A)": invasion, "rise in x": rise},
                invasion < 1 and (rise > 0.1 if steep else 0 < rise < 0.05),
            ),
        )


def seeded(people: int) -> Case:
    """Figure 6, with so many starting in J1."""
    start = PAPER.model.initial
    return FIGURE["6"].at(initial_J1=people, initial_S=start["S"] + start["J1"] - people)


def oscillation(case: Case) -> np.ndarray:
    """The real and imaginary parts of the slowest oscillating mode; 0, 0 if there is none."""
    mode = next((value for value in eigenvalues(case.stable) if value.imag > 0), 0j)
    return np.array([mode.real, mode.imag])


def courses() -> Iterator[Claim]:
    a, b, c, d = (float(FIGURE[f"5{panel}"].stable["x"]) for panel in "abcd")
    values = {"stable x": [a, b], "TB's invasion number in (b)": FIGURE["5b"].invasion("TB")}
    yield Claim(
        "fig5_ab",
        "Figure 5(a, b): with R0_TB = 0.96, TB persists only where HIV does.",
        Check("x is 0, then positive", values, a == 0 < b),
    )
    yield Claim(
        "fig5_cd",
        "Figure 5(c, d): a larger R0_HIV means more active TB.",
        Check("x rises", {"stable x": [c, d]}, c < d),
    )
    none, few, many = (seeded(n).run(1000)["x"].sel(time=[100, 1000]).values for n in SEEDS)
    yield Claim(
        "fig6",
        "Figure 6: TB fades without HIV, returns late after a little, and stays with much.",
        Check(
            "x in years 100 and 1,000: falling to 0; low, then back; high at both",
            {f"from J1 = {n}": x for n, x in zip(SEEDS, (none, few, many), strict=True)},
            none[1] < 1e-6 and few[0] < few[1] / 2 and min(many) > few[1] / 2,
        ),
        remark="From our starts it is as described, but they set the length of the lull.",
        undecided=GUESSED_START,
    )
    slow, fast = (pick(FIGURE[name].stable, "x y") for name in ("7a", "7b"))
    yield Claim(
        "fig7_levels",
        "Figure 7: when TB hastens AIDS, there is less TB and more HIV.",
        Check(
            "x falls and y rises",
            {"x, y in (a)": slow, "in (b)": fast},
            np.sign(fast - slow) == [-1, 1],
        ),
    )
    slow, fast = oscillation(FIGURE["7a"]), oscillation(FIGURE["7b"])
    values = {"eigenvalue (real, imaginary) in (a)": slow, "in (b)": fast}
    weaker = Check("real part nearer 0 in (b)", values, slow[0] < fast[0] < 0)
    yield Claim(
        "fig7_oscillation",
        "Figure 7: that faster progress to AIDS gives rise to damped oscillations.",
        Check("an imaginary part in (b) alone", values, slow[1] == 0 < fast[1]),
        {"it makes them last longer": weaker},
        "Both panels oscillate. The change only weakens the damping.",
    )
    mode = oscillation(FIGURE["8"])
    yield Claim(
        "fig8",
        "Figure 8: damped oscillations also occur with standard incidence.",
        Check("a complex pair", {"eigenvalue (real, imaginary)": mode}, mode[0] < 0 < mode[1]),
    )


def invasions() -> Iterator[Claim]:
    label = "HIV's invasion number"
    a, b, c = (FIGURE[f"9{panel}"] for panel in "abc")
    yield Claim(
        "fig9_a",
        "Figure 9(A): the TB-only state is stable although both R0 are above 1.",
        Check("stable: invasion below 1", {label: a.invasion("HIV")}, a.growth("TB_only") < 0),
    )
    yield Claim(
        "fig9_b",
        "Figure 9(B): HIV invades, and both infections persist.",
        Check("above 1", {label: b.invasion("HIV")}, b.invasion("HIV") > 1).beside(
            {"with k_star = k": b.at(k_star=b.parameters["k"]).invasion("HIV")}
        ),
        remark="HIV dies out at the stated values. It would invade had k_star = k been left over "
        "from Figure 6, but no printed number confirms that.",
    )
    yield Claim(
        "fig9_c",
        "Figure 9(C): at R0_HIV = 1.75, HIV persists at a higher level.",
        Check(
            "y higher than in (B)",
            {label: c.invasion("HIV"), "stable y in (B), (C)": [b.stable["y"], c.stable["y"]]},
            c.stable["y"] > b.stable["y"],
        ),
        remark="HIV is barely above its threshold here.",
    )


def plane(case: Case, title: str, printed: dict[str, str]) -> Plane:
    marks = {label: [float(n) for n in text.split(",")] for label, text in printed.items()}
    marks[f"stable with {D_STAR}"] = list(pick(case.at(d_star=0.1).stable, "x y"))
    return Plane(case, "x", "y", title, marks)


def with_hiv_share(case: Case, years: int) -> xr.Dataset:
    run = case.run(years)
    return run.assign(J_over_N=(run["J1"] + run["J2"] + run["J3"]) / run["N"])


def exhibits() -> Iterator[Exhibit]:
    axes = "x is the share with active TB, and y those with HIV over the active population."
    printed = {f"printed in the {place}": point for place, point in FIGURE2.items()}
    yield portrait("fig2", f"Figure 2: the four equilibria. {axes}", [plane(PAPER, "", printed)])
    for name, places in PANELS.items():
        (title, first), *others = PAPER.sweep(name).items()
        planes = [Plane(first, "x", "y", f"(A) {title}")] + [
            plane(case, f"({letter}) {title}", {"printed": place})
            for letter, (title, case), place in zip("BCD", others, places, strict=True)
        ]
        yield portrait(name, f"Figure {name[3:]}: the equilibria as HIV spreads faster.", planes)
    yield lettered(5, "abcd", 500, "HIV keeps TB going, and raises it")
    shares = "x, J_over_N"
    runs = {f"J1(0) = {people}": with_hiv_share(seeded(people), 1000) for people in SEEDS}
    caption = "Figure 6: R0_TB is below 1. J_over_N is (J1 + J2 + J3)/N."
    yield curves("fig6", caption, runs, shares)
    yield lettered(7, "ab", 600, "TB hastens AIDS in (b), but not in (a)")
    cases = {"TB hastens AIDS": FIGURE["8"], "it does not": PAPER.versus("fig8")}
    runs = {label: with_hiv_share(case, 600) for label, case in cases.items()}
    yield curves("fig8", "Figure 8: with standard incidence.", runs, shares)
    yield lettered(9, "abc", 1000, "HIV against endemic TB")


def lettered(number: int, letters: str, years: int, caption: str) -> Exhibit:
    """A figure whose panels are separate scenarios, drawn together."""
    runs = {}
    for letter in letters:
        case = FIGURE[f"{number}{letter}"]
        label = f"({letter}) R0_TB = {case.r0('TB'):.2f}, R0_HIV = {case.r0('HIV'):.2f}"
        runs[label] = case.run(years)
    return curves(f"fig{number}", f"Figure {number}: {caption}.", runs, "x, y")
