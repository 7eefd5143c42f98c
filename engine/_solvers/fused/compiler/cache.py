"""Compiled programs on disk. An entry that is damaged or cannot be read is as good as absent."""

import contextlib
import functools
import hashlib
import json
import os
from pathlib import Path

import jax
import llvmlite
import numpy as np

from ...._base.environment import cache_folder
from ...._base.errors import InputError
from ...._base.files import whole_file
from .native import Compiled, Target

MOST_BYTES = 2**28
"""Beyond this, the entries that have gone unused for longest are removed."""

_CHECKSUM_BYTES = 32


def key_of(digest: str, target: Target) -> str:
    """For the program written from what `digest` identifies."""
    parts = digest, target, jax.__version__, llvmlite.__version__, np.__version__, _own_source()
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def load(key: str) -> Compiled | None:
    if (path := _path_of(key)) is None:
        return None
    try:
        content = path.read_bytes()
    except OSError:
        return None
    checksum, body = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
    if checksum != _checksum(key, body):
        return None
    with contextlib.suppress(OSError):
        os.utime(path)
    header, _, code = body.partition(b"\n")
    return Compiled(code, *json.loads(header))


def keep(key: str, compiled: Compiled) -> None:
    if (path := _path_of(key)) is None:
        return
    body = json.dumps(compiled[1:]).encode() + b"\n" + compiled.code
    with contextlib.suppress(OSError, InputError):
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with whole_file(path, overwrite=True) as scratch:
            scratch.write_bytes(_checksum(key, body) + body)
        _trim(path.parent)


def _trim(folder: Path) -> None:
    entries = [(entry.stat(), entry.path) for entry in os.scandir(folder)]
    total = 0
    for found, path in sorted(entries, key=lambda entry: -entry[0].st_mtime_ns):
        total += found.st_size
        if total > MOST_BYTES:
            Path(path).unlink(missing_ok=True)


def _path_of(key: str) -> Path | None:
    folder = cache_folder()
    return folder and folder / "kernels" / key


def _checksum(key: str, body: bytes) -> bytes:
    """With the key, so that a whole entry under another's name is damaged too."""
    return hashlib.sha256(key.encode() + body).digest()


@functools.cache
def _own_source() -> str:
    """Stands in for a version number, which stays the same while the code is being changed."""
    solvers = Path(__file__).parents[2]
    files = [*solvers.rglob("*.py"), *(solvers.parent / "_tracing").glob("*.py")]
    files += (solvers.parent / "_numerics").glob("*.py")
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(files))).hexdigest()
