"""[stochastic], and chance in [sobol], as a study file has them."""

import pytest

import syndemic as sy
from syndemic.experiments._cli import main

MODEL = """
import syndemic as sy

model = sy.Model(
    lambda t, x, p: {
        "infection": sy.Flow("S", "I", p.beta * x.S * x.I / 500, infects="measles"),
        "recovery": sy.Flow("I", "R", per_capita=p.gamma),
    },
    {"S": 499, "I": 1, "R": 0},
    {"beta": 0.5, "gamma": 0.2},
    infected={"measles": ["I"]},
    time_unit="day",
)
"""
STUDY = """
model = "model.py"
times = { start = 0, stop = 200, step = 2 }
outputs = ["I", "cumulative_measles"]
[ranges]
beta = [0.45, 0.55]
[stochastic]
n = 64
replicates = 32
alternatives.isolation = { gamma = 0.4 }
[sobol]
n = 256
replicates = 4
times = [30]
outputs = ["extinct_measles"]
"""


def test_a_study_gives_the_chance_of_a_minor_outbreak_and_what_isolation_averts(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "study.toml").write_text(STUDY)
    assert main(["run", str(tmp_path / "study.toml"), "--out", str(tmp_path / "out")]) == 0
    results = sy.load(tmp_path / "out" / "results.nc")
    sizes, averted = results["final_sizes"], results["path_averted_1"]["final_size_measles"]
    assert sizes["share"].sel(size=slice(50)).sum() == pytest.approx(0.4, abs=0.035)
    assert 0.8 * sizes["mean"] < averted.sel(statistic="mean") < sizes["mean"]
    report = (tmp_path / "out" / "report.html").read_text()
    assert "The chance that nobody carries measles" in report
    assert "of the variance of the mean of 4 paths" in report
