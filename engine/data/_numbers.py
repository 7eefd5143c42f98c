"""Numbers as people write them: decimal commas, thousands separators and marks for a gap."""

import numbers
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.errors import warn
from ._column import Column
from ._grid import Unreadable
from ._names import unit_of, words_in
from ._table import Table

_GAPS = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "nan", "null", "nd", "no data", "missing"}
    | {".", "..", "...", "\u2026", "-", "--", "\u2013", "\u2014", ":"}
)
_EVIDENCE_ROWS = 200
_OF_COUNTS = {"cases", "count", "counts", "deaths", "notifications"}
_ENGLISH_UNITS = {"year", "quarter", "month", "week", "day"}
_PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    groups = rf"[{thousands} ']"
    whole = rf"\d+|[1-9]\d{{0,2}}({groups}\d{{3}})+|[1-9]\d?({groups}\d\d)+{groups}\d{{3}}"
    return re.compile(rf"[-+]?(({whole})([{decimal}]\d*)?|[{decimal}]\d+)([eE][-+]?\d+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = str.maketrans({"\u2212": "-", "\u2019": "'", "\xa0": " ", "\u202f": " ", "\u2009": " "})
_PLAIN |= {0xFEE0 + code: chr(code) for code in range(0x21, 0x7F)}  # Full-width forms.


def is_gap(cell: Any) -> bool:
    return isinstance(cell, str) and cell.casefold() in _GAPS


def as_number(cell: Any, decimal: str) -> float | None:
    """The value with this decimal mark: NaN for a gap, and None if it is no finite number."""
    if is_gap(cell):
        return np.nan
    if isinstance(cell, str):
        text = cell.translate(_PLAIN)
        if not _PATTERNS[decimal].fullmatch(text):
            return None
        cell = float(re.sub(rf"[^\d{decimal}eE+-]", "", text).replace(",", "."))
    is_number = isinstance(cell, numbers.Number) and not isinstance(cell, bool | complex)
    return float(cell) if is_number and np.isfinite(float(cell)) else None


def holds_numbers(column: Column) -> bool:
    """Whether any cell is a number."""
    filled = (cell for cell in column.cells if not is_gap(cell))
    return any(as_number(cell, mark) is not None for cell in filled for mark in _PATTERNS)


def parse_numbers(
    column: Column, table: Table, decimal: str | None, counts: str | None = None
) -> np.ndarray:
    """The column as floats, with NaN for gaps. One decimal mark must fit every cell.

    Args:
        counts: "perhaps" or "surely", if the numbers are of people.
    """
    column, codes = column.distinct()
    marks = [decimal] if decimal else list(_PATTERNS)
    readings = {mark: [as_number(cell, mark) for cell in column.cells] for mark in marks}
    whole = {mark: np.array(values) for mark, values in readings.items() if None not in values}
    if not whole:
        at = min(readings.values(), key=lambda values: values.count(None)).index(None)
        if isinstance(cell := column.cells[at], Unreadable):
            raise column.error(at, f"{column.name!r} is {cell}.")
        raise column.error(
            at,
            f"{cell!r} in {column.name!r} is not a number, or is written unlike the others. "
            f"Correct it; or if it marks a gap, give gaps={[str(cell)]}.",
        )
    if len(whole) == 1 or np.array_equal(whole["."], whole[","], equal_nan=True):
        return next(iter(whole.values()))[codes]
    at = int(np.argmax(np.abs(whole["."] - whole[","]) > 0))
    doubt = column.error(
        at,
        f"{column.cells[at]!r} in {column.name!r} could be {whole['.'][at]:g} or "
        f"{whole[','][at]:g}. Give decimal='.' for the first, or decimal=',' for the second.",
    )
    if mark := _mark_elsewhere(table):
        return whole[mark][codes]
    if (mark := _customary_mark(column, at, table.grid.separator, counts is not None)) is None:
        raise doubt
    if counts == "surely" and "." in column.cells[at] and table.grid.separator != ",":
        if _OF_COUNTS.intersection(words_in(column.name)) or not _is_english(table.names):
            raise doubt
        warn(f"{doubt} The first was taken.")
    return whole[mark][codes]


def in_bulk(table: Table, positions: Sequence[int], decimal: str | None) -> dict[int, np.ndarray]:
    """Those of a large table's columns that pandas can read as they are: with decimal points."""
    samples = {at: table.sample(at) for at in positions if table.bulk and decimal != ","}
    plain = [
        at
        for at, sample in samples.items()
        if all(is_gap(cell) or _PLAIN_NUMBER.fullmatch(cell) for cell in sample.cells)
        and any(as_number(cell, ",") is None for cell in sample.cells)
    ]
    found = table.bulk.floats(plain, {*_GAPS, "NA", "NaN", "N/A"}) if table.bulk and plain else {}
    for at in found:
        ends = samples[at]._replace(
            cells=np.array([np.nan if is_gap(c) else float(c) for c in samples[at].cells])
        )
        found[at] = table.joined(ends, found[at]).cells
    return found


def _is_english(names: Sequence[str]) -> bool:
    has_foreign_time = any(
        unit_of(n) and not re.search("|".join(_ENGLISH_UNITS), n.lower()) for n in names
    )
    return "".join(names).isascii() and not has_foreign_time


def _mark_elsewhere(table: Table) -> str | None:
    """The decimal mark that the rest of the table proves, if it proves just one."""
    proved = set()
    for row in table.rows[:_EVIDENCE_ROWS]:
        for cell in row.cells:
            fitting = [mark for mark in _PATTERNS if as_number(cell, mark) is not None]
            if len(fitting) == 1:
                proved.add(fitting[0])
    return proved.pop() if len(proved) == 1 else None


def _customary_mark(column: Column, at: int, separator: str, counts: bool) -> str | None:
    """The point, where a file of this kind would hardly mean anything else by the cell `at`."""
    if separator == ";":
        return None
    if "," in column.cells[at]:
        return "." if counts else None
    among_whole_counts = counts and any(str(cell).isdigit() and int(cell) for cell in column.cells)
    return None if among_whole_counts else "."
