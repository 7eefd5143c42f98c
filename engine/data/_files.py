"""What kind of file a source is, by its content and not its name."""

import gzip
import io
import os
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._base.errors import InputError
from .._base.files import local_path
from ._grid import Grid, rows_of
from ._text import from_text
from ._workbook import Sheets, sheets_of

SIZE_LIMIT = 64 * 2**20
"""Bytes, after unpacking."""

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_OF_WORKBOOKS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_DAMAGE = (OSError, EOFError, zipfile.BadZipFile, zlib.error, NotImplementedError, RuntimeError)


def sheets_in(source: Any, sheet: str | None, encoding: str | None) -> Sheets:
    """Only a workbook has more than one."""
    if isinstance(source, pd.DataFrame):
        return _only(_from_frame("the data frame", source))
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Give the path of a file, or a data frame, not {source!r:.60}.")
    if "://" in str(source):
        raise InputError(f"{source} is an address. Download the file, and give its path.")
    path = local_path(source)
    if not path.is_file():
        raise no_such_file(path)
    _check_size(path.name, path.stat().st_size)
    try:
        return _from_bytes(path.name, path.read_bytes(), sheet, encoding)
    except _DAMAGE as error:
        raise InputError(
            f"{path} cannot be read, and may be damaged ({error}). Fetch or save it again."
        ) from error


def no_such_file(path: Path, remedy: str = "") -> InputError:
    if re.search(r"[\x00-\x1f]", str(path)):
        return InputError(
            f"There is no file {str(path)!r}. A backslash in its name was taken for an escape, as "
            "in \\t or \\n. Write the path with / instead."
        )
    return InputError(f"There is no file {path}. {remedy}".strip())


def _only(grid: Grid) -> Sheets:
    return {"": lambda: grid}


def _from_bytes(name: str, content: bytes, sheet: str | None, encoding: str | None) -> Sheets:
    if content.startswith(b"PK\x03\x04"):
        return _from_archive(name, content, sheet, encoding)
    if content.startswith(_OLD_EXCEL):
        return sheets_of(name, content, sheet)
    if content.startswith(b"\x1f\x8b"):
        content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(SIZE_LIMIT + 1)
        _check_size(f"Unpacked, {name}", len(content))
    if content.startswith((b"PAR1", b"\x93NUMPY")):
        return _only(_from_binary(name, content))
    return _only(from_text(name, content, encoding))


def _from_archive(name: str, content: bytes, sheet: str | None, encoding: str | None) -> Sheets:
    """A workbook, NumPy's arrays, or a zipped download with one table beside its metadata."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        _check_size(f"Unpacked, {name}", sum(member.file_size for member in archive.infolist()))
        members = archive.namelist()
        if _OF_WORKBOOKS.intersection(members):
            return sheets_of(name, content, sheet)
        if members and all(member.endswith(".npy") for member in members):
            return _only(_from_binary(name, content))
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
        return _only(from_text(name, archive.read(tables[0]), encoding))


def _from_binary(name: str, content: bytes) -> Grid:
    try:
        if content.startswith(b"PAR1"):
            return _from_frame(name, pd.read_parquet(io.BytesIO(content)))
        found = np.load(io.BytesIO(content), allow_pickle=False)
        if isinstance(found, np.ndarray) and not found.dtype.names:
            return Grid(name, rows_of(enumerate(found.reshape(len(found), -1).tolist(), 1)))
        columns = {key: found[key] for key in getattr(found, "files", None) or found.dtype.names}
        if len({column.shape for column in columns.values()}) > 1:
            raise InputError(f"The arrays of {name} differ in shape. Save one for each column.")
        return _from_frame(name, pd.DataFrame({k: v.ravel() for k, v in columns.items()}))
    except InputError:
        raise
    except ImportError:
        raise InputError(f"{name} is in Parquet. To read it, run pip install pyarrow.") from None
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} is damaged, or holds no table of numbers ({error}).") from None


def _from_frame(name: str, frame: pd.DataFrame) -> Grid:
    named = any(each is not None and each not in frame.columns for each in frame.index.names)
    if named or isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex):
        frame = frame.reset_index()
    records = [frame.columns, *frame.itertuples(index=False)]
    return Grid(name, rows_of(enumerate(records, -1)), starts_with_header=True)


def _check_size(name: str, size: int) -> None:
    if size > SIZE_LIMIT:
        raise InputError(
            f"{name} holds {size / 2**20:,.0f} MB, past the limit of {SIZE_LIMIT // 2**20} MB. "
            "Keep only the rows that you need, or load it yourself and pass a data frame."
        )
