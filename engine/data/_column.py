"""Cells, each of which knows where it stands in its file."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._base.errors import InputError


class Column(NamedTuple):
    source: str
    name: str
    cells: Any
    """An array of objects. Of a large file, a `Categorical` of texts; or floats."""
    rows: np.ndarray
    headings: np.ndarray | None = None
    """In a wide table, the column that each cell comes from."""

    def place(self, at: Any) -> str:
        heading = "" if self.headings is None else f", column {self.headings[at]}"
        return f"row {self.rows[at]}{heading}"

    def error(self, at: Any, complaint: str) -> InputError:
        return InputError(f"{self.source}, {self.place(at)}: {complaint}")

    def take(self, positions: Any) -> "Column":
        headings = None if self.headings is None else self.headings[positions]
        return Column(self.source, self.name, self.cells[positions], self.rows[positions], headings)

    def holding(self, cells: Any) -> "Column":
        return self._replace(cells=objects(cells))

    def distinct(self) -> tuple["Column", np.ndarray]:
        """The first cell with each text, and which of those each cell is like."""
        if isinstance(self.cells, pd.Categorical):
            firsts = first_of_each(self.cells.codes, len(self.cells.categories))
            some = self.take(np.sort(firsts[firsts >= 0]))
            places = first_of_each(some.cells.codes, len(firsts))
            return some.holding(some.cells), places[self.cells.codes]
        # Other cells may be equal and yet differ, as 1 and True do.
        if pd.api.types.infer_dtype(self.cells) != "string":
            return self, np.arange(len(self.cells))
        codes = pd.factorize(self.cells, size_hint=1024)[0].astype(np.int32)
        return self.take(first_of_each(codes, codes.max() + 1)), codes

    def each(self, function: Any, dtype: Any = bool) -> np.ndarray:
        some, codes = self.distinct()
        return np.array([function(cell) for cell in some.cells], dtype)[codes]


def first_of_each(codes: np.ndarray, count: int) -> np.ndarray:
    """Where each of the codes 0 to `count` - 1 first stands; -1 if nowhere."""
    firsts = np.full(count, -1, np.int32)
    firsts[codes[::-1]] = np.arange(len(codes) - 1, -1, -1, dtype=np.int32)
    return firsts


def objects(cells: Any) -> np.ndarray:
    return np.fromiter(cells, object)
