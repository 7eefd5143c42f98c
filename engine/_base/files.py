"""What every saved file needs: to be whole or absent, versioned, and safely named."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .errors import InputError
from .version import VERSION

PathLike = str | os.PathLike[str]


def check_free(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another name, or ask to overwrite it.")


@contextlib.contextmanager
def whole_file(path: PathLike, overwrite: bool) -> Iterator[Path]:
    """Yield a scratch path beside `path`, which takes its place if the block succeeds."""
    path = Path(path)
    check_free(path, overwrite)
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        yield scratch
        scratch.replace(path)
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


def escaped(name: str) -> str:
    """netCDF and Zarr read a slash as a group, and labels such as "HIV+/TB" end up in names."""
    return name.replace("%", "%25").replace("/", "%2F")


def unescaped(name: str) -> str:
    return name.replace("%2F", "/").replace("%25", "%")
