import io
import json
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import syndemic as sy
from syndemic.experiments._cli import main
from syndemic.experiments._study.values import read_times

MODEL = """
import syndemic as sy
model = sy.Model(
    lambda t, x, p: {"loss": sy.Flow("A", "B", p.k * x.A)},
    {"A": 100, "B": 0},
    {"k": sy.Parameter(0.5, meaning="<b>rate</b>", bounds=(0, None))},
)
"""
HEAD = 'model = "model.py:model"\ntimes = [1, 2]\n'


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("model.py").write_text(MODEL)


def run_study(text, *flags, encoding="utf-8"):
    Path("s.toml").write_bytes(text.encode(encoding))
    return main(["run", "s.toml", "-o", "out", *flags])


def contents():
    return {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}


def test_help_does_not_load_the_engine():
    script = (
        "import sys; from syndemic.experiments._cli import main; main(['--help']); "
        "assert not {'jax', 'numpy', 'pydantic'} & set(sys.modules)"
    )
    assert "simulate" in subprocess.check_output([sys.executable, "-c", script], text=True)


def test_the_starter_study_runs_with_every_sensitivity_method(capsys):
    assert main(["init", "mine"]) == 0
    assert main(["init", "mine"]) == 2
    with Path("mine/study.toml").open("a") as study:
        study.write(
            '[morris]\nn = 8\n[efast]\nn = 129\noutputs = ["R0"]\n[dgsm]\nn = 64\n'
            'outputs = ["R0"]\n'
            '[elasticities]\noutputs = ["R0"]\nnames = ["beta", "gamma", "sigma", "omega"]\n'
            "[r0_map]\nn = 11\nranges = { beta = [0.1, 1], gamma = [0.1, 1] }\n"
        )
    assert main(["run", "mine/study.toml", "-o", "out"]) == 0
    assert "R0 depends most on transmission (beta;" in capsys.readouterr().out
    results = sy.load("out/results.nc")
    assert results["r0"]["R0"].item() == pytest.approx(2, rel=1e-3)
    sobol = pd.read_csv("out/tables/sobol.csv").query("output == 'R0' and time == 150")
    saved = results["sobol"]["ST"].sel(output="R0", time=150)
    np.testing.assert_allclose(sobol["ST"], saved.sel(parameter=sobol["parameter"].tolist()))
    page = Path("out/report.html").read_text("utf-8")
    assert page.count("data:image/png") == len(list(Path("out/figures").iterdir())) > 10
    assert page.index("depends most on") < page.index("data:image/png")
    assert "http" not in page.replace("base64", "").split("data:image")[0]


def test_the_demo_study():
    sy.experiments.run("demo", "out")
    indices = sy.load("out/results.nc")["sobol"]
    assert (indices.sizes["parameter"], indices.attrs["n"], indices.attrs["enough"]) == (
        27,
        4096,
        1,
    )
    # R0_TB is beta1 times a factor, so these follow from the moments of the two.
    total = indices["ST"].sel(output="R0_TB", time=50)
    mean, variance = (indices[n].sel(output="R0_TB", time=50).item() for n in ("mean", "variance"))
    assert total.sel(parameter="beta1") == pytest.approx((1 + mean**2 / variance) / 49, abs=0.01)
    assert total.sel(parameter="beta2") == 0


def test_users_text_stays_text_and_failures_are_recorded():
    Path("draws.csv").write_text("k;initial_A\n0,5;100\n1e308;1e308\n")
    study = f'title = "<script>x</script>"\n{HEAD}[simulate]\ndraws = "draws.csv"\n'
    assert run_study(study + '[compare.alternatives."=1+1"]\nk = 1\n', encoding="utf-16") == 0
    page = Path("out/report.html").read_text("utf-8")
    assert "<script>" not in page
    assert "<b>" not in page
    assert "1 of 2 draws failed" in page
    assert "1 of 2" in json.loads(Path("out/record.json").read_text())["failed_draws"]["simulate"]
    averted = pd.read_csv("out/tables/averted.csv").query("output == 'A' and time == 2")
    assert set(averted["alternative"]) == {"'=1+1"}
    np.testing.assert_allclose(averted["value"], 100 * (np.exp(-1) - np.exp(-2)), rtol=1e-5)


def test_earlier_results_are_replaced_only_when_asked_and_only_whole(monkeypatch, capsys):
    assert run_study(HEAD + "[compare.alternatives.more]\nk = 1") == 0
    Path("out/tables/mine.csv").write_text("keep")
    before = contents()
    assert run_study(HEAD + "[simulate]") == 2
    assert "--overwrite" in capsys.readouterr().err
    rename = Path.rename

    def full_disk(source, target):
        if source.parent.name == "new" and source.name == "results.nc":
            raise OSError(28, "No space left on device")
        return rename(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "rename", full_disk)
        assert run_study(HEAD + "[simulate]", "--overwrite") == 1
    assert contents() == before
    assert run_study(HEAD + "[simulate]", "--overwrite") == 0
    assert sorted(path.name for path in Path("out/tables").iterdir()) == [
        "equations.tex",
        "mine.csv",
        "parameters.tex",
        "simulate.csv",
    ]


def test_a_folder_of_other_files_is_never_overwritten():
    Path("out/figures").mkdir(parents=True)
    assert run_study(HEAD + "[simulate]", "--overwrite") == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("model = ", "Not valid TOML"),
        ("[simulate]", "'model' is missing"),
        (HEAD, "No analysis"),
        (HEAD + "[sobbol]", "Did you mean 'sobol'"),
        (HEAD + "[simulate]\ndesing = 'lhs'", "Did you mean 'design'"),
        (HEAD + "[simulate]\nseed = 1", "above the first [table]"),
        (HEAD + "[simulate]\nn = 'many'", "'n' in [simulate] is 'many'"),
        (HEAD + "simulate = true", "must be a table"),
        (HEAD + "format = 2\n[simulate]", "newer syndemic"),
        (HEAD + "[sobol]", "[ranges]"),
        (HEAD + "[r0]", "infected sets"),
        (HEAD + "[simulate]\noutputs = ['AA']", "Did you mean 'A'"),
        (HEAD + "[simulate]\ntimes = [2, 1]", "must increase"),
        (HEAD + "[simulate]\ntimes = { start = 0, end = 1 }", "'end'"),
        (HEAD + "[simulate]\ndraws = 'fit'", "[fit]"),
        (HEAD + "[simulate]\ndraws = 'gone.csv'", "gone.csv"),
        (HEAD + "[simulate]\n[ranges]\nk = [2, 1]", "reversed"),
        (HEAD + "[simulate]\n[ranges]\nk = [-1, 1]", "outside the bounds"),
        (HEAD + "[simulate]\n[ranges]\nk = [nan, 1]", "NaN"),
        (HEAD + "[simulate]\n[ranges]\nk = { distribution = 'gama' }", "Did you mean 'gamma'"),
        (HEAD + "[simulate]\n[ranges]\nk = { distribution = 'beta', a = 1 }", "also needs b"),
        (HEAD + "[simulate]\n[options]\nrtoll = 1", "Did you mean 'rtol'"),
        (HEAD + "[ranges]\nk = [0, 1]\n[compare.alternatives.a]\nk = 2", "so do the draws"),
        ('model = "model.py:modle"\n[r0]', "Did you mean 'model'"),
        ('model = "other.py:model"\n[r0]', "no file"),
    ],
)
def test_a_broken_study_gets_one_message_and_writes_nothing(text, message, capsys):
    assert run_study(text) == 2
    printed = capsys.readouterr().err
    assert message in printed
    assert printed.count("\n") == 1
    assert not Path("out").exists()


@pytest.mark.parametrize(("step", "last"), [("0.019230769", 5), ('"1/52"', 5), ("0.3", 4.8)])
def test_periods_are_equally_long_whatever_the_step(step, last):
    times = f"times = {{ start = 0, stop = 5, step = {step} }}"
    read = read_times(tomllib.loads(times)["times"])
    assert read[-1] == last
    assert np.ptp(np.diff(read)) < 1e-11


def test_r0_of_a_changing_model_makes_no_claim_about_invasion(capsys):
    season = '[parameters]\nbeta = { schedule = "steps", times = [1], levels = [0] }\n[r0]'
    assert main(["init", "mine"]) == 0
    assert run_study(f'model = "mine/model.py"\n{season}') == 0
    assert "does not say whether it can invade" in capsys.readouterr().out


def test_a_broken_model_file_gives_its_line(capsys):
    Path("model.py").write_text(MODEL.replace("p.k * x.A", "p.k if x.A > 1 else 0"))
    assert main(["simulate", "model.py", "--until", "1"]) == 2
    assert "line 4). Write jnp.where" in capsys.readouterr().err


def test_models_r0_and_simulate(capsys):
    assert main(["models"]) == 0
    assert "momoh2019: 7 compartments" in capsys.readouterr().out
    assert main(["r0", "silva2015", "--set", "beta1=6"]) == 0
    assert "R0_TB = 1.070804" in capsys.readouterr().out
    assert main(["r0", "silva2015", "--set", "beta1"]) == 2
    simulate = ["simulate", "model.py", "--until", "2", "--set", "k=1", "--outputs", "A"]
    assert main(simulate) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    np.testing.assert_allclose(table["value"], 100 * np.exp(-table["time"]), rtol=1e-5)
    assert [main([*simulate, "-o", "run.nc"]) for _ in range(2)] == [0, 2]
    np.testing.assert_allclose(sy.load("run.nc")["A"], table["value"])
