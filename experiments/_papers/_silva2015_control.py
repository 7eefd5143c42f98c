"""The optimal control problems of Silva and Torres (2015), and its Figures 2 to 9.

The paper's u1 and u2 are the model's p and q. J charges for A_T over 50 years. J1 charges for
A + A_T over 10 years without disease deaths; J2 is J1 with u1 alone, and J3 with u2 alone.
"""

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Literal

import numpy as np
import xarray as xr

import syndemic as sy
from syndemic import control

from ._case import Case, first_year, pick
from ._claims import Check, Claim, roughly, to_digits
from ._exhibits import Exhibit, curves

Idle = Literal["zero", "kept", "kept, free sum"]
"""What J2 and J3 do with the other control, which the paper leaves unsaid."""

PAPER = Case(sy.models.get("silva2015"))
MOST = 0.95
OUTPUTS = ("A", "A_T", "I_TH", "C_H", "N", "cumulative_disease_deaths")
CONSTANT = "constant p = 0.1, q = 0.3"

SIX = "beta1 = 6"
FROZEN = "beta1 = 6 and N frozen at 30,000"
LONG = {"as written": PAPER, SIX: PAPER.scenario("beta1_6"), FROZEN: PAPER.scenario("fig2_4")}

DEATHLESS = PAPER.scenario("fig6_9")
DEATHLESS_AS_WRITTEN = DEATHLESS.at(beta1=PAPER.parameters["beta1"])
KEPT = "the idle control at its table value"
FREE = f"{SIX}, {KEPT}, and A_T >= 0 in place of the limit on u1 + u2"
SHORT: dict[str, tuple[Case, Idle]] = {
    "as written": (DEATHLESS_AS_WRITTEN, "zero"),
    KEPT: (DEATHLESS_AS_WRITTEN, "kept"),
    SIX: (DEATHLESS, "zero"),
    f"{SIX} and {KEPT}": (DEATHLESS, "kept"),
    FREE: (DEATHLESS, "kept, free sum"),
}


@functools.cache
def optimum(
    case: Case,
    years: int,
    *,
    aids: float = 0.0,
    w1: float = 50.0,
    held: tuple[str, float] | None = None,
    free_sum: bool = False,
) -> xr.Dataset:
    """The plan that minimises the integral of aids * A + A_T + (w1 u1^2 + 50 u2^2) / 2."""
    bounds = {"p": (0.0, MOST), "q": (0.0, MOST)} | ({held[0]: (held[1],) * 2} if held else {})
    weights = {"p^2": w1 / 2, "q^2": 25.0} | ({f"{held[0]}^2": 0.0} if held else {})
    plan = control.optimize(
        _signed(case.model) if free_sum else case.model,
        years,
        bounds,
        {"A": aids, "A_T": 1.0, **weights},
        constraints=[
            control.Limit("A_T", at_least=0) if free_sum else control.Sum(["p", "q"], at_most=MOST)
        ],
        intervals=200,
        parameters={name: value for name, value in case.parameters.items() if name not in bounds},
        outputs=OUTPUTS,
    )
    if not plan.converged:
        raise sy.SolveError(f"The plan for {case} did not converge. {' '.join(plan.notes)}")
    levels = plan.controls.reindex(time=plan["time"], method="ffill")
    variables = {name: plan[name] for name in OUTPUTS} | {"u1": levels["p"], "u2": levels["q"]}
    return xr.Dataset(variables, attrs={"cost": plan.cost})


@functools.cache
def _signed(model: sy.Model) -> sy.Model:
    """Where u1 + u2 passes 1, the flow into A_T runs backwards."""
    return model.replace(signed=True)


def strategies(case: Case, idle: Idle) -> dict[str, xr.Dataset]:
    plans = {"J1": optimum(case, 10, aids=1.0)}
    for name, other in (("J2", "q"), ("J3", "p")):
        held = other, 0.0 if idle == "zero" else case.parameters[other]
        plans[name] = optimum(case, 10, aids=1.0, held=held, free_sum=idle == "kept, free sum")
    return plans


def at_year(run: xr.Dataset, year: float) -> xr.Dataset:
    return run.sel(time=year, method="nearest")


def claim(
    id_: str, statement: str, check: Callable[..., Check], cases: Mapping[str, Any], remark: str
) -> Claim:
    """One check, made as written and under each reading."""
    checks = {name: check(case) for name, case in cases.items()}
    return Claim(id_, statement, checks.pop("as written"), checks, remark)


def claims() -> Iterator[Claim]:
    yield from fifty_years()
    yield from ten_years()


def fifty_years() -> Iterator[Claim]:
    def benefit(case: Case) -> Check:
        best, constant = (
            pick(at_year(run, 5), "A_T I_TH C_H")
            for run in (optimum(case, 50), case.run(50, OUTPUTS))
        )
        values = {"A_T, I_TH, C_H in year 5": best, "with constant p, q": constant}
        return Check("lower, lower, higher", values, np.sign(best - constant) == [-1, -1, 1])

    def levels(case: Case) -> Check:
        plan = optimum(case, 50)
        means = pick(plan.where(plan["time"] < 40).mean(), "u1 u2")
        released = first_year(plan["u1"] + plan["u2"] < MOST - 1e-6)
        return roughly("0.5, 0.46, 40", {"mean u1, u2": means, "year": released}, share=0.05)

    def costly(case: Case) -> Check:
        u1, u2 = pick(at_year(optimum(case, 50, w1=500.0), 2), "u1 u2")
        return Check("u1 under a quarter of u2", {"u1, u2 in year 2": [u1, u2]}, u1 < u2 / 4)

    yield claim(
        "fig2",
        "Figure 2: control lowers A_T and I_TH and raises C_H.",
        benefit,
        LONG,
        "The controls u1 and u2 replace p and q. They minimise J, the integral over 50 years of "
        "A_T + (W1 u1^2 + W2 u2^2)/2, with both weights 50.",
    )
    yield claim(
        "fig3",
        "Figure 3: u1 stays near 0.5 and u2 near 0.46, and their sum at 0.95, for some 40 years.",
        levels,
        LONG,
        "With the printed beta1, TB fades and treatment soon winds down. The levels need "
        "beta1 = 6, and the 40 years need a constant N in the forces of infection as well.",
    )
    plan = optimum(PAPER, 50)
    yield Claim(
        "fig3_constraint",
        "Figure 3(c): u1 + u2 reaches 0.95 and never passes it.",
        to_digits("0.95", {"largest u1 + u2": (plan["u1"] + plan["u2"]).max()}),
    )
    yield deaths()
    yield claim("fig5", "Figure 5: with W1 = 500, u1 is small and u2 large.", costly, LONG, "")


def deaths() -> Claim:
    def check(case: Case, by_survivors: bool = False) -> Check:
        best, constant = optimum(case, 50), case.run(50, OUTPUTS)
        spared = 100 * (1 - best[OUTPUTS[-1]][-1] / constant[OUTPUTS[-1]][-1])
        gained = 100 * (best["N"][-1] - constant["N"][-1]) / constant["N"][0]
        fewer, more = {"% fewer disease deaths": spared}, {"gain in N(50), % of N(0)": gained}
        compared, other = (more, fewer) if by_survivors else (fewer, more)
        return roughly("5", compared, within=1).beside(other)

    return Claim(
        "fig4",
        "Figure 4: control prevents about 5% of the deaths from disease.",
        check(PAPER),
        {name: check(LONG[name]) for name in (SIX, FROZEN)}
        | {f"{FROZEN}, counting the gain in N": check(LONG[FROZEN], by_survivors=True)},
        "The agreement may be chance. Figure 3 needs beta1 = 6, which prevents far more deaths; "
        "Figure 4 plots N, whose gain under that reading is also near 5%.",
    )


def ten_years() -> Iterator[Claim]:
    def saturated(case: Case) -> Check:
        plan = optimum(case, 10, aids=1.0)
        years = first_year((plan["u1"] < MOST - 1e-3) | (plan["u2"] > 1e-3))
        return Check("over 7", {"years": years}, years > 7)

    def fewest(winner: str, output: str, year: int) -> Callable[[tuple[Case, Idle]], Check]:
        def check(setting: tuple[Case, Idle]) -> Check:
            people = {n: at_year(plan, year)[output] for n, plan in strategies(*setting).items()}
            rival = min(value for name, value in people.items() if name != winner)
            expected = f"{winner} lowest in year {year}, by over one person"
            return Check(expected, people, people[winner] < rival - 1)

        return check

    def overtaking(setting: tuple[Case, Idle]) -> Check:
        one, two, _ = (plan["A"] + plan["A_T"] for plan in strategies(*setting).values())
        return to_digits(
            "6", {"year from which J1 stays lower (10 if never)": first_year(one < two)}
        )

    def benefit(setting: tuple[Case, Idle]) -> Check:
        runs = strategies(*setting) | {"constant": setting[0].run(10, OUTPUTS)}
        ends = {name: pick(at_year(run, 10), "I_TH C_H") for name, run in runs.items()}
        gains = np.array([ends[name] - ends["constant"] for name in ("J1", "J2", "J3")]) * [-1, 1]
        return Check(
            "I_TH lower and C_H higher in year 10 than with constant p, q; least so under J3",
            ends,
            (gains > 0) & (gains >= gains[-1]),
        )

    yield Claim(
        "constant_population",
        "Without deaths from disease, the population stays at 30,000.",
        roughly("30000", {"N(10)": DEATHLESS_AS_WRITTEN.end(10)["N"]}, share=0.001),
        remark="It drifts slowly towards Lambda/mu, which is 30,100.",
    )
    yield claim(
        "fig6",
        "Figure 6: under J1, u1 = 0.95 and u2 = 0 for more than 7 years.",
        saturated,
        {"as written": DEATHLESS_AS_WRITTEN, SIX: DEATHLESS},
        "With the printed beta1, full treatment ends years earlier. J1 charges for A + A_T and "
        "both controls over 10 years, with no disease deaths. J2 has only u1, and J3 only u2.",
    )
    unsaid = (
        "The paper does not say what J2 and J3 do with their idle control; as written, we take 0."
    )
    yield claim(
        "fig8_A",
        "Figure 8(a): J1 leaves the fewest people in A.",
        fewest("J1", "A", 10),
        SHORT,
        f"{unsaid} Then J2 does better than J1.",
    )
    yield claim(
        "fig8_A_T",
        "Figure 8(b): J2 leaves the fewest people in A_T.",
        fewest("J2", "A_T", 5),
        SHORT,
        f"{unsaid} J2 wins only if the two shares may add up to more than equation (22) allows. "
        "Their sum then passes 1, so that people flow backwards out of A_T.",
    )
    yield claim(
        "fig8_sum",
        "Figure 8(c): J1 overtakes J2 on A + A_T after about 6 years.",
        overtaking,
        SHORT,
        "This needs the same unphysical reading as Figure 8(b).",
    )
    yield claim(
        "fig9",
        "Figure 9: every strategy lowers I_TH and raises C_H, and J3 does so least.",
        benefit,
        SHORT,
        unsaid,
    )


def exhibits() -> Iterator[Exhibit]:
    runs = {}
    for label in ("as written", FROZEN):
        runs[f"optimal, {label}"] = optimum(LONG[label], 50)
        runs[f"constant, {label}"] = LONG[label].run(50, OUTPUTS)
    against = f"under optimal control (J) and under {CONSTANT}"
    yield curves("fig2", f"Figure 2: three classes {against}.", runs, "C_H, I_TH, A_T")
    plans = {label: optimum(case, 50) for label, case in LONG.items()}
    yield curves("fig3", "Figure 3: the controls that minimise J.", plans, "u1, u2, u1 + u2")
    yield curves("fig4", f"Figure 4: population and deaths {against}.", runs, f"N, {OUTPUTS[-1]}")
    plans = {label: optimum(case, 50, w1=500.0) for label, case in LONG.items()}
    yield curves("fig5", "Figure 5: the controls when u1 is costly (W1 = 500).", plans, "u1, u2")
    for suffix, label in (("", "as written"), ("_reading", FREE)):
        case, idle = SHORT[label]
        plans = strategies(case, idle)
        how = f"with {label}" if suffix else "as written, with the idle control at 0"
        caption = f"Figures 6 and 7: the controls of the three strategies, {how}."
        yield curves(f"fig6_7{suffix}", caption, plans, "u1, u2")
        runs = plans | {CONSTANT: case.run(10, OUTPUTS)}
        yield curves(f"fig8{suffix}", f"Figure 8: AIDS, {how}.", runs, "A, A_T, A + A_T")
        caption = f"Figure 9: co-infection and HIV treatment, {how}."
        yield curves(f"fig9{suffix}", caption, runs, "I_TH, C_H")
