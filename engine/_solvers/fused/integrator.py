"""Tsit5 around a lowered model, with a step size and a status for each lane.

A block of draws, one to a lane, advances until its last lane ends. Lanes only ever wait for each
other: every value is computed from its own lane alone, so no result depends on its neighbours.
"""

import math
import operator
from collections.abc import Sequence
from typing import Any

import diffrax
import numpy as np

from ..._base.status import Status
from ..._tracing.timeline import MOST_STOPS
from ..tolerances import SAMPLED_AT, seed_size
from ..troughs import STEPS_BETWEEN_LOOKS, Watch
from .buffers import BUFFERS, LIMITS
from .compiler.elementary import rough_log2
from .compiler.expressions import Expression, apply, clamp, combine, larger, read, smaller, where
from .compiler.lowering import lower
from .compiler.program import LANE, Program
from .lowered_model import LoweredModel
from .routines import Routines

_TABLEAU = diffrax.Tsit5.tableau
_EPS = float(np.finfo(float).eps)

# A PI controller, because epidemic models are often limited by stability.
_SAFETY, _PROPORTIONAL, _INTEGRAL, _ORDER = 0.95, 0.2, 0.8, 5

_LAST_STEP = 0.3
"""The longest last step, as a share of what the controller would allow."""


class Integrator:
    """Writes `program`. Each call of it takes a bounded number of steps, and the next resumes.

    It has finished when the variable `solved` reaches the number of draws.
    """

    def __init__(self, lowered: LoweredModel, width: int) -> None:
        self.program = program = Program(width, BUFFERS)
        self.model = Routines(lowered, program)
        self.solved, self.steps_left_in_call, self.draw, self.row = program.variables(4)
        self.status, self.steps, self.running, self.first_fault = program.variables(4)
        # The step from `t` by `dt` to `reached`. No step passes `stop`, the next stop or the end.
        self.stop = self.model.stop
        self.t, self.dt, self.reached, self.next_time = program.variables(4)
        self.wanted_dt, self.last_log_error, self.accepted, self.landed = program.variables(4)
        size = len(lowered.y)
        self.y, self.proposal = program.variables(size), program.variables(size)
        self.slopes = [program.variables(size) for _ in _TABLEAU.b_sol]
        self.observed = program.variables(1 + len(lowered.record))
        self.floor, self.unwatched_steps = program.variables(2)
        self.compartments, self.watched = lowered.compartments, lowered.watched
        self.sizes = lower(self.watched.sizes, self.y)[0] if self.watched else self.y[:0]
        self.watch = Watch(*(program.variables(len(self.sizes)) for _ in Watch._fields))

        with program.routine("watch"):
            self._watch_for_troughs()
        with program.routine("main"):
            program.assign((self.steps_left_in_call, LIMITS.steps_per_call))
            with program.while_any((self.steps_left_in_call > 0) & (self.solved < LIMITS.draws)):
                with program.if_all(~self.running):
                    self._start_block()
                self._try_step()
                self._judge_step()
                self._save_passed_times()
                self._move_on()
                with program.if_any(self.running & self._is_due_a_look):
                    program.call("watch")
                with program.if_all(~self.running):
                    self._finish_block()
                self._count_work()

    def _count_work(self) -> None:
        self.program.assign((self.steps_left_in_call, self.steps_left_in_call - 1))

    def _start_block(self) -> None:
        program, model, fault = self.program, self.model, self.observed[0]
        with program.if_all(~self.solved):
            program.call("tabulate")
        # Spare lanes repeat the last draw, which costs no extra steps.
        program.assign((self.draw, read("order", self.solved + LANE)))
        values = [read("varied", at * LIMITS.draws + self.draw) for at in range(len(model.varied))]
        program.assign(
            (model.varied, values),
            ([self.t, model.since, model.clock], [LIMITS.start] * 3),
            ([model.segment, self.first_fault, self.steps, self.row, self.last_log_error], [0] * 5),
        )
        program.call("draw")
        program.assign((self.y, model.initial), (model.point, model.initial))
        self._choose_atol()
        program.call("segment")
        program.call("observe", self.observed)
        if model.has_stops:
            program.assign((model.clock, self.t + model.hair(self.t)))
        program.call("rhs", self.slopes[0])
        watch = lower(Watch.start, self.sizes) if self.watched else self.watch
        program.assign(*zip(self.watch, watch, strict=True), (self.unwatched_steps, 0))
        program.assign(
            (self.status, fault),
            (self.running, ~fault & (self.t < LIMITS.end)),
            (self.wanted_dt, self._first_dt()),
            (self.next_time, read("times", 0)),
        )

    def _choose_atol(self) -> None:
        """As `absolute_tolerance` does: meet the initial state with the rates of every segment."""
        program, model = self.program, self.model
        people, inflow, change = (x[: self.compartments] for x in (self.y, *self.slopes[:2]))
        has_empty = combine(operator.or_, [~value for value in people])
        ahead = (
            LIMITS.per_seed & has_empty & (model.since < LIMITS.end) & (model.segment < MOST_STOPS)
        )
        program.assign((inflow, [0] * len(inflow)))
        with program.while_any(ahead):
            program.call("segment")
            program.assign((model.clock, model.since + SAMPLED_AT * (self.stop - model.since)))
            program.call("rhs", self.slopes[1])
            program.assign(
                (
                    inflow,
                    [where(ahead, larger(a, b), b) for a, b in zip(change, inflow, strict=True)],
                ),
                (model.since, self.stop),
                (model.segment, model.segment + ahead),
            )
        (seed,) = lower(seed_size, people, inflow)
        atol = LIMITS.atol * where(LIMITS.per_seed, seed[()], 1)
        program.assign(
            ([model.atol, self.floor], [atol, atol / LIMITS.rtol]),
            ([model.since, model.clock, model.segment], [LIMITS.start, LIMITS.start, 0]),
        )

    @property
    def _is_due_a_look(self) -> Expression:
        return ~self.running | (self.unwatched_steps >= STEPS_BETWEEN_LOOKS)

    def _watch_for_troughs(self) -> None:
        def seeing(peak: Any, low: Any, depth: Any, size: Any, atol: Any) -> Watch:
            return Watch(peak, low, depth).seeing(size, atol)

        if self.watched:
            due = self._is_due_a_look
            sizes = [where(due, size, math.nan) for size in self.sizes]
            seen = lower(seeing, *self.watch, sizes, self.model.atol)
            unwatched = where(due, 0, self.unwatched_steps)
            self.program.assign(
                *zip(self.watch, seen, strict=True), (self.unwatched_steps, unwatched)
            )

    def _weights(self, y: np.ndarray) -> list[Expression]:
        """rtol over the error allowed in each element."""
        return [apply("rough_reciprocal", self.floor + abs(value)) for value in y]

    def _first_dt(self) -> Expression:
        """A twentieth of the time in which the state would change by its own size."""
        weights = self._weights(self.y)
        ratio = _sum_of_squares(self.y * weights) / _sum_of_squares(self.slopes[0] * weights)
        span = LIMITS.end - LIMITS.start
        dt = clamp(0.05 * apply("sqrt", ratio), 1e-9 * span, 1e-3 * span)
        return larger(smaller(dt, LIMITS.max_step), 16 * _EPS * abs(self.t))

    def _try_step(self) -> None:
        program, t, dt = self.program, self.t, self.dt
        # Errors in fast-decaying states are forgotten within a step or two, so the final state's
        # is mostly that of the last steps. Shortening those is the cheapest accuracy there is.
        easing = larger(0.5 * (LIMITS.end - t), _LAST_STEP * self.wanted_dt)
        reached = smaller(t + smaller(self.wanted_dt, easing), self.stop)
        program.assign((self.reached, reached), (dt, reached - t))
        for weights, fraction, found in zip(
            _TABLEAU.a_lower, _TABLEAU.c, self.slopes[1:], strict=True
        ):
            # The newest slope is added last, as it is the one to wait for.
            point = self.y
            for weight, slope in zip(weights, self.slopes, strict=False):
                point = point + slope * (dt * weight)
            clock = smaller(t + dt * fraction, self.stop - self.model.hair(self.stop))
            proposed = [(self.proposal, point)] if found is self.slopes[-1] else []
            self.model.find_slope(clock, point, found, *proposed)

    def _judge_step(self) -> None:
        """Accept the step or not, and size the next. Everything waits for this, so it is rough."""
        unit = _TABLEAU.b_error[0]
        errors = sum(k * (w / unit) for k, w in zip(self.slopes, _TABLEAU.b_error, strict=True))
        scale = self.dt * self.dt * (unit**2 / len(self.y) / (LIMITS.rtol * LIMITS.rtol))
        mean_square = _sum_of_squares(errors * self._weights(self.proposal)) * scale
        accepted = self.running & (mean_square < 1)
        log_error = rough_log2(mean_square)
        # The factor is exp(x), taken as (1 + x / 4) ** 4 and kept between 0.2 and 10.
        gain = math.log(2) / (2 * _ORDER) / 4
        root = 1 + math.log(_SAFETY) / 4 + self.last_log_error * (gain * _PROPORTIONAL)
        root = clamp(root - log_error * (gain * (_PROPORTIONAL + _INTEGRAL)), 0.67, 1.78)
        wanted = smaller(LIMITS.max_step, self.dt * (root * root) * (root * root))
        # A step cut short by a jump says little about the next.
        cut_short = accepted & (self.reached >= self.stop)
        remembered = where(accepted & ~cut_short, larger(log_error, -26), self.last_log_error)
        self.program.assign(
            (self.wanted_dt, where(cut_short, larger(wanted, self.wanted_dt), wanted)),
            (self.accepted, accepted),
            (self.last_log_error, remembered),
        )

    def _save_passed_times(self) -> None:
        """Interpolate. A time at the very end of a step is left to the next, beyond any jump."""
        program = self.program
        due = self.accepted & (self.next_time < self.reached) & (self.row < LIMITS.times - 1)
        with program.while_any(due):
            fraction = (self.next_time - self.t) / self.dt
            (change,) = lower(_interpolate, fraction, self.slopes)
            program.assign(
                (self.model.point, self.y + change * self.dt), (self.model.clock, self.next_time)
            )
            self._save(due)
            row = self.row + due
            program.assign((self.row, row), (self.next_time, read("times", row)))
            self._count_work()

    def _save(self, wanted: Expression) -> None:
        program = self.program
        fault, *values = self.observed
        program.call("observe", self.observed)
        place = (self.draw * LIMITS.times + self.row) * len(values)
        program.write("out", where(wanted, place, -1), values)
        first_fault = where(wanted & ~self.first_fault, fault, self.first_fault)
        program.assign((self.first_fault, first_fault))

    def _move_on(self) -> None:
        program, accepted = self.program, self.accepted
        t = where(accepted, self.reached, self.t)
        unfinished = self.running & (t < LIMITS.end)
        moving = self.wanted_dt >= 4 * _EPS * larger(abs(t), 1e-3 * (LIMITS.end - LIMITS.start))
        # A step that ends at a stop is not counted.
        segment = self.model.segment if self.model.has_stops else 0
        exhausted = (self.steps + 1 >= LIMITS.max_steps + segment) | (segment >= MOST_STOPS)
        failure = where(moving, exhausted * Status.TOO_MANY_STEPS, Status.STEP_TOO_SMALL)
        program.assign(
            (self.t, t),
            (self.y, _chosen(accepted, self.proposal, self.y)),
            (self.slopes[0], _chosen(accepted, self.slopes[-1], self.slopes[0])),
            (self.steps, self.steps + self.running),
            (self.unwatched_steps, self.unwatched_steps + 1),
            (self.status, where(unfinished, failure, self.status)),
            (self.running, unfinished & ~failure),
        )
        if self.model.has_stops:
            self._cross_jumps()

    def _cross_jumps(self) -> None:
        program, model, first, spare = self.program, self.model, self.slopes[0], self.slopes[1]
        program.assign((self.landed, self.accepted & (self.t >= self.stop)))
        with program.if_any(self.landed):
            since = where(self.landed, self.t, model.since)
            program.assign((model.segment, model.segment + self.landed), (model.since, since))
            program.call("segment")
            model.find_slope(self.t + model.hair(self.t), self.y, spare)
            unwatched = where(self.landed, STEPS_BETWEEN_LOOKS, self.unwatched_steps)
            program.assign(
                (first, _chosen(self.landed, spare, first)), (self.unwatched_steps, unwatched)
            )

    def _finish_block(self) -> None:
        program = self.program
        program.assign((self.model.point, self.y), (self.model.clock, self.t))
        self._save(~self.status)
        program.call("watch")
        program.assign((self.status, where(self.status, self.status, self.first_fault)))
        outcome, atol, watched = program.variables(4), self.model.atol, self.watched
        depth = lower(watched.deepest, self.watch.depth, atol)[0][()] if watched else math.inf
        program.assign((outcome, [self.status, self.steps, depth, atol]))
        program.write("outcome", 4 * self.draw, outcome)
        program.assign((self.solved, self.solved + program.width))


def _interpolate(fraction: Any, slopes: Any) -> Any:
    """The change over a `fraction` of a step of unit length."""
    curve = diffrax.Tsit5.interpolation_cls(t0=0.0, t1=1.0, y0=0.0, y1=None, k=slopes)
    return curve.evaluate(fraction)


def _sum_of_squares(values: Sequence[Expression]) -> Expression:
    return combine(operator.add, [value * value for value in values])


def _chosen(condition: Expression, new: Any, old: Any) -> list[Expression]:
    return [where(condition, a, b) for a, b in zip(new, old, strict=True)]
