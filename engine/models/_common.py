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

    def population(t: Any, x: Any, p: Any) -> Any:
        """population"""
        return x.total()

    def among(names: Sequence[str], meaning: str) -> StateFunction:
        def prevalence(t: Any, x: Any, p: Any) -> Any:
            return sum(x[name] for name in names) / x.total()

        prevalence.__doc__ = meaning
        return prevalence

    return {
        "N": population,
        "tb_prevalence": among(active_tb, "share with active TB"),
        "hiv_prevalence": among(hiv, "share with HIV"),
        "coinfection_prevalence": among([n for n in active_tb if n in hiv], "share with both"),
    }
