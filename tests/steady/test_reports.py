"""`syndemic analyze`, and the study file's tables."""

from pathlib import Path

import pytest

import syndemic as sy
from syndemic.experiments._cli import main

STUDY = """
model = "model.py:RIVALS"
[equilibria]
phase_plane = ["A", "B"]
[bifurcation]
ranges = { beta_b = [0.5, 4] }
[critical_value]
ranges = { beta_a = [0.1, 3], takeover = [0, 1] }
output = "R0_a"
[persistence]
ranges = { beta_a = [0.3, 5], beta_b = [0.3, 3] }
n = 12
"""


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("model.py").write_text("from steady.small_models import RIVALS")


def test_analyze(capsys):
    assert main(["analyze", "model.py:RIVALS"]) == 0
    shown = " ".join(capsys.readouterr().out.split())
    assert "R0 of a is 4:" in shown
    assert "beta_b +0.0000 +1.0000" in shown
    assert "The invasion number of b is 1.275: it can invade" in shown
    assert "4 equilibria were found; stable: coexistence." in shown


def test_a_study(capsys):
    Path("study.toml").write_text(STUDY)
    assert main(["run", "study.toml", "-o", "out"]) == 0
    shown = " ".join(capsys.readouterr().out.split())
    assert "Where beta_b is 1.1765, b passes its threshold at the a only state" in shown
    assert "R0_a is 1 where beta_a is 1, and less just below" in shown
    assert "R0_a does not pass 1 for 'takeover'" in shown
    results = sy.load("out/results.nc")
    assert len(results["bifurcation_1"].points) == 3
    assert results["persistence"]["kind"].shape == (12, 12)


def test_a_study_is_checked_before_it_runs(capsys):
    Path("study.toml").write_text(STUDY.replace("[0.5, 4]", "[4, 0.5]"))
    assert main(["run", "study.toml", "-o", "out"]) == 2
    shown = capsys.readouterr().err
    assert "[bifurcation]: The range of 'beta_b'" in shown
    assert "Running" not in shown
