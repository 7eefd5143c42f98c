"""The middle of a large text file, which pandas reads a few columns at a time.

That is safe only where every line has equally many cells, so anything else is left to the slow way.
"""

import csv
import dataclasses
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ._grid import Row, rows_of, trimmed

_SCANNED_AT_ONCE, _ROWS_AT_ONCE = 2**20, 2**13
_SHORT_ENOUGH_TO_BE_BLANK = 4
"""Bytes for each cell."""
# Before version 3.1, pandas could be off in the last digit.
_IS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_EXACT: dict[str, Any] = {} if _IS_EXACT else {"float_precision": "round_trip"}


class Coded(NamedTuple):
    """The cells of a column, as positions among its texts."""

    texts: list[str]
    codes: np.ndarray


@dataclass(frozen=True)
class Bulk:
    content: bytes
    starts: np.ndarray
    """Of each line in the content, and then the end of the last."""
    first_number: int
    separator: str
    width: int
    chosen: np.ndarray
    """The lines that count."""

    @classmethod
    def of(
        cls, content: bytes, start: int, stop: int, number: int, separator: str
    ) -> "Bulk | None":
        starts, counts, at = [np.array([start], np.int32)], [], start
        while at < stop:
            end = content.find(b"\n", min(at + _SCANNED_AT_ONCE, stop - 1)) + 1
            if separator == " " or not (found := _scanned(content[at:end], separator)):
                return None
            starts.append((found[0] + at).astype(np.int32))
            counts.append(found[1].astype(np.int32))
            at = end
        edges, widths = np.concatenate(starts), 1 + np.concatenate(counts)
        width, is_blank = int(widths.max()), np.zeros(len(widths), bool)
        filler, openers = (
            f'{separator} "\r\n'.encode(),
            np.frombuffer(content, np.uint8)[edges[:-1]],
        )
        is_short = np.diff(edges) <= _SHORT_ENOUGH_TO_BE_BLANK * width
        for line in np.flatnonzero(is_short & np.isin(openers, list(filler))):
            is_blank[line] = not content[edges[line] : edges[line + 1]].strip(filler)
        has_comments = np.isin(openers, list(b"#`")).any()
        if has_comments or is_blank.all() or np.any((widths != width) & ~is_blank):
            return None
        chosen = np.flatnonzero(~is_blank).astype(np.int32)
        return cls(content, edges, number, separator, width, chosen)

    @property
    def lines(self) -> int:
        return len(self.starts) - 1

    @property
    def first(self) -> int:
        """The number of the first row that counts."""
        return self.first_number + int(self.chosen[:1].sum())

    @property
    def numbers(self) -> np.ndarray:
        return self.first_number + self.chosen

    def holds(self, text: str) -> bool:
        return self.content.find(text.encode(), self.starts[0], self.starts[-1]) >= 0

    def where(self, is_kept: np.ndarray) -> "Bulk":
        return dataclasses.replace(self, chosen=self.chosen[is_kept])

    def rows(self) -> list[Row]:
        lines = (self.content[self.starts[at] : self.starts[at + 1]].decode() for at in self.chosen)
        records = csv.reader(lines, delimiter=self.separator, skipinitialspace=True)
        return rows_of(zip(self.numbers.tolist(), records, strict=True))

    def texts(self, positions: Iterable[int]) -> dict[int, Coded]:
        inside = [at for at in positions if at < self.width]
        # Not as categories, which pandas may turn into numbers.
        frame = self._read(inside, dtype=object, na_filter=False) if inside else {}
        found = {}
        for at in inside:
            codes, texts = pd.factorize(frame.pop(at).to_numpy(), size_hint=1024)
            found[at] = Coded(
                [trimmed(text) for text in texts], codes.astype(np.int32)[self.chosen]
            )
        return found

    def floats(self, positions: Sequence[int], gaps: Iterable[str]) -> dict[int, np.ndarray]:
        """Nothing, unless all their cells are plain finite numbers or `gaps`."""
        options = {"na_values": list(gaps), "keep_default_na": False, **_EXACT}
        found = {at: np.empty(self.lines) for at in positions}
        try:
            for part in self._read(positions, dtype=float, chunksize=_ROWS_AT_ONCE, **options):
                for at, column in found.items():
                    column[part.index[0] :][: len(part)] = part[at]
        except ValueError:
            return {}
        for at in positions:
            found[at] = found[at][self.chosen]
        return {} if any(np.isinf(column).any() for column in found.values()) else found

    def _read(self, positions: Sequence[int], **options: Any) -> Any:
        file = io.BytesIO(self.content)
        file.seek(self.starts[0])
        return pd.read_csv(
            file,
            sep=self.separator,
            names=range(self.width),
            usecols=positions,
            nrows=self.lines,
            index_col=False,
            skipinitialspace=True,
            skip_blank_lines=False,
            **options,
        )


def _scanned(part: bytes, separator: str) -> tuple[np.ndarray, np.ndarray] | None:
    """Where each line ends, and its separators outside quotes; None if a cell runs over lines."""
    codes = np.frombuffer(part, np.uint8)
    ends, is_cut = np.flatnonzero(codes == ord("\n")), codes == ord(separator)
    if b"\r" in part and part.count(b"\r") != part.count(b"\r\n"):
        return None
    if b'"' in part:
        is_quoted = np.logical_xor.accumulate(codes == ord('"'))
        # A quote opens a cell only at its beginning, or straight after another.
        before = codes[np.flatnonzero(is_quoted & (codes == ord('"'))) - 1]
        if is_quoted[ends].any() or not np.isin(before, list(f'{separator}\n" '.encode())).all():
            return None
        is_cut &= ~is_quoted
    return ends + 1, np.diff(np.searchsorted(np.flatnonzero(is_cut), ends), prepend=0)
