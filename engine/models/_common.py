"""The vocabulary that the five models share."""

from collections.abc import Sequence
from typing import Any

from .._model.declarations import Flow, Parameter
from .._model.structure import StateFunction


def rate(value: Any, meaning: str) -> Parameter:
    return Parameter(value, "1/year", meaning, bounds=(0, None))


def inflow(value: Any, meaning: str) -> Parameter:
    return Parameter(value, "people/year", meaning, bounds=(0, None))


def ratio(value: Any, meaning: str) -> Parameter:
    """A relative risk. Which side of 1 it lies on is a paper's assumption, and not a bound."""
    return Parameter(value, "1", meaning, bounds=(0, None))


def share(value: Any, meaning: str) -> Parameter:
    return Parameter(value, "1", meaning, bounds=(0, 1))


def natural_deaths(x: Any, mu: Any) -> dict[str, Flow]:
    return {f"natural_death_{name}": Flow(name, None, mu * x[name]) for name in x}


def prevalences(active_tb: Sequence[str], hiv: Sequence[str]) -> dict[str, StateFunction]:
    """N, and the shares of it with active TB, with HIV, and with both."""

    def among(names: Sequence[str]) -> StateFunction:
        return lambda t, x, p: sum(x[name] for name in names) / x.total()

    return {
        "N": lambda t, x, p: x.total(),
        "tb_prevalence": among(active_tb),
        "hiv_prevalence": among(hiv),
        "coinfection_prevalence": among([name for name in active_tb if name in hiv]),
    }
