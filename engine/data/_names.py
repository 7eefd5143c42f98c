"""What the names of columns say."""

import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

_DECORATION = re.compile(r"</?\w+>|\x1b\[[\d;]*m|\*\*|\.$")
_TOTAL = re.compile(r"(grand |sub ?-?)?(total|sum)s?:?", re.IGNORECASE)
_ALL = re.compile(r"(all|both)( (ages?|sexes|genders|regions|provinces|groups))?|totaa?le?|gesamt")
_UNITS = {
    "year": "years?|yr|jahr|ann[ée]e|a[ñn]o|anno|jaar",
    "quarter": "quarters?|quartal|trimestre",
    "month": "months?|monat|mois|m[eê]s|mese|maand",
    "week": r"(epi|iso|mmwr|cdc|year)?weeks?|wk|(kalender|melde)?woche|kw|semaine|semana",
    "day": "days?|tag|jour|d[ií]a|giorno|dag",
    "hour": "hours?",
}
_IDENTIFIER = re.compile(r"((case|patient|record|person) ?)?(id|identifier)")


def as_list(given: Any) -> list[Any]:
    """One name or several."""
    if isinstance(given, list | tuple | set | pd.Index | np.ndarray):
        return list(given)
    return [] if given is None else [given]


def as_text(cell: Any) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def folded(name: Any) -> str:
    """A name without its case, spacing, markup and Unicode form; `2000.0` as `2000`."""
    text = unicodedata.normalize("NFKC", as_text(name)).casefold().replace("\u2019", "'")
    return re.sub(r"^(\d+)\.0+$", r"\1", re.sub(r"[\s_]+", " ", _DECORATION.sub("", text)).strip())


def words_in(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", folded(re.sub("(?<=[a-z])(?=[A-Z])", " ", name)))


def units_in(name: str) -> set[str]:
    """The units of time that a name mentions."""
    words = words_in(name)
    return {unit for unit, own in _UNITS.items() if any(re.fullmatch(own, w) for w in words)}


def unit_of(name: str) -> str:
    """What a column of this name counts, such as "week" for "Week no."; or nothing."""
    units = units_in(name)
    return units.pop() if len(units) == 1 else ""


def is_total(cell: Any) -> bool:
    return isinstance(cell, str) and bool(_TOTAL.fullmatch(cell))


def is_aggregate(cell: Any) -> bool:
    """Whether a label stands for all the others together."""
    return is_total(cell) or bool(_ALL.fullmatch(folded(cell)))


def is_identifier(name: str) -> bool:
    return bool(_IDENTIFIER.fullmatch(folded(name)))


def letters_of(position: int) -> str:
    """A for 0, and AA for 26."""
    return ("" if position < 26 else letters_of(position // 26 - 1)) + chr(65 + position % 26)
