"""An SEIR outbreak in a town of 100,000, in which contacts drop on one day.

The study's data are SYNTHETIC. Running this file makes them again, from `TRUTH`.
"""

import datetime
from pathlib import Path
from typing import Any

import numpy as np

import syndemic as sy

TRUTH = {"beta": 0.5, "initial_I": 10, "change_day": 45, "contacts_after": 0.6}
REPORTING, OVERDISPERSION = 0.3, 0.01


def flows(t: Any, x: Any, p: Any) -> dict[str, sy.Flow]:
    force = p.beta * p.contacts * x.I / x.total()
    return {
        "infection": sy.Flow("S", "E", force * x.S, infects="flu"),
        "onset": sy.Flow("E", "I", p.sigma * x.E),
        "recovery": sy.Flow("I", "R", p.gamma * x.I),
    }


model = sy.Model(
    flows,
    name="synthetic outbreak",
    time_unit="day",
    initial={
        "S": sy.Compartment(100_000, "susceptible"),
        "E": sy.Compartment(0, "infected, not yet infectious"),
        "I": sy.Compartment(5, "infectious"),
        "R": sy.Compartment(0, "recovered"),
    },
    parameters={
        "beta": sy.Parameter(0.4, "1/day", "transmission", bounds=(0, None)),
        "sigma": sy.Parameter(1 / 3, "1/day", "onset", bounds=(0, None)),
        "gamma": sy.Parameter(1 / 5, "1/day", "recovery", bounds=(0, None)),
        "change_day": sy.Parameter(30, "day", "when contacts drop"),
        "contacts_after": sy.Parameter(0.8, "1", "share of contacts kept", bounds=(0, None)),
        "contacts": sy.Steps(["change_day"], [1, "contacts_after"]),
    },
    infected={"flu": ["E", "I"]},
)

if __name__ == "__main__":
    weeks = np.arange(1, 25)
    run = sy.simulate(model, 7 * weeks, parameters=TRUTH, outputs="incidence_onset")
    mean, size = REPORTING * run["incidence_onset"].to_numpy(), 1 / OVERDISPERSION
    cases = np.random.default_rng(0).negative_binomial(size, size / (size + mean)).astype(object)
    cases[12] = ""  # a week without a report
    labels = (f"{datetime.date.fromisocalendar(2024, n, 1):%G-W%V}" for n in weeks.tolist())
    rows = [f"{label},{count}\n" for label, count in zip(labels, cases, strict=True)]
    title = "SYNTHETIC DATA: simulated by synthetic_outbreak.py. No real outbreak.\n"
    Path(__file__).with_suffix(".csv").write_text("".join([title, "week,cases\n", *rows]))
