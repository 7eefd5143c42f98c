"""What every saved file needs: to be whole or absent, versioned, and safely named."""

import contextlib
import errno
import os
import re
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from .errors import InputError
from .version import VERSION

PathLike = str | os.PathLike[str]


_ADDRESS = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+(::\w+)*:[/\\]")
"""`Path` has already made one slash of two. A drive on Windows has only one letter."""

_LITTER = re.compile(r"\.DS_Store|\._.*|Thumbs\.db|desktop\.ini|\.directory", re.IGNORECASE)


def local_path(given: PathLike) -> Path:
    """What a user's path stands for."""
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"Expected the path of a file or a folder, not {given!r:.60}.")
    if _ADDRESS.match(os.fspath(given)):
        raise InputError(
            f"{given} is an address, and syndemic uses only local files. Give a path on this "
            "machine, and copy from or to that address yourself."
        )
    # A name such as ~draft.nc is nobody's home, and stays as it is.
    return Path(os.path.expanduser(given))  # noqa: PTH111


def is_empty(folder: Path) -> bool:
    """But for what a file browser leaves in it."""
    return all(_LITTER.fullmatch(path.name) for path in folder.iterdir())


def make_durable(*paths: Path) -> None:
    """Wait until these files, and their names, would outlast a loss of power."""
    for path in paths:
        with path.open("rb+") as file:
            _sync(file.fileno())
    for folder in {path.parent for path in paths}:
        # Windows cannot open a folder, and needs no such step.
        with contextlib.suppress(PermissionError):
            handle = os.open(folder, os.O_RDONLY)
            try:
                _sync(handle)
            finally:
                os.close(handle)


def _sync(handle: int) -> None:
    try:
        os.fsync(handle)
    except OSError as error:
        # Some network and virtual file systems do not offer it.
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):
            raise


def check_free(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another name, or ask to overwrite it.")


@contextlib.contextmanager
def whole_file(path: PathLike, overwrite: bool) -> Iterator[Path]:
    """Yield a scratch path beside `path`, which takes its place if the block succeeds."""
    path = local_path(path)
    check_free(path, overwrite)
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        yield scratch
        make_durable(scratch)
        scratch.replace(path)
        make_durable(path)
    finally:
        scratch.unlink(missing_ok=True)


def require_known_format(path: Path, found: Any, newest: int) -> None:
    if found is None:
        raise InputError(f"{path} was not written by syndemic. Open it with xarray instead.")
    if found > newest:
        raise InputError(
            f"{path} has format version {found}, and syndemic {VERSION} reads up to {newest}. "
            "Upgrade syndemic."
        )


def trim(files: Iterable[Path], most_bytes: float) -> None:
    """Remove those that have gone unused for longest."""
    entries, total = [(path.stat(), path) for path in files], 0
    for found, path in sorted(entries, key=lambda e: -max(e[0].st_atime_ns, e[0].st_mtime_ns)):
        total += found.st_size
        if total > most_bytes:
            path.unlink(missing_ok=True)
