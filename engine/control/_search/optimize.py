"""The front door."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Unpack

from ..._base.calls import analysis
from ..._base.errors import InputError, listed, warn
from ..._base.settings import Options
from ..._model.model import Model
from .._problem.constraints import Constraint
from .._problem.formulas import Cost
from .._problem.problem import ControlProblem
from .._problem.request import Request
from .._results.plan import Plan
from .evidence import describe_violation, plan_of
from .search import Optimum
from .starts import best, search_from, starting_positions
from .validation import validated


@analysis("Optimising")
def optimize(
    model: Model,
    horizon: float,
    controls: Mapping[str, Any],
    cost: Cost | None = None,
    *,
    start: Any = None,
    spending: Cost | None = None,
    terminal_cost: Cost | None = None,
    discount: float = Request.discount,
    constraints: Sequence[Constraint] = Request.constraints,
    intervals: int = Request.intervals,
    interpolation: Literal["constant", "linear"] = "constant",
    parameters: Mapping[str, Any] | None = None,
    draws: Any = None,
    worst_share: float | None = None,
    holdout: float = Request.holdout,
    outputs: str | Sequence[str] | None = None,
    starts: int = Request.starts,
    guess: Plan | Mapping[str, Any] | None = None,
    seed: int = 0,
    tolerance: float = Request.tolerance,
    max_iterations: int = Request.max_iterations,
    **options: Unpack[Options],
) -> Plan:
    """Find how parameters should change over time to minimise a cost. The optimum is local.

    Args:
        model: From `sy.Model`, or a built-in one.
        horizon: The length of the plan, not its end: it runs to `start + horizon`.
        controls: `(low, high)` for each controlled parameter. Each element of an array is
            controlled separately, and may have its own bounds; `"nu[65+]"` names just one.
        cost: The cost per unit time, one number. Either `lambda t, x, p: ...`, in which `p` holds
            the controls; or `lambda t, x, p, flows: ...`, where `flows.<name>` is the people per
            unit time in a flow, a group or a pathogen's infections; or weights by name, such as
            `{"I": 1, "incidence_deaths": 100, "u^2": 25}`.
        start: When the plan begins; by default, when the model does. Until then each draw follows
            its own history, which counts in no cost or total.
        spending: The intervention's own cost per unit time, in the same forms. It is added to
            `cost`, and is what `compare` prices effects by and `trade_off` weights.
        terminal_cost: A cost at the horizon, in the same forms.
        discount: A continuous rate: costs count `exp(-discount * (t - start))`.
        constraints: `Sum`, `Budget` and `Limit` objects.
        intervals: The number of equal pieces. The solver takes shorter steps where it must.
        interpolation: Whether each piece is "constant" or "linear".
        parameters: Other values, ties or schedules, as in `simulate`.
        draws: Uncertain parameters, as in `simulate`. One plan minimises the mean cost.
        worst_share: Minimise instead the mean cost of this share of the costliest draws (CVaR).
        holdout: The share of the draws that is kept back to test the plan on.
        seed: Of the draws that are kept back, and of any random starts.
        outputs: The trajectories to keep; by default, compartments and declared outputs.
        starts: How many starting plans to try. The best end is kept.
        guess: The first start: an earlier plan, or a level for each control. By default, mid-range.
        tolerance: The first-order residual at which to stop.
        max_iterations: The limit for each start.
        options: `rtol`, `atol`, `max_steps` and `max_step` govern the mesh; also `threads`,
            `progress` and `device`.

    Returns:
        The plan. If it did not converge or is not physical, it says so and there is a warning.

    Raises:
        InputError: Among other causes, if no plan is found that meets the constraints.

    Examples:
        >>> cost = {"I": 1, "gamma^2": 100}
        >>> ask = {"horizon": 60, "controls": {"gamma": (0.2, 0.5)}, "cost": cost}
        >>> plan = sy.control.optimize(sy.models.sir(), **ask)
        >>> round(plan.cost)
        1341
    """
    arguments = dict(locals())
    problem = ControlProblem(
        Request.of(arguments.pop("model"), {**arguments.pop("options"), **arguments})
    )
    optima = search_from(problem, starting_positions(problem))
    optimum = best(optima)
    refuse_if_hopeless(optimum)
    plan = validated(plan_of(problem, optimum, optima), problem, optimum)
    warn(*plan.notes)
    return plan


def refuse_if_hopeless(optimum: Optimum) -> None:
    broken = [s for s in optimum.sides if optimum.audit.violation(s) > s.tolerance]
    if optimum.hopeless and broken:
        raise InputError(
            "The constraints cannot be met: under the nearest plan found, "
            f"{listed(describe_violation(side, optimum.audit) for side in broken)}. Relax them or "
            "widen the controls' bounds. The search is local, so more starts= may also help."
        )
