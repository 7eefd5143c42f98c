import os
import signal
from pathlib import Path

import jax
import pytest

from support import HASTY_XLA

_MAPPINGS = Path("/proc/self/maps")


def pytest_configure():
    """Most of the suite's time would go to optimising programs that run once.

    The processes that tests start, notebooks among them, compile as a user's do.
    """
    if HASTY_XLA:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("XLA_FLAGS", f"{os.environ.get('XLA_FLAGS', '')} {HASTY_XLA}")
            # XLA reads its flags once.
            jax.jit(lambda x: x + 1)(1.0)


@pytest.fixture(autouse=True, scope="module")
def _room_for_compiled_code():
    """Each compiled program takes memory mappings, and Linux allows a process only 65,530."""
    yield
    if _MAPPINGS.exists() and _MAPPINGS.read_bytes().count(b"\n") > 35_000:
        jax.clear_caches()


def pytest_sessionstart():
    # A shell ignores Ctrl-C in its background jobs, and the tests of Ctrl-C would then never end.
    signal.signal(signal.SIGINT, signal.default_int_handler)
