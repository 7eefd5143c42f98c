"""A grid with its header found: columns by name, and rows by filter."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._base.checks import one_of
from .._base.errors import InputError, listed, unknown_name, warn
from ._bulk import Bulk, Coded
from ._column import Column, objects
from ._files import sheets_in
from ._grid import Grid, Row
from ._header import (
    is_footer,
    is_numeric,
    is_units,
    is_written_once,
    likely_header,
    named_header,
    usual_width,
)
from ._names import as_text, folded, is_total, letters_of
from ._workbook import column_number

_BY_POSITION = re.compile(r"column ([a-z]{1,3}|[1-9]\d*)")
_FEW_ROWS = 3000


class Opening(NamedTuple):
    """The arguments that both readers share."""

    source: Any
    where: Mapping[str, Any] | None = None
    decimal: str | None = None
    sheet: str | None = None
    encoding: str | None = None

    def grid(self, names: Sequence[str] = ()) -> Grid:
        """Of a workbook, the first visible sheet; or if that has notes, the only one that fits."""
        if self.where is not None and not isinstance(self.where, Mapping):
            example = "{'iso3': 'ZAF'}"
            raise InputError(f"where must be a mapping such as {example}, not {self.where!r:.60}.")
        if self.decimal is not None:
            one_of("decimal mark", self.decimal, ".,")
        sheets = sheets_in(self.source, self.sheet, self.encoding)
        names = [n for n in (*names, *(self.where or {})) if not _BY_POSITION.fullmatch(folded(n))]
        first = next((load() for load in sheets.values() if load().rows), None)
        if first is None:
            raise InputError(f"{self.source!s:.200} is empty. It needs a header and rows of data.")
        if len(sheets) == 1 or _fits(first, names):
            return first
        fitting = [title for title, load in sheets.items() if _fits(load(), names)]
        if len(fitting) > 1:
            raise InputError(
                f"{first.name} has no such table, but others do. Choose from "
                f"{listed(map(repr, fitting), 20)} with sheet=."
            )
        others = f"{first.name}, of {listed(map(repr, sheets))} for sheet=,"
        return sheets[fitting[0]]() if fitting else first._replace(name=others.rstrip(","))


@dataclass(frozen=True)
class Table:
    grid: Grid
    header: list[Any]
    rows: list[Row]
    bulk: Bulk | None
    """Further rows, which lie between some of the `rows`."""
    totals: list[Row]
    """The rows called Total that close the table."""
    remarks: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        grid: Grid,
        values: Sequence[str],
        labels: Sequence[str] = (),
        where: Mapping[str, Any] | None = None,
    ) -> "Table":
        """The rows that pass `where`, without titles above them, or notes and totals below.

        The columns named in `labels` and `where` may have each label written only once.
        """
        where = where or {}
        header, rows = _header_and_rows(grid, values, [*labels, *where])
        # Where the first column is filtered, "Total" may be the very group that is wanted.
        has_footer = len(header) > 1 and folded(header[0]) not in map(folded, where)
        totals: list[Row] = []
        while rows and has_footer and is_footer(rows[-1]):
            totals = [rows.pop(), *totals]
        totals = [row for row in totals if is_total(row.cells[0])]
        if not rows:
            raise InputError(f"{grid.name} has no rows of data under a header.")
        table = cls(grid, header, rows, grid.bulk, totals)
        positions = {table.position(name) for name in (*labels, *where)}
        once = [at for at in positions if is_written_once(rows, at)]
        if grid.bulk and grid.in_full and (once or not table._is_regular()):
            return cls.of(grid.in_full(), values, labels, where)
        for at in once:
            table = table._carried_down(at)
        for name, given in where.items():
            table = table._where(name, given)
        table._check_widths()
        return table

    @property
    def source(self) -> str:
        return self.grid.name

    @property
    def names(self) -> list[str]:
        """Empty for a column without one."""
        return [as_text(cell) for cell in self.header]

    def name(self, at: int) -> str:
        return as_text(self.header[at]) or f"column {letters_of(at)}"

    def position(self, name: Any) -> int:
        names = self.names
        found = [at for at, known in enumerate(names) if known == str(name)]
        found = found or [at for at, known in enumerate(names) if folded(known) == folded(name)]
        if not found and (at := _position_in(name)) is not None and at < len(names):
            return at
        if not found:
            known = map(self.name, range(len(names)))
            raise unknown_name("column", name, known, f"(Reading {self.source}.){self._garbled}")
        if len(found) > 1:
            choices = listed(f"'column {letters_of(at)}'" for at in found)
            raise InputError(f"{self.source} has {len(found)} columns {name!r}. Write {choices}.")
        return found[0]

    def sample(self, at: int) -> Column:
        """All of a column, unless the file is large."""
        cells, numbers = (row.at(at) for row in self.rows), [row.number for row in self.rows]
        return Column(self.source, self.name(at), objects(cells), np.array(numbers, int))

    def columns(self, positions: Sequence[int]) -> list[Column]:
        if self.bulk is None:
            return [self.sample(at) for at in positions]
        found, blank = self.bulk.texts(set(positions)), Coded([""], 0 * self.bulk.chosen)
        return [self._with_texts(self.sample(at), found.get(at, blank)) for at in positions]

    def joined(self, sample: Column, middle: np.ndarray) -> Column:
        """With the bulk's cells in the `middle`."""
        assert self.bulk is not None
        at = np.searchsorted(sample.rows, self.bulk.first)
        return sample._replace(
            cells=np.concatenate([sample.cells[:at], middle, sample.cells[at:]]),
            rows=np.concatenate(
                [sample.rows[:at], self.bulk.numbers, sample.rows[at:]], dtype="i4"
            ),
        )

    def _with_texts(self, sample: Column, bulk: Coded) -> Column:
        codes, texts = pd.factorize(objects([*bulk.texts, *sample.cells]))
        inner, outer = np.split(codes.astype(np.int32), [len(bulk.texts)])
        whole = self.joined(sample._replace(cells=outer), inner[bulk.codes])
        return whole._replace(cells=pd.Categorical.from_codes(whole.cells, pd.Index(texts, object)))

    def with_totals(self, rows: list[Row]) -> "Table":
        return dataclasses.replace(self, rows=self.rows + rows)

    @property
    def _garbled(self) -> str:
        hint = (
            " It is not in UTF-8, so if its names look garbled, give encoding=, such as 'cp1251'."
        )
        return hint if self.grid.guessed_encoding else ""

    def _is_regular(self) -> bool:
        """Whether the bulk can hold neither a long row nor the header again."""
        assert self.bulk is not None
        # A name that is also a label of some rows only costs speed.
        is_repeated = self.bulk.holds(
            max(self.names, key=lambda name: (not is_numeric(name), len(name)))
        )
        return self.bulk.width == len(self.header) and not is_repeated

    def _carried_down(self, at: int) -> "Table":
        rows, label = [], ""
        for row in self.rows:
            label = label if row.at(at) == "" else row.at(at)
            cells = [*map(row.at, range(at)), label, *row.cells[at + 1 :]]
            rows.append(row._replace(cells=cells))
        remark = f"each {self.name(at)!r} holds for the blank cells below it"
        return dataclasses.replace(self, rows=rows, remarks=(*self.remarks, remark))

    def _where(self, name: str, given: Any) -> "Table":
        """The rows that hold the value, or one of the values."""
        at = self.position(name)
        (column,) = self.columns([at])
        some, codes = column.distinct()
        texts = [as_text(cell) for cell in some.cells]
        keys = {text: folded(text) for text in dict.fromkeys(texts)}
        wanted = given if isinstance(given, list | tuple | set | range) else [given]
        for value in (value for value in wanted if folded(value) not in keys.values()):
            hint = f"No row of {self.source} has it.{self._garbled}"
            raise unknown_name(name, value, filter(None, keys), hint)
        wanted = set(map(folded, wanted))
        is_kept, bulk = np.array([keys[text] in wanted for text in texts], bool)[codes], self.bulk
        rows, totals = (
            [row for row in each if folded(row.at(at)) in wanted]
            for each in (self.rows, self.totals)
        )
        if bulk:
            first = np.searchsorted(column.rows, bulk.first)
            bulk = bulk.where(is_kept[first:][: len(bulk.chosen)])
            if len(bulk.chosen) <= _FEW_ROWS:
                rows, bulk = sorted(rows + bulk.rows(), key=lambda row: row.number), None
            elif not rows or rows[0].number > bulk.first:
                # The first few stand as a sample of the columns.
                is_early = np.arange(len(bulk.chosen)) < 200
                rows, bulk = bulk.where(is_early).rows() + rows, bulk.where(~is_early)
        return dataclasses.replace(self, rows=rows, totals=totals, bulk=bulk)

    def _check_widths(self) -> None:
        width = len(self.header)
        for row in (row for row in self.rows if len(row.cells) > width):
            raise InputError(
                f"{self.source}, row {row.number} has {len(row.cells)} cells under a header of "
                f"{width}. Name every column, and put quotes round any number or text that holds "
                "the separator."
            )
        short = [row for row in self.rows if 1 < row.width < width and is_numeric(row.cells[-1])]
        # Where most rows are short, that is how the file was written.
        if short and self.grid.separator and 2 * len(short) <= len(self.rows):
            warn(
                f"{self.source}, row {listed(row.number for row in short)} is shorter than the "
                "header. Its last cells were taken to be empty. If another is missing, or the "
                "file was cut short, correct it."
            )


def _header_and_rows(
    grid: Grid, values: Sequence[str], labels: Sequence[str]
) -> tuple[list[Any], list[Row]]:
    names = [name for name in (*values, *labels) if _position_in(name) is None]
    at = 0 if grid.starts_with_header else named_header(grid.rows, names)
    at = likely_header(grid.rows) if at is None else at
    top = grid.rows[at]
    numbered = [place for name in values if (place := _position_in(name)) is not None]
    if not names and not grid.starts_with_header and any(is_numeric(top.at(k)) for k in numbered):
        return [""] * max(usual_width(grid.rows), len(top.cells)), grid.rows[at:]
    header, rows = top.cells, [row for row in grid.rows[at + 1 :] if row.cells != top.cells]
    if rows and is_units(rows[0]):
        del rows[0]
    if not grid.separator:
        # Only in text can a long row be a cell that was cut in two.
        return header + [""] * (max((len(r.cells) for r in rows), default=0) - len(header)), rows
    if rows and all(row.width == top.width + 1 == len(row.cells) for row in rows):
        # R's write.table has no name above the names of its rows.
        is_from_r = grid.separator != "," and len({row.cells[0] for row in rows}) == len(rows)
        return ["", *header] if is_from_r else header, rows
    is_unnamed = rows and usual_width(rows) == top.width and all(r.width <= top.width for r in rows)
    return header + [""] * (top.width - len(header)) if is_unnamed else header, rows


def _position_in(name: Any) -> int | None:
    """Of "column C" or "column 3"."""
    if not (match := _BY_POSITION.fullmatch(folded(name))):
        return None
    return int(match[1]) - 1 if match[1].isdigit() else column_number(match[1].upper())


def _fits(grid: Grid, names: Sequence[str]) -> bool:
    if not grid.rows or (names and named_header(grid.rows, names) is None):
        return False
    least = min(max(len(row.cells) for row in grid.rows), 2)
    return any(len(row.cells) >= least and any(map(is_numeric, row.cells)) for row in grid.rows[1:])
