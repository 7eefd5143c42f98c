"""Why the solver could not follow a draw, in the model's own names."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._base.errors import listed
from .._model.rules import Inputs
from .._model.system import System
from .._numerics.shapes import Draw
from .backend import Backend, Halt, Task
from .calls import for_rows, quickly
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
    undefined: Any
    """For each rate, whether it is not finite there or just ahead."""
    flips: Any
    """For each switch on the state, how often it flips just ahead."""
    fastest: Any
    """The largest rate per person."""


@np.errstate(all="ignore")
def explain_failure(backend: Backend, task: Task, varied: Draw) -> str:
    """The cause and the remedy; empty if the draw can be solved."""
    dynamics, end = Dynamics(task.dynamics.system, (), watches=False), task.times[-1]
    system, task = dynamics.system, task._replace(dynamics=dynamics, times=task.times[-1:])
    for implicit in (False, True):
        method = Method(task.method.max_steps, implicit)
        halt = backend.last_state(task._replace(method=method), varied)
        if not halt.status and not implicit:
            return ""
        scene = _scene(system, halt, Inputs(varied, task.fixed), end)
        if not halt.status:
            return _stiff(scene)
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
        s
        for s, n in zip(system.timeline.state_switches, scene.flips, strict=True)
        if n >= _LEAST_FLIPS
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


def _scene(system: System, halt: Halt, inputs: Inputs, end: float) -> _Scene:
    """A few short Euler steps show what lies just ahead."""
    t, y, lengths = halt.t, halt.y, np.full(_PROBES, 1e-7 * (end - system.start))
    lengths[_PROBES // 4 :] *= 100
    probes = []
    for length in lengths:
        probes.append(probe := _probe(system, t, y, inputs))
        # Stop at the first undefined rate, before it spoils the others.
        if probe.undefined.any():
            break
        t, y = t + length, y + length * probe.change
    first, sides = probes[0], map(np.array, zip(*(probe.sides for probe in probes), strict=True))
    # Where these steps are unstable, what they meet says nothing about the model.
    is_near = np.max(np.abs(y - halt.y)) < 0.1 * np.max(np.abs(halt.y))
    flips = [np.max(np.sum(side[1:] != side[:-1], axis=0)) * is_near for side in sides]
    undefined = first.undefined | (probes[-1].undefined & is_near)
    own_slopes = for_rows(_own_slope, (system,), (halt.t, halt.y, inputs), np.eye(len(y)))
    fastest = np.fmax.reduce(np.abs(own_slopes))
    return _Scene(halt.t, halt.y, first.change, first.initial, undefined, flips, fastest)


class _Probe(NamedTuple):
    change: Any
    initial: Any
    undefined: Any
    sides: list[Any]
    """Of each switch on the state."""


@quickly(static=1)
def _probe(system: System, t: Any, y: jax.Array, inputs: Inputs) -> _Probe:
    timeline, rates = system.timeline, system.rates(t, y, inputs)
    given = dict(zip(timeline.graph.inputs, [t, y, *inputs], strict=True))
    return _Probe(
        system.structure.equations.change(rates),
        system.initial(inputs),
        jnp.stack([~jnp.isfinite(rate).all() for rate in rates.values()]),
        timeline.graph.evaluate([step.results[0] for step in timeline.state_switches], given),
    )


def _own_slope(system: System, at: tuple[Any, jax.Array, Inputs], unit: jax.Array) -> jax.Array:
    t, y, inputs = at
    return jnp.sum(
        jnp.where(unit > 0, jax.jvp(lambda y: system.rhs(t, y, inputs), (y,), (unit,))[1], 0)
    )
