"""CSV that a spreadsheet opens without running any of it."""

from typing import Any

import pandas as pd


def to_csv(table: pd.DataFrame) -> str:
    safe = table.rename(columns=_as_text)
    for at, dtype in enumerate(safe.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            safe.isetitem(at, safe.iloc[:, at].map(_as_text))
    return safe.to_csv(index=False, lineterminator="\n")


def _as_text(cell: Any) -> Any:
    """A spreadsheet takes text that starts with one of these for a formula."""
    is_formula = isinstance(cell, str) and cell.lstrip(" ").startswith(tuple("=+-@\t\r"))
    return f"'{cell}" if is_formula else cell
