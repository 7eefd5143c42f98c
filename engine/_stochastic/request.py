"""What a stochastic call asks for, beyond what `simulate` does."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal

import numpy as np

from .._base.checks import fraction, one_of, positive_number, whole_number
from .._ensemble.counting import RunOptions
from .._ensemble.draws import Draws
from .._numerics.random import keys_of
from .._results.replicates import KEY


class ChanceOptions(RunOptions, total=False):
    """The keywords of `stochastic`, for the calls that also take `replicates=`."""

    method: Literal["auto", "exact", "leap"]
    accuracy: float
    step: float | None
    rounding: Literal["nearest", "random"] | None
    max_hours: float
    start: Any


@dataclass(frozen=True)
class Chance:
    replicates: int
    seed: int = 0
    method: str = "auto"
    accuracy: float = 0.01
    step: float | None = None
    rounding: str | None = None
    max_hours: float = 2.0
    start: Any = None

    def __post_init__(self) -> None:
        whole_number("replicates", self.replicates)
        whole_number("seed", self.seed, 0)
        one_of("method", self.method, ("auto", "exact", "leap"))
        fraction("accuracy", self.accuracy)
        positive_number("max_hours", self.max_hours)
        if self.step is not None:
            positive_number("step", self.step)
        if self.rounding is not None:
            one_of("rounding", self.rounding, ("nearest", "random"))

    @classmethod
    def split_from(cls, options: Mapping[str, Any]) -> tuple["Chance", dict[str, Any]]:
        """Also gives the other options."""
        names = {field.name for field in fields(cls)}
        own = {name: value for name, value in options.items() if name in names}
        return cls(**own), {name: value for name, value in options.items() if name not in names}


class Replicated(Draws):
    """Each draw so many times over, each time with a key of its own."""

    def __init__(self, base: Draws, chance: Chance) -> None:
        self.base, self._count, self._seed = base, chance.replicates, chance.seed % 2**63
        self.names, self.size = (*base.names, KEY), base.size * chance.replicates

    def columns(self, start: int, stop: int) -> np.ndarray:
        draws, replicates = np.divmod(np.arange(start, min(stop, self.size)), self._count)
        first = start // self._count
        values = self.base.columns(first, int(draws.max(initial=first)) + 1)[:, draws - first]
        return np.vstack([values, keys_of(self._seed, draws, replicates)])

    def extremes(self) -> tuple[np.ndarray, np.ndarray]:
        low, high = self.base.extremes()
        return np.append(low, 0.0), np.append(high, 0.0)


class Unkeyed(Draws):
    """Draws without their last name."""

    def __init__(self, keyed: Draws) -> None:
        self._keyed, self.names, self.size = keyed, keyed.names[:-1], keyed.size

    def columns(self, start: int, stop: int) -> np.ndarray:
        return self._keyed.columns(start, stop)[:-1]

    def extremes(self) -> tuple[np.ndarray, np.ndarray]:
        low, high = self._keyed.extremes()
        return low[:-1], high[:-1]
