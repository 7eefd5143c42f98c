"""A grid with its header found: columns by name, and rows by filter."""

import collections
import dataclasses
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import InputError, unknown_name
from ._files import Grid, Row

_HEADER_WITHIN = 60
_NUMERIC = re.compile(r"[-+]?[\d.,\s]*\d([eE][-+]?\d+)?")
_UNIT = re.compile(r"[\[(].*[\])]|1?\D*/\D+|per .*|[-%]|")
_DECORATION = re.compile(r"</?\w+>|\x1b\[[\d;]*m|\*\*|\.$")
_TOTAL = re.compile(r"(grand )?(total|sum)s?:?", re.IGNORECASE)


class Column(NamedTuple):
    """Cells, and where each is, as in "row 12"."""

    source: str
    name: str
    cells: list[Any]
    places: list[str]

    def error(self, at: int | np.integer, complaint: str) -> InputError:
        return InputError(f"{self.source}, {self.places[at]}: {complaint}")

    def take(self, positions: np.ndarray) -> "Column":
        return self._replace(
            cells=[self.cells[at] for at in positions], places=[self.places[at] for at in positions]
        )


@dataclass(frozen=True)
class Table:
    source: str
    header: list[Any]
    rows: list[Row]
    separator: str

    @classmethod
    def of(cls, grid: Grid, names: Sequence[str], filters: Mapping[str, Any]) -> "Table":
        """The rows that pass `filters`, without titles above them, or notes and totals below."""
        if not grid.rows:
            raise InputError(f"{grid.name} is empty. It needs a header and rows of data.")
        at = 0 if grid.starts_with_header else _header_position(grid.rows, [*names, *filters])
        header = grid.rows[at].cells
        rows = [row for row in grid.rows[at + 1 :] if row.cells != header]
        if rows and _is_units(rows[0]):
            del rows[0]
        # Where the first column is filtered, "Total" may be the very group that is wanted.
        has_footer = len(header) > 1 and folded(header[0]) not in map(folded, filters)
        while rows and has_footer and _is_footer(rows[-1]):
            rows.pop()
        if not rows:
            raise InputError(f"{grid.name} has no rows of data under a header.")
        return cls(grid.name, header, rows, grid.separator)._where(filters)

    @property
    def names(self) -> list[str]:
        return [as_text(cell) for cell in self.header]

    def position(self, name: str) -> int:
        names = self.names
        found = [at for at, known in enumerate(names) if known == str(name)]
        found = found or [at for at, known in enumerate(names) if folded(known) == folded(name)]
        if not found:
            raise unknown_name("column", name, filter(None, names), f"(Reading {self.source}.)")
        if len(found) > 1:
            raise InputError(
                f"{self.source} has {len(found)} columns {name!r}. Rename all but one."
            )
        return found[0]

    def column(self, at: int) -> Column:
        cells = [row.cells[at] if at < len(row.cells) else "" for row in self.rows]
        places = [f"row {row.number}" for row in self.rows]
        return Column(self.source, as_text(self.header[at]), cells, places)

    def _where(self, filters: Mapping[str, Any]) -> "Table":
        """The rows that hold the value, or one of the values, given for each column."""
        table = self
        for name, given in filters.items():
            cells = [as_text(cell) for cell in table.column(table.position(name)).cells]
            present = {text: folded(text) for text in dict.fromkeys(cells)}
            matching: set[str] = set()
            for value in given if isinstance(given, list | tuple | set | range) else [given]:
                key = folded(value)
                if not (found := {text for text, known in present.items() if known == key}):
                    hint = f"No row of {self.source} has it."
                    raise unknown_name(name, value, filter(None, present), hint)
                matching |= found
            rows = [row for row, cell in zip(table.rows, cells, strict=True) if cell in matching]
            table = dataclasses.replace(table, rows=rows)
        table._refuse_long_rows()
        return table

    def _refuse_long_rows(self) -> None:
        for row in self.rows:
            if len(row.cells) > len(self.header):
                raise InputError(
                    f"{self.source}, row {row.number} has {len(row.cells)} cells under a header of "
                    f"{len(self.header)}. Name every column, and put quotes round any number or "
                    "text that holds the separator."
                )


def as_text(cell: Any) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def folded(name: Any) -> str:
    """A name without its case, spacing, markup and Unicode form; `2000.0` as `2000`."""
    text = unicodedata.normalize("NFKC", as_text(name)).casefold().replace("\u2019", "'")
    return re.sub(r"^(\d+)\.0+$", r"\1", re.sub(r"[\s_]+", " ", _DECORATION.sub("", text)).strip())


def _is_numeric(cell: Any) -> bool:
    return not isinstance(cell, str) or bool(_NUMERIC.fullmatch(cell))


def _header_position(rows: list[Row], wanted: Sequence[str]) -> int:
    """The first row with the wanted names; or else the last row of words above the numbers."""
    top = rows[:_HEADER_WITHIN]
    usual = collections.Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    names = set(map(folded, wanted))
    for at, row in enumerate(top):
        if names and names <= set(map(folded, row.cells)) and len(row.cells) >= min(usual, 2):
            return at
    wide = [at for at, row in enumerate(top) if len(row.cells) >= usual] or [0]
    words = [at for at in wide if not any(map(_is_numeric, top[at].cells))]
    first_numbers = next((at for at in wide if at not in words), None)
    above = [at for at in words if first_numbers is not None and at < first_numbers]
    above = [at for at in above if not _is_units(top[at])] or above
    return max(reversed(above), key=lambda at: len(top[at].cells), default=wide[0])


def _is_units(row: Row) -> bool:
    return all(isinstance(cell, str) and _UNIT.fullmatch(cell) for cell in row.cells)


def _is_footer(row: Row) -> bool:
    first = row.cells[0]
    if not isinstance(first, str):
        return False
    is_note = not any(re.match(r"\W?\d", str(cell)) for cell in row.cells) and len(first) > 3
    return bool(is_note or _TOTAL.fullmatch(first))
