"""What a store was made for, and who may write to it."""

import contextlib
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from .._base.errors import InputError, listed, warn
from .._base.extras import require
from .._base.files import PathLike, is_empty, local_path, require_known_format, whole_file

FORMAT_VERSION = 2
"""Format 1 escaped only slashes in the names of its folders."""


EQUATIONS = "the model's equations"
TRACED = "traced to "
"""Begins an identity's `EQUATIONS`. Version 0.1.0 wrote a digest of another kind there."""

PRIVATE = ".syndemic"
"""The folder inside a store that holds its manifest, its lock and its progress."""


@contextlib.contextmanager
def claim(store: PathLike, identity: Mapping[str, Any]) -> Iterator[Path]:
    """Yield the store's path as its only writer. It must be new, or made for this `identity`."""
    filelock = require("filelock", "cluster")
    store = local_path(store)
    is_ours = (store / PRIVATE).is_dir()
    if store.exists() and not is_ours and not (store.is_dir() and is_empty(store)):
        raise InputError(f"{store} exists and is not a syndemic store. Choose another path.")
    (store / PRIVATE).mkdir(parents=True, exist_ok=True)
    # The system frees this lock when its holder dies, so a killed run leaves none behind.
    lock = filelock.FileLock(store / PRIVATE / "lock")
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise InputError(f"Another run is writing to {store}. Wait for it, or stop it.") from None
    try:
        wanted = json.loads(json.dumps(identity))
        if not _path(store).exists():
            write_json(_path(store), {"format": FORMAT_VERSION, "identity": wanted})
        else:
            _require_same(store, read_identity(store), wanted)
        yield store
    finally:
        lock.release()


def _require_same(store: Path, stored: dict[str, Any], wanted: dict[str, Any]) -> None:
    is_older = not stored.get(EQUATIONS, TRACED).startswith(TRACED)
    stored |= {EQUATIONS: wanted[EQUATIONS]} if is_older else {}
    begun_by, goes_on_by = stored.pop("backend", None), wanted.pop("backend", None)
    if differences := list(_differences(stored, wanted)):
        raise InputError(
            f"{store} was made by another run: {listed(differences, 4)}. Restore that, or choose "
            "another store."
        )
    if begun_by != goes_on_by:
        warn(
            f"{store} was begun by the back end {begun_by!r}. Any draws that it lacks are solved "
            f"by {goes_on_by!r}, which agrees with it only to within the tolerances."
        )
    if is_older:
        warn(
            f"{store} was begun by an earlier syndemic, and its results are kept, but it cannot be "
            "checked that the model's equations are the same. Choose another store if they have "
            "changed, or if the model reads the time, stacks schedules or has a very small seed."
        )


def read_identity(store: Path) -> dict[str, Any]:
    return dict(read_manifest(store)["identity"])


def read_manifest(store: Path) -> dict[str, Any]:
    try:
        manifest = json.loads(_path(store).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        raise InputError(f"{store} is not a syndemic store, or it is damaged.") from None
    require_known_format(store, manifest.get("format"), FORMAT_VERSION)
    return dict(manifest)


def write_json(path: Path, content: Any) -> None:
    with whole_file(path, overwrite=True) as scratch:
        scratch.write_text(json.dumps(content, indent=1), encoding="utf-8")


def _path(store: Path) -> Path:
    return store / PRIVATE / "manifest.json"


def _differences(stored: Any, wanted: Any, path: str = "") -> Iterator[str]:
    if isinstance(stored, dict) and isinstance(wanted, dict):
        for key in stored | wanted:
            yield from _differences(stored.get(key), wanted.get(key), f"{path} {key}".strip())
    elif stored != wanted:
        was, now = ("not set" if value is None else str(value) for value in (stored, wanted))
        yield f"{path} differ" if len(was + now) > 100 else f"{path} was {was} and is now {now}"
