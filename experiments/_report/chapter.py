"""What an analysis contributes to a report."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import xarray as xr


@dataclass(frozen=True)
class Link:
    """A cell of a table that is shown."""

    text: str
    target: str


@dataclass
class Chapter:
    """The keys of `results`, `tables` and `figures` name files, and must be unique in a report."""

    title: str
    findings: list[str] = field(default_factory=list)
    """Plain sentences, computed from the results. The report leads with them."""
    method: str = ""
    """A sentence or two on what was computed and how to read it."""
    figures: dict[str, tuple[Any, str]] = field(default_factory=dict)
    """A matplotlib figure and its caption."""
    shown: dict[str, pd.DataFrame] = field(default_factory=dict)
    """Short tables for the page, by caption. The index is not shown."""
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    """Tidy tables for CSV files. The index is not written."""
    results: dict[str, Any] = field(default_factory=dict)
    """What goes into the netCDF file."""
    notes: list[str] = field(default_factory=list)
    """Caveats. Warnings raised while the analysis ran are added here."""


def tidy(dataset: xr.Dataset) -> pd.DataFrame:
    """One row for each number: `output`, a column for each axis, and `value`."""
    frames = []
    for name, values in dataset.drop_vars("status", errors="ignore").data_vars.items():
        values = values.reset_coords(drop=True)
        frame = values.to_dataframe("value").reset_index() if values.dims else None
        frame = pd.DataFrame({"value": [values.item()]}) if frame is None else frame
        frames.append(frame.assign(output=name))
    table = pd.concat(frames, ignore_index=True)
    return table[["output", *(c for c in table if c not in ("output", "value")), "value"]]


def number(value: float, digits: int = 3) -> str:
    """A number for a sentence: 0.0123, 4.9, 12,300."""
    if 1000 <= abs(value) < 1e12:
        return f"{float(f'{value:.{digits}g}'):,.0f}"
    return f"{value:.{digits}g}" if abs(value) < 999.5 else f"{value:.4g}"
