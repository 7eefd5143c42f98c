"""The records that a model is written with."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from .._base.frozen import FrozenMap


@dataclass(frozen=True)
class Flow:
    """People moving from `source` to `target`.

    Args:
        source, target: A compartment, or None for the outside (birth, death). Part of an array
            compartment is named by label, `"S[0-4]"`, or by a slice of positions, `"S[1:]"`.
        rate: People per unit time, in the shape of the ends. An end that is a single
            compartment gives or takes the sum.
        infects: The pathogen, if this flow is a new infection.
    """

    source: str | None
    target: str | None
    rate: Any
    infects: str | None = None


@dataclass(frozen=True)
class Parameter:
    """A parameter with its description.

    Args:
        value: A number, an array, a schedule, or `lambda p: ...` to tie it to the others.
        unit, meaning: Shown in summaries and reports.
        bounds: `(low, high)`, with None for an open end. Values outside are refused, so bound
            only what would be meaningless.
        axes: The names of an array's axes; needed only where their lengths are ambiguous.
    """

    value: Any
    unit: str = ""
    meaning: str = ""
    _: KW_ONLY
    bounds: tuple[float | None, float | None] = (None, None)
    axes: str | Sequence[str] | None = None

    @property
    def _limits(self) -> tuple[float, float]:
        """`bounds`, with infinities for open ends."""
        low, high = self.bounds
        return -math.inf if low is None else low, math.inf if high is None else high


@dataclass(frozen=True)
class Compartment:
    """A compartment with its description.

    Args:
        value: People at the start: a number, an array, or `lambda p: ...`.
        meaning: Shown in summaries and reports.
        axes: The names of its axes. A single number then fills every element.
    """

    value: Any
    meaning: str = ""
    _: KW_ONLY
    axes: str | Sequence[str] | None = None


@dataclass(frozen=True)
class Scenario:
    """A named setting of a model; `model.scenario(name)` applies it.

    Args:
        parameters: Values that replace the defaults.
        horizon: How long it runs, in the model's time unit.
        meaning: What it shows.
        variant: The variant of the model that it uses.
        versus: Further values for a second run, to compare with.
        sweep: Values that one parameter takes in turn.
    """

    parameters: Mapping[str, Any] = field(default_factory=dict)
    horizon: float | None = None
    meaning: str = ""
    _: KW_ONLY
    variant: str | None = None
    versus: Mapping[str, Any] = field(default_factory=dict)
    sweep: Mapping[str, Sequence[float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("parameters", "versus", "sweep"):
            object.__setattr__(self, name, FrozenMap(getattr(self, name)))
