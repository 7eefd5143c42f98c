"""Process-wide JAX settings, made at import because JAX reads them once."""

import contextlib
import os
import platform
import zlib
from importlib.metadata import version
from pathlib import Path
from typing import Any

import platformdirs

from .after_import import after_import
from .files import trim

# XLA aborts on a flag that it does not know, so ours are set only on the lines tried.
_TRIED_JAXLIB = ("0.10.", "0.11.", "0.12.")
# Compiles a solver's whole loop as one function, instead of dispatching each operation.
# --xla_cpu_prefer_vector_width=512 is left out on purpose: with it, JAX 0.10's arctan is wrong.
_XLA_OPTIONS = "--xla_backend_extra_options="
_WHOLE_LOOPS = "xla_cpu_small_while_loop_byte_threshold"


_MOST_CACHED_BYTES = 2**30


def configure() -> None:
    """Turn on the XLA tuning, float64 and the compilation cache, keeping the user's choices."""
    if _enabled("SYNDEMIC_XLA_FLAGS") and version("jaxlib").startswith(_TRIED_JAXLIB):
        os.environ["XLA_FLAGS"] = with_tuning(os.environ.get("XLA_FLAGS", ""))
    # Not by the environment, which other programs would inherit.
    after_import("jax", _configure_jax)


def _configure_jax(jax: Any) -> None:
    jax.config.update("jax_enable_x64", True)
    cache = cache_folder()
    if cache is not None and not jax.config.jax_compilation_cache_dir:
        jax.config.update("jax_compilation_cache_dir", str(cache / "xla"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
        with contextlib.suppress(OSError):
            tidy_cache(cache / "xla")


def tidy_cache(folder: Path) -> None:
    """JAX never prunes it, and would warn for ever of an entry that was cut short."""
    stamp = folder / "checked"
    since = stamp.stat().st_mtime if stamp.exists() else 0.0
    new = [
        e for e in os.scandir(folder) if e.name.endswith("-cache") and e.stat().st_mtime >= since
    ]
    if new:
        stamp.touch()
    for path in map(Path, new):
        try:
            # With zstandard installed, JAX uses that, and we cannot tell.
            if not (content := path.read_bytes()).startswith(b"\x28\xb5"):
                zlib.decompress(content)
        except zlib.error:
            path.unlink()
    if new:
        trim(folder.glob("*-cache"), _MOST_CACHED_BYTES)


def with_tuning(flags: str) -> str:
    """`flags` with our option added, unless they set it themselves, or are a file's name."""
    if _WHOLE_LOOPS in flags or not (flags.strip() or "--").startswith("--"):
        return flags
    ours = f"{_XLA_OPTIONS}{_WHOLE_LOOPS}=100000000"
    if _XLA_OPTIONS in flags:
        return flags.replace(_XLA_OPTIONS, f"{ours},")
    return f"{flags} {ours}".strip()


def cache_folder() -> Path | None:
    """Where compiled code is kept; None if that is switched off or cannot be written."""
    if not _enabled("SYNDEMIC_CACHE"):
        return None
    root = Path(os.environ.get("SYNDEMIC_CACHE_DIR") or platformdirs.user_cache_dir("syndemic"))
    root = root.expanduser()
    # A cluster's nodes share a home folder but not always a processor.
    folder = root / platform.node()
    existing = next(path for path in (folder, *folder.parents) if os.access(path, os.F_OK))
    return folder if os.access(existing, os.W_OK) else None


def _enabled(variable: str) -> bool:
    return os.environ.get(variable, "1").lower() not in ("0", "off", "false", "no")
