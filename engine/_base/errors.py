"""The errors and the warning that users can catch."""

import difflib
import sys
import warnings
from collections.abc import Iterable
from types import FrameType


class InputError(ValueError):
    """Something given to syndemic is wrong. The message names the cause and the remedy."""


class SolveError(RuntimeError):
    """The input was valid, but a numerical method reached no answer that can be trusted."""


class SyndemicWarning(UserWarning):
    """A result was returned, with a caveat that its reader must know."""


def warn(*messages: str) -> None:
    """Issue a `SyndemicWarning` for each, which points at the user's own line."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("syndemic."):
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(message, SyndemicWarning, stacklevel=level)


def unknown_name(what: str, name: object, known: Iterable[str], hint: str = "") -> InputError:
    """The error for a name that is not among `known`, suggesting the nearest."""
    known = list(known)
    nearest = [option for option in known if option.lower() == str(name).lower()]
    nearest = nearest or difflib.get_close_matches(str(name), known, n=1)
    begun = [option for option in known if option.startswith(f"{name}_")]
    if len(begun) > 1:
        advice = f"Choose from {listed(begun, 30)}."
    elif nearest:
        advice = f"Did you mean {nearest[0]!r}?"
    else:
        advice = f"Choose from {listed(known, 30)}." if known else "There are none."
    return InputError(f"Unknown {what} {name!r}. {advice} {hint}".strip())


def listed(items: Iterable[object], at_most: int = 8) -> str:
    """`a, b, c and 4 more`, for a message."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - at_most:,} more" if len(words) > at_most else ""
    return ", ".join(words[:at_most]) + rest
