"""Tsit5 around a lowered problem, with a step size and a status for each lane.

A block of draws, one to a lane, advances until its last lane ends. Lanes only ever wait for each
other: every value is computed from its own lane alone, so no result depends on its neighbours.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import diffrax
import numpy as np

from .._base.status import Status
from .elementary import rough_log2
from .expressions import (
    Expression,
    apply,
    clamp,
    combine,
    invariants,
    larger,
    read,
    smaller,
    substitute,
    uniform,
    walk,
    where,
)
from .lowering import lower
from .problem import Problem
from .program import LANE, Program


class Limits(NamedTuple):
    """The numbers of one run, in the order of the buffer "limits"."""

    draws: Any
    times: Any
    start: Any
    end: Any
    rtol: Any
    atol: Any
    max_steps: Any
    steps_per_call: Any


_BUFFERS = ("limits", "fixed", "varied", "times", "out", "status")
_LIMITS = Limits(*(uniform("limits", at) for at in range(len(Limits._fields))))
_TABLEAU = diffrax.Tsit5.tableau
_EPS = float(np.finfo(float).eps)

# A PI controller, because epidemic models are often limited by stability.
_SAFETY, _PROPORTIONAL, _INTEGRAL, _ORDER = 0.9, 0.2, 0.6, 5


class Integrator:
    """Writes `program`. Each call of it takes a bounded number of steps, and the next resumes.

    It reads "varied" as (name, draw) and fills "out", (draw, time, recorded), and "status". It
    has finished when the variable `first_draw` has passed the last draw.
    """

    def __init__(self, problem: Problem, width: int) -> None:
        self.program = program = Program(width, _BUFFERS)
        self.first_draw, self.steps_left_in_call = program.variables(2)
        self.running, self.status, self.first_fault, self.steps, self.row = program.variables(5)
        # The step from `t` by `dt` to `reached`. No step passes `stop`, the next jump or the end.
        self.t, self.dt, self.reached, self.stop, self.next_time = program.variables(5)
        self.wanted_dt, self.last_log_error, self.accepted = program.variables(3)
        size = len(problem.y)
        self.y, self.proposal = program.variables(size), program.variables(size)
        self.slopes = [program.variables(size) for _ in _TABLEAU.b_sol]
        # Where the model's routines are evaluated, and what "observe" gives.
        (self.clock,), self.point = program.variables(1), program.variables(size)
        self.observed = program.variables(1 + len(problem.record))
        self.varied = program.variables(len(problem.varied))
        self.draw = self.first_draw + LANE

        self._define_model(problem)
        with program.routine("main"):
            program.assign((self.steps_left_in_call, _LIMITS.steps_per_call))
            with program.while_any((self.steps_left_in_call > 0) & (self.draw < _LIMITS.draws)):
                with program.if_all(~self.running):
                    self._start_block()
                self._try_step()
                self._save_passed_times()
                self._move_on()
                with program.if_all(~self.running):
                    self._finish_block()
                program.assign((self.steps_left_in_call, self.steps_left_in_call - 1))

    def _define_model(self, problem: Problem) -> None:
        """The routines "rhs" and "observe", and "segment" for what is constant between jumps."""
        program = self.program
        symbols = [problem.t, problem.atol, *problem.y, *problem.varied]
        places = [self.clock, _LIMITS.atol, *self.point, *self.varied]
        placed = dict(zip(symbols, places, strict=True))
        self.initial = substitute(problem.initial, placed)
        self.jumps = substitute(problem.jumps, placed)
        roots = substitute([*problem.rhs, *problem.fault, *problem.record], placed)
        # Whether a jump has passed cannot change within a segment, so schedules leave the loop.
        passed = {jump <= self.clock: jump <= self.t for jump in self.jumps}
        roots = substitute(roots, passed)
        constants = invariants(roots, [self.clock, *self.point])
        kept = program.variables(len(constants))
        roots = substitute(roots, dict(zip(constants, kept, strict=True)))
        self.operations_per_step = sum(1 for _ in walk(roots))
        stops = [where(jump > self.t, jump, math.inf) for jump in self.jumps]
        with program.routine("segment"):
            program.assign((kept, constants), (self.stop, combine(smaller, [*stops, _LIMITS.end])))
        with program.routine("rhs"):
            program.give(roots[: len(problem.y)])
        with program.routine("observe"):
            program.give(roots[len(problem.y) :])

    def _start_block(self) -> None:
        program, fault = self.program, self.observed[0]
        # Spare lanes repeat the last draw, so they cost no extra steps.
        column = smaller(self.draw, _LIMITS.draws - 1)
        values = [read("varied", row * _LIMITS.draws + column) for row in range(len(self.varied))]
        program.assign((self.varied, values), ([self.t, self.clock], [_LIMITS.start] * 2))
        program.call("segment")
        program.assign((self.y, self.initial), (self.point, self.initial))
        program.call("observe", self.observed)
        program.call("rhs", self.slopes[0])
        program.assign(
            (self.status, fault),
            (self.running, ~fault & (self.t < _LIMITS.end)),
            (self.wanted_dt, self._first_dt()),
            (self.next_time, read("times", 0)),
            ([self.first_fault, self.steps, self.row, self.last_log_error], [0] * 4),
        )

    def _first_dt(self) -> Expression:
        """A hundredth of the time in which the state would change by its own size."""
        scales = [_LIMITS.atol + _LIMITS.rtol * abs(y) for y in self.y]
        ratio = _mean_square(self.y / scales) / _mean_square(self.slopes[0] / scales)
        span = _LIMITS.end - _LIMITS.start
        dt = clamp(0.01 * apply("sqrt", ratio), 1e-9 * span, 1e-3 * span)
        return larger(dt, 16 * _EPS * abs(self.t))

    def _try_step(self) -> None:
        program, t, dt = self.program, self.t, self.dt
        reached = smaller(t + self.wanted_dt, self.stop)
        program.assign((self.reached, reached), (dt, reached - t))
        before_stop = self.stop - _hair(self.stop)
        for stage, (weights, fraction) in enumerate(zip(_TABLEAU.a_lower, _TABLEAU.c, strict=True)):
            # The newest slope is added last, as it is the one to wait for.
            point = self.y
            for weight, slope in zip(weights, self.slopes, strict=False):
                point = point + slope * (dt * weight)
            clock = smaller(t + dt * fraction, before_stop)
            program.assign((self.point, point), (self.clock, clock))
            program.call("rhs", self.slopes[stage + 1])
        self._judge_step()

    def _judge_step(self) -> None:
        errors = sum(slope * w for slope, w in zip(self.slopes, _TABLEAU.b_error, strict=True))
        scales = [
            _LIMITS.atol + _LIMITS.rtol * larger(abs(old), abs(new))
            for old, new in zip(self.y, self.point, strict=True)
        ]
        square = _mean_square(errors / scales) * (self.dt * self.dt)
        accepted = self.running & (square < 1)
        log_error = larger(0.5 * rough_log2(square), -30)
        steer = _PROPORTIONAL * self.last_log_error - (_PROPORTIONAL + _INTEGRAL) * log_error
        # (1 + x / 4) ** 4 stands in for exp(x), and these limits give factors of 0.2 and 10.
        root = 1 + clamp((math.log(_SAFETY) + steer * (math.log(2) / _ORDER)) * 0.25, -0.33, 0.78)
        wanted = self.dt * ((root * root) * (root * root))
        # A step cut short by a jump says little about the next.
        cut_short = accepted & (self.reached >= self.stop)
        self.program.assign(
            (self.accepted, accepted),
            (self.proposal, self.point),
            (self.wanted_dt, where(cut_short, larger(wanted, self.wanted_dt), wanted)),
            (self.last_log_error, where(accepted, log_error, self.last_log_error)),
        )

    def _save_passed_times(self) -> None:
        """Interpolate. A time at the very end of a step is left to the next, beyond any jump."""
        program = self.program
        due = self.accepted & (self.next_time < self.reached) & (self.row < _LIMITS.times - 1)
        with program.while_any(due):
            fraction = (self.next_time - self.t) / self.dt
            (change,) = lower(_interpolate, fraction, self.slopes)
            program.assign((self.point, self.y + change * self.dt), (self.clock, self.next_time))
            self._save(due)
            row = self.row + due
            program.assign((self.row, row), (self.next_time, read("times", row)))

    def _save(self, wanted: Expression) -> None:
        program = self.program
        fault, *values = self.observed
        program.call("observe", self.observed)
        place = (self.draw * _LIMITS.times + self.row) * len(values)
        program.write("out", where(wanted & (self.draw < _LIMITS.draws), place, -1), values)
        first_fault = where(wanted & ~self.first_fault, fault, self.first_fault)
        program.assign((self.first_fault, first_fault))

    def _move_on(self) -> None:
        program, accepted = self.program, self.accepted
        t = where(accepted, self.reached, self.t)
        unfinished = self.running & (t < _LIMITS.end)
        moving = self.wanted_dt >= 4 * _EPS * larger(abs(t), 1e-3 * (_LIMITS.end - _LIMITS.start))
        exhausted = self.steps + 1 >= _LIMITS.max_steps + len(self.jumps)
        failure = where(moving, exhausted * Status.TOO_MANY_STEPS, Status.STEP_TOO_SMALL)
        program.assign(
            (self.t, t),
            (self.y, _chosen(accepted, self.proposal, self.y)),
            (self.slopes[0], _chosen(accepted, self.slopes[-1], self.slopes[0])),
            (self.steps, self.steps + 1),
            (self.status, where(unfinished, failure, self.status)),
            (self.running, unfinished & ~failure),
        )
        if self.jumps:
            self._cross_jumps()

    def _cross_jumps(self) -> None:
        program, first, spare = self.program, self.slopes[0], self.slopes[1]
        landed = self.accepted & (self.t >= self.stop)
        with program.if_any(landed):
            # `landed` reads the old stop, which "segment" replaces.
            program.assign(
                (self.accepted, landed), (self.point, self.y), (self.clock, self.t + _hair(self.t))
            )
            program.call("segment")
            program.call("rhs", spare)
            program.assign((first, _chosen(self.accepted, spare, first)))

    def _finish_block(self) -> None:
        program = self.program
        program.assign((self.point, self.y), (self.clock, self.t))
        self._save(~self.status)
        program.assign((self.status, where(self.status, self.status, self.first_fault)))
        program.write("status", where(self.draw < _LIMITS.draws, self.draw, -1), [self.status])
        program.assign((self.first_draw, self.first_draw + program.width))


def _interpolate(fraction: Any, slopes: Any) -> Any:
    """The change over a `fraction` of a step of unit length."""
    curve = diffrax.Tsit5.interpolation_cls(t0=0.0, t1=1.0, y0=0.0, y1=None, k=slopes)
    return curve.evaluate(fraction)


def _hair(t: Expression) -> Expression:
    """Just enough to move `t` to one side of a jump."""
    return _EPS * abs(t) + 1e-300


def _mean_square(values: Sequence[Expression]) -> Expression:
    return combine(lambda a, b: a + b, [value * value for value in values]) * (1 / len(values))


def _chosen(condition: Expression, new: Any, old: Any) -> list[Expression]:
    return [where(condition, a, b) for a, b in zip(new, old, strict=True)]
