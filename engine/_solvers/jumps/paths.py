"""Following many paths of a process from each recorded time to the next.

A call takes a path a bounded number of steps, and no further than its next stop. So Ctrl-C is
seen, paths that have arrived leave the batch, and the busy ones can be put side by side.
"""

import math
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.parallel import stop_if_abandoned
from ..._base.settings import Settings
from ..._base.status import Status
from ..._model.rules import Inputs
from ..._numerics.shapes import Recorded, Statuses, Varied
from ..._tracing.timeline import margin
from .. import tolerances
from ..algorithms import Algorithm
from ..backend import Task
from ..solver import Solver
from . import exact, leap
from .process import Pace, Path, Process, Setting

Method = Literal["exact", "leap"]

_METHODS = {"exact": exact, "leap": leap}
_MOST_STEPS_IN_A_CALL, _CHANNEL_STEPS_IN_A_CALL = 2**13, 2**21
_PATHS_IN_XLA = 64
_NO_PEAK = -1e300


class Followed(NamedTuple):
    recorded: Recorded
    """The process's outputs, with incidence still cumulative; then, for each pathogen, whether it
    is carried, and until when it was."""
    status: Statuses
    last: Path
    """Of NumPy arrays, with the paths first."""


def solver_of(process: Process, times: Any, fixed: Any, settings: Settings) -> Solver:
    unused = tolerances.tolerances_of(settings), tolerances.Method(settings.max_steps)
    return Solver(Task(process, times, fixed, *unused), settings)


class Paths:
    """`solver` is from `solver_of`."""

    def __init__(self, solver: Solver, method: Method, pace: Pace) -> None:
        self.solver, self.method, self.pace = solver, method, pace
        self.process: Any = solver.task.dynamics
        self._algorithm = Algorithm(_advance, (self.process, method), _PATHS_IN_XLA)

    def choice(self, draw: Varied) -> dict[str, str]:
        first = self._begun(np.ones(1), np.zeros((1, self.process.system.states.size)))
        return self.solver.choice_for(
            self._algorithm, draw, np.ones(1), first.T, shared=self._floats
        )

    def __call__(self, varied: Varied, keys: np.ndarray, people: np.ndarray) -> Followed:
        """From the states `people`, (path, state)."""
        process, times = self.process, self.solver.task.times
        flat, effort = self._begun(keys, people), np.zeros(len(keys))
        out = np.empty((len(keys), len(times), process.width + 2 * len(process.carriers)))
        path = _unflattened(process, self.method, flat)
        for row, target in ((0, self.pace.start), *enumerate(times)):
            going, shared = np.flatnonzero(path.status == 0), self._floats._replace(target=target)
            while going.size:
                stop_if_abandoned()
                going = going[np.argsort(effort[going], kind="stable")]
                given, steps = (varied[:, going], keys[going], flat[going].T), path.steps[going]
                flat[going], out[going, row] = self.solver.run(
                    self._algorithm, *given, shared=shared
                )
                effort[going] = path.steps[going] - steps
                going = going[(path.t[going] < target) & (path.status[going] == 0)]
        return Followed(out, path.status.astype(np.int8), path)

    @property
    def _floats(self) -> Pace:
        return Pace(*map(float, self.pace))

    def _begun(self, keys: np.ndarray, people: np.ndarray) -> np.ndarray:
        process, clocks = self.process, _METHODS[self.method].clocks(self.process, keys)
        flat = np.zeros((len(keys), sum(map(math.prod, _shapes(process, self.method)))))
        path, peaks = _unflattened(process, self.method, flat), process.peaks.size
        path.t[:] = path.last_carried[:] = start = self.pace.start
        # The state at a later start holds the pulses of that time already.
        just_after = start + margin(process.start, self.pace.end)
        path.pulsed_until[:] = just_after if start > process.start else -np.inf
        path.y[:, : people.shape[1]], path.clocks[:] = people, clocks
        path.y[:, process.size - 2 * peaks : process.size - peaks] = _NO_PEAK
        return flat


def _advance(
    process: Process, method: Method, inputs: Inputs, pace: Pace, key: Any, flat: jax.Array
) -> tuple[jax.Array, jax.Array]:
    path = _unflattened(process, method, flat)
    setting = _setting(process, inputs, key, pace._replace(is_mean=pace.is_mean > 0), path.t)
    allowed = min(_CHANNEL_STEPS_IN_A_CALL // process.channels.layout.size, _MOST_STEPS_IN_A_CALL)
    limit = path.steps + allowed

    def goes_on(now: Path) -> jax.Array:
        return (now.t < setting.stop) & (now.status == 0) & (now.steps < limit)

    def step(now: Path) -> Path:
        return _METHODS[method].step(process, setting, now)._replace(steps=now.steps + 1)

    path = process.with_pulses(jax.lax.while_loop(goes_on, step, path), setting)
    faults = [
        (
            Status.OUT_OF_BOUNDS,
            jnp.array([*process.system.violations(path.t, inputs).values()]).any(),
        ),
        (Status.NEGATIVE_STATE, jnp.min(path.y[: process.system.states.size]) < -1e-6),
        (Status.TOO_MANY_STEPS, path.steps > pace.most_steps),
    ]
    for code, is_found in faults:
        path = path._replace(
            status=jnp.where((path.status == 0) & is_found, float(code), path.status)
        )
    recorded = process.record(path.t, path.y, inputs), process.carried(path.y), path.last_carried
    return jnp.concatenate([*map(jnp.ravel, path)]), jnp.concatenate(recorded)


def _setting(process: Process, inputs: Inputs, key: Any, pace: Pace, t: Any) -> Setting:
    gap = margin(process.start, pace.end)
    stop = jnp.minimum(t + jnp.minimum(pace.max_step, process.longest_stretch), pace.target)
    if stops := process.stops(inputs, pace.end):
        stop = jnp.minimum(stops.after(t + gap), stop)
    stop = jnp.where(stop < pace.target - gap, stop, pace.target)
    middle = (t + stop) / 2
    return Setting(inputs, key, pace, stop, gap, middle, process.system.parameters(middle, inputs))


def _shapes(process: Process, method: Method) -> Path:
    clocks = _METHODS[method].clocks(process, np.zeros(0)).shape[1:]
    return Path((), (), (), (), (process.size,), (len(process.carriers),), clocks)


def _unflattened(process: Process, method: Method, flat: Any) -> Path:
    """In NumPy, as views."""
    parts, first = [], 0
    for shape in _shapes(process, method):
        parts.append(flat[..., first : first + math.prod(shape)].reshape(flat.shape[:-1] + shape))
        first += math.prod(shape)
    return Path(*parts)
