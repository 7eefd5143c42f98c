"""Process-wide JAX settings, made at import because JAX reads them once."""

import contextlib
import os
import platform
import sys
import zlib
from importlib.metadata import version
from pathlib import Path

import platformdirs

# XLA aborts on a flag that it does not know, so ours are set only on the lines tried.
_TRIED_JAXLIB = ("0.10.", "0.12.")
# Compiles a solver's whole loop as one function, instead of dispatching each operation.
# --xla_cpu_prefer_vector_width=512 is left out on purpose: with it, JAX 0.10's arctan is wrong.
_XLA_OPTIONS = "--xla_backend_extra_options="
_WHOLE_LOOPS = "xla_cpu_small_while_loop_byte_threshold"


def configure() -> None:
    """Turn on float64, the XLA tuning and the compilation cache, keeping the user's choices."""
    if _enabled("SYNDEMIC_XLA_FLAGS") and version("jaxlib").startswith(_TRIED_JAXLIB):
        os.environ["XLA_FLAGS"] = with_tuning(os.environ.get("XLA_FLAGS", ""))
    _set_jax_option("jax_enable_x64", True)
    cache = cache_folder()
    if cache is not None and not _jax_has_cache():
        _set_jax_option("jax_compilation_cache_dir", str(cache / "xla"))
        _set_jax_option("jax_persistent_cache_min_compile_time_secs", 0.1)
        with contextlib.suppress(OSError):
            remove_cut_entries(cache / "xla")


def remove_cut_entries(folder: Path) -> None:
    """JAX would warn of one for ever, and never replace it. Only new entries are looked at."""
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


def with_tuning(flags: str) -> str:
    """`flags` with our option added, unless it sets that option itself."""
    if _WHOLE_LOOPS in flags:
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
    # A cluster's nodes share a home folder but not always a processor.
    folder = root / platform.node()
    existing = next(path for path in (folder, *folder.parents) if os.access(path, os.F_OK))
    return folder if os.access(existing, os.W_OK) else None


def _enabled(variable: str) -> bool:
    return os.environ.get(variable, "1").lower() not in ("0", "off", "false", "no")


def _jax_has_cache() -> bool:
    if "jax" in sys.modules:
        return bool(sys.modules["jax"].config.jax_compilation_cache_dir)
    return "JAX_COMPILATION_CACHE_DIR" in os.environ


def _set_jax_option(name: str, value: object) -> None:
    if "jax" in sys.modules:
        sys.modules["jax"].config.update(name, value)
    else:
        os.environ[name.upper()] = str(value)
