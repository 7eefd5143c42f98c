"""The table [places]: which places there are, and the study as it reads for each."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import pydantic

import syndemic as sy
from syndemic import InputError
from syndemic._toolkit import listed, unknown_name
from syndemic._toolkit.studies import folded

from .._study.schema import StudyTable, validated
from .._study.sources import data_file

_READING = {"where", "sheet", "encoding", "decimal"}
_OF_VALUES = ("parameters", "ranges", "priors")
"""Tables whose entries a place's own replace whole."""


class Source(StudyTable):
    """Some rows of a file. By default the file is that of the first series."""

    file: str | None = None
    place: str | None = None
    where: dict[str, Any] | None = None
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None


class Lookup(Source):
    """Stands for a number anywhere in a study: what `column` holds in the place's row."""

    column: str
    times: float = 1.0


class Top(Source):
    """The `n` places with the largest sum of `column`."""

    n: pydantic.PositiveInt
    column: str


class PlacesTable(StudyTable):
    column: str
    """That which names the place, unless a series has its own `place`."""
    names: list[str | int] | None = pydantic.Field(None, min_length=1)
    top: Top | None = None
    label: str | None = None
    """A column of the first series' file, with the names to show."""
    changes: dict[str, dict[str, Any]] = pydantic.Field(default_factory=dict)
    """For a place, tables of the study with what differs there."""


class Places:
    """Attributes:
    labels: What to show for each place that is to be run.
    notes: On those that were left out.
    """

    def __init__(self, contents: Mapping[str, Any], folder: Path) -> None:
        self._table = validated(PlacesTable, contents["places"], "places")
        self._study = {key: value for key, value in contents.items() if key != "places"}
        self._folder = folder
        self._read: dict[str, pd.DataFrame] = {}
        fit = self._study.get("fit")
        series = fit.get("series") if isinstance(fit, dict) else None
        if not series or not all(isinstance(each, dict) and "file" in each for each in series):
            raise InputError("[places] needs [[fit.series]], each with a file that has the places.")
        self._series = [
            validated(Source, {k: v for k, v in each.items() if k in Source.model_fields}, "fit")
            for each in series
        ]
        present = [self._rows(source).iloc[:, 0] for source in self._series]
        names, self.notes = self._chosen(present)
        for name in self._table.changes:
            if not any(folded(name) in each for each in present):
                raise unknown_name("place in [places.changes]:", name, names)
        self.labels = {name: self._label(name) for name in names}

    def study_of(self, name: str) -> dict[str, Any]:
        """The contents of a plain study, for this place alone."""
        contents = self._study
        for place, changes in self._table.changes.items():
            contents = _merged(contents, changes) if folded(place) == folded(name) else contents
        contents = self._filled(contents, name)
        for series in contents["fit"]["series"]:
            column = series.pop("place", self._table.column)
            series["where"] = series.get("where", {}) | {column: name}
        return contents

    def _chosen(self, present: list[pd.Series]) -> tuple[list[str], list[str]]:
        table, spelled = self._table, dict(pd.concat(present[::-1]).items())
        if table.names and table.top:
            raise InputError("[places] takes names or top, not both.")
        if table.names:
            return list({folded(name): str(name) for name in table.names}.values()), []
        order, wanted = list(pd.concat(present).index.unique()), len(spelled)
        if table.top:
            sums = self._rows(table.top, table.top.column).iloc[:, 1].groupby(level=0, sort=False)
            order = list(sums.sum(min_count=1).dropna().sort_values(ascending=False).index)
            wanted = table.top.n
        complete = [key for key in order if all(key in each for each in present)][:wanted]
        if not complete:
            raise InputError(
                "No place is in every series. If the files name them differently, as by code and "
                "by name, give each series the place = column that has the same names."
            )
        passed = order[: order.index(complete[-1])] if len(complete) == wanted else order
        lacking = [spelled.get(key, key) for key in passed if key not in complete]
        notes = [f"Left out, as not in every series: {listed(lacking, 20)}."] if lacking else []
        return [spelled[key] for key in complete], notes

    def _label(self, name: str) -> str:
        if self._table.label is None:
            return name
        rows = self._rows(self._series[0], self._table.label, is_text=True)
        return next(iter(rows.iloc[rows.index == folded(name), -1]), "") or name

    def _filled(self, given: Any, name: str) -> Any:
        """A copy, with the place's numbers in place of lookups."""
        if isinstance(given, list):
            return [self._filled(each, name) for each in given]
        if not isinstance(given, dict):
            return given
        if not isinstance(given.get("column"), str):
            return {k: v if k == "where" else self._filled(v, name) for k, v in given.items()}
        lookup = validated(Lookup, given, "places")
        rows = self._rows(lookup, lookup.column)
        values = rows.iloc[rows.index == folded(name), 1].dropna().unique()
        if len(values) != 1:
            remedy = "Pick one row with where." if len(values) else "Give one in [places.changes]."
            raise InputError(f"{lookup.column!r} has {len(values)} values for {name}. {remedy}")
        return float(values[0] * lookup.times)

    def _rows(self, source: Source, *columns: str, is_text: bool = False) -> pd.DataFrame:
        """The place as it is spelled and then `columns`, by the place without its case."""
        file = source.file or self._series[0].file
        like = next((each for each in self._series if each.file == file), source)
        place = source.place or like.place or self._table.column
        reading = like.model_dump(include=_READING - {"where"})
        reading |= source.model_dump(include=_READING, exclude_none=True)
        if (key := repr([file, place, columns, reading])) not in self._read:
            names = [place, *columns]
            rows = sy.data.read_table(
                data_file(str(file), self._folder),
                columns=names,
                labels=names if is_text else [place],
                **reading,
            )
            self._read[key] = rows.set_axis(rows[place].map(folded).to_numpy())[
                lambda r: r.index != ""
            ]
        return self._read[key]


def _merged(study: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(study)
    for key, change in changes.items():
        old = study.get(key)
        if isinstance(old, dict) and isinstance(change, dict):
            change = old | change if key in _OF_VALUES else _merged(old, change)
        merged[key] = change
    return merged
