"""The cost on a fixed mesh and its exact gradient, for a block of draws on the last axis.

`forward` takes diffrax's Tsit5 steps and keeps the states. `backward` differentiates each step in
reverse mode, last to first; what it carries is the adjoint. Buffers have room for more steps than
`count`, so that refining the mesh does not recompile.
"""

from typing import Any

import diffrax
import jax
import jax.numpy as jnp

from ..._base.compilation import compiled
from ..._numerics.shapes import Scalar, States
from ..controlled import Controlled, Measures, Span, relative_errors
from ..tolerances import Tolerances


@compiled()
def forward(
    controlled: Controlled, steps: Span, count: Any, draws: jax.Array, tolerances: Tolerances
) -> tuple[Measures, jax.Array, jax.Array]:
    """The measures, the states (node, state, draw), and each step's error over that allowed."""
    room, people = len(steps.times), controlled.system.states.size
    y0 = _initial(controlled, steps.controls[0, 0], draws)

    def advance(index: Any, carry: Any) -> Any:
        y, kept = carry
        (after, limited), error = _step(controlled, y, steps.pick(index), draws)
        allowed = tolerances.atol + tolerances.rtol * jnp.maximum(jnp.abs(y), jnp.abs(after))
        squares = jnp.mean((error / allowed)[:people] ** 2, axis=0)
        worst = jnp.max(jnp.where(jnp.isnan(squares), jnp.inf, squares))
        new = (after, limited, worst, error[people:])
        return after, jax.tree.map(lambda buffer, row: _put(buffer, row, index), kept, new)

    limited = jax.eval_shape(_limited, controlled, 0.0, y0, steps.pick(0), draws)
    rows = (y0.shape, (2, *limited.shape), (), y0[people:].shape)
    empty = tuple(jnp.zeros((room, *shape), y0.dtype) for shape in rows)
    y, (states, limited, squares, integral_errors) = jax.lax.fori_loop(
        0, count, advance, (y0, empty)
    )
    errors = relative_errors(squares, states[:, people:], integral_errors, tolerances.rtol)
    totals = _totals(controlled, y, steps.pick(count - 1), draws)
    return Measures(totals, limited), states, errors


@compiled()
def backward(
    controlled: Controlled,
    steps: Span,
    count: Any,
    draws: jax.Array,
    states: jax.Array,
    seeds: Measures,
) -> tuple[jax.Array, jax.Array]:
    """A scalar's derivatives by the steps' controls, and by the state at each node."""
    y0, from_initial = jax.vjp(lambda u: _initial(controlled, u, draws), steps.controls[0, 0])
    last = steps.pick(count - 1)
    _, from_totals = jax.vjp(
        lambda y, u: _totals(controlled, y, Span(last.times, u), draws),
        states[count - 1],
        last.controls,
    )
    final, by_last = from_totals(seeds.totals)

    def retreat(done: Any, carry: Any) -> Any:
        adjoint, gradient, adjoints = carry
        index = count - 1 - done
        y = jnp.where(index > 0, states[jnp.maximum(index - 1, 0)], y0)
        times, controls = steps.pick(index)
        _, pull = jax.vjp(lambda y, u: _step(controlled, y, Span(times, u), draws)[0], y, controls)
        adjoint, by_controls = pull((adjoint, seeds.limited[index]))
        return adjoint, _put(gradient, by_controls, index), _put(adjoints, adjoint, index)

    adjoints = _put(jnp.zeros((len(states) + 1, *y0.shape), y0.dtype), final, count)
    start = (final, jnp.zeros_like(steps.controls), adjoints)
    first, gradient, adjoints = jax.lax.fori_loop(0, count, retreat, start)
    return gradient.at[count - 1].add(by_last).at[0, 0].add(from_initial(first)[0]), adjoints


def _step(controlled: Controlled, y: jax.Array, span: Span, draws: jax.Array) -> Any:
    """((the next state, the limited outputs at both ends), the error estimate)."""
    rhs = jax.vmap(controlled.rhs, (None, -1, None, -1), -1)
    term = diffrax.ODETerm(lambda t, y, span: rhs(t, y, span, draws))
    start, end = span.times
    y = jax.vmap(controlled.pulsed, (-1, None, -1), -1)(y, span, draws)
    afresh = (jnp.array(True), jnp.zeros_like(y))
    after, error, *_ = diffrax.Tsit5().step(term, start, end, y, span, afresh, True)
    ends = [_limited(controlled, t, state, span, draws) for t, state in ((start, y), (end, after))]
    return (after, jnp.stack(ends)), error


def _put(buffer: jax.Array, row: jax.Array, index: Any) -> jax.Array:
    # Not `.at[].set`: XLA will not compile a loop that holds a scatter as one function.
    return jax.lax.dynamic_update_index_in_dim(buffer, row, index, 0)


def _initial(controlled: Controlled, controls: jax.Array, draws: jax.Array) -> States:
    return jax.vmap(controlled.initial, (None, -1), -1)(controls, draws)


def _limited(controlled: Controlled, t: Scalar, y: States, span: Span, draws: jax.Array) -> Any:
    return jax.vmap(controlled.limited, (None, -1, None, -1), -1)(t, y, span, draws)


def _totals(controlled: Controlled, y: States, last: Span, draws: jax.Array) -> jax.Array:
    return jax.vmap(controlled.closing, (-1, None, -1), -1)(y, last, draws)
