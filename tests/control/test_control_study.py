"""The [control] table of a study file."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import syndemic as sy
from syndemic.experiments._cli import main

MODEL = """
import syndemic as sy
model = sy.Model(
    lambda t, x, p: {"deaths": sy.Flow("A", None, (p.k - p.u) * x.A)}, {"A": 100}, {"k": 1, "u": 0}
)
def price(t, x, p):
    return 50 * p.u**2
"""
STUDY = """
model = "model.py:model"
[control]
horizon = 1
controls = { u = [0, 1] }
cost = { incidence_deaths = 1 }
spending = "model.py:price"
intervals = 1
"""


def run(text, folder):
    (folder / "model.py").write_text(MODEL)
    (folder / "s.toml").write_text(text)
    return main(["run", str(folder / "s.toml"), "-o", str(folder / "out")])


def page(folder: Path):
    return (folder / "out" / "report.html").read_text("utf-8")


def test_a_study_reports_the_plan_the_strategies_and_the_trade_off(tmp_path):
    assert run(STUDY + "weights = [1, 2]", tmp_path) == 0
    # The cost is 100 (1 - exp(u - 1)) + 50 u^2, which is least where u = exp(u - 1), at 1.
    results = sy.load(tmp_path / "out" / "results.nc")
    assert results["control"].cost == pytest.approx(50, rel=1e-5)
    table = pd.read_csv(next((tmp_path / "out").rglob("control_strategies.csv")))
    assert table["deaths"][0] == pytest.approx(100 * (1 - np.exp(-1)))
    level = results["control_trade_off"].controls["u"].sel(weight=2)[0].item()
    assert 2 * level == pytest.approx(np.exp(level - 1), rel=1e-4)
    assert "a local optimum" in page(tmp_path)


def test_a_report_says_that_a_plan_did_not_converge(tmp_path):
    cheaper = STUDY.replace("deaths = 1", "deaths = 0.5")
    assert run(cheaper + "max_iterations = 1\ncompare = false", tmp_path) == 0
    assert "DID NOT CONVERGE" in page(tmp_path)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('limits = [{ output = "B", at_most = 1 }]', "Unknown output 'B'"),
        ('sums = [{ controls = ["u"], at_least = 2 }]', "cannot be met"),
        ('terminal_cost = "A + 1"', "Unknown output 'A + 1'"),
        ('cases = "flu"', "Unknown flow, group or pathogen 'flu'"),
    ],
)
def test_mistakes_stop_a_study_before_it_runs(line, message, tmp_path, capsys):
    assert run(STUDY + line, tmp_path) == 2
    assert message in " ".join(capsys.readouterr().err.split())
