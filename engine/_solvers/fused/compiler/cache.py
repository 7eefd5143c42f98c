"""Compiled programs on disk. An entry that is damaged or cannot be read is as good as absent."""

import contextlib
import functools
import hashlib
import json
import os
from collections.abc import Callable
from pathlib import Path

import jax
import llvmlite
import numpy as np

from ...._base.environment import cache_folder
from ...._base.errors import InputError
from ...._base.files import trim, whole_file
from ...._base.version import VERSION
from .native import Compiled

MOST_BYTES = 2**28
"""Beyond this, the entries that have gone unused for longest are removed."""

_CHECKSUM_BYTES = 32


def path_for(identity: Callable[[], str]) -> Path | None:
    """Of the program that has this `identity`; None if nothing is kept on disk."""
    if (folder := cache_folder()) is None:
        return None
    parts = (
        identity(),
        VERSION,
        jax.__version__,
        llvmlite.__version__,
        np.__version__,
        _own_source(),
    )
    return folder / "kernels" / hashlib.sha256(repr(parts).encode()).hexdigest()


def load(path: Path) -> Compiled | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    checksum, body = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
    if checksum != _checksum(path, body):
        return None
    with contextlib.suppress(OSError):
        os.utime(path)
    header, _, code = body.partition(b"\n")
    return Compiled(code, *json.loads(header))


def keep(path: Path, compiled: Compiled) -> None:
    body = json.dumps(compiled[1:]).encode() + b"\n" + compiled.code
    with contextlib.suppress(OSError, InputError):
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with whole_file(path, overwrite=True) as scratch:
            scratch.write_bytes(_checksum(path, body) + body)
        trim(path.parent.iterdir(), MOST_BYTES)


def _checksum(path: Path, body: bytes) -> bytes:
    """With the name, so that a whole entry under another's name is damaged too."""
    return hashlib.sha256(path.name.encode() + body).digest()


@functools.cache
def _own_source() -> str:
    """The version number stays the same while the code is being changed."""
    solvers = Path(__file__).parents[2]
    files = [*solvers.rglob("*.py"), *(solvers.parent / "_tracing").glob("*.py")]
    files += (solvers.parent / "_numerics").glob("*.py")
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(files))).hexdigest()
