"""An age-structured SEIR model with made-up but plausible mixing, to time array models."""

from typing import Any

import numpy as np

import syndemic as sy

DAYS = 200.0


def flows(t: Any, x: Any, p: Any) -> dict[str, sy.Flow]:
    force = p.beta * (p.contacts @ (x.I / (x.S + x.E + x.I + x.R)))
    return {
        "infection": sy.Flow("S", "E", force * x.S, infects="flu"),
        "onset": sy.Flow("E", "I", p.sigma * x.E),
        "recovery": sy.Flow("I", "R", p.gamma * x.I),
        "waning": sy.Flow("R", "S", p.omega * x.R),
    }


def age_model(groups: int = 16) -> sy.Model:
    age = np.linspace(0, 80, groups)
    people = 1e6 * np.exp(-age / 60) / np.exp(-age / 60).sum()
    closeness = 0.2 + np.exp(-np.abs(age[:, None] - age) / 10)
    contacts = 12 * closeness * people / (closeness @ people).mean()
    empty = np.zeros(groups)
    return sy.Model(
        flows,
        axes={"age": list(range(groups))},
        initial={"S": people, "E": empty, "I": np.full(groups, 10.0), "R": empty},
        parameters={"beta": 0.04, "sigma": 0.33, "gamma": 0.2, "omega": 0.01, "contacts": contacts},
        infected={"flu": ["E", "I"]},
        time_unit="day",
    )


def age_draws(count: int) -> dict[str, np.ndarray]:
    """The four rates, within 25% of their values."""
    random, values = np.random.default_rng(0), age_model().defaults
    names = ("beta", "sigma", "gamma", "omega")
    return {name: values[name] * random.uniform(0.75, 1.25, count) for name in names}
