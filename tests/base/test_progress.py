"""What someone at a terminal sees during a wait."""

import io
import sys
import time

import pytest

from syndemic._base import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True

    def wait_for(self, text):
        for _ in range(3000):
            if text in self.getvalue():
                return True
            time.sleep(0.01)
        return False


@pytest.fixture
def watch(monkeypatch):
    def terminal(quiet):
        monkeypatch.setattr(progress, "QUIET_SECONDS", quiet)
        monkeypatch.setattr(sys, "stderr", Terminal())
        return sys.stderr

    return terminal


def test_a_long_wait_shows_itself_and_then_its_iterations(watch):
    terminal = watch(quiet=0.01)

    @progress.shows_work("Waiting")
    def call():
        assert terminal.wait_for("Waiting [00:0")
        with progress.progress_bar("Searching", 4, None) as advance:
            advance(1)
            for _ in range(3):
                progress.count_iteration()
            assert terminal.wait_for("iteration 3")

    call()
    assert "1/4" in terminal.getvalue()
    assert not terminal.getvalue().rstrip("\r").rpartition("\r")[2].strip()


@pytest.mark.parametrize(("quiet", "options"), [(1e3, {}), (0.01, {"progress": False})])
def test_a_short_wait_or_an_unwanted_one_shows_nothing(watch, quiet, options):
    terminal = watch(quiet)
    progress.shows_work("Waiting")(lambda **_: time.sleep(0.3))(**options)
    assert not terminal.getvalue()
