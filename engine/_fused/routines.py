"""A lowered problem as routines of a program, with each part computed as seldom as it can be.

Jumps cut time into segments. A part is computed once a run, once a draw, once a segment or at
every stage, according to what it depends on.
"""

import math
from collections.abc import Sequence
from typing import Any

from .buffers import LIMITS
from .expressions import (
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
from .problem import Problem
from .program import Program
from .sums import collect

_MOST_INLINED = 250
"""A right-hand side of more operations is called, instead of being written out for each stage."""

_COST_OF_READ = 20


class Routines:
    """Defines these in `program`:

    - "tabulate", to call once, first;
    - "draw", to call when `varied` changes;
    - "segment", to call when `t` enters the segment numbered `segment`; it sets `stop` to its end;
    - "rhs" and "observe", which give the slope, and the fault and outputs, at `clock` and `point`.
    """

    def __init__(self, problem: Problem, program: Program) -> None:
        self._program, size = program, len(problem.y)
        self.t, self.segment, self.stop, self.clock = program.variables(4)
        self.point, self.varied = program.variables(size), program.variables(len(problem.varied))
        self._arguments = [self.clock, *self.point]
        symbols = [problem.t, *problem.y, *problem.varied]
        placed = dict(zip(symbols, [*self._arguments, *self.varied], strict=True))
        self.initial = substitute(problem.initial, placed)
        self.jumps = substitute(problem.jumps, placed)

        roots = substitute([*problem.rhs, *problem.fault, *problem.record], placed)
        # Whether a jump has passed cannot change within a segment, so schedules leave the steps.
        roots = substitute(roots, {jump <= self.clock: jump <= self.t for jump in self.jumps})
        roots[:size] = collect(roots[:size], dependants(roots, self._arguments))
        ahead = [where(jump > self.t, jump, math.inf) for jump in self.jumps]
        roots = self._tabulated([*roots, combine(smaller, [*ahead, LIMITS.end])])
        with program.routine("draw"):
            roots = self._hoisted(roots, [self.t, self.segment, *self._arguments])
        with program.routine("segment"):
            program.assign((self.stop, roots.pop()))
            roots = self._hoisted(roots, self._arguments)
        self._rhs = roots[:size]
        self._inlined = _operations(self._rhs) <= _MOST_INLINED
        with program.routine("rhs"):
            program.give(self._rhs)
        with program.routine("observe"):
            program.give(roots[size:])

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
        timed = dependants(roots, [self.t])
        shared = [p for p in invariants(roots, [*self.varied, *self._arguments]) if p in timed]
        if stop not in shared or _operations(shared) < _COST_OF_READ * len(shared):
            shared = []
        # The start and the end each add one.
        segments = len(self.jumps) + 2
        self.table_size, start = segments * len(shared), self.segment * len(shared)
        with program.routine("tabulate"):
            if shared:
                row = program.variables(len(shared))
                program.assign((self.t, LIMITS.start))
                with program.while_any(self.segment < segments):
                    program.assign((row, shared))
                    program.write("segments", start, row)
                    program.assign(
                        (self.t, row[shared.index(stop)]), (self.segment, self.segment + 1)
                    )
        return substitute(roots, {p: read("segments", start + at) for at, p in enumerate(shared)})


def _operations(roots: Sequence[Expression]) -> int:
    return sum(bool(part.operands) for part in walk(roots))
