"""The cores, memory and disk that this process may use."""

import contextlib
import gc
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

import psutil

from .errors import InputError


@contextlib.contextmanager
def without_collections() -> Iterator[None]:
    """Tracing and importing make many objects that last, and collecting would add a third."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def usable_memory() -> int:
    """Free bytes, within a container's limit if there is one."""
    free = int(psutil.virtual_memory().available)
    try:
        return min(free, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return free


def require_memory(size: float, what: str, remedy: str) -> None:
    """Refuse, before any work, something of `size` bytes that would not fit."""
    if size > 2**26 and size > 0.8 * (free := usable_memory()):
        raise InputError(
            f"{what} would take {in_bytes(size)} of memory, and {in_bytes(free)} is free. {remedy}"
        )


def require_disk(size: float, folder: Path) -> None:
    if size > (free := shutil.disk_usage(folder).free):
        raise InputError(
            f"The rest of {folder} needs {in_bytes(size)}, and its disk has {in_bytes(free)} free. "
            "Make room, or keep only the bands with sy.summarize."
        )


def in_bytes(size: float) -> str:
    return f"{size / 2**30:,.1f} GiB" if size >= 2**30 else f"{size / 1e6:.4g} MB"
