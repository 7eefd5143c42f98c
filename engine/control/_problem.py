"""What the user asked for, checked and laid out for the optimiser."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Required

import jax
import numpy as np

from .._base.checks import finite_number, one_of, positive_number, whole_number
from .._base.compilation import compiled
from .._base.errors import InputError, warn
from .._base.settings import Options, Settings
from .._ensemble.draws import as_draws, refuse_non_finite
from .._model.model import Model
from .._model.outputs import OVER_TIME, resolve_outputs
from .._solve.dynamics import Dynamics
from .._solve.tolerances import tolerances_for
from ._constraints import Budget, Constraint, Limit, Sum
from ._controls import Basis, Controls
from ._formulas import Cost, formula, scalar_formula
from ._mesh import subdivided, with_jumps
from ._program import Program
from ._region import region_of

_LEAST_TIMES = 100
_BLOCK = 32


class Arguments(Options, total=False):
    """The keywords of `optimize`."""

    horizon: Required[float]
    controls: Required[Mapping[str, Any]]
    cost: Cost | None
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

    def _check(self) -> None:
        if not isinstance(self.controls, Mapping) or not self.controls:
            raise InputError("controls must be {parameter: (low, high)}, with at least one.")
        if self.cost is None and self.terminal_cost is None:
            raise InputError("There is nothing to minimise. Give cost, terminal_cost or both.")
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
        if self.settings.backend == "fused":
            raise InputError("Optimal control needs diffrax's derivatives. Leave backend out.")
        check_timing(self.model, self.horizon, self.discount, self.interpolation)


def as_mapping(parameters: Any) -> Any:
    """A plain dictionary, also from a plan. Anything else is left for `bind` to refuse."""
    if parameters is None:
        return {}
    return dict(parameters.items()) if hasattr(parameters, "items") else parameters


def check_timing(model: Model, horizon: float, discount: float, interpolation: str) -> None:
    positive_number("horizon", horizon)
    one_of("interpolation", interpolation, ("constant", "linear"))
    if finite_number("discount", discount) < 0:
        raise InputError("discount is a rate per unit time, such as 0.03, and cannot be negative.")
    start = getattr(model, "start", 0.0)
    if start >= 1000 and start < horizon < 1.25 * start:
        warn(
            f"horizon is a length of time, so this plan runs from {start:g} to {start + horizon:g}. "
            f"To end at {horizon:g}, give horizon={horizon - start:g}."
        )


class Problem:
    """A request, bound to its model. `draws` and `held_out` have shape (name, draw)."""

    def __init__(self, request: Request) -> None:
        self.request = request
        model = request.model
        self.parameters = parameters = as_mapping(request.parameters)
        self.controls = Controls.of(model, parameters, list(request.controls))
        table = as_draws(model, request.draws)
        self.drawn = table.names
        self.binding = binding = self.controls.bind(model, parameters, table.names)
        if not table.size:
            raise InputError("draws has no rows. Give at least one, or leave draws out.")
        for name, low, high in zip(table.names, *table.extremes(), strict=True):
            refuse_non_finite(table, name)
            binding.check_range(name, low, high, "The draws of")
        order = np.random.default_rng(request.seed).permutation(table.size)
        held, kept = map(np.sort, np.split(order, [int(request.holdout * table.size)]))
        columns = table.columns(0, table.size)
        self.rows, self.draws, self.held_out = kept, columns[:, kept], columns[:, held]
        self.block = _BLOCK if table.names else 1

        self.low, self.high = self._bounds()
        self.sums = [c for c in request.constraints if isinstance(c, Sum)]
        self.budgets = [c for c in request.constraints if isinstance(c, Budget)]
        self.limits = [c for c in request.constraints if isinstance(c, Limit)]
        self.region = region_of(self.sums, self.controls, self.low, self.high)
        self.program = Program.of(
            binding,
            request.cost,
            request.terminal_cost,
            request.discount,
            tuple(scalar_formula("A Budget's spending", b.spending, binding) for b in self.budgets),
            tuple(formula("A Limit's output", c.output, binding) for c in self.limits),
        )
        outputs = resolve_outputs(binding, request.outputs)
        for output in outputs:
            if output.kind not in OVER_TIME:
                raise InputError(
                    f"A plan's outputs are trajectories. For {output.name!r}, simulate the plan."
                )
        self.dynamics = Dynamics(binding.system, outputs)
        self.tolerances = tolerances_for(model, parameters, request.settings)
        self.basis = Basis.of(
            model.start, request.horizon, request.intervals, request.interpolation
        )
        self.times = subdivided(self.basis.knots, math.ceil(_LEAST_TIMES / request.intervals))
        self.local = Settings(threads=request.settings.threads)

    @functools.cached_property
    def jumps(self) -> np.ndarray:
        """The times at which the model itself jumps, in any draw."""
        system = self.binding.system
        if not system.structure.jumps and not any(
            q.schedules for q in self.binding.quantities.values()
        ):
            return np.zeros(0)
        draws = np.concatenate([self.draws, self.held_out, self.mean_draw], axis=1)
        return np.unique(_jumps(self.program, self.low, draws))

    @property
    def mean_draw(self) -> np.ndarray:
        return self.draws.mean(axis=1, keepdims=True)

    @property
    def nodes(self) -> np.ndarray:
        """The coarsest mesh."""
        return with_jumps(self.times, self.jumps)

    def levels(self, x: np.ndarray) -> np.ndarray:
        """The controls' values at the positions `x`."""
        return np.clip((1 - x) * self.low + x * self.high, self.low, self.high)

    def positions(self, levels: np.ndarray) -> np.ndarray:
        return (levels - self.low) / np.where(self.high > self.low, self.high - self.low, 1.0)

    def blocks(self, array: np.ndarray, padding: Literal["edge", "constant"] = "edge") -> list[Any]:
        """An array with draws on its last axis, in blocks of equal size."""
        if short := -array.shape[-1] % self.block:
            array = np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, short)], padding)
        return [array[..., at : at + self.block] for at in range(0, array.shape[-1], self.block)]

    def _bounds(self) -> tuple[np.ndarray, np.ndarray]:
        given = self.request.controls
        for name, bounds in given.items():
            is_pair = isinstance(bounds, tuple | list | np.ndarray) and len(bounds) == 2
            if not is_pair or any(end is None for end in bounds):
                raise InputError(
                    f"The control {name!r} needs finite bounds, (low, high), not {bounds!r:.60}."
                )
        low = self.controls.flat("The lower bound", {n: b[0] for n, b in given.items()})
        high = self.controls.flat("The upper bound", {n: b[1] for n, b in given.items()})
        for name, least, most in zip(self.controls.elements, low, high, strict=True):
            if least > most:
                raise InputError(
                    f"The bounds of {name!r}, ({least:g}, {most:g}), are reversed. Put the low first."
                )
            self.binding.check_range(name, least, most, "The control")
        return low, high


@compiled()
def _jumps(program: Program, controls: jax.Array, draws: jax.Array) -> jax.Array:
    return jax.vmap(lambda draw: program.system.jumps(program.inputs(controls, draw)), -1)(draws)
