"""What the brackets in `S[0-4]`, `S[1:]` and `*[hiv=early|late]` pick."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from .._base.errors import InputError, listed, unknown_name

EVERY = "*"
"""In place of a name: all that have the axes named in the brackets."""

_PART = re.compile(r"([^\[]+)\[(.*)\]")
_SLICE = re.compile(r"(-?\d+)?:(-?\d+)?")
_BY_NAME = re.compile(r"([^\W\d]\w*)\s*(!?)=\s*(.*)")


class Pick(NamedTuple):
    """One position, which drops the axis, or several; and how that was written."""

    at: int | tuple[int, ...]
    word: str


def split_name(name: str) -> tuple[str, str | None]:
    """`"S[0-4]"` as `("S", "0-4")`, and `"S"` as `("S", None)`."""
    if not isinstance(name, str):
        raise InputError(f"Names must be text, not {name!r:.60}.")
    match = _PART.fullmatch(name)
    return (match[1], match[2]) if match else (name, None)


def axes_named(selector: str | None) -> list[str]:
    matches = map(_BY_NAME.fullmatch, _words(selector or ""))
    return [match[1] for match in matches if match]


def picks_of(
    name: str, selector: str, axes: Sequence[str], labels: Sequence[Sequence[Any]]
) -> list[Pick]:
    """A pick along each of the `axes` of the array `name`. Words without a name go in order."""
    words, shown = _words(selector), f"{name}[{selector}]"
    picks: dict[int, Pick] = {}
    for at, word in enumerate(words):
        match = _BY_NAME.fullmatch(word)
        is_negated = False
        if match and (at >= len(axes) or word not in map(str, labels[at])):
            if match[1] not in axes:
                raise unknown_name(f"axis of {name!r}:", match[1], axes)
            at, is_negated, word = axes.index(match[1]), bool(match[2]), match[3]
        elif at >= len(axes):
            raise InputError(f"{shown!r} names {len(words)} axes; {name!r} has {len(axes)}.")
        if at in picks:
            raise InputError(
                f"{shown!r} picks along {axes[at]!r} twice. For several labels, write "
                f"{axes[at]}=a|b; and name every axis if you name one."
            )
        found = _positions(word, axes[at], labels[at])
        if is_negated:
            others = (found,) if isinstance(found, int) else found
            found, word = tuple(k for k in range(len(labels[at])) if k not in others), f"not {word}"
        picks[at] = Pick(found, word)
    return [picks.get(at, Pick(tuple(range(len(each))), ":")) for at, each in enumerate(labels)]


def position_of(label: Any, axis: str, labels: Sequence[Any]) -> int:
    names = [str(each) for each in labels]
    if str(label) not in names:
        raise unknown_name(f"label of {axis}", str(label), names)
    return names.index(str(label))


def word_for(some: Sequence[Any], labels: Sequence[Any]) -> str:
    """How to pick `some` of an axis's labels."""
    first, end = labels.index(some[0]), labels.index(some[-1]) + 1
    if len(some) > 2 and tuple(labels[first:end]) == tuple(some):
        return f"{first or ''}:{end if end < len(labels) else ''}"
    return "|".join(map(str, some))


def _words(selector: str) -> list[str]:
    return [word.strip() for word in selector.split(",")]


def _positions(word: str, axis: str, labels: Sequence[Any]) -> int | tuple[int, ...]:
    if word not in map(str, labels):
        if match := _SLICE.fullmatch(word):
            first, end = (int(each) if each else None for each in match.groups())
            return tuple(range(len(labels))[first:end])
        if "|" in word:
            found = tuple(position_of(each.strip(), axis, labels) for each in word.split("|"))
            if len(set(found)) < len(found):
                raise InputError(f"{word!r} repeats a label of {axis}: {listed(labels, 20)}.")
            return found
    return position_of(word, axis, labels)
