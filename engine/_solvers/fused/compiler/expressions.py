"""Scalar expressions of one draw, as a graph in which equal expressions are one object.

Every value is a float64: a truth is 0 or 1, and an integer is exact up to 2**53.
"""

import weakref
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .operations import OPERATIONS


class Unsupported(Exception):
    """The model cannot be lowered. The message completes "the model ..."."""


def _operator(name: str, swapped: bool = False) -> Callable[[Any, Any], Any]:
    def method(self: Any, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return NotImplemented
        return apply(name, other, self) if swapped else apply(name, self, other)

    return method


class Expression:
    """An operation on `operands`; or a leaf or a memory access, which `detail` describes."""

    __slots__ = ("__weakref__", "detail", "operands", "operation")

    def __init__(self, operation: str, operands: tuple["Expression", ...], detail: Any) -> None:
        self.operation, self.operands, self.detail = operation, operands, detail

    @property
    def value(self) -> float | None:
        """The number, if this is a constant."""
        return float.fromhex(self.detail) if self.operation == "constant" else None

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


_known: weakref.WeakValueDictionary[Any, Expression] = weakref.WeakValueDictionary()


def node(operation: str, *operands: Any, detail: Any = None) -> Expression:
    """The one expression with these parts."""
    key = (operation, tuple(map(as_expression, operands)), detail)
    return _known.get(key) or _known.setdefault(key, Expression(*key))


def as_expression(value: Any) -> Expression:
    # Text tells 0 from -0, and equals itself for NaN.
    return value if isinstance(value, Expression) else node("constant", detail=float(value).hex())


def apply(operation: str, *given: Any) -> Expression:
    """One of `OPERATIONS`, worked out now where constants allow."""
    operands = [as_expression(operand) for operand in given]
    values = [operand.value for operand in operands]
    if None not in values and (fold := OPERATIONS[operation].fold):
        with np.errstate(all="ignore"):
            return as_expression(fold(*values))
    match operation, values:
        case ("add" | "sub", [_, 0]) | ("mul" | "div", [_, 1]):
            return operands[0]
        case ("add", [0, _]) | ("mul", [1, _]):
            return operands[1]
        case "mul", [-1, _]:
            return -operands[1]
        case "mul", _ if operands[0].operation == "neg":
            return -(operands[0].operands[0] * operands[1])
        case "where", [float(condition), _, _]:
            return operands[1 if condition else 2]
    return node(operation, *operands)


def where(condition: Any, chosen: Any, otherwise: Any) -> Expression:
    return apply("where", condition, chosen, otherwise)


def smaller(a: Any, b: Any) -> Expression:
    """`b` if either is NaN, which makes it one instruction."""
    return where(apply("lt", a, b), a, b)


def larger(a: Any, b: Any) -> Expression:
    """`b` if either is NaN."""
    return where(apply("lt", b, a), a, b)


def clamp(x: Any, low: Any, high: Any) -> Expression:
    """`low` if `x` is NaN."""
    return smaller(larger(x, low), high)


def is_nan(x: Any) -> Expression:
    return apply("ne", x, x)


def combine(pair: Callable[[Any, Any], Any], terms: Sequence[Any]) -> Any:
    """Reduce as a balanced tree, whose branches need not wait for each other."""
    half = len(terms) // 2
    return pair(combine(pair, terms[:half]), combine(pair, terms[half:])) if half else terms[0]


def uniform(buffer: str, index: int) -> Expression:
    """A number that all draws share."""
    return node("uniform", detail=(buffer, index))


def read(source: str | tuple[float, ...], index: Any) -> Expression:
    """An element of a named buffer or of a table. The index is clamped, so any is safe."""
    return node("read", index, detail=source)


def library_call(name: str, *arguments: Any, shortcut: Any = 0, valid: Any = 0) -> Expression:
    """The C library's function, lane by lane; but `shortcut` wherever that is `valid`."""
    return node("call", valid, shortcut, *arguments, detail=name)


def walk(roots: Iterable[Expression], known: Container[Expression] = ()) -> Iterator[Expression]:
    """What `roots` are made of, each once and after its operands, without entering `known`."""
    seen = set()
    stack = [(root, False) for root in roots][::-1]
    while stack:
        expression, ready = stack.pop()
        if ready:
            yield expression
        elif expression not in seen and expression not in known:
            seen.add(expression)
            stack.append((expression, True))
            stack.extend((operand, False) for operand in reversed(expression.operands))


def substitute(
    roots: Sequence[Expression], replacements: Mapping[Expression, Expression]
) -> list[Expression]:
    new = dict(replacements)
    for old in walk(roots, replacements):
        new[old] = node(old.operation, *(new[o] for o in old.operands), detail=old.detail)
    return [new[root] for root in roots]


def dependants(roots: Sequence[Expression], leaves: Iterable[Expression]) -> set[Expression]:
    """`leaves`, and the parts of `roots` that depend on any of them."""
    found = set(leaves)
    for part in walk(roots):
        if not found.isdisjoint(part.operands):
            found.add(part)
    return found


def invariants(roots: Sequence[Expression], leaves: Iterable[Expression]) -> list[Expression]:
    """The largest computed parts of `roots` that depend on none of `leaves`."""
    moving = dependants(roots, leaves)
    needed = [*roots, *(o for part in walk(roots) if part in moving for o in part.operands)]
    return [part for part in dict.fromkeys(needed) if part.operands and part not in moving]
