"""A country's TB and HIV from 1900: six TB states, each by age, HIV status and sex."""

from typing import Any

import jax.numpy as jnp

import syndemic as sy
from syndemic.experiments.examples.country_inputs import SCALARS, tables

STATES = {  # with the share of people in each in 1900
    "S": ("never infected", 0.6),
    "E": ("recent TB infection", 0.02),
    "L": ("remote TB infection", 0.37),
    "I": ("untreated TB", 0.005),
    "T": ("on TB treatment", 0.0),
    "R": ("cured of TB", 0.005),
}
HIV_FREE = {"neg": 1, "early": 0, "late": 0, "art": 0}


def adults_by_hiv(x: Any, p: Any) -> Any:
    adults = (p.adult * x.total(by=("age", "hiv"))).sum("age")
    return adults / adults.sum()


def flows(t: Any, x: Any, p: Any) -> dict[str, sy.Flow]:
    force = p.beta * (p.contacts @ (p.infectious * x.I.sum("hiv", "sex") / x.total(by="age")))
    risk = p.tb_by_sex * {"neg": 1, "early": p.rr_early, "late": p.rr_late, "art": p.rr_art}
    adults = adults_by_hiv(x, p)
    spread = (adults * {"neg": 0, "early": 1, "late": 1, "art": p.art_infectious}).sum()
    damping = jnp.exp(-p.hiv_damping * (1 - adults.sel(hiv="neg")))
    caught = (p.hiv_beta * damping * spread + p.seeding) * p.adult * p.hiv_by_sex
    ended = p.treatment_end * x.T
    return {
        "birth": sy.Flow(None, "S[age=0-4,hiv=neg]", p.birth * x.total() * p.sex_share),
        "ageing": sy.Flow.ageing(p.width),
        "death": sy.Flow("*", None, per_capita=p.death),
        "infection": sy.Flow("S", "E", per_capita=force, infects="TB"),
        "reinfection": sy.Flow(["L", "R"], "E", per_capita=p.rel_reinfection * force, infects="TB"),
        "stabilisation": sy.Flow("E", "L", per_capita=p.stabilise),
        "preventive": sy.Flow("E", "L", per_capita=p.tpt),
        "fast_onset": sy.Flow("E", "I", per_capita=p.fast * p.fast_by_age * risk),
        "slow_onset": sy.Flow("L", "I", per_capita=p.slow * risk),
        "relapse_onset": sy.Flow("R", "I", per_capita=p.relapse * risk),
        "natural_cure": sy.Flow("I", "R", per_capita=p.self_cure),
        "notification": sy.Flow("I", "T", per_capita=p.detection + p.screening),
        "cure": sy.Flow("T", "R", p.success * ended),
        "failure": sy.Flow("T", "I", (1 - p.success - p.treatment_death) * ended),
        "death_untreated": sy.Flow("I", None, per_capita=p.tb_death),
        "death_treated": sy.Flow("T", None, p.treatment_death * ended),
        "hiv_infection": sy.Flow("*[hiv=neg]", "*[hiv=early]", per_capita=caught, infects="HIV"),
        "progression": sy.Flow("*[hiv=early]", "*[hiv=late]", per_capita=p.hiv_progress),
        "early_art": sy.Flow("*[hiv=early]", "*[hiv=art]", per_capita=0.3 * p.art),
        "late_art": sy.Flow("*[hiv=late]", "*[hiv=art]", per_capita=p.art),
        "art_loss": sy.Flow("*[hiv=art]", "*[hiv=late]", per_capita=p.art_loss),
        "aids_death": sy.Flow("*[hiv=late]", None, per_capita=p.aids_death),
        "art_death": sy.Flow("*[hiv=art]", None, per_capita=p.art_death),
    }


def tb_incidence(t: Any, x: Any, p: Any, flows: Any) -> Any:
    """TB cases a year per 100,000"""
    return 1e5 * flows.onset.sum() / x.total()


def hiv_prevalence(t: Any, x: Any, p: Any) -> Any:
    """share of adults with HIV"""
    return 1 - adults_by_hiv(x, p).sel(hiv="neg")


def cost(t: Any, x: Any, p: Any, flows: Any) -> Any:
    treating = p.treatment_cost * flows.notification.sum() + p.tpt_cost * flows.preventive.sum()
    return treating + p.screening_cost * p.screening * x.total()


def build(data: dict[str, Any]) -> sy.Model:
    def start(meaning: str, share: float) -> sy.Compartment:
        return sy.Compartment(lambda p: share * p.population * p.sex_share * HIV_FREE, meaning)

    history = {
        "birth": sy.Interpolated(data["birth"]),
        "death": sy.Interpolated(data["death"]),
        "detection": sy.Interpolated({1950: 0, 2000: "detect_2000", 2020: "detect_2020"}),
        "art": sy.Interpolated({2004: 0, 2020: "art_2020"}),
        "seeding": sy.Steps({1900: 0, 1980: "seed", 1985: 0}),
    }
    return sy.Model(
        flows,
        axes={"age": data["width"].index, "hiv": list(HIV_FREE), "sex": data["sex_share"].index},
        initial={name: start(*state) for name, state in STATES.items()},
        parameters=SCALARS | data | history,
        infected={"TB": ["E", "L", "I", "T", "R"], "HIV": ["*[hiv!=neg]"]},
        groups={
            "onset": ["fast_onset", "slow_onset", "relapse_onset"],
            "tb_deaths": ["death_untreated", "death_treated"],
        },
        outputs={
            "N": lambda t, x, p: x.total(),
            "tb_incidence": tb_incidence,
            "hiv_prevalence": hiv_prevalence,
            "dalys": lambda t, x, p, f: (p.life_left * f.tb_deaths + p.disability * x.I).sum(),
            "cost": cost,
        },
        start=1900,
        time_unit="year",
        name="country",
    )


model = build(tables())
