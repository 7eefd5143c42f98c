"""The names of variables, as those of netCDF groups and of a store's folders."""

import re
import unicodedata
import urllib.parse
from collections.abc import Iterable

_UNSAFE = re.compile(
    r'[%/\\<>:"|?*\x00-\x1f]|[. ]$|^\.|^(?=(con|prn|aux|nul|com\d|lpt\d)(\.|$)).', re.IGNORECASE
)
"""On Windows; and a leading dot, which Zarr's own files have."""


def escaped(name: str) -> str:
    """netCDF and Zarr read a slash as a group, and labels such as "HIV+/TB" end up in names."""
    return name.replace("%", "%25").replace("/", "%2F")


def unescaped(name: str) -> str:
    return urllib.parse.unquote(name)


def folder_names(names: Iterable[str]) -> dict[str, str]:
    """Allowed and distinct on any file system, even one that takes `I` and `i` for the same."""
    folders: dict[str, str] = {}
    for name in names:
        folder = _UNSAFE.sub(_coded, name)
        if as_compared(folder) in map(as_compared, folders.values()):
            folder = re.sub(r"[^_\d]", _coded, name)
        folders[name] = folder
    return folders


def as_compared(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _coded(match: re.Match[str]) -> str:
    return "".join(f"%{byte:02X}" for byte in match[0].encode())
