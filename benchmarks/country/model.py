"""The model in syndemic. Strata are picked by position, so that it runs on every release."""

from typing import Any

import jax.numpy as jnp
import numpy as np

import syndemic as sy

from . import inputs

OUTPUTS = [
    "N",
    "tb_incidence",
    "hiv_prevalence",
    "total_incidence_notification",
    "total_incidence_tb_deaths",
]
UNCERTAIN = [
    "beta",
    "rel_reinfection",
    "fast",
    "slow",
    "relapse",
    "self_cure",
    "tb_death",
    "detect_2000",
    "detect_2020",
    "rr_late",
    "rr_art",
    "hiv_beta",
    "hiv_damping",
    "art_2020",
    "seed",
]
"""The parameters that are drawn or fitted."""
ONSETS = ["fast_onset", "slow_onset", "relapse_onset"]


def by_age(values: Any) -> Any:
    return values[:, None, None]


def people(x: Any) -> Any:
    """Over (age, hiv, sex)."""
    return sum(x[c] for c in inputs.TB)


def build(ages: int = 4, sexes: int = 1, frozen: bool = False) -> sy.Model:
    """24 compartments for each age and sex.

    `frozen` gives constant rates, constant births and HIV from the start, for R0 and equilibria.
    """
    d = inputs.tables(ages, sexes)
    adult = by_age(d["adult"])

    def flows(t: Any, x: Any, p: Any) -> dict[str, sy.Flow]:
        n = people(x)
        force = p.beta * by_age(p.contacts @ (d["infectious"] * x.I.sum((1, 2)) / n.sum((1, 2))))
        risk = jnp.array([1.0, p.rr_early, p.rr_late, p.rr_art])[:, None] * d["tb_by_sex"]
        adults = (adult * n).sum((0, 2)) / (adult * n).sum()
        spread = adults[1] + adults[2] + p.art_infectious * adults[3]
        hiv_force = p.hiv_beta * jnp.exp(-p.hiv_damping * adults[1:].sum()) * spread + p.seeding
        ended = p.treatment_end * x.T
        births = p.birth * (d["population"].sum() if frozen else n.sum())
        f = {
            "birth": sy.Flow(None, "S[0-4,neg]", jnp.full(sexes, births / sexes)),
            "infection": sy.Flow("S", "E", force * x.S, infects="TB"),
            "reinfection_L": sy.Flow("L", "E", p.rel_reinfection * force * x.L, infects="TB"),
            "reinfection_R": sy.Flow("R", "E", p.rel_reinfection * force * x.R, infects="TB"),
            "stabilisation": sy.Flow("E", "L", p.stabilise * x.E),
            "fast_onset": sy.Flow("E", "I", p.fast * by_age(d["fast_by_age"]) * risk * x.E),
            "slow_onset": sy.Flow("L", "I", p.slow * risk * x.L),
            "relapse_onset": sy.Flow("R", "I", p.relapse * risk * x.R),
            "preventive": sy.Flow("E", "L", p.tpt * x.E),
            "natural_cure": sy.Flow("I", "R", p.self_cure * x.I),
            "notification": sy.Flow("I", "T", (p.detection + p.screening) * x.I),
            "cure": sy.Flow("T", "R", p.success * ended),
            "failure": sy.Flow("T", "I", (1 - p.success - p.treatment_death) * ended),
            "death_untreated": sy.Flow("I", None, p.tb_death * x.I),
            "death_treated": sy.Flow("T", None, p.treatment_death * ended),
        }
        for c in inputs.TB:
            y = x[c]
            caught = hiv_force * adult[:, 0] * d["hiv_by_sex"] * y[:, 0]
            f[f"ageing_{c}"] = sy.Flow(f"{c}[:-1]", f"{c}[1:]", by_age(d["ageing"]) * y[:-1])
            f[f"death_{c}"] = sy.Flow(c, None, by_age(p.death) * y)
            f[f"hiv_{c}"] = sy.Flow(f"{c}[:,neg]", f"{c}[:,early]", caught, infects="HIV")
            f[f"progress_{c}"] = sy.Flow(f"{c}[:,early]", f"{c}[:,late]", p.hiv_progress * y[:, 1])
            f[f"art_early_{c}"] = sy.Flow(f"{c}[:,early]", f"{c}[:,art]", 0.3 * p.art * y[:, 1])
            f[f"art_late_{c}"] = sy.Flow(f"{c}[:,late]", f"{c}[:,art]", p.art * y[:, 2])
            f[f"art_loss_{c}"] = sy.Flow(f"{c}[:,art]", f"{c}[:,late]", p.art_loss * y[:, 3])
            f[f"aids_{c}"] = sy.Flow(f"{c}[:,late]", None, p.aids_death * y[:, 2])
            f[f"art_death_{c}"] = sy.Flow(f"{c}[:,art]", None, p.art_death * y[:, 3])
        return f

    def incidence(t: Any, x: Any, p: Any) -> Any:
        f = flows(t, x, p)
        return 1e5 * sum(f[k].rate.sum() for k in ONSETS) / x.total()

    def hiv_prevalence(t: Any, x: Any, p: Any) -> Any:
        return (adult * people(x))[:, 1:].sum() / (adult * people(x)).sum()

    def art_coverage(t: Any, x: Any, p: Any) -> Any:
        return people(x)[:, 3].sum() / (people(x)[:, 1:].sum() + 1e-9)

    by_hiv = np.array([0.99, 0.01, 0, 0] if frozen else [1.0, 0, 0, 0])
    strata = by_hiv[:, None] * np.ones(sexes) / sexes
    shares = {"S": 0.6, "E": 0.02, "L": 0.37, "I": 0.005, "T": 0, "R": 0.005}
    varying = {
        "birth": sy.Interpolated(inputs.YEARS, inputs.BIRTH),
        "death": sy.Parameter(sy.Interpolated(inputs.YEARS, d["death"]), axes="age"),
        "detection": sy.Interpolated([1950, 2000, 2020], [0, "detect_2000", "detect_2020"]),
        "art": sy.Interpolated([2004, 2020], [0, "art_2020"]),
        "seeding": sy.Steps([1980, 1985], [0, "seed", 0]),
    }
    if frozen:
        varying = {
            "birth": 0.03,
            "death": sy.Parameter(d["death"][10], axes="age"),
            "seeding": 0.0,
            "detection": lambda p: p.detect_2000,
            "art": lambda p: 0.2 * p.art_2020,
        }
    return sy.Model(
        flows,
        axes={"age": d["labels"], "hiv": inputs.HIV, "sex": d["sex"]},
        initial={
            c: sy.Compartment(s * by_age(d["population"]) * strata, axes=("age", "hiv", "sex"))
            for c, s in shares.items()
        },
        parameters={
            **inputs.SCALARS,
            **varying,
            "contacts": sy.Parameter(d["contacts"], axes=("age", "age")),
        },
        infected={"TB": inputs.TB[1:], "HIV": [f"{c}[:,1:]" for c in inputs.TB]},
        groups={"onset": ONSETS, "tb_deaths": ["death_untreated", "death_treated"]},
        outputs={
            "N": lambda t, x, p: x.total(),
            "tb_incidence": incidence,
            "tb_prevalence": lambda t, x, p: 1e5 * x.I.sum() / x.total(),
            "hiv_prevalence": hiv_prevalence,
            "art_coverage": art_coverage,
        },
        start=inputs.START,
        time_unit="year",
    )
