"""What a plan must respect, besides the bounds of its controls."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from ..._base.checks import finite_array, finite_number, positive_number
from ..._base.errors import InputError
from ..._model.labels import is_labelled
from .formulas import Cost, describe

DEFAULT_TOLERANCE = 1e-4
"""As a share of the constraint's own size."""


@dataclass(frozen=True)
class Sum:
    """Keep a sum of controls within limits at all times. It holds exactly, by projection.

    Args:
        controls: Their names. An array stands for all its elements.
        at_most, at_least: The limits. Give the same number twice for an equality.
        weights: A factor for each name: a number, or an array in that control's shape.

    Examples:
        >>> shares = sy.control.Sum(["p", "q"], at_most=0.95)
    """

    controls: Sequence[str]
    at_most: float | None = None
    _: KW_ONLY
    at_least: float | None = None
    weights: Sequence[Any] | None = None

    def __post_init__(self) -> None:
        names = [self.controls] if isinstance(self.controls, str) else self.controls
        if not isinstance(names, list | tuple) or not names:
            raise InputError(f"Sum needs a list of controls' names, not {self.controls!r:.60}.")
        weights = [1.0] * len(names) if self.weights is None else self.weights
        if not hasattr(weights, "__len__") or len(weights) != len(names):
            raise InputError(f"Sum needs one weight for each of its {len(names)} controls.")
        object.__setattr__(self, "controls", tuple(names))
        object.__setattr__(
            self,
            "weights",
            [w if is_labelled(w) else finite_array("Sum's weights", w) for w in weights],
        )
        ends(self)

    def __str__(self) -> str:
        terms = (
            f"weighted {name}"
            if is_labelled(weight)
            else name
            if (weight == 1).all()
            else f"{weight.round(6).tolist()} {name}"
            for name, weight in zip(self.controls, self.weights or (), strict=True)
        )
        return _inequality(" + ".join(terms), self)


@dataclass(frozen=True)
class Budget:
    """Keep the total of `spending` over the horizon, undiscounted, at or below `at_most`.

    With draws, this limits the mean total.

    Args:
        spending: Per unit time, in any form that `cost` takes.
        at_most: The budget.
        tolerance: The overspend allowed, in the budget's units. By default 1e-4 of the budget.

    Examples:
        >>> doses = sy.control.Budget("incidence_vaccination", at_most=20_000)
    """

    spending: Cost
    at_most: float
    _: KW_ONLY
    tolerance: float | None = None

    def __post_init__(self) -> None:
        finite_number("Budget's at_most", self.at_most)
        _check_tolerance(self)

    def __str__(self) -> str:
        return _inequality(f"total of {describe(self.spending, 'spending')}", self)


@dataclass(frozen=True)
class Limit:
    """Keep an output within limits at all times and, with draws, in every draw.

    Args:
        output: A name such as `"I"` (each element of an array), `"total_I"` or
            `"incidence_<flow>"` (people per unit time), or any form that `cost` takes.
        at_most, at_least: The limits; give either or both.
        tolerance: The excess allowed, in the output's units. By default 1e-4 of the limit or,
            for a limit of 0, of the output's largest size under the first plan tried.

    Examples:
        >>> beds = sy.control.Limit("I", at_most=150)
    """

    output: Cost
    at_most: float | None = None
    _: KW_ONLY
    at_least: float | None = None
    tolerance: float | None = None

    def __post_init__(self) -> None:
        ends(self)
        _check_tolerance(self)

    def __str__(self) -> str:
        return _inequality(describe(self.output, "limited output"), self)


Constraint = Sum | Budget | Limit


def ends(constraint: Constraint) -> tuple[float, float]:
    """The least and the most allowed, infinite where open."""
    kind = type(constraint).__name__
    least, most = getattr(constraint, "at_least", None), constraint.at_most
    if least is None and most is None:
        raise InputError(f"{kind} needs at_most, at_least or both.")
    low = -math.inf if least is None else finite_number(f"{kind}'s at_least", least)
    high = math.inf if most is None else finite_number(f"{kind}'s at_most", most)
    if low > high:
        raise InputError(f"{kind} cannot be met: at_least ({low:g}) is above at_most ({high:g}).")
    return low, high


def _check_tolerance(constraint: Budget | Limit) -> None:
    if constraint.tolerance is not None:
        positive_number(f"{type(constraint).__name__}'s tolerance", constraint.tolerance)


def _inequality(subject: str, constraint: Constraint) -> str:
    low, high = ends(constraint)
    if low == high:
        return f"{subject} = {low:g}"
    if high == math.inf:
        return f"{subject} >= {low:g}"
    return f"{subject} <= {high:g}" if low == -math.inf else f"{low:g} <= {subject} <= {high:g}"
