"""The records that a model is written with."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, NamedTuple

from .._base.frozen import FrozenMap

End = str | Sequence[str] | None


class Widths(NamedTuple):
    """Of the groups along an axis. It stands for the share of each that ages in the time `span`."""

    axis: str
    widths: Any
    span: Any = 1.0


@dataclass(frozen=True)
class Flow:
    """People moving from `source` to `target`.

    Args:
        source, target: A compartment, or None for the outside (birth, death). Part of an array
            compartment is named by axis, `"S[age=0-4]"`; or by label or slice for each axis in
            turn, `"S[0-4]"`, `"S[1:]"`. The source may be a list, or `"*[hiv=late]"` for every
            compartment that has the axes named. As a target, `"*"` is the source's compartment.
        rate: People per unit time, along the axes of the ends. An end that lacks an axis gives or
            takes the sum over it.
        infects: The pathogen, if this flow is a new infection.
        per_capita: In place of `rate`, the rate for each person in the source. It may lack axes.

    Examples:
        >>> def flows(t, x, p):
        ...     return {
        ...         "birth": sy.Flow(None, "S", 20),
        ...         "death": sy.Flow("S", None, per_capita=0.02),
        ...     }
        >>> round(sy.simulate(sy.Model(flows, {"S": 0}), [1000])["S"].item())
        1000
    """

    source: End
    target: End
    rate: Any = None
    infects: str | None = None
    _: KW_ONLY
    per_capita: Any = None

    @classmethod
    def ageing(cls, widths: Any, *, axis: str = "age") -> "Flow":
        """From each group to the next, in every compartment that has the axis.

        Args:
            widths: The time spent in each group, in the model's unit: a list, one number, or
                values by label. The last group needs none.
        """
        return cls(f"*[{axis}=:-1]", f"*[{axis}=1:]", per_capita=Widths(axis, widths))


@dataclass(frozen=True)
class Pulse:
    """People moved from `source` to `target` at an instant: a campaign, a seeding.

    An output at that instant shows the state after it. Pulses at one time act in the order
    declared. A size or a time may be a number, a parameter's name or `lambda p: ...`.

    Args:
        source, target, infects: As for a `Flow`.
        share: The share of the source that moves, from 0 to 1. It may be an array, or by label.
        people: In place of `share`, how many move; or all of the source, if it holds fewer.
        at: One time or several.
        every: The time between repeats. They begin at `at`, or else this long after the start.
        until: The latest time for a repeat.

    Examples:
        >>> campaign = sy.Pulse("S", "R", share=0.5, at=0.001)
        >>> model = sy.models.sir().replace(pulses={"campaign": campaign})
        >>> run = sy.simulate(model, [1], outputs="cumulative_campaign")
        >>> round(run["cumulative_campaign"].item())
        499
    """

    source: End
    target: End
    share: Any = None
    _: KW_ONLY
    people: Any = None
    at: Any = None
    every: Any = None
    until: Any = None
    infects: str | None = None

    @classmethod
    def ageing(cls, widths: Any, *, axis: str = "age", every: Any = 1.0) -> "Pulse":
        """As `Flow.ageing`, but in steps: each time, the share `every / width` moves up."""
        return cls(f"*[{axis}=:-1]", f"*[{axis}=1:]", Widths(axis, widths, every), every=every)


@dataclass(frozen=True)
class Parameter:
    """A parameter with its description.

    Args:
        value: A number, an array, values by label, a schedule, `lambda p: ...` to tie it to the
            others, or `lambda t, p: ...` for a function of time.
        unit, meaning: Shown in summaries and reports.
        bounds: `(low, high)`, with None for an open end. Values outside are refused, so bound
            only what would be meaningless.
        axes: The names of an array's axes; needed only where their lengths are ambiguous.

    Examples:
        >>> beta = sy.Parameter(0.6, "1/day", "spread of flu", bounds=(0, None))
        >>> sy.models.sir().replace(parameters={"beta": beta}).describe("beta").meaning
        'spread of flu'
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

    Examples:
        >>> sy.models.sir().replace(initial={"I": sy.Compartment(5, "ill")}).initial["I"]
        5.0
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

    Examples:
        >>> model = sy.models.sir().replace(scenarios={"mild": sy.Scenario({"beta": 0.3})})
        >>> round(sy.r0(model.scenario("mild"))["R0"].item(), 2)
        1.5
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
