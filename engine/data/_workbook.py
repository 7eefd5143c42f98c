"""The sheets of a workbook. calamine reads the values, and we add what it does not report."""

import contextlib
import functools
import io
import re
import zipfile
from collections.abc import Callable, Iterator, Mapping
from typing import Any
from xml.etree import ElementTree

from .._base.errors import InputError, unknown_name
from ._grid import Grid, Percentage, Unreadable, rows_of

Sheets = Mapping[str, Callable[[], Grid]]

_PERCENT_FORMATS = {"9", "10"}
_LITERAL = re.compile(r'"[^"]*"|[\\_*].')
_FILLED_CELL = re.compile(rb"<(?:\w+:)?c( [^>]*[^/>])>(.*?)</(?:\w+:)?c>", re.DOTALL)
_ADDRESS = re.compile(rb' r="([A-Z]+)(\d+)"')
_STYLE, _VALUE = re.compile(rb' s="(\d+)"'), re.compile(rb"<(?:\w+:)?v>([^<]+)")
_FORMULA = re.compile(rb"<(?:\w+:)?f[ />]")
_FAR_CELL = re.compile(rb'c r="([A-Z]{2,3})(\d{4,})"[^>]*[^/>]>')
_MOST_CELLS = 5e7


def sheets_of(name: str, content: bytes, sheet: str | None) -> Sheets:
    """The one that is asked for, or else those that are visible."""
    import python_calamine as calamine

    with _as_damage(name):
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
    pages = [page for page in book.sheets_metadata if page.typ == calamine.SheetTypeEnum.WorkSheet]
    if sheet is not None and sheet not in [page.name for page in pages]:
        raise unknown_name("sheet", sheet, [page.name for page in pages])
    visible = [page.name for page in pages if page.visible == calamine.SheetVisibleEnum.Visible]

    def grid(title: str) -> Grid:
        with _as_damage(name):
            remarks = _remarks_on_cells(name, content, title)
            page = book.get_sheet_by_name(title)
            records: Any = page.to_python(skip_empty_area=False)
        for (row, column), change in (remarks or {}).items():
            records += [[] for _ in range(row + 1 - len(records))]
            records[row] += [""] * (column + 1 - len(records[row]))
            records[row][column] = change(records[row][column])
        for (top, left), (bottom, _) in page.merged_cell_ranges or ():
            # Only a label holds for each of its rows. A count would be counted again.
            cells = [record for record in records[top : bottom + 1] if left < len(record)]
            for record in cells[1:] if cells and isinstance(cells[0][left], str) else ():
                record[left] = cells[0][left]
        shown = f"{name} (sheet {title!r})" if len(pages) > 1 else name
        return Grid(shown, rows_of(enumerate(records, 1)), hides_formats=remarks is None)

    chosen = visible if sheet is None else [sheet]
    return {title: functools.cache(functools.partial(grid, title)) for title in chosen}


@contextlib.contextmanager
def _as_damage(name: str) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, MemoryError):
        raise
    # A panic in Rust is no Exception.
    except BaseException as error:
        raise InputError(
            f"{name} is a damaged workbook, or has a password. Fetch it again, or save it as CSV."
        ) from error


def _remarks_on_cells(name: str, content: bytes, title: str) -> dict[Any, Any] | None:
    """By row and column, how to mend a per cent, an error or a bare formula; None unless .xlsx."""
    if not zipfile.is_zipfile(io.BytesIO(content)):
        return None
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return None
        text, percent = archive.read(_member_for(archive, title)), _percent_styles(archive)
    if not re.search(rb"</(\w+:)?worksheet>|worksheet[^>]*/>", text[-2000:]):
        raise EOFError
    # calamine fills the whole rectangle that the cells span.
    for letters, row in _FAR_CELL.findall(text):
        if (1 + column_number(letters.decode())) * int(row) > _MOST_CELLS:
            place = letters.decode() + row.decode()
            raise InputError(f"{name} has a stray cell at {place}. Delete it, or save as CSV.")
    remarks: dict[Any, Any] = {}
    matters = percent or b't="e"' in text or _FORMULA.search(text)
    for attributes, inside in _FILLED_CELL.findall(text) if matters else ():
        style, value = _STYLE.search(attributes), _VALUE.search(inside)
        if b't="e"' in attributes and value:
            change: Any = lambda _, error=value[1]: error.decode()  # noqa: E731
        elif (
            not value
            and _FORMULA.search(inside)
            and b't="' not in attributes.replace(b't="n"', b"")
        ):
            change = _without_value
        elif style and int(style[1]) in percent:
            change = _in_per_cent
        else:
            continue
        if not (address := _ADDRESS.search(attributes)):
            return None
        remarks[int(address[2]) - 1, column_number(address[1].decode())] = change
    return remarks


def column_number(letters: str) -> int:
    """0 for A, and 26 for AA."""
    return functools.reduce(lambda sum_, letter: 26 * sum_ + ord(letter) - 64, letters, 0) - 1


def _without_value(_: Any) -> Unreadable:
    return Unreadable("a formula with no saved value. Open the workbook and save it again")


def _in_per_cent(cell: Any) -> Any:
    return Percentage(cell) if type(cell) in (int, float) else cell


def _member_for(archive: zipfile.ZipFile, title: str) -> str:
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    facts = next(sheet.attrib for sheet in sheets if sheet.get("name") == title)
    key = next(value for name, value in facts.items() if name.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
    return target[1:] if target.startswith("/") else f"xl/{target}"


def _percent_styles(archive: zipfile.ZipFile) -> set[int]:
    if "xl/styles.xml" not in archive.namelist():
        return set()
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    # A sign in quotes is only shown, and does not multiply by 100.
    formats = _PERCENT_FORMATS | {
        own.get("numFmtId")
        for own in styles.iterfind("{*}numFmts/{*}numFmt")
        if "%" in _LITERAL.sub("", own.get("formatCode", ""))
    }
    used = styles.iterfind("{*}cellXfs/{*}xf")
    return {at for at, style in enumerate(used) if style.get("numFmtId") in formats}
