"""The scalar operations that expressions are made of, each with its LLVM code."""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Operation(NamedTuple):
    signature: str
    """The kind of each operand, then of the result: `V` for numbers, `M` for a mask of truths."""
    code: str
    """`{0}`, `{1}`, ... are operands, `{r}` the result, and `{V}`, `{M}`, `{I}` vector types."""
    fold: Callable[..., Any] | None = None
    """The same on constants."""


def _arithmetic(instruction: str, fold: Callable[..., Any]) -> Operation:
    # `contract` allows fused multiply-adds. No other liberty is taken, so NaN spreads as in JAX.
    return Operation("VVV", f"{{r}} = {instruction} contract {{V}} {{0}}, {{1}}", fold)


def _comparison(predicate: str, fold: Callable[..., Any]) -> Operation:
    return Operation("VVM", f"{{r}} = fcmp {predicate} {{V}} {{0}}, {{1}}", fold)


def _intrinsic(name: str, fold: Callable[..., Any]) -> Operation:
    return Operation("VV", f"{{r}} = call {{V}} @llvm.{name}({{V}} {{0}})", fold)


def _on_bits(first: str, second: str) -> Operation:
    """Two integer instructions in turn, on the bits of a float64."""
    code = "{r}.0 = bitcast {V} {0} to {I}\n"
    for at, step in enumerate((first, second)):
        instruction, operand = step.split()
        code += f"{{r}}.{at + 1} = {instruction} {{I}} {{r}}.{at}, splat (i64 {int(operand, 0)})\n"
    return Operation("VV", code + "{r} = bitcast {I} {r}.2 to {V}")


OPERATIONS = {
    "add": _arithmetic("fadd", operator.add),
    "sub": _arithmetic("fsub", operator.sub),
    "mul": _arithmetic("fmul", operator.mul),
    "div": _arithmetic("fdiv", np.divide),
    "fma": Operation("VVVV", "{r} = call {V} @llvm.fma({V} {0}, {V} {1}, {V} {2})"),
    "neg": Operation("VV", "{r} = fneg {V} {0}", operator.neg),
    "abs": _intrinsic("fabs", abs),
    "sqrt": _intrinsic("sqrt", np.sqrt),
    "floor": _intrinsic("floor", np.floor),
    "trunc": _intrinsic("trunc", np.trunc),
    "rint": _intrinsic("rint", np.rint),
    "lt": _comparison("olt", operator.lt),
    "le": _comparison("ole", operator.le),
    "eq": _comparison("oeq", operator.eq),
    "ne": _comparison("une", operator.ne),
    "and": Operation("MMM", "{r} = and {M} {0}, {1}", np.logical_and),
    "or": Operation("MMM", "{r} = or {M} {0}, {1}", np.logical_or),
    "not": Operation("MM", "{r} = xor {M} {0}, splat (i1 true)", operator.not_),
    "where": Operation("MVVV", "{r} = select {M} {0}, {V} {1}, {V} {2}"),
    # The parts of a float64. 2**52 + n has the whole number n in its lowest bits.
    "mantissa": _on_bits("and 0x000FFFFFFFFFFFFF", "or 0x3FF0000000000000"),
    "exponent_to_low_bits": _on_bits("lshr 52", "or 0x4330000000000000"),
    "low_bits_to_exponent": _on_bits("add 1023", "shl 52"),
    # Within 5%, for a positive number: a constant minus its bits.
    "rough_reciprocal": _on_bits("xor -1", "add 0x7FDE623800000000"),
}
