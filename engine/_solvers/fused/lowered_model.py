"""A model's initial-value problem as expressions."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from ..._model.rules import Inputs
from ..._tracing.timeline import margin
from ..dynamics import Dynamics
from ..troughs import Watched
from .buffers import LIMITS
from .compiler.expressions import Expression, Unsupported, node, uniform
from .compiler.lowering import MOST_OPERATIONS, lower


class LoweredModel(NamedTuple):
    """The functions of `Dynamics`, in terms of the first four fields and of the buffers."""

    t: Expression
    y: list[Expression]
    varied: list[Expression]
    atol: Expression
    initial: list[Expression]
    jumps: list[Expression]
    rhs: list[Expression]
    record: list[Expression]
    fault: list[Expression]
    stop: list[Expression]
    """The next stop that the rates show, and the margin round it; empty if they show none."""
    compartments: int
    watched: Watched | None


def lower_model(dynamics: Dynamics, fixed_count: int) -> LoweredModel:
    system = dynamics.system

    def next_stop(t: Any, inputs: Inputs, span: Any) -> Any:
        if not system.timeline.has_stops:
            return jnp.zeros(0)
        gap = margin(*span)
        return jnp.stack([system.timeline.next_stop(t + gap, inputs, *span), gap])

    def functions(t: Any, y: Any, varied: Any, atol: Any, fixed: Any, span: Any) -> tuple[Any, ...]:
        inputs = Inputs(varied, fixed)
        return (
            dynamics.initial(inputs),
            system.jumps(inputs),
            dynamics.rhs(t, y, inputs),
            dynamics.record(t, y, inputs),
            dynamics.fault(t, y, inputs, atol),
            next_stop(t, inputs, span),
        )

    if fixed_count + dynamics.size > MOST_OPERATIONS:
        raise Unsupported(f"is too large (over {MOST_OPERATIONS:,} values)")
    t = node("symbol", detail="t")
    y = [node("symbol", detail=("y", at)) for at in range(dynamics.size)]
    varied = [node("symbol", detail=name) for name in enumerate(dynamics.system.varied)]
    fixed = [uniform("fixed", at) for at in range(fixed_count)]
    atol = node("symbol", detail="atol")
    results = lower(functions, t, y, varied, atol, fixed, [LIMITS.start, LIMITS.end])
    lists: Any = [list(np.ravel(result)) for result in results]
    return LoweredModel(t, y, varied, atol, *lists, system.states.size, dynamics.watched)  # type: ignore[call-arg]
