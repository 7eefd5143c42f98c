"""The arguments that `optimize`, `compare` and `trade_off` share, and their plain checks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Required

from ..._base.checks import finite_number, one_of, positive_number, whole_number
from ..._base.errors import InputError, warn
from ..._base.settings import Options, Settings
from ..._model.model import Model, bind
from .constraints import Constraint
from .formulas import Cost


class Arguments(Options, total=False):
    """The keywords of `optimize`."""

    horizon: Required[float]
    controls: Required[Mapping[str, Any]]
    cost: Cost | None
    start: Any
    spending: Cost | None
    terminal_cost: Cost | None
    discount: float
    constraints: Sequence[Constraint]
    intervals: int
    interpolation: Literal["constant", "linear"]
    parameters: Mapping[str, Any] | None
    draws: Any
    worst_share: float | None
    holdout: float
    outputs: str | Sequence[str] | None
    starts: int
    guess: Any
    seed: int
    tolerance: float
    max_iterations: int


@dataclass(frozen=True)
class Request:
    """The arguments of `optimize`, as given."""

    model: Model
    horizon: float
    controls: Mapping[str, Any]
    settings: Settings
    cost: Cost | None = None
    start: Any = None
    spending: Cost | None = None
    terminal_cost: Cost | None = None
    discount: float = 0.0
    constraints: Sequence[Constraint] = ()
    intervals: int = 100
    interpolation: str = "constant"
    parameters: Mapping[str, Any] | None = None
    draws: Any = None
    worst_share: float | None = None
    holdout: float = 0.25
    outputs: str | Sequence[str] | None = None
    starts: int = 1
    guess: Any = None
    seed: int = 0
    tolerance: float = 1e-5
    max_iterations: int = 10_000

    @classmethod
    def of(cls, model: Model, arguments: Mapping[str, Any]) -> "Request":
        own = Arguments.__annotations__.keys() - Options.__annotations__.keys()
        for name in sorted(Arguments.__required_keys__ - arguments.keys()):
            raise InputError(f"Give {name}=, as for control.optimize.")
        for name in arguments:
            one_of("argument", name, Arguments.__annotations__)
        settings = Settings.of({k: v for k, v in arguments.items() if k not in own})
        given = {k: v for k, v in arguments.items() if k in own}
        request = cls(model, settings=settings, **given)
        request._check()
        return request

    @property
    def begins(self) -> float:
        return start_of(self.model, self.start)

    def _check(self) -> None:
        if not isinstance(self.controls, Mapping) or not self.controls:
            raise InputError("controls must be {parameter: (low, high)}, with at least one.")
        listing = isinstance(self.constraints, list | tuple)
        if not listing or not all(isinstance(c, Constraint) for c in self.constraints):
            raise InputError("constraints must be a list of control.Sum, Budget and Limit objects.")
        for name in ("intervals", "starts", "max_iterations"):
            whole_number(name, getattr(self, name))
        whole_number("seed", self.seed, at_least=0)
        positive_number("tolerance", self.tolerance)
        if not 0 <= finite_number("holdout", self.holdout) < 1:
            raise InputError("holdout is a share of the draws: at least 0, and below 1.")
        if self.worst_share is not None:
            if not 0 < finite_number("worst_share", self.worst_share) <= 1:
                raise InputError("worst_share is a share of the draws: 0.1 for the worst tenth.")
            if self.draws is None:
                raise InputError("worst_share is a share of the draws. Give draws= too.")
        settings = self.settings
        if settings.precision != "float64" or settings.client:
            raise InputError(
                "Optimal control runs on this machine, in float64. Leave precision and client out."
            )
        costs = (self.cost, self.spending, self.terminal_cost)
        check_objective(self.begins, self.horizon, costs, self.discount, self.interpolation)


def start_of(model: Model, given: Any) -> float:
    clock = bind(model).clock if not isinstance(model, Model) else model._clock
    start = clock.start if given is None else clock.time("start", given)
    if start < clock.start:
        raise InputError(
            f"start is {clock.worded(start)}, before the model's at {clock.worded(clock.start)}. "
            "Plan from a later time, or move that with model.replace(start=...)."
        )
    return start


def check_objective(
    start: float, horizon: float, costs: Sequence[Cost | None], discount: float, interpolation: str
) -> None:
    if all(cost is None for cost in costs):
        raise InputError("There is nothing to minimise. Give cost, terminal_cost or both.")
    positive_number("horizon", horizon)
    one_of("interpolation", interpolation, ("constant", "linear"))
    if finite_number("discount", discount) < 0:
        raise InputError("discount is a rate per unit time, such as 0.03, and cannot be negative.")
    if start >= 1000 and start < horizon < 1.25 * start:
        warn(
            f"horizon is a length of time, so this plan runs from {start:g} to "
            f"{start + horizon:g}. To end at {horizon:g}, give horizon={horizon - start:g}."
        )
