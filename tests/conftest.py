from pathlib import Path

import jax
import pytest

_MAPPINGS = Path("/proc/self/maps")


@pytest.fixture(autouse=True, scope="module")
def _room_for_compiled_code():
    """Each compiled program takes memory mappings, and Linux allows a process only 65,530."""
    yield
    if _MAPPINGS.exists() and _MAPPINGS.read_bytes().count(b"\n") > 35_000:
        jax.clear_caches()
