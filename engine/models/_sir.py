"""A small model for examples. Its values are made up."""

from typing import Any

from .._model.declarations import Compartment, Flow, Parameter
from .._model.model import Model


def flows(t: Any, x: Any, p: Any) -> dict[str, Flow]:
    return {
        "infection": Flow("S", "I", p.beta * x.S * x.I / x.total(), infects="flu"),
        "recovery": Flow("I", "R", p.gamma * x.I),
        "waning": Flow("R", "S", p.omega * x.R),
    }


model = Model(
    flows,
    initial={
        "S": Compartment(999, "susceptible"),
        "I": Compartment(1, "infectious"),
        "R": Compartment(0, "immune"),
    },
    parameters={
        "beta": Parameter(0.5, "1/day", "transmission", bounds=(0, None)),
        "gamma": Parameter(0.2, "1/day", "recovery", bounds=(0, None)),
        "omega": Parameter(0.0, "1/day", "loss of immunity", bounds=(0, None)),
    },
    infected={"flu": ["I"]},
    name="sir",
    time_unit="day",
)
