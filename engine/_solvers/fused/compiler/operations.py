"""The scalar operations that expressions are made of, each with its LLVM code."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...._numerics.random import BITS_OF_ONE, ROUNDS, STRIDE


class Operation(NamedTuple):
    signature: str
    """The kind of each operand, then of the result: `V` for numbers, `M` for a mask of truths."""
    code: str
    """`{0}`, `{1}`, ... are operands, `{r}` the result, and `{V}`, `{M}`, `{I}` vector types."""
    fold: Callable[..., Any] | None = None
    """The same on arrays of constants."""


def _arithmetic(instruction: str, fold: Callable[..., Any]) -> Operation:
    # `contract` allows fused multiply-adds. No other liberty is taken, so NaN spreads as in JAX.
    return Operation("VVV", f"{{r}} = {instruction} contract {{V}} {{0}}, {{1}}", fold)


def _comparison(predicate: str, fold: Callable[..., Any]) -> Operation:
    return Operation("VVM", f"{{r}} = fcmp {predicate} {{V}} {{0}}, {{1}}", fold)


def _intrinsic(name: str, fold: Callable[..., Any]) -> Operation:
    return Operation("VV", f"{{r}} = call {{V}} @llvm.{name}({{V}} {{0}})", fold)


def _choice(predicate: str, fold: Callable[..., Any], spreads_nan: bool = False) -> Operation:
    """The first operand if it compares so with the second, and otherwise the second."""
    code = f"{{r}}.wins = fcmp {predicate} {{V}} {{0}}, {{1}}\n"
    if not spreads_nan:
        return Operation("VVV", code + "{r} = select {M} {r}.wins, {V} {0}, {V} {1}", fold)
    code += "{r}.best = select {M} {r}.wins, {V} {0}, {V} {1}\n{r}.nan = fcmp uno {V} {0}, {0}\n"
    return Operation("VVV", code + "{r} = select {M} {r}.nan, {V} {0}, {V} {r}.best", fold)


def _on_bits(first: str, second: str) -> Operation:
    """Two integer instructions in turn, on the bits of a float64."""
    code = "{r}.0 = bitcast {V} {0} to {I}\n"
    for at, step in enumerate((first, second)):
        instruction, operand = step.split()
        code += f"{{r}}.{at + 1} = {instruction} {{I}} {{r}}.{at}, splat (i64 {int(operand, 0)})\n"
    return Operation("VV", code + "{r} = bitcast {I} {r}.2 to {V}")


def _scrambled() -> Operation:
    """As `random.scrambled`."""

    def constant(bits: int) -> str:
        return f"splat (i64 {bits - 2**64 * (bits >> 63)})"

    lines = [
        "{r}.key = bitcast {V} {0} to {I}",
        "{r}.count = bitcast {V} {1} to {I}",
        "{r}.far = mul {I} {r}.count, " + constant(STRIDE),
        "{r}.0 = add {I} {r}.key, {r}.far",
    ]
    for at, (shift, factor) in enumerate(ROUNDS):
        lines += [
            f"{{r}}.low{at} = lshr {{I}} {{r}}.{at}, {constant(shift)}",
            f"{{r}}.mixed{at} = xor {{I}} {{r}}.{at}, {{r}}.low{at}",
            f"{{r}}.{at + 1} = mul {{I}} {{r}}.mixed{at}, {constant(factor)}",
        ]
    lines += [
        f"{{r}}.top = lshr {{I}} {{r}}.{len(ROUNDS)}, {constant(12)}",
        "{r}.bits = or {I} {r}.top, " + constant(BITS_OF_ONE),
        "{r} = bitcast {I} {r}.bits to {V}",
    ]
    return Operation("VVV", "\n".join(lines))


OPERATIONS = {
    "add": _arithmetic("fadd", np.add),
    "sub": _arithmetic("fsub", np.subtract),
    "mul": _arithmetic("fmul", np.multiply),
    "div": _arithmetic("fdiv", np.divide),
    "square": Operation("VV", "{r} = fmul contract {V} {0}, {0}", np.square),
    "fma": Operation("VVVV", "{r} = call {V} @llvm.fma({V} {0}, {V} {1}, {V} {2})"),
    "neg": Operation("VV", "{r} = fneg {V} {0}", np.negative),
    "copy": Operation("VV", "{r} = bitcast {V} {0} to {V}"),
    "abs": _intrinsic("fabs", np.abs),
    "sqrt": _intrinsic("sqrt", np.sqrt),
    "floor": _intrinsic("floor", np.floor),
    "trunc": _intrinsic("trunc", np.trunc),
    "rint": _intrinsic("rint", np.rint),
    "smaller": _choice("olt", lambda a, b: np.where(a < b, a, b)),
    "larger": _choice("ogt", lambda a, b: np.where(a > b, a, b)),
    "min": _choice("olt", np.minimum, spreads_nan=True),
    "max": _choice("ogt", np.maximum, spreads_nan=True),
    "lt": _comparison("olt", np.less),
    "le": _comparison("ole", np.less_equal),
    "eq": _comparison("oeq", np.equal),
    "ne": _comparison("une", np.not_equal),
    "and": Operation("MMM", "{r} = and {M} {0}, {1}", np.logical_and),
    "or": Operation("MMM", "{r} = or {M} {0}, {1}", np.logical_or),
    "not": Operation("MM", "{r} = xor {M} {0}, splat (i1 true)", np.logical_not),
    "where": Operation("MVVV", "{r} = select {M} {0}, {V} {1}, {V} {2}", np.where),
    "scrambled": _scrambled(),
    # The parts of a float64. 2**52 + n has the whole number n in its lowest bits.
    "mantissa": _on_bits("and 0x000FFFFFFFFFFFFF", "or 0x3FF0000000000000"),
    "exponent_to_low_bits": _on_bits("lshr 52", "or 0x4330000000000000"),
    "low_bits_to_exponent": _on_bits("add 1023", "shl 52"),
    # Within 5%, for a positive number: a constant minus its bits.
    "rough_reciprocal": _on_bits("xor -1", "add 0x7FDE623800000000"),
}

_ALSO_IN_NUMPY = """exp expm1 exp2 log log1p log2 pow cbrt fmod
    sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh"""

IN_C = (*_ALSO_IN_NUMPY.split(), "erf", "erfc", "lgamma")
"""Operations too. The C library does them lane by lane, where `elementary` has no shortcut."""

FOLDS: dict[str, Callable[..., Any]] = {
    **{name: operation.fold for name, operation in OPERATIONS.items() if operation.fold},
    **{name: getattr(np, name) for name in _ALSO_IN_NUMPY.split()},
}
