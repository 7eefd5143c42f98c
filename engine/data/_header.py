"""Which rows of a grid are its header and its data, and which are titles, notes and totals."""

import collections
import itertools
import re
from collections.abc import Sequence
from typing import Any

from ._grid import Row
from ._names import folded, is_total

_HEADER_WITHIN = 60
_NUMERIC = re.compile(r"[-+]?[\d.,\s]*\d([eE][-+]?\d+)?")
_UNIT = re.compile(r"[\[(].*[\])]|1?\D*/\D+|per .*|[-%]|")


def is_numeric(cell: Any) -> bool:
    return not isinstance(cell, str) or bool(_NUMERIC.fullmatch(cell))


def named_header(rows: list[Row], wanted: Sequence[str]) -> int | None:
    """The first row with all the wanted names."""
    names, least = set(map(folded, wanted)), min(usual_width(rows), 2)
    for at, row in enumerate(rows[:_HEADER_WITHIN] if names else ()):
        if names <= set(map(folded, row.cells)) and len(row.cells) >= least:
            return at
    return None


def likely_header(rows: list[Row]) -> int:
    """The last row of words above the numbers."""
    top, usual = rows[:_HEADER_WITHIN], usual_width(rows)
    wide = [at for at, row in enumerate(top) if len(row.cells) >= usual] or [0]
    # A header may leave the last column unnamed, or the first, as R's does.
    is_data = all(map(is_numeric, top[wide[0]].cells[-1:]))
    if wide[0] and is_data and len(top[wide[0] - 1].cells) == usual - 1 > 1:
        wide.insert(0, wide[0] - 1)
    words = [at for at in wide if not any(map(is_numeric, top[at].cells))]
    first_numbers = next((at for at in wide if at not in words), None)
    above = [at for at in words if first_numbers is not None and at < first_numbers]
    above = [at for at in above if not is_units(top[at])] or above
    return max(reversed(above), key=lambda at: len(top[at].cells), default=wide[0])


def usual_width(rows: list[Row]) -> int:
    return collections.Counter(len(row.cells) for row in rows).most_common(1)[0][0]


def is_units(row: Row) -> bool:
    return all(isinstance(cell, str) and _UNIT.fullmatch(cell) for cell in row.cells)


def is_note(row: Row) -> bool:
    first = row.cells[0]
    has_number = any(re.match(r"\W?\d", str(cell)) for cell in row.cells)
    return isinstance(first, str) and len(first) > 3 and not has_number


def is_footer(row: Row) -> bool:
    return is_note(row) or is_total(row.cells[0])


def is_written_once(rows: list[Row], position: int) -> bool:
    """Whether each label heads a block of rows that leave it blank."""
    cells = [row.at(position) for row in rows]
    after = [following for cell, following in itertools.pairwise(cells) if cell != ""]
    is_repeated = any(a == b != "" for a, b in itertools.pairwise(cells))
    return cells[0] != "" and not is_repeated and 2 * after.count("") > len(after)
