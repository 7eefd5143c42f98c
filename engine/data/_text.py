"""From the bytes of a text file to rows: its encoding, its separator and its comments."""

import codecs
import collections
import csv
import functools
import io
import itertools
import re

from .._base.errors import InputError
from ._bulk import Bulk
from ._grid import Grid, Row, rows_of

LARGE = 2**18
"""Bytes, beyond which pandas reads all but the ends of a regular file."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A tie goes to the earlier one: commas also turn up inside numbers and names.
_SEPARATORS = ("\t", ";", "|", ",")
_COMMENTS = ("# ", "##", "#\n", "```")
_NOT_DATA = {
    rb"(?i)\s*(<\?xml[^>]*>\s*)?(<!--.*?-->\s*)*<(!doctype html|html|head|body|meta)": "a web "
    "page, not the data. Download the raw file, and not the page that shows it",
    rb"version https://git-lfs": "a pointer of Git LFS, not the data. Download the file itself",
    rb"%PDF-": "a PDF. Copy its table into a spreadsheet",
    rb'\s*(\{\s*"|\[\s*[{\[])': "JSON. Load it with pandas, and pass the data frame",
    rb"(?s).*[\x01-\x08]": "not a text file. Save the table as CSV or .xlsx",
}
_FIRST_LINES, _LAST_LINES = 500, 50


def from_text(name: str, content: bytes, encoding: str | None) -> Grid:
    content, is_guessed = _in_utf8(name, content, encoding)
    for pattern, what in _NOT_DATA.items():
        if re.match(pattern, content[:8000]):
            raise InputError(f"{name} is {what}.")

    def parsed(part: bytes) -> Grid:
        return _parsed(name, part.decode())._replace(guessed_encoding=is_guessed)

    ends = _ends(content) if len(content) > LARGE else None
    if ends is None:
        return parsed(content)
    head = parsed(content[: ends[0]])
    bulk = Bulk.of(content, *ends, 1 + _FIRST_LINES, head.separator)
    if bulk is None:
        return parsed(content)
    tail = _rows(name, _without_comments(_lines(content[ends[1] :].decode())), head.separator)
    tail = [row._replace(number=row.number + _FIRST_LINES + bulk.lines) for row in tail]
    return head._replace(
        rows=head.rows + tail, bulk=bulk, in_full=functools.partial(parsed, content)
    )


def _ends(content: bytes) -> tuple[int, int] | None:
    """Where the first lines end and the last begin, unless either is inside quotes."""
    first, last = 0, len(content)
    for _ in range(_FIRST_LINES):
        first = content.find(b"\n", first) + 1 or len(content)
    for _ in range(_LAST_LINES):
        last = max(content.rfind(b"\n", 0, last), 0)
    head, tail = content[:first], content[last + 1 :]
    is_cut = head.count(b'"') % 2 or tail.count(b'"') % 2 or re.search(rb"\r(?!\n)", head)
    return None if first >= last or is_cut else (first, last + 1)


def _in_utf8(name: str, content: bytes, encoding: str | None) -> tuple[bytes, bool]:
    """Also whether the code page was guessed. A wrong guess can only garble a name."""
    codec, is_guessed = encoding or _evident_encoding(content), False
    try:
        if codec:
            content = content.decode(codec).encode()
        elif is_guessed := not _is_utf8(content):
            text = content.decode("utf-8", "surrogateescape")
            content = re.sub("[\udc80-\udcff]+", _in_windows_1252, text).encode()
    except UnicodeError:
        raise InputError(f"{name} is not in {codec}. Give its true encoding=.") from None
    except LookupError:
        raise InputError(f"Unknown encoding {codec!r}. Try 'utf-8' or 'cp1250'.") from None
    while content.startswith(codecs.BOM_UTF8):
        content = content[3:]
    return content.replace(b"\0", b"").rstrip(b"\x1a"), is_guessed


def _is_utf8(content: bytes) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for at in range(0, 0 if content.isascii() else len(content), LARGE):
            decoder.decode(content[at : at + LARGE], at + LARGE >= len(content))
    except UnicodeError:
        return False
    return True


def _evident_encoding(content: bytes) -> str | None:
    for mark, codec in _MARKS:
        if content.startswith(mark):
            return codec
    for codec, high_bytes in (("utf-16-le", content[1:400:2]), ("utf-16-be", content[:400:2])):
        if 2 * high_bytes.count(0) > len(high_bytes):
            return codec
    return None


def _in_windows_1252(stray: re.Match[str]) -> str:
    return stray[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")


def _parsed(name: str, text: str) -> Grid:
    written = _lines(text)
    lines = _without_comments(written)
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\n', lines[0], re.IGNORECASE)):
        separator, lines[0] = declared[1], "\n"
    else:
        separator = _separator([line for line in lines[:_FIRST_LINES] if line.strip()])
    rows = _rows(name, lines, separator)
    if rows and str(rows[-1].cells[-1]).count("\n") and not text.rstrip().endswith('"'):
        raise InputError(f"{name} has a quote that is never closed, at {rows[-1].cells[-1]!r:.40}.")
    if rows and rows[0].number > 1 and re.fullmatch(r"[-+\d.,eE]+", "".join(rows[0].cells)):
        # NumPy writes its header as a comment.
        above = _rows(name, [written[rows[0].number - 2].lstrip("# ")], separator)
        if above and above[0].width == rows[0].width:
            rows.insert(0, above[0]._replace(number=rows[0].number - 1))
    return Grid(name, _by_alignment(rows, lines) if separator == " " else rows, separator)


def _lines(text: str) -> list[str]:
    return io.StringIO(text, newline=None).readlines()


def _without_comments(lines: list[str]) -> list[str]:
    """Blanked and not dropped, so that the rows keep their numbers."""
    return ["\n" if line.startswith(_COMMENTS) else line for line in lines]


def _rows(name: str, lines: list[str], separator: str) -> list[Row]:
    if separator == " ":
        lines = [line.strip() + "\n" for line in lines]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        return rows_of((reader.line_num, cells) for cells in reader)
    except csv.Error as error:
        raise InputError(
            f"{name}, row {reader.line_num}: {error}. Look for a quote that is never closed."
        ) from None


def _by_alignment(rows: list[Row], lines: list[str]) -> list[Row]:
    """Where spaces line the columns up, a short row's cells go to the columns they stand in."""
    if not rows:
        return rows
    width = collections.Counter(row.width for row in rows).most_common(1)[0][0]
    spans = [[m.span() for m in re.finditer(r'"[^"]*"|\S+', lines[r.number - 1])] for r in rows]
    full = [own for own in spans if len(own) == width]
    columns = [(min(s[0] for s in own), max(s[1] for s in own)) for own in zip(*full, strict=True)]
    is_padded = any(b[0] - a[1] > 1 for own in full for a, b in itertools.pairwise(own))
    if not is_padded or any(a[1] >= b[0] for a, b in itertools.pairwise(columns)):
        return rows

    def placed(row: Row, own: list[tuple[int, int]]) -> Row:
        under = [[k for k, c in enumerate(columns) if s[0] < c[1] and c[0] < s[1]] for s in own]
        cells = {
            each[0]: cell
            for each, cell in zip(under, row.cells, strict=False)
            if each[:1] == each[-1:] != []
        }
        if row.width >= width or len(cells) != row.width:
            return row
        return Row(row.number, [cells.get(k, "") for k in range(max(cells) + 1)], width)

    return [placed(row, own) for row, own in zip(rows, spans, strict=True)]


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
