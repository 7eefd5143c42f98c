"""A progress bar that appears only on long runs that someone is watching."""

import contextlib
import sys
from collections.abc import Callable, Iterator

from tqdm import tqdm

_QUIET_SECONDS = 2.0


@contextlib.contextmanager
def progress_bar(label: str, total: int, show: bool | None) -> Iterator[Callable[[int], object]]:
    """Yield `advance(count)`. With `show=None`, show after a while, at a terminal or notebook."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if show is False or (show is None and not watched):
        yield lambda count: None
        return
    # Plain text, because the notebook bars of tqdm and rich both need ipywidgets.
    with tqdm(
        desc=label, total=total, unit="", leave=bool(show), delay=0 if show else _QUIET_SECONDS
    ) as bar:
        # A bar that would first appear at its very end, after a compilation, is only a flicker.
        yield lambda count: bar.update(count) if show or bar.n + count < total else None
