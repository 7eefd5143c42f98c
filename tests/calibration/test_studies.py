"""The [fit] table, through the two bundled studies."""

import shutil

import numpy as np
import pytest

import syndemic as sy
from support import ROOT, outside_data

EXAMPLES = ROOT / "experiments" / "examples"


def test_the_synthetic_study_finds_its_truth(tmp_path):
    report = sy.experiments.run("synthetic_outbreak", tmp_path / "out")
    results = sy.load(tmp_path / "out" / "results.nc")
    truth = [0.5, 10, 45, 0.6, 0.3, 0.01]
    for name in ("fit", "profiles"):
        assert np.all(results[name]["estimate_low"] < truth)
        assert np.all(results[name]["estimate_high"] > truth)
    averted = results["averted: contacts drop on day 31"]
    assert averted["cumulative_onset"].sel(time=60, statistic="low") > 0
    assert results["simulate"]["beta"].mean() == pytest.approx(
        results["fit"].parameters["beta"], rel=0.01
    )
    assert "when contacts drop (change_day) is 4" in report.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("outbreak.csv", "other.csv", "There is no file"),
        ('noise = "overdispersion"', "", "negative_binomial needs noise"),
        ("reporting =", "reportng =", "Did you mean 'reporting'"),
        ("profile = true", 'profile = ["bta"]', "Did you mean 'beta'"),
        ("profile = true", "hold_out_after = 999", "No data come after"),
    ],
)
def test_mistakes_are_found_before_fitting(old, new, message, tmp_path):
    for path in EXAMPLES.glob("synthetic_outbreak.*"):
        shutil.copy(path, tmp_path)
    study = tmp_path / "synthetic_outbreak.toml"
    study.write_text(study.read_text().replace(old, new))
    with pytest.raises(sy.InputError, match=message):
        sy.experiments.run(study, tmp_path / "out")


def test_south_africa(tmp_path, monkeypatch):
    shutil.copy(outside_data("who/TB_estimates_2025_edition.csv"), tmp_path)
    shutil.copy(outside_data("hiv/share-of-the-population-infected-with-hiv.csv"), tmp_path)
    monkeypatch.chdir(tmp_path)
    sy.experiments.run("south_africa", "out")
    results = sy.load("out/results.nc")
    fit = results["posterior"]
    assert fit["r_hat"].max() < 1.01
    errors = abs(fit["expected"] / fit["observed"] - 1).groupby("series").mean()
    assert errors.size == 3
    assert errors.max() < 0.1
    inside = (fit["observed_low"] < fit["expected"]) & (fit["expected"] < fit["observed_high"])
    assert inside.sum() == 2 * 25
    assert not np.allclose(results["hold_out"]["expected"], fit["expected"], rtol=0.01)
