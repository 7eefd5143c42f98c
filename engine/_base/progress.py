"""A progress bar that appears only on long runs that someone is watching."""

import contextlib
import time
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

_QUIET_SECONDS = 1.0


@contextlib.contextmanager
def progress_bar(label: str, total: int, show: bool | None) -> Iterator[Callable[[int], None]]:
    """Yield `advance(count)`. With `show=None`, show after a second, at a terminal or notebook."""
    console = Console(stderr=True)
    watched = console.is_terminal or console.is_jupyter
    if show is False or (show is None and not watched):
        yield lambda count: None
        return
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    bar = Progress(*columns, console=console, transient=show is None)
    task = bar.add_task(label, total=total)
    due = time.monotonic() + (0 if show else _QUIET_SECONDS)

    def advance(count: int) -> None:
        bar.advance(task, count)
        if time.monotonic() >= due:
            bar.start()

    try:
        yield advance
    finally:
        if bar.live.is_started:
            bar.stop()
