"""Arrays of scalar expressions, each of one draw, with NumPy's arithmetic and broadcasting.

Every value is a float64: a truth is 0 or 1, and an integer is exact up to 2**53. Slicing, stacking
and the like only rearrange the expressions, and so cost nothing when the program runs.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from .nodes import Ids, Kind, Marks, grouped, open_nodes
from .operations import FOLDS


def _operator(name: str, swapped: bool = False) -> Callable[[Any, Any], "Expression"]:
    return lambda self, other: apply(name, other, self) if swapped else apply(name, self, other)


class Expression:
    __slots__ = ("ids",)
    __array_ufunc__ = None

    def __init__(self, ids: Any) -> None:
        self.ids: Ids = np.asarray(ids)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.ids.shape

    @property
    def size(self) -> int:
        return self.ids.size

    @property
    def is_constant(self) -> np.ndarray:
        return open_nodes().are_constant(self.ids)

    @property
    def values(self) -> np.ndarray:
        """The numbers; NaN where an element is not a constant."""
        return open_nodes().values(self.ids)

    def reshape(self, *shape: Any) -> "Expression":
        return Expression(self.ids.reshape(*shape))

    def ravel(self) -> "Expression":
        return Expression(self.ids.ravel())

    def __len__(self) -> int:
        return len(self.ids)

    def __iter__(self) -> Iterator["Expression"]:
        return map(Expression, self.ids)

    def __getitem__(self, index: Any) -> "Expression":
        return Expression(self.ids[index])

    def __bool__(self) -> bool:
        raise TypeError("An expression has no value until its program runs.")

    __add__, __radd__ = _operator("add"), _operator("add", swapped=True)
    __sub__, __rsub__ = _operator("sub"), _operator("sub", swapped=True)
    __mul__, __rmul__ = _operator("mul"), _operator("mul", swapped=True)
    __truediv__, __rtruediv__ = _operator("div"), _operator("div", swapped=True)
    __lt__, __gt__ = _operator("lt"), _operator("lt", swapped=True)
    __le__, __ge__ = _operator("le"), _operator("le", swapped=True)
    __and__, __or__ = _operator("and"), _operator("or")

    def __neg__(self) -> "Expression":
        return apply("neg", self)

    def __abs__(self) -> "Expression":
        return apply("abs", self)

    def __invert__(self) -> "Expression":
        return apply("not", self)


def as_expression(value: Any) -> Expression:
    return value if isinstance(value, Expression) else Expression(open_nodes().constants(value))


def stack(arrays: Iterable[Any]) -> Expression:
    return Expression(np.stack(np.broadcast_arrays(*(as_expression(x).ids for x in arrays))))


def joined(arrays: Iterable[Any]) -> Expression:
    """All their elements, end to end."""
    flat = [as_expression(array).ids.ravel() for array in arrays]
    return Expression(np.concatenate([np.zeros(0, np.int32), *flat]))


def split_like(flat: Expression, arrays: Iterable[Any]) -> list[Expression]:
    """The inverse of `joined`."""
    pieces, start = [], 0
    for array in arrays:
        pieces.append(flat[start : start + array.size].reshape(array.shape))
        start += array.size
    return pieces


def apply(operation: str, *given: Any) -> Expression:
    """An operation on each element, worked out now where constants allow."""
    nodes = open_nodes()
    operands = [as_expression(operand).ids for operand in given]
    if any(ids.shape != operands[0].shape for ids in operands):
        operands = list(np.broadcast_arrays(*operands))
    shape, flat = operands[0].shape, np.array([ids.ravel() for ids in operands])
    found = np.zeros(flat.shape[1], np.int32)
    if operation == "where":
        found = np.where(flat[1] == flat[2], flat[1], found)
    if (constant := nodes.are_constant(flat)).any():
        values = nodes.values(flat)
        for matches, result in _shortcuts(operation, flat, values):
            found = np.where(matches, result, found)
        if operation in FOLDS and (known := constant.all(axis=0)).any():
            with np.errstate(all="ignore"):
                found[known] = nodes.constants(FOLDS[operation](*values[:, known]))
    if (left := found == 0).any():
        found[left] = nodes.operations(Kind(operation), *flat[:, left])
    return Expression(found.reshape(shape))


def _shortcuts(operation: str, ids: Ids, values: np.ndarray) -> list[tuple[np.ndarray, Ids]]:
    """Where one constant operand settles the result, and that result.

    A constant 0 times anything is 0, even times NaN. That is what makes a Jacobian sparse.
    """
    zero, one = values == 0, values == 1
    match operation:
        case "add":
            return [(zero[0], ids[1]), (zero[1], ids[0])]
        case "sub":
            return [(zero[1], ids[0])]
        case "mul":
            return [(one[0] | zero[1], ids[1]), (one[1] | zero[0], ids[0])]
        case "div":
            return [(zero[0] | one[1], ids[0])]
        case "and":
            return [(zero[0], ids[0]), (zero[1], ids[1])]
        case "where":
            return [(one[0], ids[1]), (zero[0], ids[2])]
    return []


def where(condition: Any, chosen: Any, otherwise: Any) -> Expression:
    return apply("where", condition, chosen, otherwise)


def smaller(a: Any, b: Any) -> Expression:
    """`b` if either is NaN, which makes it one instruction."""
    return apply("smaller", a, b)


def larger(a: Any, b: Any) -> Expression:
    """`b` if either is NaN."""
    return apply("larger", a, b)


def clamp(x: Any, low: Any, high: Any) -> Expression:
    """`low` if `x` is NaN."""
    return smaller(larger(x, low), high)


def is_nan(x: Any) -> Expression:
    return apply("ne", x, x)


def combine(operation: str, terms: Expression) -> Expression:
    """Reduce the first axis as a balanced tree, whose branches need not wait for each other."""
    while (half := len(terms) // 2) > 0:
        pairs = apply(operation, terms[: 2 * half : 2], terms[1::2])
        terms = Expression(np.concatenate([pairs.ids, terms.ids[2 * half :]]))
    return terms[0]


def uniform(buffer: str, index: Any) -> Expression:
    """Numbers that all draws share."""
    return Expression(open_nodes().leaves(Kind("uniform", buffer), index))


def read(source: str | np.ndarray, index: Any) -> Expression:
    """Elements of a named buffer or of a table. The index is clamped, so any is safe."""
    kind = Kind("read", source if isinstance(source, str) else source.astype(float).tobytes())
    return Expression(open_nodes().operations(kind, as_expression(index).ids))


def substitute(roots: Expression, *pairs: tuple[Expression, Any]) -> Expression:
    """`roots`, with the first of each pair replaced by the second."""
    nodes = open_nodes()
    pairs = tuple((old, as_expression(new)) for old, new in pairs)
    now, given = np.arange(nodes.size, dtype=np.int32), np.zeros(nodes.size, bool)
    for old, new in pairs:
        now[old.ids], given[old.ids] = new.ids, True
    for layer in nodes.layers(nodes.parts(roots.ids)):
        operands = nodes.operands[layer]
        layer = layer[(now[operands] != operands).any(axis=1) & ~given[layer]]
        for alike in (layer[places] for places in grouped(nodes.code[layer])):
            kind, changed = nodes.kinds[nodes.code[alike[0]]], now[nodes.operands[alike]].T
            changed = changed[changed[:, 0] > 0]
            if kind.source or not nodes.are_constant(changed).any():
                now[alike] = nodes.operations(kind, *changed)
            else:
                now[alike] = apply(kind.name, *map(Expression, changed)).ids
    return Expression(now[roots.ids])


def dependants(roots: Expression, leaves: Sequence[Expression]) -> Marks:
    """Marks `leaves`, and the parts of `roots` that depend on any of them."""
    nodes = open_nodes()
    found = np.zeros(nodes.size, bool)
    found[joined(leaves).ids] = True
    for layer in nodes.layers(nodes.parts(roots.ids)):
        found[layer] |= found[nodes.operands[layer]].any(axis=1)
    return found


def invariants(roots: Expression, leaves: Sequence[Expression]) -> Expression:
    """The largest computed parts of `roots` that depend on none of `leaves`."""
    nodes, moving = open_nodes(), dependants(roots, leaves)
    needed = np.union1d(roots.ids, nodes.operands[: len(moving)][moving])
    return Expression(needed[~moving[needed] & (nodes.depth[needed] > 0)])


def operation_count(roots: Expression) -> int:
    nodes = open_nodes()
    return int(np.count_nonzero(nodes.depth[nodes.parts(roots.ids)]))
