"""A lowered problem as routines of a program, with each part computed as seldom as it can be.

Stops cut time into segments. A part is computed once a run, once a draw, once a segment or at
every stage, according to what it depends on.
"""

import math
import sys
from collections.abc import Sequence
from typing import Any

from ..._tracing.timeline import MOST_STOPS
from .buffers import LIMITS
from .compiler.expressions import (
    Expression,
    combine,
    dependants,
    invariants,
    read,
    smaller,
    substitute,
    walk,
    where,
)
from .compiler.program import Program
from .compiler.sums import collect
from .lowered_model import LoweredModel

_MOST_INLINED = 250
"""A right-hand side of more operations is called, instead of being written out for each stage."""

_COST_OF_READ = 20
_EPS = sys.float_info.epsilon


class Routines:
    """Defines these in `program`:

    - "tabulate", to call once, first; it needs `table_rows` times `table_width` of "segments";
    - "draw", to call when `varied` changes;
    - "segment", to call for number `segment`, begun at `since`; it sets `stop` to its end;
    - "rhs" and "observe", which give the slope, and the fault and outputs, at `clock` and `point`.
    """

    def __init__(self, lowered: LoweredModel, program: Program) -> None:
        self._program, size = program, len(lowered.y)
        self.since, self.segment, self.stop, self.clock, self.atol = program.variables(5)
        self.point, self.varied = program.variables(size), program.variables(len(lowered.varied))
        self._arguments = [self.clock, *self.point]
        symbols = [lowered.t, *lowered.y, *lowered.varied, lowered.atol]
        placed = dict(zip(symbols, [*self._arguments, *self.varied, self.atol], strict=True))
        self.initial = substitute(lowered.initial, placed)
        self.jumps = substitute(lowered.jumps, placed)

        roots = substitute([*lowered.rhs, *lowered.fault, *lowered.record], placed)
        # Whether a jump has passed cannot change within a segment, so schedules leave the steps.
        roots = substitute(roots, {jump <= self.clock: jump <= self.since for jump in self.jumps})
        roots[:size] = collect(roots[:size], dependants(roots, self._arguments))
        ahead = [where(jump > self.since, jump, math.inf) for jump in self.jumps]
        ahead += substitute(lowered.stop[:1], placed | {lowered.t: self.since})
        self.has_stops = bool(ahead)
        self._margin = lowered.stop[1] if lowered.stop else None
        roots = self._tabulated([*roots, combine(smaller, [*ahead, LIMITS.end])])
        with program.routine("draw"):
            roots = self._hoisted(roots, [self.since, self.segment, self.atol, *self._arguments])
        with program.routine("segment"):
            program.assign((self.stop, roots.pop()))
            roots = self._hoisted(roots, [self.atol, *self._arguments])
        self._rhs = roots[:size]
        self._inlined = _operations(self._rhs) <= _MOST_INLINED
        with program.routine("rhs"):
            program.give(self._rhs)
        with program.routine("observe"):
            program.give(roots[size:])

    def hair(self, t: Expression) -> Expression:
        """Just enough to move `t` to one side of a stop. A listed jump is known exactly."""
        return _EPS * abs(t) + 1e-300 if self._margin is None else self._margin

    def find_slope(self, clock: Any, point: Any, slope: Any, *others: tuple[Any, Any]) -> None:
        """Set the variables `slope` to the right-hand side, along with `others` assignments."""
        if self._inlined:
            here = dict(zip(self._arguments, [clock, *point], strict=True))
            self._program.assign(*others, (slope, substitute(self._rhs, here)))
        else:
            self._program.assign(*others, (self._arguments, [clock, *point]))
            self._program.call("rhs", slope)

    def _hoisted(self, roots: list[Expression], leaves: Sequence[Expression]) -> list[Expression]:
        """Compute here what depends on none of `leaves`, and give `roots` in terms of that."""
        parts = invariants(roots, leaves)
        kept = self._program.variables(len(parts))
        self._program.assign((kept, parts))
        return substitute(roots, dict(zip(parts, kept, strict=True)))

    def _tabulated(self, roots: list[Expression]) -> list[Expression]:
        """Search long schedules once for all draws, if they share their jumps.

        The last of `roots` is the end of the segment.
        """
        program, stop = self._program, roots[-1]
        timed = dependants(roots, [self.since])
        shared = [
            p for p in invariants(roots, [*self.varied, self.atol, *self._arguments]) if p in timed
        ]
        if stop not in shared or _operations(shared) < _COST_OF_READ * len(shared):
            shared = []
        self.table_width, start = len(shared), self.segment * len(shared)
        (self.table_rows,) = program.variables(1)
        with program.routine("tabulate"):
            if shared:
                row = program.variables(len(shared))
                program.assign((self.since, LIMITS.start))
                # The end has a row too. Rows that do not fit are counted, and not written.
                with program.while_any(~self.table_rows):
                    program.assign((row, shared))
                    program.write("segments", start, row)
                    is_last = (self.since >= LIMITS.end) | (self.segment > MOST_STOPS)
                    program.assign(
                        (self.table_rows, is_last * (self.segment + 1)),
                        (self.since, row[shared.index(stop)]),
                        (self.segment, self.segment + 1),
                    )
        return substitute(roots, {p: read("segments", start + at) for at, p in enumerate(shared)})


def _operations(roots: Sequence[Expression]) -> int:
    return sum(bool(part.operands) for part in walk(roots))
