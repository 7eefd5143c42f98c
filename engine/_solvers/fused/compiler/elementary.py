"""Elementary functions as vector arithmetic, good to a few units in the last place.

Each covers the ordinary arguments, and leaves the rest (huge, infinite, NaN) to the C library.
"""

import functools
import math
import sys
from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any

from ...._numerics.binomial import any_binomial, usual_binomial
from .expressions import Expression, apply, clamp, is_nan, larger, smaller, where

Shortcut = tuple[Expression, Expression]
"""The value, and where it is valid."""

# Split so that a whole multiple of each leading part is exact.
_LN2 = (0.6931471803691238, 1.9082149292705877e-10)
_PI = (3.1415926534682512, 1.2154201012607932e-10, 4.044532497591901e-21)

# Adding this rounds to a whole number, and leaves it in the lowest bits.
_ROUNDER = 1.5 * 2.0**52


def _exp(x: Expression) -> Shortcut:
    scale, excess = _exp_parts(x)
    return scale * excess + scale, abs(x) < 708


def _expm1(x: Expression) -> Shortcut:
    scale, excess = _exp_parts(x)
    return scale * excess + (scale - 1), abs(x) < 708


def _tanh(x: Expression) -> Shortcut:
    grown, _ = _expm1(2 * clamp(x, -20, 20))
    return grown / (grown + 2), ~is_nan(x)


def _log(x: Expression) -> Shortcut:
    mantissa = apply("mantissa", x)
    high = mantissa > math.sqrt(2)
    mantissa, power = where(high, 0.5 * mantissa, mantissa), _exponent(x) + high
    s = (mantissa - 1) / (mantissa + 1)
    series = s * _polynomial(s * s, [2 / (2 * n + 1) for n in range(11)])
    return power * _LN2[0] + (power * _LN2[1] + series), (x >= sys.float_info.min) & (x < math.inf)


def _remainder(x: Expression, y: Expression) -> Shortcut:
    """Exact, with the sign of `x`."""
    left = apply("fma", -apply("trunc", abs(x) / abs(y)), abs(y), abs(x))
    # The quotient may have been rounded to the wrong whole number.
    return where(x < 0, -left, left), (left >= 0) & (left < abs(y))


_UNCHECKED = SimpleNamespace(
    log=lambda x: _log(x)[0],
    exp=lambda x: _exp(x)[0],
    sqrt=functools.partial(apply, "sqrt"),
    floor=functools.partial(apply, "floor"),
    minimum=smaller,
    maximum=larger,
    where=where,
)

IN_FULL = {"binomial": functools.partial(any_binomial, _UNCHECKED)}
"""What stands in for the C library, where that has no such function."""

SHORTCUTS: dict[str, Callable[..., Shortcut]] = {
    "exp": _exp,
    "expm1": _expm1,
    "tanh": _tanh,
    "log": _log,
    "sin": lambda x: (_wave(x, 0.0), abs(x) < 1e6),
    "cos": lambda x: (_wave(x, 0.5), abs(x) < 1e6),
    "fmod": _remainder,
    "binomial": functools.partial(usual_binomial, _UNCHECKED),
}


def rough_log2(x: Expression) -> Expression:
    """Within 0.09 for positive `x`; -1023 at 0, and over 1000 for infinity and NaN."""
    return _exponent(x) + (apply("mantissa", x) - 1)


def _wave(x: Expression, lead: float) -> Expression:
    """sin(x + lead * pi)."""
    half_turns = _nearest(x * (1 / math.pi) + lead)
    for part in _PI:
        x = x - (half_turns - lead) * part
    series = [(-1) ** n / math.factorial(2 * n + 1) for n in range(1, 11)]
    sine = clamp(x + x * (x * x) * _polynomial(x * x, series), -1, 1)
    return where(apply("eq", half_turns, 2 * _nearest(0.5 * half_turns)), sine, -sine)


def _exp_parts(x: Expression) -> tuple[Expression, Expression]:
    """exp(x) as scale * (1 + excess), where scale is a power of two."""
    shifted = x * (1 / math.log(2)) + _ROUNDER
    for part in _LN2:
        x = x - (shifted - _ROUNDER) * part
    excess = x + x * x * _polynomial(x, [1 / math.factorial(n) for n in range(2, 14)])
    return apply("low_bits_to_exponent", shifted), excess


def _exponent(x: Expression) -> Expression:
    return apply("exponent_to_low_bits", x) - (2.0**52 + 1023)


def _nearest(x: Expression) -> Expression:
    return (x + _ROUNDER) - _ROUNDER


def _polynomial(x: Expression, coefficients: Sequence[Any]) -> Expression:
    """Estrin's scheme, lowest power first: its chain is shorter than Horner's."""
    if len(coefficients) == 1:
        return coefficients[0]
    evens, odds = coefficients[::2], coefficients[1::2]
    pairs = [even + odd * x for even, odd in zip(evens, odds, strict=False)]
    return _polynomial(x * x, [*pairs, *evens[len(odds) :]])
