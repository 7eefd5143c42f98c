"""A sparse Jacobian, and the steps of Gaussian elimination that keep it sparse.

Rows are not exchanged, so that every lane takes the same steps. The matrices of compartmental
models are close to diagonally dominant, and a poor pivot shows as an error that rejects the step.
"""

import heapq
import math
from collections.abc import Iterator

import numpy as np

from .compiler.expressions import Expression, as_expression, joined, substitute, where
from .compiler.nodes import Unsupported, open_nodes
from .compiler.program import Program
from .compiler.sums import sparse_matrix

_MOST_STEPS = 4_000_000
_ZERO, _DIVIDE = -2, -1


class Linearisation:
    """Of `linear`, the change of dy/dt for a `direction` in the state and then in the time.

    Attributes:
        values: The derivative by the time; then the entries of minus the Jacobian, with room for
            those that elimination fills in. The first of them are the diagonal.
        unknowns: The states, and then the sums that `sparse_matrix` keeps whole.
    """

    def __init__(self, linear: Expression, direction: Expression) -> None:
        by_state, by_time = direction[:-1], direction[-1]
        terms, sums = sparse_matrix(substitute(linear, (by_time, 0)), by_state)
        self.unknowns = len(by_state) + len(sums)
        column = np.full(open_nodes().size, -1)
        column[joined([by_state, sums]).ids] = np.arange(self.unknowns)
        is_entry = column[terms.factors.ids] >= 0
        places = terms.rows[is_entry].tolist(), column[terms.factors.ids[is_entry]].tolist()
        pairs = list(zip(*places, strict=True))
        self._entries = {(at, at): at for at in range(self.unknowns)}
        filled = [self._entry(*pair) for pair in pairs]
        self._pivots = list(_pivots(self.unknowns, pairs))
        self._factoring = np.array(list(self._factoring_steps()))
        entries = as_expression(np.zeros(len(self._entries)))
        entries.ids[filled] = (-terms.coefficients[is_entry]).ids
        values = joined([substitute(linear, (by_state, 0), (by_time, 1)), entries])
        # The slope of a root at 0 is infinite, and a step is better without it.
        self.values = where(abs(values) < math.inf, values, 0)

    def factor(self, program: Program, entries: Expression) -> None:
        """Replace the matrix in the variables `entries` by its LU factors."""
        program.in_turn(joined([entries, program.variables(), 0])[self._factoring])

    def solve(self, program: Program, entries: Expression, vector: Expression) -> None:
        """Replace the variables `vector` by the solution, given the factors."""
        first, entry = len(entries), self._entries
        steps = [
            (first + row, first + row, entry[row, pivot], first + pivot)
            for pivot, below, _ in self._pivots
            for row in below
        ]
        for pivot, _, beside in reversed(self._pivots):
            own = first + pivot
            steps += [(own, own, entry[pivot, column], first + column) for column in beside[::-1]]
            steps.append((own, _ZERO, own, pivot))
        program.in_turn(joined([entries, vector, program.variables(), 0])[np.array(steps)])

    def _factoring_steps(self) -> Iterator[tuple[int, int, int, int]]:
        """For `Program.in_turn`. A pivot is left as minus its reciprocal."""
        for pivot, below, beside in self._pivots:
            yield pivot, _ZERO, pivot, _DIVIDE
            for row in below:
                multiplier = self._entry(row, pivot)
                yield multiplier, _ZERO, multiplier, pivot
                for column in beside:
                    changed = self._entry(row, column)
                    yield changed, changed, multiplier, self._entry(pivot, column)

    def _entry(self, row: int, column: int) -> int:
        return self._entries.setdefault((row, column), len(self._entries))


def _pivots(size: int, pairs: list[tuple[int, int]]) -> Iterator[tuple[int, list[int], list[int]]]:
    """Each diagonal pivot, with the rows below it and the columns beside it that are not zero.

    The next is always the one that changes the fewest entries, which is Markowitz's rule.
    """
    below: list[set[int]] = [set() for _ in range(size)]
    beside: list[set[int]] = [set() for _ in range(size)]
    for row, column in (pair for pair in pairs if pair[0] != pair[1]):
        below[column].add(row)
        beside[row].add(column)

    def cost(at: int) -> tuple[int, int]:
        return len(below[at]) * len(beside[at]), at

    queue, done, steps = sorted(map(cost, range(size))), set(), 0
    while queue:
        changes, pivot = heapq.heappop(queue)
        if pivot in done or cost(pivot)[0] != changes:
            continue
        if (steps := steps + changes) > _MOST_STEPS:
            raise Unsupported("has a Jacobian that is too dense")
        done.add(pivot)
        rows, columns = below[pivot], beside[pivot]
        yield pivot, sorted(rows), sorted(columns)
        for members, others, links in ((rows, columns, beside), (columns, rows, below)):
            for at in members:
                links[at] |= others
                links[at] -= {at, pivot}
        for at in rows | columns:
            heapq.heappush(queue, cost(at))
