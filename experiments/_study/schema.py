"""The keys of a study file, and plain messages for mistakes in them."""

import codecs
import re
import tomllib
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import pydantic

from syndemic import InputError
from syndemic._toolkit import unknown_name

FORMAT_VERSION = 1


class StudyTable(pydantic.BaseModel):
    """A table of a study file. Unknown keys and values of the wrong type are refused."""

    model_config = pydantic.ConfigDict(extra="forbid", strict=True, frozen=True)


class PulseTable(StudyTable):
    """As for `sy.Pulse`. An end that is left out is the outside."""

    source: str | list[str] | None = None
    target: str | list[str] | None = None
    share: Any = None
    people: Any = None
    at: Any = None
    every: float | str | None = None
    until: Any = None
    infects: str | None = None


class Header(StudyTable):
    """The keys outside the analyses' tables."""

    format: int = FORMAT_VERSION
    title: str = ""
    model: str
    scenario: str | None = None
    variant: str | None = None
    seed: pydantic.NonNegativeInt = 0
    outputs: list[str] | None = None
    times: Any = None
    start: Any = None
    start_from: str | None = None
    count_from: Any = None
    discount: float | dict[str, float] | None = None
    parameters: dict[str, Any] = {}
    pulses: dict[str, PulseTable] = {}
    ranges: dict[str, Any] = {}
    options: dict[str, Any] = {}


Kind = TypeVar("Kind", bound=StudyTable)


def validated(kind: type[Kind], given: Any, table: str = "") -> Kind:
    try:
        return kind.model_validate(given)
    except pydantic.ValidationError as error:
        # A misspelt key also shows as a missing one, and is the better clue.
        first = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    path = [str(step) for step in first["loc"]]
    where = f" in [{table}]" if table else ""
    if first["type"] == "extra_forbidden":
        hint = "Keys of the whole study go above the first [table]."
        hint = hint if table and path[-1] in Header.model_fields else ""
        raise unknown_name(f"key{where}:", path[-1], _keys_at(kind, path[:-1]), hint)
    if first["type"] == "missing":
        raise InputError(f"The key {'.'.join(path)!r} is missing{where}.")
    if not path and first["type"] == "model_type":
        raise InputError(f"{table!r} must be a table: write [{table}] on a line of its own.")
    message = first["msg"].removeprefix("Value error, ")
    if not path:
        raise InputError(f"[{table}]: {message}")
    raise InputError(f"{'.'.join(path)!r}{where} is {first['input']!r:.60}. {message.rstrip('.')}.")


def read_toml(path: Path) -> tuple[str, dict[str, Any]]:
    """The text and contents of a TOML file, as any common editor saves it."""
    if not path.is_file():
        raise InputError(f"There is no file {path}. `syndemic init` writes a study to start from.")
    text = _decoded(path.read_bytes()).replace("\r\n", "\n").replace("\r", "\n")
    try:
        return text, tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"Not valid TOML: {error}.{_advice_on(text, str(error))}") from None


def _advice_on(text: str, complaint: str) -> str:
    """The line at fault, and what was probably meant."""
    number = re.search(r"at line (\d+)", complaint)
    line = text.split("\n")[int(number[1]) - 1] if number else text.strip().rpartition("\n")[2]
    advice, value = "", line.partition("=")[2]
    if any(quote in line for quote in "\u201c\u201d\u2018\u2019"):
        advice = "Use straight quotes, not curly ones."
    elif "\\" in line:
        advice = "A backslash begins an escape. Write a path with /, or put it in single quotes."
    elif found := re.search(
        r"(?<![\w\"./])(\d+(?:\.\d+)?) ?/ ?([1-9]\d*(?:\.\d+)?)(?![\d/])", value
    ):
        advice = f"TOML has no fractions. Write {float(found[1]) / float(found[2]):.10g}."
    elif found := re.search(r"= *(-?\d+),(\d+)", line):
        advice = f"Write {found[1]}.{found[2]}, with a decimal point and no thousands separator."
    return f" The line is: {line.strip():.200}\n{advice}".rstrip()


def _decoded(raw: bytes) -> str:
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise InputError(f"Line {line} is not UTF-8. Save the file with that encoding.") from None


def _keys_at(kind: type[StudyTable], path: list[str]) -> Mapping[str, Any]:
    """The keys of the nested table that `path` leads to."""
    for step in path:
        if step in kind.model_fields:
            kind = table_in(kind.model_fields[step].annotation) or kind
    return kind.model_fields


def table_in(annotation: Any) -> type[StudyTable] | None:
    if isinstance(annotation, type) and issubclass(annotation, StudyTable):
        return annotation
    return next(filter(None, map(table_in, typing.get_args(annotation))), None)
