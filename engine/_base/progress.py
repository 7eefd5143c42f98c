"""Showing that work is going on, during any long wait that someone is watching."""

import contextlib
import functools
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, ParamSpec, TypeVar

from tqdm import tqdm

QUIET_SECONDS = 2.0
_SECONDS_BETWEEN_UPDATES = 0.25

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class _Line:
    """A thread keeps its clock running, also while the compiler works."""

    def __init__(self, began: float, is_asked_for: bool, **looks: Any) -> None:
        self.began, self.iterations = began, 0
        delay = 0 if is_asked_for else max(began + QUIET_SECONDS - time.monotonic(), 1e-3)
        # Plain text, because the notebook bars of tqdm and rich both need ipywidgets.
        self.bar = tqdm(unit="", leave=is_asked_for, delay=delay, miniters=0, position=0, **looks)
        self._ended = threading.Event()
        self._clock = threading.Thread(target=self._keep_time, daemon=True)

    def __enter__(self) -> "_Line":
        _lines.append(self)
        self._clock.start()
        return self

    def __exit__(self, *_: Any) -> None:
        self._ended.set()
        self._clock.join()
        self.bar.close()
        _lines.remove(self)

    def _keep_time(self) -> None:
        while not self._ended.wait(_SECONDS_BETWEEN_UPDATES):
            if _lines[-1:] == [self]:
                if self.iterations:
                    self.bar.set_postfix_str(f"iteration {self.iterations:,}", refresh=False)
                self.bar.update(0)


_lines: list[_Line] = []
"""Only the last is drawn."""


def count_iteration() -> None:
    """From any thread."""
    for line in _lines[-1:]:
        line.iterations += 1


@contextlib.contextmanager
def progress_bar(label: str, total: int, show: bool | None) -> Iterator[Callable[[int], object]]:
    """Yield `advance(count)`. With `show=None`, show after a while, at a terminal or notebook."""
    if not _is_wanted(show):
        yield lambda count: None
        return
    began = _lines[0].began if _lines else time.monotonic()
    with _Line(began, bool(show), desc=label, total=total) as line:
        yield line.bar.update


def shows_work(label: str) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Decorate a public call, to cover the waits that have no bar of their own."""

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        @functools.wraps(function)
        def shown(*arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
            if _lines or not _is_wanted(named.get("progress")):
                return function(*arguments, **named)
            looks = {"desc": label, "bar_format": "{desc} [{elapsed}{postfix}]"}
            with _Line(time.monotonic(), False, **looks):
                return function(*arguments, **named)

        return shown

    return decorate


def _is_wanted(show: Any) -> bool:
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return watched if show is None else bool(show)
