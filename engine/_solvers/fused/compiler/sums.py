"""Collecting like terms, so that all the ways out of a compartment cost one multiply-add."""

import collections
from collections.abc import Container, Sequence
from typing import Any

from .expressions import Expression, as_expression, walk

_SIGNS = {"add": (1, 1), "sub": (1, -1), "neg": (-1,)}


def collect(sums: Sequence[Expression], moving: Container[Expression]) -> list[Expression]:
    """Rewrite `a * x - (b * x + c)` as `-c + (a - b) * x`, where only `x` is `moving`.

    Only the outermost sums are rearranged, and the results differ by rounding alone.
    """
    uses = collections.Counter(sums)
    depth: dict[Expression, int] = {}
    for part in walk(sums):
        uses.update(part.operands)
        depth[part] = max((depth[o] + 1 for o in part.operands if o in moving), default=0)

    def collected(total: Expression) -> Expression:
        coefficients: dict[Expression, Any] = collections.defaultdict(float)
        pending = [(1, total)]
        while pending:
            sign, term = pending.pop()
            if term in moving and term.operation in _SIGNS and uses[term] == 1:
                pending += zip(
                    (sign * s for s in _SIGNS[term.operation]), term.operands, strict=True
                )
            else:
                coefficient, factor = _split(term, moving)
                coefficients[factor] += sign * coefficient
        # What takes longest to compute is added last.
        result = as_expression(0)
        for factor in sorted(coefficients, key=lambda factor: depth.get(factor, -1)):
            result = result + coefficients[factor] * factor
        return result

    return [collected(total) for total in sums]


def _split(term: Expression, moving: Container[Expression]) -> tuple[Any, Expression]:
    """A term as a coefficient that does not move, and the rest."""
    if term not in moving:
        return term, as_expression(1)
    if term.operation == "mul":
        for coefficient, factor in (term.operands, term.operands[::-1]):
            if coefficient not in moving:
                return coefficient, factor
    return 1, term
