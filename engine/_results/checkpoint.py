"""Running sums that survive the death of their process."""

import contextlib
import time
import zipfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._base.errors import warn
from .._base.files import PathLike, whole_file
from .manifest import PRIVATE, claim

_SAVE_EVERY_SECONDS = 2.0


class Checkpoint:
    """`state` holds the sums so far, and whatever says how far that is; it is empty at first."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self.state: Mapping[str, Any] = {}
        if path is not None and path.exists():
            try:
                with np.load(path) as arrays:
                    self.state = dict(arrays)
            except (ValueError, EOFError, zipfile.BadZipFile):
                warn(f"The progress in {path.parent.parent} is damaged, so the work begins again.")
        self._saved: Mapping[str, Any] = self.state
        self._due = 0.0

    def keep(self, **state: Any) -> None:
        """Replace the state by arrays that will not be changed, and save it now and then."""
        self.state = state
        if time.monotonic() >= self._due:
            self.save()

    def save(self) -> None:
        if self._path is not None and self.state is not self._saved:
            with whole_file(self._path, overwrite=True) as scratch, scratch.open("wb") as file:
                np.savez(file, **self.state)
            self._saved = self.state
        self._due = time.monotonic() + _SAVE_EVERY_SECONDS


@contextlib.contextmanager
def checkpoint(
    store: PathLike | None, identity: Callable[[], Mapping[str, Any]]
) -> Iterator[Checkpoint]:
    """The checkpoint in `store`, saved again on leaving; with no store, one in memory."""
    if store is None:
        yield Checkpoint(None)
        return
    with claim(store, identity()) as folder:
        kept = Checkpoint(folder / PRIVATE / "checkpoint.npz")
        try:
            yield kept
        finally:
            kept.save()
