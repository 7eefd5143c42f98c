"""Our verdicts and values, against an independent implementation; and the reports on them.

`independent.json` gives each verdict, and the numbers under their names, from SciPy and from
IPOPT. It has null where it lacks one.
"""

import functools
import html
import importlib
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import syndemic as sy
from support import ROOT
from syndemic.experiments._cli import main
from syndemic.experiments._papers._claims import Verdict

INDEPENDENT = json.loads(Path(__file__).with_name("independent.json").read_text())
CLAIMS = [(paper, name) for paper, claims in INDEPENDENT.items() for name in claims]

# As written, control prevents 4.5% of deaths, and the paper says about 5%. The independent verdict
# prefers a reading that gives 5.5%, which is no nearer.
DISPUTED = {("silva2015", "fig4"): Verdict.REPRODUCES}
# We try the corrected formula as a reading, and do not take "low" to mean "below the peak".
DISPUTED |= dict.fromkeys([("momoh2019", "eq6"), ("silva2015", "eq8")], Verdict.READING)
DISPUTED |= {("momoh2019", "fig2"): Verdict.FAILS}
# These rest on a guess, or on a search that found nothing.
UNDECIDED = {
    "kaur2014": "N_star dfe_not_global fig12 fig13",
    "roeger2009": "fig6",
    "silva2014": "table2_I_T_4.3 table3_state_0.051 table3_state_0.055 N20 fig4_fig5 fig6_fig7 "
    "fig8 coexistence_exists backward_bifurcation",
}
DISPUTED |= {(p, n): Verdict.NOT_CHECKABLE for p, own in UNDECIDED.items() for n in own.split()}

# Relative tolerances, where the two sides read a peak or a time off different grids, or optimise
# on different meshes.
LOOSER = {
    # The closed form is 113.978227, as ours is; the independent value is 113.978718.
    ("silva2014", "table3_state_0.055"): 1e-5,
    **{("momoh2019", n): 1e-3 for n in ("fig2", "fig3_5", "fig8")},
    ("silva2014", "fig8"): 2e-3,
    ("silva2015", "fig3"): 0.02,
    **{("silva2015", n): 0.01 for n in ("fig5", "fig6", "fig8_sum")},
    **{("silva2015", n): 1e-4 for n in ("fig2", "fig4", "fig8_A", "fig8_A_T", "fig9")},
}


@functools.cache
def claims_of(paper):
    claims = list(importlib.import_module(f"syndemic.experiments._papers.{paper}").claims())
    assert sorted(claim.id for claim in claims) == sorted(INDEPENDENT[paper])
    return {claim.id: claim for claim in claims}


def test_every_built_in_model_is_covered():
    assert tuple(INDEPENDENT) == sy.models.names()


@pytest.mark.parametrize(("paper", "name"), CLAIMS)
def test_claim_agrees_with_the_independent_one(paper, name):
    claim, (verdict, numbers) = claims_of(paper)[name], INDEPENDENT[paper][name]
    assert claim.verdict == DISPUTED.get((paper, name), verdict)
    share = LOOSER.get((paper, name), 1e-6)
    for taken, quantities in numbers.items():
        for label, theirs in quantities.items():
            ours = np.ravel(claim.checks[taken].computed[label])
            for found, n in zip(ours, theirs, strict=True):
                assert n is None or np.isclose(found, n, share, slack(n, share)), (taken, label)


@pytest.mark.parametrize(
    ("paper", "name", "value"),
    [
        ("momoh2019", "eq6", 0.265829988181),
        ("silva2014", "eqB14", -0.700275650842),
        ("silva2015", "endemic_force", 0.0558798571429),
    ],
)
def test_faulty_formulas_are_the_printed_ones(paper, name, value):
    assert float(claims_of(paper)[name].as_written.printed.split()[0]) == pytest.approx(value)


def slack(number, share):
    """Some independent numbers are rounded to eight decimals, and a zero is only solved for."""
    return 5e-9 * (abs(number) > 1e-4) if number else 10 * share


@pytest.mark.parametrize("paper", INDEPENDENT)
def test_the_manual_lists_every_discrepancy_and_no_other(paper):
    page = (ROOT / "docs" / "papers.md").read_text("utf-8")
    section = page.partition(f"\n## {paper}\n")[2].partition("\n## ")[0]
    listed = dict(re.findall(r"^\| `(.+?)` \| (.+?) \|", section, re.MULTILINE))
    verdicts = {name: claim.verdict for name, claim in claims_of(paper).items()}
    assert listed == {n: v for n, v in verdicts.items() if v is not Verdict.REPRODUCES}
    order = Verdict.REPRODUCES, Verdict.READING, Verdict.FAILS, Verdict.NOT_CHECKABLE
    counts = " | ".join(str(list(verdicts.values()).count(verdict)) for verdict in order)
    assert f"(#{paper}) | {counts} |" in page


FIGURES = {
    "kaur2014": "2_3 4_5 6_7 8 9 10 11 12 13",
    "momoh2019": "2 3_6 7_9",
    "roeger2009": "2 3 4 5 6 7 8 9",
    "silva2014": "2 3 4 5 6 7 8",
    "silva2015": "2 3 4 5 6_7 8 9 6_7_reading 8_reading 9_reading",
}


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    """The reports, from the claims that have been computed already."""
    with pytest.MonkeyPatch.context() as patch:
        for paper in INDEPENDENT:
            patch.setattr(f"syndemic.experiments._papers.{paper}.claims", claims_of(paper).values)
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
