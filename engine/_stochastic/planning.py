"""Choosing the method and the step, from the deterministic run of a few draws."""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._base.errors import InputError
from .._ensemble.draws import Draws
from .._ensemble.evaluator import Evaluator
from .._model.rules import Inputs
from .._numerics.shapes import State, Varied
from .._solvers.algorithms import Algorithm
from .._solvers.jumps.paths import Method, Paths, solver_of
from .._solvers.jumps.process import Pace, Process
from .request import Chance
from .starts import Starts

_PILOT_DRAWS, _PILOT_TIMES = 16, 32
_MOST_EXACT_WORK = 2e6
"""In a path: its events, times its channels and a few more."""

_OVERHEAD = 8
_FEWEST_LEAPS, _ROUGH_LEAPS, _MOST_LEAPS = 64, 2**10, 2**20
_SECONDS_FOR_A_CHANNEL = {"exact": 4e-9, "leap": 1.5e-8}
_FEWEST_ALLOWED_EVENTS, _ALLOWED_OVER_EXPECTED = 1e7, 100


class Plan(NamedTuple):
    method: Method
    pace: Pace
    attrs: dict[str, object]
    notes: list[str]


def pilot_of(draws: Draws) -> Varied:
    """From all over the draws, the first and the last among them."""
    rows = np.unique(np.linspace(0, draws.size - 1, _PILOT_DRAWS).astype(int)).tolist()
    return np.hstack([draws.columns(at, at + 1) for at in rows])


class Planner:
    def __init__(self, evaluator: Evaluator, starts: Starts, pilot: Varied) -> None:
        assert evaluator.times is not None
        model, self._binding, end = evaluator.model, evaluator.binding, evaluator.times[-1]
        self._settings = evaluator.settings.narrow("a pilot has few draws")
        self._workers, self._span = evaluator.settings.workers, end - starts.time
        self._times = np.unique(np.linspace(starts.time, end, 1 + _PILOT_TIMES))
        self._pilot, self._people = pilot, starts.as_declared(pilot)[0]
        self._max_step = self._settings.max_step or math.inf
        names = [*model.compartments, *(f"total_cumulative_{flow}" for flow in model.flows)]
        request = model, names, self._times, evaluator.parameters, self._binding.system.varied
        equations, size = Evaluator(*request, self._settings), self._people.shape[1]
        self._process = Process(self._binding.system, equations.outputs)
        self._solver = solver_of(self._process, self._times, self._binding.fixed, self._settings)
        found = equations(pilot).buffers[0]
        self._states = found[..., :size]
        found[..., size:] -= found[:, :1, size:].copy()
        # A flow that outlasts its source spoils the equations, but not the paths.
        if np.isnan(found).any() and self._span:
            found = np.where(np.isnan(found), self._mean_paths(self._span / _ROUGH_LEAPS), found)
        self._events = found[:, -1, size:].sum(axis=1)

    def plan(self, chance: Chance, paths: int) -> Plan:
        known = self._events[np.isfinite(self._events)]
        most, usual = (known.max(), known.mean()) if known.size else (0.0, 0.0)
        method, reason = self._method(chance, most, bool(known.size))
        attrs: dict[str, object] = {"method": method, "method_reason": reason}
        attrs |= {"expected_events": float(usual)} if known.size else {}
        allowed = max(_FEWEST_ALLOWED_EVENTS, _ALLOWED_OVER_EXPECTED * most)
        pace, notes = self._pace(allowed), []
        if method == "leap":
            step, error = self._step(chance)
            pace = pace._replace(step=step, most_steps=allowed + self._span / step)
            attrs, usual = attrs | {"step": step, "step_error": error}, self._span / step
            if error > chance.accuracy:
                notes.append(
                    f"With steps of {step:g}, results may be off by {error:.1%}, against an "
                    f"accuracy of {chance.accuracy:.1%}. Give a shorter step=, or method='exact'; "
                    "or to accept that, a larger accuracy=."
                )
        self._require_time(method, usual, paths, chance.max_hours)
        return Plan(method, pace, attrs, notes)

    def _pace(self, most_steps: float) -> Pace:
        return Pace(0.0, self._times[0], self._times[-1], self._max_step, most_steps)

    def _method(self, chance: Chance, events: float, is_known: bool) -> tuple[Method, str]:
        if chance.method == "exact" and chance.step is not None:
            raise InputError("The exact method has no step. Leave step out, or give method='leap'.")
        if chance.method != "auto":
            return chance.method, "requested"  # type: ignore[return-value]
        if chance.step is not None:
            return "leap", "a step was given"
        if not is_known:
            return "exact", "the equations cannot be solved, so the number of events is not known"
        most = _MOST_EXACT_WORK // (_OVERHEAD + self._process.channels.layout.size)
        reason = f"a path has about {events:,.0f} events, and the limit for 'exact' is {most:,.0f}"
        return "exact" if events <= most else "leap", reason

    def _step(self, chance: Chance) -> tuple[float, float]:
        """A power of 2 unless it is given, so that similar scenarios mostly get the same."""
        if chance.step is not None or not self._span:
            step = chance.step or 1.0
            if self._span / step > 2**29:
                raise InputError(f"step={step:g} makes {self._span / step:.3g} steps. Lengthen it.")
            return step, self._error(step)
        step = max(2 * chance.accuracy / self._quickest, self._span / _MOST_LEAPS)
        step = 2.0 ** math.floor(math.log2(min(self._span / _FEWEST_LEAPS, self._max_step, step)))
        while (error := self._error(step)) > chance.accuracy and self._span / step < _MOST_LEAPS:
            step /= 2 if error < 4 * chance.accuracy else 4
        return step, error

    def _error(self, step: float) -> float:
        """In the spread and in the chance of dying out it is of first order, unlike in the mean."""
        in_spread = self._quickest * step / 2
        # Longer steps are quicker to try, and mostly show that the mean is not what matters.
        if in_spread < 0.05 and self._error_in_mean(8 * step) <= in_spread:
            return in_spread
        return max(in_spread, self._error_in_mean(step))

    @functools.cached_property
    def _quickest(self) -> float:
        """The highest rate at which a compartment is left, or an infection or the people grow."""
        draws, times, size = self._states.shape
        given = np.repeat(self._pilot, times, axis=1), np.tile(self._times, draws)
        algorithm = Algorithm(_paces, (self._process,), _PILOT_TIMES)
        found = self._solver.run(algorithm, *given, self._states.reshape(-1, size).T)
        exits, growth = (np.where(np.isfinite(each), each, 0.0) for each in found)
        stays = np.nan_to_num(self._states).sum(axis=1) + 1
        leaving = exits.reshape(self._states.shape).sum(axis=1) / stays
        return float(max(leaving.max(), growth.max(), 1e-300))

    def _error_in_mean(self, step: float) -> float:
        """The most that any compartment is off, over its greatest size plus one person."""
        exact, size = self._states, self._people.shape[1]
        found = self._mean_paths(step)[..., :size]
        if np.isnan(exact).any():
            finer = self._mean_paths(step / 2)[..., :size]
            exact = np.where(np.isnan(exact), 2 * finer - found, exact)
        errors = np.abs(found - exact) / (np.max(exact, axis=1, keepdims=True) + 1)
        return float(np.max(errors, initial=0.0, where=np.isfinite(errors)))

    def _mean_paths(self, step: float) -> np.ndarray:
        pace = self._pace(math.inf)._replace(step=step, is_mean=True)
        paths = Paths(self._solver, "leap", pace)
        found = paths(self._pilot, np.ones(len(self._people)), np.nan_to_num(self._people))
        return np.where(
            found.status[:, None, None], np.nan, found.recorded[..., : self._process.width]
        )

    def _require_time(self, method: Method, steps: float, paths: int, max_hours: float) -> None:
        cost = _SECONDS_FOR_A_CHANNEL[method] * (self._process.channels.layout.size + 1)
        cost *= 1 if self._process.is_stepwise or method == "leap" else 4
        # A few paths cannot use many cores, or fill a vector.
        hours = cost * steps * max(paths / self._workers, 4) / 3600
        if hours > max_hours:
            remedy = "method='leap'" if method == "exact" else "a larger accuracy="
            raise InputError(
                f"This would take roughly {hours:,.2g} hours: {paths:,} paths of {steps:,.3g} "
                f"{'events' if method == 'exact' else 'steps'} each. Give {remedy}, or fewer "
                "replicates; or to go ahead, a larger max_hours=."
            )


def _paces(process: Process, inputs: Inputs, _: Any, t: Any, people: State) -> tuple[Any, Any]:
    """The people who leave each state in a unit of time, and each group's own rate of growth."""
    channels, size = process.channels, people.size

    def hazards(people: State) -> jax.Array:
        return channels.possible(process.system.rates(t, people, inputs), people)

    def growth(members: Any) -> jax.Array:
        own = people * np.isin(np.arange(size), members)
        slopes = jax.jvp(hazards, (people,), (own,))[1]
        return process.change(slopes)[members].sum() / own.sum()

    exits = jnp.zeros(size + 1).at[channels.sources].add(hazards(people))[:size]
    return exits, jnp.stack([growth(own) for own in (np.arange(size), *process.carriers)])
