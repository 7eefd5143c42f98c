"""Why the solver could not follow a draw, in the model's own names."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._base.compilation import compiled
from .._base.errors import listed
from .._model.rules import Inputs
from .._model.system import System
from .._numerics.shapes import Draw
from .._tracing.graph import Step
from .._tracing.time_reading import is_switch
from .backend import Task
from .diffrax.integrate import path_of
from .dynamics import Dynamics
from .tolerances import Method

_PROBES = 64
_LEAST_FLIPS = 4


class _Scene(NamedTuple):
    """Where a solve stopped."""

    t: Any
    y: Any
    change: Any
    initial: Any
    status: Any
    undefined: Any
    """For each rate, whether it is not finite there or just ahead."""
    flips: Any
    """For each switch on the state, how often it flips just ahead."""
    fastest: Any
    """The largest rate per person."""


def explain_failure(task: Task, varied: Draw) -> str:
    """The cause and the remedy; empty if the draw can be solved."""
    system, end = task.dynamics.system, task.times[-1]
    task = task._replace(dynamics=Dynamics(system, (), watches=False), times=task.times[-1:])
    for implicit in (False, True):
        method = Method(task.method.max_steps, implicit)
        scene = jax.device_get(_scene(task._replace(method=method), varied))
        if not scene.status:
            return "" if not implicit else _stiff(scene)
        if (
            cause := _blow_up(system, scene, end)
            or _undefined(system, scene)
            or _chatter(system, scene)
        ):
            return cause
    return (
        f"the solver came only to time {scene.t:.6g}, where the fastest rate is "
        f"{scene.fastest:.3g} per person; check the rates at these values, or raise max_steps"
    )


def _stiff(scene: _Scene) -> str:
    return (
        f"the model is stiff, with rates of up to {scene.fastest:.3g} per person; check their "
        "sizes, or use the implicit solver"
    )


def _blow_up(system: System, scene: _Scene, end: float) -> str:
    with np.errstate(all="ignore"):
        sizes = np.nan_to_num(np.abs(scene.y)) / max(np.abs(scene.initial).max(), 1e-300)
        at = int(np.argmax(sizes))
        doubling = scene.y[at] / scene.change[at]
    is_sudden = sizes[at] > 10 and 0 < doubling < 1e-8 * (end - system.start)
    if not is_sudden and sizes[at] < 1e12:
        return ""
    return (
        f"{system.states.elements[at]!r} blows up near time {scene.t:.6g}, where it is "
        f"{scene.y[at]:.3g} and still growing. No number of steps helps: check the flows into it, "
        "or end the run earlier"
    )


def _undefined(system: System, scene: _Scene) -> str:
    names = np.array(system.structure.equations.rate_names)[scene.undefined].tolist()
    if not names:
        return ""
    what = f"the flow {listed(map(repr, names))}" if system.structure.equations.wires else "a rate"
    smallest = 1e-9 * np.abs(scene.y).max()
    empty = [n for n, y in zip(system.states.elements, scene.y, strict=True) if y <= smallest]
    cause = "look for a root, a power or a log of a negative number, or an array read past its end"
    if empty:
        cause = (
            f"with {listed(map(repr, empty), 4)} empty, look for a division by an empty "
            "compartment, or a negative power or a log of one, and guard it with jnp.where; or "
            f"{cause}"
        )
    return f"{what} is NaN or infinite from time {scene.t:.6g}; {cause}"


def _chatter(system: System, scene: _Scene) -> str:
    steps = [
        s for s, n in zip(_state_switches(system), scene.flips, strict=True) if n >= _LEAST_FLIPS
    ]
    if not steps:
        return ""
    graph = system.timeline.graph
    switched = graph.following(step.results[0] for step in steps)
    pairs = zip(system.structure.equations.rate_names, graph.outputs, strict=True)
    names = [repr(name) for name, rate in pairs if name and rate in switched]
    return (
        f"a switch on the state{f' in {listed(names)}' if names else ''} chatters at time "
        f"{scene.t:.6g}: each side of it drives the state back to the other. No number of steps "
        "helps: replace jnp.where(x > level, a, b) by a steep curve, such as "
        "b + (a - b) * jax.nn.sigmoid((x - level) / width)"
    )


def _state_switches(system: System) -> list[Step]:
    timeline = system.timeline
    of_state = timeline.graph.following([timeline.state])
    return [
        step
        for step in timeline.graph.steps
        if is_switch(step) and step.results[0] in of_state
        if step.name in ("sign", "floor", "ceil", "round") or step.results[0].aval.dtype.kind != "f"
    ]


@compiled()
def _scene(task: Task, varied: Draw) -> _Scene:
    system, inputs, end = task.dynamics.system, Inputs(varied, task.fixed), task.times[-1]
    start, timeline, (initial, _, path) = system.start, system.timeline, path_of(task, varied)
    t, y = path.reached, path.states[0]
    switches = [step.results[0] for step in _state_switches(system)]

    def euler(now: Any, length: Any) -> Any:
        t, y = now
        given = dict(zip(timeline.graph.inputs, [t, y, *inputs], strict=True))
        rates = system.rates(t, y, inputs)
        undefined = jnp.stack([~jnp.isfinite(rate).all() for rate in rates.values()])
        onward = y + length * system.structure.equations.change(rates)
        # Stay at the first undefined rate, before it spoils the others.
        following = jnp.where(undefined.any(), t, t + length), jnp.where(undefined.any(), y, onward)
        return following, (undefined, timeline.graph.evaluate(switches, given))

    lengths = jnp.full(_PROBES, 1e-7 * (end - start)).at[_PROBES // 4 :].mul(100)
    (_, ahead), (undefined, sides) = jax.lax.scan(euler, (t, y), lengths)
    # Where these steps are unstable, what they meet says nothing about the model.
    is_near = jnp.max(jnp.abs(ahead - y)) < 0.1 * jnp.max(jnp.abs(y))
    flips = [jnp.max(jnp.sum(side[1:] != side[:-1], axis=0)) * is_near for side in sides]
    undefined = undefined[0] | (undefined.any(axis=0) & is_near)
    jacobian = jax.jacfwd(system.rhs, 1)(t, y, inputs)
    fastest = jnp.nanmax(jnp.abs(jnp.diag(jacobian)))
    return _Scene(t, y, system.rhs(t, y, inputs), initial, path.status, undefined, flips, fastest)
