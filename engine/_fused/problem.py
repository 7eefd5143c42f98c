"""A model's initial-value problem as expressions."""

from typing import Any, NamedTuple

import numpy as np

from .._model.rules import Inputs
from .._solve.dynamics import Dynamics
from .buffers import LIMITS
from .expressions import Expression, Unsupported, node, uniform
from .lowering import MOST_OPERATIONS, lower


class Problem(NamedTuple):
    """The functions of `Dynamics`, in terms of the first three fields and of the buffers."""

    t: Expression
    y: list[Expression]
    varied: list[Expression]
    initial: list[Expression]
    jumps: list[Expression]
    rhs: list[Expression]
    record: list[Expression]
    fault: list[Expression]


def lower_problem(dynamics: Dynamics, fixed_count: int) -> Problem:
    def functions(t: Any, y: Any, varied: Any, atol: Any, fixed: Any) -> tuple[Any, ...]:
        inputs = Inputs(varied, fixed)
        return (
            dynamics.initial(inputs),
            dynamics.jumps(inputs),
            dynamics.rhs(t, y, inputs),
            dynamics.record(t, y, inputs),
            dynamics.fault(t, y, inputs, atol),
        )

    if fixed_count + dynamics.size > MOST_OPERATIONS:
        raise Unsupported(f"is too large (over {MOST_OPERATIONS:,} values)")
    t = node("symbol", detail="t")
    y = [node("symbol", detail=("y", at)) for at in range(dynamics.size)]
    varied = [node("symbol", detail=name) for name in enumerate(dynamics.system.varied)]
    fixed = [uniform("fixed", at) for at in range(fixed_count)]
    results = lower(functions, t, y, varied, LIMITS.atol, fixed)
    return Problem(t, y, varied, *(list(np.ravel(result)) for result in results))
