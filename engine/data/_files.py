"""From a file or a data frame to numbered rows of cells."""

import codecs
import collections
import csv
import io
import itertools
import os
import re
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from .._base.errors import InputError, unknown_name
from .._base.extras import require

SIZE_LIMIT = 64 * 2**20
"""Bytes, after unpacking."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# A tie goes to the earlier one: commas also turn up inside numbers and names.
_SEPARATORS = ("\t", ";", "|", ",")
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


class Row(NamedTuple):
    """`number` is the one that a spreadsheet shows. A cell is trimmed text, a number or a date."""

    number: int
    cells: list[Any]


class Grid(NamedTuple):
    """The rows that are not blank. `separator` is empty unless they came from text."""

    name: str
    rows: list[Row]
    separator: str = ""
    starts_with_header: bool = False


def load_grid(source: Any, sheet: str | None, encoding: str | None) -> Grid:
    if isinstance(source, pd.DataFrame):
        frame = source.reset_index() if _has_telling_index(source) else source
        records = [frame.columns, *frame.itertuples(index=False)]
        return Grid("the data frame", _rows(enumerate(records, -1)), starts_with_header=True)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Give the path of a file, or a data frame, not {source!r:.60}.")
    if "://" in str(source):
        raise InputError(f"{source} is an address. Download the file, and give its path.")
    path = Path(source).expanduser()
    if not path.is_file():
        raise InputError(f"There is no file {path}.")
    _check_size(path.name, path.stat().st_size)
    try:
        content = path.read_bytes()
        if content.startswith(b"PK\x03\x04"):
            return _from_archive(path.name, content, sheet, encoding)
    except (OSError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} cannot be read ({error}). Fetch or save it again.") from error
    if content.startswith(_OLD_EXCEL):
        raise InputError(f"{path.name} is in Excel's old format. Save it as .xlsx or as CSV.")
    return _from_text(path.name, _decoded(path.name, content, encoding))


def _has_telling_index(frame: pd.DataFrame) -> bool:
    named = any(name is not None and name not in frame.columns for name in frame.index.names)
    return named or isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex)


def _check_size(name: str, size: int) -> None:
    if size > SIZE_LIMIT:
        raise InputError(
            f"{name} holds {size / 2**20:,.0f} MB, past the limit of {SIZE_LIMIT // 2**20} MB. "
            "Keep only the rows that you need, or load it yourself and pass a data frame."
        )


def _from_archive(name: str, content: bytes, sheet: str | None, encoding: str | None) -> Grid:
    """An Excel workbook, or a zipped download with one table beside its metadata."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        _check_size(f"Unpacked, {name}", sum(member.file_size for member in archive.infolist()))
        members = archive.namelist()
        if "xl/workbook.xml" in members:
            return _from_workbook(name, content, sheet)
        tables = [
            member
            for member in members
            if member.lower().endswith((".csv", ".tsv"))
            and not Path(member).name.lower().startswith(("metadata", "."))
        ]
        if len(tables) != 1:
            raise InputError(
                f"{name} is an archive of {len(tables)} CSV files. Unpack it and name one, or "
                "save the table as CSV or .xlsx."
            )
        return _from_text(name, _decoded(name, archive.read(tables[0]), encoding))


def _from_workbook(name: str, content: bytes, sheet: str | None) -> Grid:
    openpyxl = require("openpyxl", "excel")
    try:
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    except (KeyError, ValueError, SyntaxError) as error:
        raise InputError(f"{name} is a damaged workbook. Save it again, or as CSV.") from error
    if sheet is not None and sheet not in book.sheetnames:
        raise unknown_name("sheet", sheet, book.sheetnames)
    for page in book.worksheets if sheet is None else [book[sheet]]:
        page.reset_dimensions()  # Some writers state a wrong size, which would cut the table.
        if rows := _rows(enumerate(page.iter_rows(values_only=True), 1)):
            several = len(book.sheetnames) > 1
            return Grid(f"{name} (sheet {page.title!r})" if several else name, rows)
    return Grid(name, [])


def _decoded(name: str, content: bytes, encoding: str | None) -> str:
    codec = encoding or _evident_encoding(content)
    try:
        text = content.decode(codec) if codec else _western(content)
    except UnicodeError:
        raise InputError(f"{name} is not in {codec}. Give its true encoding=.") from None
    except LookupError:
        raise InputError(f"Unknown encoding {codec!r}. Try 'utf-8' or 'cp1250'.") from None
    if re.search(r"[\x01-\x08]", text):
        raise InputError(f"{name} is not a text file. Save the table as CSV or .xlsx.")
    return text.replace("\0", "").lstrip("\ufeff").rstrip("\x1a")


def _evident_encoding(content: bytes) -> str | None:
    for mark, codec in _MARKS:
        if content.startswith(mark):
            return codec
    for codec, high_bytes in (("utf-16-le", content[1:400:2]), ("utf-16-be", content[:400:2])):
        if 2 * high_bytes.count(0) > len(high_bytes):
            return codec
    return None


def _western(content: bytes) -> str:
    """UTF-8, with any other byte read as Windows-1252. A wrong guess can only garble a name."""

    def mended(stray: re.Match[str]) -> str:
        return stray[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")

    return re.sub("[\udc80-\udcff]+", mended, content.decode("utf-8", "surrogateescape"))


def _from_text(name: str, text: str) -> Grid:
    lines = io.StringIO(text, newline=None).readlines()
    # Blanked and not dropped, so that the rows keep their numbers.
    lines = ["\n" if line.startswith(("# ", "##", "#\n", "```")) else line for line in lines]
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\n', lines[0], re.IGNORECASE)):
        separator, lines[0] = declared[1], "\n"
    else:
        separator = _separator([line for line in lines[:500] if line.strip()])
    if separator == " ":
        lines = [line.strip() + "\n" for line in lines]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        rows = _rows((reader.line_num, cells) for cells in reader)
    except csv.Error as error:
        raise InputError(
            f"{name}, row {reader.line_num}: {error}. Look for a quote that is never closed."
        ) from None
    if rows and str(rows[-1].cells[-1]).count("\n") and not text.rstrip().endswith('"'):
        raise InputError(f"{name} has a quote that is never closed, at {rows[-1].cells[-1]!r:.40}.")
    return Grid(name, rows, separator)


def _separator(lines: list[str]) -> str:
    """The one that cuts the most lines into equally many cells."""

    def agreeing(separator: str) -> int:
        reader = csv.reader(
            map(str.strip, lines) if separator == " " else lines,
            delimiter=separator,
            skipinitialspace=True,
        )
        try:
            widths = collections.Counter(len(cells) for cells in reader if len(cells) > 1)
        except csv.Error:
            return 0
        return max(widths.values(), default=0)

    best = max(_SEPARATORS, key=agreeing)
    if agreeing(best) > 1 or 2 * agreeing(" ") <= len(lines):
        return best if agreeing(best) else ","
    return " "


def _rows(records: Any) -> list[Row]:
    """Trimmed, without the empty cells at their ends, and without blank rows."""
    rows = []
    for number, record in records:
        backwards = itertools.dropwhile(lambda cell: cell == "", map(_cell, reversed(record)))
        if cells := list(backwards)[::-1]:
            rows.append(Row(number, cells))
    return rows


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return value.strip().strip("\u200b\ufeff")
    return "" if pd.isna(value) is True else value
