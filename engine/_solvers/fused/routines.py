"""A model's functions as routines of a program, with each part computed as seldom as it can be.

Stops cut time into segments. A part is computed once a run, once a draw, once a segment or at
every stage, according to what it depends on.
"""

import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._tracing.timeline import MOST_STOPS
from .buffers import Limits
from .compiler.build import uniforms_like
from .compiler.expressions import (
    Expression,
    dependants,
    invariants,
    joined,
    larger,
    operation_count,
    read,
    smaller,
    split_like,
    substitute,
)
from .compiler.lowering import Source
from .compiler.program import Program
from .compiler.sums import collect
from .elimination import Linearisation
from .equations import Given

Parts = dict[str, Expression]

_MOST_INLINED = 250
"""A right-hand side of more operations is called, instead of being written out for each stage."""

_COST_OF_READ = 20
_EPS = sys.float_info.epsilon


class Functions:
    """Routines of the variable `clock`, and of the state and the vector that a call gives them."""

    def __init__(self, program: Program, size: int, vector: int) -> None:
        self.program, self.size = program, size
        self.clock, self._spare = program.variables(), program.variables(size)
        self._state = program.parameters(size)[0]
        self._vector = program.parameters(vector)[1]
        self._arguments = [self.clock, self._state, self._vector]
        self._inlined: Expression | None = None

    def find_slope(
        self, slope: Expression, clock: Any, point: Expression, home: Any = None
    ) -> None:
        """Set the variables `slope` to dy/dt at `point`, and the variables `home` to that point."""
        if self._inlined is None:
            home = self._spare if home is None else home
            self.program.assign((self.clock, clock), (home, point))
            self.program.call("rhs", slope, home)
        else:
            change = substitute(self._inlined, (self.clock, clock), (self._state, point))
            self.program.assign(*([] if home is None else [(home, point)]), (slope, change))

    def _collected(self, parts: Parts) -> Parts:
        sums = {name: parts[name] for name in ("rhs", "pull_rhs") if name in parts}
        return parts | {n: collect(s, dependants(s, self._arguments)) for n, s in sums.items()}

    def _hoisted(self, routine: str, parts: Parts, moving: Sequence[Expression]) -> Parts:
        """`routine` computes what depends neither on `moving` nor on the arguments."""
        with self.program.routine(routine):
            return _jointly(parts, self.program.hoisted, [*moving, *self._arguments])

    def _define(self, parts: Parts) -> None:
        for name, values in parts.items():
            with self.program.routine(name):
                self.program.give(values)
        if operation_count(parts["rhs"]) <= _MOST_INLINED:
            self._inlined = parts["rhs"]


class Routines(Functions):
    """Defines these in `program`:

    - "tabulate", to call once, first; it needs `table_rows` times `table_width` of "segments";
    - "draw", to call when `varied` changes; it sets `initial`;
    - "segment", to call for number `segment`, begun at `since`; it sets `stop` and `delay`;
    - "observe", which gives the fault and then the outputs;
    - "pulsed" and "peaked", if the model has pulses or its peaks are wanted;
    - "rhs", and any "pull_..." of `equations`; or "linearise", as `Linearisation` has it.
    """

    def __init__(self, source: Source, program: Program) -> None:
        (blanks,) = source.blanks
        super().__init__(program, blanks.y.size, blanks.vector.size)
        self.limits = Limits.in_program()
        self.since, self.segment, self.atol = program.variables(3)
        self.varied = program.variables(blanks.varied.size)
        fixed = uniforms_like(blanks.fixed, "fixed")
        given = self.since, self._state, self.varied, self.atol, self._vector, self.limits.end
        parts = source(Given(self.clock, *given, fixed))
        self.recorded, self.has_stops = parts["record"].size, "stop" in parts
        parts["observe"] = joined([parts.pop("fault"), parts.pop("record")])
        if self.has_stops:
            # Whether a jump has passed cannot change in a segment, so schedules leave the steps.
            jumps = parts.pop("jumps")
            parts = _jointly(parts, substitute, (jumps <= self.clock, jumps <= self.since))
        parts = self._collected(parts)
        if "linear" in parts:
            self.linearisation = Linearisation(parts.pop("linear"), self._vector[: self.size + 1])
            parts["linearise"] = joined([parts["rhs"], self.linearisation.values])
        parts = self._tabulated({"stop": self.limits.end} | parts)
        parts = self._hoisted("draw", parts, [self.since, self.segment, self.atol])
        self.initial, self._margin = parts.pop("initial"), parts.pop("margin", None)
        self.amounts, self.has_pulses = parts.pop("amounts", None), "pulsed" in parts
        parts = self._hoisted("segment", parts, [self.atol])
        self.stop, self.delay = parts.pop("stop"), parts.pop("delay", None)
        self.moves_stops = self.delay is not None or "pull_stop" in parts
        self._define(parts)

    def within(self, t: Expression) -> Expression:
        """`t`, kept short of the segment's end."""
        return smaller(t, self.stop - self._hair(self.stop))

    def beyond(self, t: Expression) -> Expression:
        """`t`, kept past the segment's beginning."""
        return larger(t, self.since + self._hair(self.since)) if self.has_stops else t

    def _hair(self, t: Expression) -> Expression:
        """Just enough to move `t` to one side of a stop. A listed jump is known exactly."""
        return _EPS * abs(t) + 1e-300 if self._margin is None else self._margin

    def _tabulated(self, parts: Parts) -> Parts:
        """Search long schedules once for all draws, if they share their jumps."""
        program, limits, roots = self.program, self.limits, joined(parts.values())
        shared = invariants(roots, [self.varied, self.atol, *self._arguments])
        shared = shared[dependants(roots, [self.since])[shared.ids]]
        is_stop = shared.ids == parts["stop"].ids
        if not is_stop.any() or operation_count(shared) < _COST_OF_READ * len(shared):
            shared = shared[:0]
        self.table_width, start = len(shared), self.segment * len(shared)
        self.table_rows = program.variables()
        with program.routine("tabulate"):
            if shared.size:
                row = program.variables(len(shared))
                program.assign((self.since, limits.start))
                # The end has a row too. Rows that do not fit are counted, and not written.
                with program.while_any(~self.table_rows):
                    program.assign((row, shared))
                    program.write("segments", start, row)
                    is_last = (self.since >= limits.end) | (self.segment > MOST_STOPS)
                    program.assign(
                        (self.table_rows, is_last * (self.segment + 1)),
                        (self.since, row[is_stop][0]),
                        (self.segment, self.segment + 1),
                    )
        if not shared.size:
            return parts
        return _jointly(
            parts, substitute, (shared, read("segments", start + np.arange(len(shared))))
        )


def _jointly(parts: Parts, change: Callable[..., Expression], *arguments: Any) -> Parts:
    """One pass over all of them, which then go on sharing what they have in common."""
    changed = change(joined(parts.values()), *arguments)
    return dict(zip(parts, split_like(changed, parts.values()), strict=True))
