"""An adaptive solver around a model's routines, with a step size and a status for each lane.

A block of draws, one to a lane, advances until its last lane ends. Lanes only ever wait for each
other: every value is computed from its own lane alone, so no result depends on its neighbours.
"""

import math
import sys
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp

from ..._base.status import Status
from ..._tracing.timeline import MOST_STOPS
from ..peaks import FRACTIONS, after_step
from ..tolerances import SAMPLED_AT, seed_size
from ..troughs import STEPS_BETWEEN_LOOKS, Watch, Watched
from .buffers import BUFFERS
from .compiler.build import Written
from .compiler.elementary import rough_log2
from .compiler.expressions import (
    Expression,
    apply,
    as_expression,
    clamp,
    combine,
    joined,
    larger,
    read,
    smaller,
    stack,
    where,
)
from .compiler.lowering import Source, lower
from .compiler.program import Program, lane
from .explicit import Explicit
from .rosenbrock import Rosenbrock
from .routines import Routines
from .tableaus import TSIT5, dop853

_EPS = sys.float_info.epsilon

# A PI controller, because epidemic models are often limited by stability.
_SAFETY, _PROPORTIONAL, _INTEGRAL = 0.95, 0.2, 0.8

_LAST_STEP = 0.3
"""The longest last step, as a share of what the controller would allow."""

_STEPS_BETWEEN_TESTS, _STIFF_TESTS = 32, 3


class Design(NamedTuple):
    """All that an integrator's code depends on, besides the model's equations."""

    method: Literal["tsit5", "dop853", "rodas4"]
    values: int
    """The length of the state without any tangent."""
    compartments: int
    watched: Watched | None
    peaks: int


def write_integrator(source: Source, width: int, design: Design) -> Written:
    return Integrator(source, width, design).written()


def _after_step(highest: jax.Array, values: jax.Array, times: jax.Array) -> jax.Array:
    """`highest` and `times` have a row of values and any of tangents; `values` has them in turn."""
    rows = zip(highest, jnp.split(values, len(highest), axis=1), times, strict=True)
    point, *tangent = ((each.reshape(2, -1), found, *ends) for each, found, ends in rows)
    found = jax.jvp(after_step, point, tangent[0]) if tangent else [after_step(*point)]
    return jnp.stack([each.ravel() for each in found])


class Integrator:
    """Each call of its program takes a bounded number of steps, and the next resumes.

    It has finished when the variable `solved` reaches the number of draws.
    """

    keeps_points = False

    def __init__(self, source: Source, width: int, design: Design) -> None:
        self.program = program = Program(width, BUFFERS)
        self.model = model = Routines(source, program)
        self.design, self.limits = design, model.limits
        self.solved, self.steps_left_in_call, self.draw, self.row = program.variables(4)
        self.status, self.steps, self.running, self.first_fault = program.variables(4)
        # The step from `t` by `dt` to `reached`. No step passes the next stop or the end.
        self.t, self.dt, self.reached, self.next_time = program.variables(4)
        self.wanted_dt, self.last_log_error, self.accepted, self.landed = program.variables(4)
        self.floor, self.unwatched_steps, self.untested_steps, self.stiff_tests = program.variables(
            4
        )
        self.y, self.point = program.variables(2, model.size)
        self.observed = program.variables(1 + model.recorded)
        self.method: Any
        if design.method == "rodas4":
            self.method = Rosenbrock(model, self.y, self.dt, self.clock_at)
        else:
            tableau = TSIT5 if design.method == "tsit5" else dop853()
            self.method = Explicit(
                model, tableau, self.y, self.dt, self.clock_at, self.keeps_points
            )
        self.last_delay = program.variables()
        self.sizes = lower(design.watched.sizes, self.y) if design.watched else self.y[:0]
        self.watch = Watch(*program.variables(len(Watch._fields), len(self.sizes)))

    def written(self) -> Written:
        program = self.program
        with program.routine("watch"):
            self._watch_for_troughs()
        with program.routine("main"):
            program.assign((self.steps_left_in_call, self.limits.steps_per_call))
            self.main()
        facts = {
            "solved": self.solved,
            "t": self.t,
            "y": self.y[0],
            "table_rows": self.model.table_rows,
        }
        return program, facts | {
            "table_width": self.model.table_width,
            "work": program.assembly.work,
        }

    def main(self, may_go_on: Any = True) -> None:
        program, has_work = self.program, self.solved < self.limits.draws
        with program.while_any((self.steps_left_in_call > 0) & has_work & may_go_on):
            with program.if_all(~self.running):
                self._start_block()
            self._try_step()
            self._judge_step()
            self.note_step()
            self._save_passed_times()
            if self.design.peaks:
                self._follow_peaks()
            self._move_on()
            with program.if_any(self.running & self._is_due_a_look):
                program.call("watch")
            with program.if_all(~self.running):
                self._finish_block()
            self.count_work()

    def clock_at(self, fraction: float) -> Expression:
        model = self.model
        return model.within(self.t + self.dt * fraction) if fraction else model.beyond(self.t)

    def count_work(self) -> None:
        self.program.assign((self.steps_left_in_call, self.steps_left_in_call - 1))

    def note_step(self) -> None:
        """Now and then, see whether stability keeps the steps too short to reach the end."""
        if self.method.is_implicit:
            return
        program, limits = self.program, self.limits
        program.assign((self.untested_steps, self.untested_steps + 1))
        with program.if_all(self.untested_steps >= _STEPS_BETWEEN_TESTS):
            is_far = limits.end - self.t > limits.patience * self.dt
            is_stiff = is_far & self.method.is_held_back(self._norm)
            tests = where(is_stiff, self.stiff_tests + 1, 0)
            # Counted as all the steps that it may take, which ends it.
            steps = where(self.running & (tests >= _STIFF_TESTS), math.inf, self.steps)
            program.assign((self.stiff_tests, tests), (self.steps, steps), (self.untested_steps, 0))

    def _start_block(self) -> None:
        program, model, limits, fault = self.program, self.model, self.limits, self.observed[0]
        with program.if_all(~self.solved):
            program.call("tabulate")
        # Spare lanes repeat the last draw, which costs no extra steps.
        program.assign((self.draw, read("order", self.solved + lane())))
        counters = model.segment, self.first_fault, self.steps, self.row, self.last_log_error
        program.fetch("varied", self.draw, model.varied, stride=limits.draws)
        program.assign(
            (stack([self.t, model.since, model.clock]), limits.start),
            (stack([*counters, self.unwatched_steps, self.untested_steps, self.stiff_tests]), 0),
            (self.last_delay, 0),
        )
        program.call("draw")
        program.assign((self.y, model.initial))
        self._choose_atol()
        program.call("segment")
        program.call("observe", self.observed, self.y)
        program.assign((model.clock, self.clock_at(0)))
        program.call("rhs", self.method.slopes[0], self.y)
        if self.design.watched:
            program.assign(*zip(self.watch, lower(Watch.start, self.sizes), strict=True))
        program.assign(
            (self.status, fault),
            (self.running, ~fault & (self.t < limits.end)),
            (self.wanted_dt, self._first_dt()),
            (self.next_time, read("times", 0)),
        )

    def _choose_atol(self) -> None:
        """As `absolute_tolerance` does: meet the initial state with the rates of every segment."""
        program, model, limits, slopes = self.program, self.model, self.limits, self.method.slopes
        people, inflow, change = (x[: self.design.compartments] for x in (self.y, *slopes[:2]))
        people = people if model.amounts is None else model.amounts
        matters = program.kept(limits.per_seed & combine("or", ~people), (inflow, 0))
        ahead = matters & (model.since < limits.end) & (model.segment < MOST_STOPS)
        with program.while_any(ahead):
            program.call("segment")
            program.assign((model.clock, model.since + SAMPLED_AT * (model.stop - model.since)))
            program.call("rhs", slopes[1], self.y)
            program.assign((inflow, where(ahead, larger(change, inflow), inflow)))
            program.assign((model.since, model.stop), (model.segment, model.segment + ahead))
        atol = limits.atol * where(limits.per_seed, lower(seed_size, people, inflow), 1)
        program.assign(
            (model.atol, atol),
            (self.floor, atol / limits.rtol),
            (stack([model.since, model.clock]), limits.start),
            (model.segment, 0),
        )

    @property
    def _is_due_a_look(self) -> Expression:
        return ~self.running | (self.unwatched_steps >= STEPS_BETWEEN_LOOKS)

    def _watch_for_troughs(self) -> None:
        if self.design.watched:
            due = self.program.kept(self._is_due_a_look)
            seen = lower(
                Watch.seeing, self.watch, where(due, self.sizes, math.nan), self.model.atol
            )
            unwatched = where(due, 0, self.unwatched_steps)
            self.program.assign(
                *zip(self.watch, seen, strict=True), (self.unwatched_steps, unwatched)
            )

    def _norm(self, change: Expression, y: Expression | None = None) -> Expression:
        """The mean square, with each element over the error allowed in it at the proposal, or `y`.

        A tangent may err as much as its value may. One that is not finite must not stop the values.
        """
        count = self.design.values
        y = self.method.proposal if y is None else y
        sizes = self.floor + abs(y[:count])

        def squares(change: Expression, sizes: Expression) -> Expression:
            return combine("add", apply("square", change * apply("rough_reciprocal", sizes)))

        total = squares(change[:count], sizes)
        if len(y) > count:
            tangents = squares(change[count:], sizes + abs(y[count:]))
            total = where(tangents < math.inf, larger(tangents, total), total)
        return total * (1 / count / (self.limits.rtol * self.limits.rtol))

    def _first_dt(self) -> Expression:
        """A twentieth of the time in which the state would change by its own size."""
        ratio = self._norm(self.y, self.y) / self._norm(self.method.slopes[0], self.y)
        span = self.limits.end - self.limits.start
        dt = clamp(0.05 * apply("sqrt", ratio), 1e-9 * span, 1e-3 * span)
        return larger(smaller(dt, self.limits.max_step), 16 * _EPS * abs(self.t))

    @property
    def _furthest(self) -> Expression:
        """Where the step must end. A method that cannot interpolate steps on every output time."""
        if self.method.interpolates:
            return self.model.stop
        ahead = where(self.next_time > self.t, self.next_time, read("times", self.row + 1))
        return smaller(ahead, self.model.stop)

    def _try_step(self) -> None:
        # Errors in fast-decaying states are forgotten within a step or two, so the final state's
        # is mostly that of the last steps. Shortening those is the cheapest accuracy there is.
        easing = larger(0.5 * (self.limits.end - self.t), _LAST_STEP * self.wanted_dt)
        reached = smaller(self.t + smaller(self.wanted_dt, easing), self._furthest)
        self.program.assign((self.reached, reached), (self.dt, reached - self.t))
        self.method.attempt()

    def _judge_step(self) -> None:
        """Accept the step or not, and size the next. Everything waits for this, so it is rough."""
        mean_square = self.method.mean_square_error(self._norm)
        accepted = self.running & (mean_square < 1)
        log_error = rough_log2(mean_square)
        # The factor is exp(x), taken as (1 + x / 4) ** 4 and kept between 0.2 and 10.
        gain = math.log(2) / (2 * self.method.order) / 4
        root = 1 + math.log(_SAFETY) / 4 + self.last_log_error * (gain * _PROPORTIONAL)
        root = clamp(root - log_error * (gain * (_PROPORTIONAL + _INTEGRAL)), 0.67, 1.78)
        wanted = smaller(self.limits.max_step, self.dt * (root * root) * (root * root))
        # A step cut short by a jump says little about the next.
        cut_short = accepted & (self.reached >= self._furthest)
        remembered = where(accepted & ~cut_short, larger(log_error, -26), self.last_log_error)
        self.program.assign(
            (self.wanted_dt, where(cut_short, larger(wanted, self.wanted_dt), wanted)),
            (self.accepted, accepted),
            (self.last_log_error, remembered),
        )

    def _save_passed_times(self) -> None:
        """Interpolate. A time at the very end of a step is left to the next, beyond any jump."""
        program, method = self.program, self.method
        due = self.accepted & (self.next_time < self.reached) & (self.row < self.limits.times - 1)
        with program.while_any(due):
            point = method.interpolated((self.next_time - self.t) / self.dt)
            program.assign((self.point, point), (self.model.clock, self.next_time))
            self._save(due, self.point)
            row = self.row + due
            program.assign((self.row, row), (self.next_time, read("times", row)))
            self.count_work()

    def _follow_peaks(self) -> None:
        program, model, count = self.program, self.model, self.design.values
        has_tangents = model.size > count
        values = program.variables(len(FRACTIONS), self.design.peaks * (1 + has_tangents))
        # A peak at a stop moves with it.
        first, last = as_expression(0), as_expression(0)
        if model.delay is not None:
            first = where(self.t > model.since, 0, self.last_delay)
            last = where(self.reached < model.stop, 0, model.delay)
        pace = program.variables(1)
        for fraction, found in zip(FRACTIONS.tolist(), values, strict=True):
            program.assign(
                (self.point, self.method.interpolated(as_expression(fraction))),
                (model.clock, self.clock_at(fraction)),
                (pace, first + fraction * (last - first)),
            )
            program.call("peaked", found, self.point, pace)
        highest = self.method.proposal.reshape(-1, count)[:, -2 * self.design.peaks :]
        times = stack([stack([self.t, self.reached]), stack([first, last])])[: len(highest)]
        program.assign((highest, lower(_after_step, highest, values, times)))

    def place_of_row(self, wanted: Any) -> Expression:
        """In "out"; nowhere in a lane that is not `wanted`."""
        return where(wanted, (self.draw * self.limits.times + self.row) * self.model.recorded, -1)

    def _save(self, wanted: Expression, y: Expression) -> None:
        program, fault = self.program, self.observed[0]
        program.call("observe", self.observed, y)
        program.write("out", self.place_of_row(wanted), self.observed[1:])
        first_fault = where(wanted & ~self.first_fault, fault, self.first_fault)
        program.assign((self.first_fault, first_fault))

    def _move_on(self) -> None:
        program, accepted, limits = self.program, self.accepted, self.limits
        t = where(accepted, self.reached, self.t)
        unfinished = self.running & (t < limits.end)
        moving = self.wanted_dt >= 4 * _EPS * larger(abs(t), 1e-3 * (limits.end - limits.start))
        # A step that ends at a stop is not counted.
        segment = self.model.segment if self.model.has_stops else as_expression(0)
        exhausted = (self.steps + 1 >= limits.max_steps + segment) | (segment >= MOST_STOPS)
        failure = where(moving, exhausted * Status.TOO_MANY_STEPS, Status.STEP_TOO_SMALL)
        program.assign(
            (self.t, t),
            (self.y, where(accepted, self.method.proposal, self.y)),
            *self.method.moved_on(accepted),
            (self.steps, self.steps + self.running),
            (self.unwatched_steps, self.unwatched_steps + 1),
            (self.status, where(unfinished, failure, self.status)),
            (self.running, unfinished & ~failure),
        )
        if self.model.has_stops:
            self._cross_jumps()

    def _cross_jumps(self) -> None:
        program, model = self.program, self.model
        program.assign((self.landed, self.accepted & (self.t >= model.stop)))
        with program.if_any(self.landed):
            if model.delay is not None:
                # A jump that comes later leaves the old rates to act for that much longer.
                slope = program.variables(model.size)
                delay = program.kept(
                    apply("copy", model.delay), (model.clock, model.within(self.t))
                )
                self._add_to_tangent(delay, slope)
            if model.has_pulses:
                program.assign((model.clock, self.t))
                program.call("pulsed", self.point, self.y)
                program.assign((self.y, where(self.landed, self.point, self.y)))
            program.assign(
                (model.segment, model.segment + self.landed),
                (model.since, where(self.landed, self.t, model.since)),
                (
                    self.unwatched_steps,
                    where(self.landed, STEPS_BETWEEN_LOOKS, self.unwatched_steps),
                ),
            )
            program.call("segment")
            if model.delay is not None:
                program.assign(
                    (model.clock, self.clock_at(0)),
                    (self.last_delay, where(self.landed, delay, self.last_delay)),
                )
                self._add_to_tangent(-delay, slope)
            self.method.restart(self.landed)

    def _add_to_tangent(self, delay: Expression, slope: Expression) -> None:
        """What dy/dt does in that time, in the lanes that have landed. `slope` is scratch."""
        tangent = self.y[self.design.values :]
        self.program.call("rhs", slope, self.y)
        moved = tangent + slope[: len(tangent)] * delay
        self.program.assign((tangent, where(self.landed & delay, moved, tangent)))

    def _finish_block(self) -> None:
        program, atol, watched = self.program, self.model.atol, self.design.watched
        program.assign((self.model.clock, self.t))
        self._save(~self.status, self.y)
        program.call("watch")
        program.assign((self.status, where(self.status, self.status, self.first_fault)))
        # A long implicit step damps even a growing mode, so what has sunk may never be seen again.
        lows = self.watch.low if self.method.is_implicit else self.watch.depth
        depth = lower(watched.deepest, lows, atol) if watched else math.inf
        outcome = program.variables(4)
        program.assign((outcome, joined([self.status, self.steps, depth, atol])))
        program.write("outcome", 4 * self.draw, outcome)
        program.assign((self.solved, self.solved + program.width))
