"""`syndemic reproduce`, as a user runs it."""

import html

import pandas as pd
import pytest

import syndemic as sy
from syndemic.experiments._cli import main

FIGURES = {
    "kaur2014": "2_3 4_5 6_7 8 9 10 11 12 13",
    "momoh2019": "2 3_6 7_9",
    "roeger2009": "2 3 4 5 6 7 8 9",
    "silva2014": "2 3 4 5 6 7 8",
    "silva2015": "2 3 4 5 6_7 8 9 6_7_reading 8_reading 9_reading",
}


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    return sy.experiments.reproduce("all", tmp_path_factory.mktemp("papers"))


@pytest.mark.parametrize("paper", FIGURES)
def test_report_has_every_claim_and_figure(everything, paper):
    folder = everything / paper
    page = html.unescape((folder / "report.html").read_text("utf-8"))
    for claim in pd.read_csv(folder / "tables" / "claims.csv").fillna("").itertuples():
        assert claim.claim in page
        assert claim.remark in page
        assert (f"{claim.id}: {claim.verdict}" in page) == (claim.verdict != "reproduces")
    drawn = {path.stem for path in (folder / "figures").iterdir()}
    assert drawn >= {f"fig{number}" for number in FIGURES[paper].split()}
    assert "caveat" not in page


def test_files_hold_the_numbers(everything):
    checks = pd.read_csv(everything / "silva2015" / "tables" / "checks.csv")
    r0 = checks[checks["id"] == "r0_tb"]
    assert r0["computed"].tolist() == pytest.approx([0.10708041958, 1.07437354312])
    assert r0["holds"].tolist() == [False, True]
    controls = sy.load(everything / "silva2015" / "results.nc")["fig3"].sel(run="beta1 = 6")
    assert controls["u1"].sel(time=[1, 10, 40]).values == pytest.approx(
        [0.570, 0.495, 0.476], abs=0.006
    )


def test_command_writes_a_report_and_keeps_earlier_ones(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["reproduce", "momoh2019"]) == 0
    assert "Not reproduced: Theorem 4" in capsys.readouterr().out
    assert (tmp_path / "results" / "momoh2019" / "report.html").exists()

    assert main(["reproduce", "all"]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert not (tmp_path / "results" / "kaur2014").exists()

    assert main(["reproduce", "momoh2019", "-o", "results/momoh2019", "--overwrite"]) == 0


def test_unknown_paper(tmp_path):
    with pytest.raises(sy.InputError, match="silva2015"):
        sy.experiments.reproduce("silva2016", tmp_path)
