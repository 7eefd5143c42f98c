"""Sums of products: adding them up, collecting like terms, and reading off a sparse matrix."""

from typing import NamedTuple

import numpy as np

from .expressions import Expression, apply, as_expression, dependants, joined, where
from .nodes import Ids, Marks, open_nodes, ranks

_WIDEST_SHARED = 4
"""A shared sum of more terms stays whole in a sparse matrix, as an unknown of its own."""


class Terms(NamedTuple):
    """Each adds its coefficient times its factor to its row. No two have the same of both."""

    rows: np.ndarray
    coefficients: Expression
    factors: Expression


def totals(rows: np.ndarray, terms: Expression, count: int, longest: int = 16) -> Expression:
    """The sum of the `terms` in each of `count` rows.

    They are added in order, so that each product is one fused multiply-add; but in chains of at
    most `longest`, which need not wait for each other.
    """
    kept = terms.values != 0
    rows, terms = rows[kept], terms[kept]
    link, chain = np.divmod(ranks(rows), longest)[::-1]
    if chain.any():
        both, pieces = np.unique(rows * len(rows) + chain, return_inverse=True)
        return totals(both // len(rows), totals(pieces, terms, len(both), longest), count, 2)
    sums = as_expression(np.zeros(count))
    for at in (link == n for n in range(link.max(initial=-1) + 1)):
        sums.ids[rows[at]] = (sums[rows[at]] + terms[at]).ids
    return sums


def collect(sums: Expression, moving: Marks) -> Expression:
    """Rewrite `a * x - (b * x + c)` as `-c + (a - b) * x`, where only `x` is `moving`.

    All the ways out of a compartment then cost one multiply-add. Only the outermost sums are
    rearranged, and the results differ by rounding alone.
    """
    nodes = open_nodes()
    parts = nodes.parts(sums.ids)
    opens, is_multiple = (
        nodes.uses(sums.ids, parts) == 1,
        moving & (nodes.depth[: len(moving)] == 0),
    )
    for layer in nodes.layers(parts):
        operands = nodes.operands[layer, :2]
        simple = is_multiple[operands].sum(axis=1)
        scales = nodes.are(layer, "mul") & (moving[operands].sum(axis=1) == 1)
        is_multiple[layer] = scales & (simple == 1)
        # The derivative of a flow, `a * dx + da * x`, is worth repeating at both of its ends.
        opens[layer] |= simple == 2
    rows, coefficients, factors = _expanded(sums.ravel(), moving, opens, fully=False)
    unit = np.abs(coefficients.values) == 1
    terms = coefficients * factors
    terms.ids[unit] = where(coefficients[unit] < 0, -factors[unit], factors[unit]).ids
    # What takes longest to compute is added last. Like terms in like places make like rows.
    order = np.lexsort([nodes.code[coefficients.ids], nodes.depth[factors.ids]])
    return totals(rows[order], terms[order], sums.size).reshape(sums.shape)


def sparse_matrix(linear: Expression, unknowns: Expression) -> tuple[Terms, Expression]:
    """The terms of `linear`, a linear function of `unknowns`; and further unknowns.

    A force of infection ties every state to every other, but through a few sums. Those are the
    further unknowns: the rows after those of `linear` define them, and the matrix stays sparse.
    """
    nodes, moving = open_nodes(), dependants(linear, [unknowns])
    parts = nodes.parts(linear.ids)
    is_shared, is_hub = nodes.uses(linear.ids, parts) > 1, np.zeros(nodes.size, bool)
    width = moving.astype(int)
    for layer in nodes.layers(parts):
        summed = width[nodes.operands[layer]].sum(axis=1)
        is_hub[layer] = is_shared[layer] & (summed > _WIDEST_SHARED)
        width[layer] = np.where(is_hub[layer], 1, summed)
    hubs = Expression(np.flatnonzero(is_hub))
    is_definition = np.arange(linear.size + hubs.size) >= linear.size
    return _expanded(joined([linear, hubs]), moving, ~is_hub, True, is_definition), hubs


def _expanded(
    sums: Expression, moving: Marks, opens: Marks, fully: bool, forced: np.ndarray | None = None
) -> Terms:
    """Follow each sum down through negation, constant multiples, and the sums that `opens` marks.

    `fully` also multiplies out, and passes through choices. A `forced` root opens, marked or not.
    """
    nodes = open_nodes()
    one = nodes.constants(1.0)

    def times(a: Ids, b: Ids, operation: str = "mul") -> Ids:
        return apply(operation, Expression(a), Expression(b)).ids

    ones = np.full(sums.size, one)
    # Each column is a path: its row, its sign, its coefficient, when it holds, and its node.
    paths = np.array([np.arange(sums.size), np.ones(sums.size, int), ones, ones, sums.ids])
    ends = [paths[:, :0]]
    while paths.size:
        _, _, coefficient, _, node = paths
        first, second, third = nodes.operands[node].T
        free = opens[node] if forced is None else opens[node] | forced
        onward, forced = moving[node] & (free | (not fully)), None
        adds = onward & free & (fully | (coefficient == one))
        is_sub, is_mul = nodes.are(node, "sub"), onward & nodes.are(node, "mul")
        adds &= is_sub | nodes.are(node, "add")
        chooses = onward & nodes.are(node, "where") & fully
        negates = onward & nodes.are(node, "neg")
        by_first, by_second = is_mul & ~moving[first], is_mul & ~moving[second]
        divides = onward & nodes.are(node, "div") & ~moving[second]
        ends.append(paths[:, ~(adds | chooses | negates | by_first | by_second | divides)])
        branches = []
        for taken, child, sign, scale, operation in (
            (adds | negates, first, np.where(negates, -1, 1), None, ""),
            (adds, second, np.where(is_sub, -1, 1), None, ""),
            (by_first, second, 1, first, "mul"),
            (by_second, first, 1, second, "mul"),
            (divides, first, 1, second, "div"),
            (chooses, second, 1, first, "if"),
            (chooses, third, 1, first, "unless"),
        ):
            if taken.any():
                branch = paths[:, taken]
                branch[1], branch[4] = (paths[1] * sign)[taken], child[taken]
                if scale is not None and operation in ("if", "unless"):
                    test = Expression(scale[taken])
                    branch[3] = times(branch[3], (test if operation == "if" else ~test).ids)
                elif scale is not None:
                    branch[2] = times(branch[2], scale[taken], operation)
                branches.append(branch)
        paths = np.concatenate([paths[:, :0], *branches], axis=1)
    rows, sign, coefficient, holds, node = np.concatenate(ends, axis=1)
    still = ~moving[node]
    coefficient[still], node[still] = times(coefficient[still], node[still]), one
    signed = where(sign < 0, -Expression(coefficient), Expression(coefficient))
    both, like = np.unique(rows * nodes.size + node, return_inverse=True)
    rows, factors = np.divmod(both, nodes.size)
    merged = totals(like, where(Expression(holds), signed, 0), len(both))
    kept = merged.values != 0
    return Terms(rows[kept], merged[kept], Expression(factors[kept]))
