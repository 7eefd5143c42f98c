"""Malaria-like transmission between people and mosquitoes, with rates from hours to decades."""

from typing import Any

import numpy as np

import syndemic as sy

YEARS = 50.0
DAY = 1 / 365
HOUR = DAY / 24


def flows(t: Any, x: Any, p: Any) -> dict[str, sy.Flow]:
    people, mosquitoes = ("S", "E", "I", "A", "R"), ("hungry", "fed", "incubating", "infectious")
    n = sum(x[name] for name in people)
    force = p.biting * p.to_person * x.infectious / n
    caught = p.to_mosquito * (x.I + p.carrier_share * x.A) / n
    meals = x.hungry / p.search
    return {
        "birth": sy.Flow(None, "S", p.people / p.life),
        "infection": sy.Flow("S", "E", force * x.S),
        "reinfection": sy.Flow("R", "A", force * x.R),
        "onset": sy.Flow("E", "I", x.E / p.latency),
        "relief": sy.Flow("I", "A", x.I / p.illness),
        "clearance": sy.Flow("A", "R", x.A / p.carriage),
        "waning": sy.Flow("R", "S", x.R / p.immunity),
        "emergence": sy.Flow(None, "hungry", p.mosquitoes / p.mosquito_life),
        "clean_meal": sy.Flow("hungry", "fed", (1 - caught) * meals),
        "infected_meal": sy.Flow("hungry", "incubating", caught * meals),
        "digestion": sy.Flow("fed", "hungry", p.biting * x.fed),
        "maturing": sy.Flow("incubating", "infectious", x.incubating / p.incubation),
        **{f"death_{c}": sy.Flow(c, None, x[c] / p.life) for c in people},
        **{f"death_{c}": sy.Flow(c, None, x[c] / p.mosquito_life) for c in mosquitoes},
    }


RATES = {
    "biting": 1 / (3 * DAY),
    "to_person": 0.2,
    "to_mosquito": 0.3,
    "carrier_share": 0.3,
    "search": 2 * HOUR,
    "latency": 12 * DAY,
    "illness": 10 * DAY,
    "carriage": 0.5,
    "immunity": 10.0,
    "life": 60.0,
    "mosquito_life": 10 * DAY,
    "incubation": 10 * DAY,
}


def stiff_model() -> sy.Model:
    people = {"S": 99_900, "E": 0, "I": 100, "A": 0, "R": 0}
    mosquitoes = {"hungry": 15_000, "fed": 485_000, "incubating": 0, "infectious": 0}
    sizes = {"people": 1e5, "mosquitoes": 5e5}
    return sy.Model(flows, initial=people | mosquitoes, parameters=RATES | sizes, time_unit="year")


def stiff_draws(count: int) -> dict[str, np.ndarray]:
    """Each of the twelve rates, within 25% of its value."""
    random = np.random.default_rng(0)
    return {name: value * random.uniform(0.75, 1.25, count) for name, value in RATES.items()}
