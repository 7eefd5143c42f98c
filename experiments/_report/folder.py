"""Putting a set of results into a folder, whole or not at all."""

import contextlib
import glob
import json
import os
import platform
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil

from syndemic import InputError

RECORD = "record.json"
FORMAT_VERSION = 1

_SCRATCH = f".syndemic-{platform.node()}-"
_OURS = ("report.html", "results.nc", "tables", "figures", "places", RECORD)


def check_destination(folder: Path, overwrite: bool) -> None:
    """Refuse, before any work, a folder that results cannot or must not go into."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"Results cannot go into {folder}: {nearest} is not a writable folder.")
    # A folder of the user's own may be called places. `_swap` never replaces its files.
    present = [name for name in _OURS if name != "places" and (folder / name).exists()]
    if present and _earlier_files(folder) is None:
        raise InputError(
            f"{folder / present[0]} exists and is not part of earlier results, so it will not be "
            "replaced. Choose another folder."
        )
    if present and not overwrite:
        raise InputError(
            f"{folder} holds earlier results. Choose another folder, or replace them with "
            "--overwrite."
        )


@contextlib.contextmanager
def results_folder(folder: Path, record: dict[str, Any], overwrite: bool) -> Iterator[Path]:
    """Yield a scratch folder, whose files replace the earlier results if the block succeeds.

    The record lists the files, so that only those are ever replaced.
    """
    is_new = not folder.exists()
    scratch = (
        folder.parent if is_new else folder
    ) / f"{_SCRATCH}{os.getpid()}-{uuid.uuid4().hex[:8]}"
    for place in {folder, folder.parent}:
        _remove_abandoned(place)
    staged = scratch / "new"
    staged.mkdir(parents=True)
    try:
        yield staged
        files = sorted(p.relative_to(staged).as_posix() for p in staged.rglob("*") if p.is_file())
        text = json.dumps({"format": FORMAT_VERSION, **record, "files": files}, indent=2)
        (staged / RECORD).write_text(text + "\n", encoding="utf-8")
        check_destination(folder, overwrite)
        if folder.exists():
            _swap(folder, staged, scratch / "old", [*files, RECORD])
        else:
            staged.rename(folder)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _remove_abandoned(folder: Path) -> None:
    """What killed processes of this machine left, unless it holds earlier results."""
    for scratch in folder.glob(f"{glob.escape(_SCRATCH)}[0-9]*-*"):
        owner = scratch.name.removeprefix(_SCRATCH).partition("-")[0]
        if (
            owner.isdecimal()
            and not psutil.pid_exists(int(owner))
            and not (scratch / "old").exists()
        ):
            shutil.rmtree(scratch, ignore_errors=True)


def _earlier_files(folder: Path) -> list[str] | None:
    try:
        record = json.loads((folder / RECORD).read_text(encoding="utf-8"))
        inside = [n for n in record["files"] if Path(n).parts[0] in _OURS and ".." not in n]
    except (OSError, ValueError, KeyError, TypeError, IndexError):
        return None
    return [RECORD, *inside]


def _swap(folder: Path, staged: Path, retired: Path, files: list[str]) -> None:
    earlier = [name for name in _earlier_files(folder) or () if (folder / name).is_file()]
    for name in files:
        if name not in earlier and (folder / name).exists():
            raise InputError(f"{folder / name} is not part of the earlier results. Move it away.")
    moves = [(folder / name, retired / name) for name in earlier]
    moves += [(staged / name, folder / name) for name in files]
    done = []
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            done.append((source, target))
            source.rename(target)
    except BaseException:
        for source, target in reversed(done):
            if not source.exists():
                target.rename(source)
        raise
