"""One study for many places, and the keys of [fit] that describe data."""

import json

import numpy as np
import pandas as pd
import pytest

import syndemic as sy
from syndemic.experiments._places import job
from syndemic.experiments._places.running import _folder_names
from syndemic.experiments._places.table import Places
from syndemic.experiments._plan import Plan
from syndemic.experiments._study.schema import read_toml

MODEL = """
import syndemic as sy

def flows(t, x, p):
    return {"loss": sy.Flow("A", None, p.k * x.A)}

model = sy.Model(flows, {"A": 100}, {"k": 0.5})
"""
STUDY = """
model = "model.py"

[places]
column = "code"
label = "name"

[parameters]
initial_A = { column = "people", file = "people.csv", place = "Code", times = 1000 }

[fit]
starts = 2
priors = { k = [0.01, 2] }

[[fit.series]]
output = "A"
file = "data.csv"
kind = "prevalence"
value = "left"
likelihood = "lognormal"
noise = 0.02
"""
TIMES = np.arange(1, 9)
PLACES = {"N": (0.2, 100), "S": (0.6, 300), "W": (0.3, 200), "E": (0.4, 50)}


@pytest.fixture
def folder(tmp_path):
    rows = [
        (code, f"<{code}> land", t, start * np.exp(-k * t) * (1 + (code == "W") * 0.5 * (t % 2)))
        for code, (k, start) in PLACES.items()
        for t in TIMES
    ]
    data = pd.DataFrame(rows, columns=["code", "name", "time", "left"])
    data.to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / "people.csv").write_text("Code;people\nn;0,1\ns;0,3\nw;0,2\n")
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path


def run(folder, **options):
    sy.experiments.run(folder / "study.toml", folder / "out", overwrite=True, **options)
    return pd.read_csv(folder / "out/tables/places.csv", keep_default_na=False).set_index("place")


def test_places_are_fitted_ranked_and_resumed(folder, monkeypatch):
    ranking = run(folder, threads=1)
    assert list(ranking["cannot fit"].items())[2:] == [("W", "A")]
    for code in "NS":
        fit = sy.load(folder / "out/places" / code / "results.nc")["fit"]
        assert fit.parameters["k"] == pytest.approx(PLACES[code][0], rel=1e-5)
    page = (folder / "out/report.html").read_text()
    assert '<a href="places/S/report.html">&lt;S&gt; land</a>' in page
    assert "&lt;E&gt; land failed. study.toml: &#39;people&#39; has 0 values for E" in page
    assert "places/S/report.html" in json.loads((folder / "out/record.json").read_text())["files"]
    assert sy.load(folder / "out/results.nc")["places"]["rank"].sel(place="W") == 3

    # Only what failed, or has changed, is run again.
    archive, ran = job._archive, []
    monkeypatch.setattr(job, "_archive", lambda *a: ran.append(a[1].label[1]) or archive(*a))
    (folder / "people.csv").write_text("Code,people\nN,0.1\nS,0.3\nW,0.25\nE,0.05\n")
    assert len(run(folder, threads=1)) == 4
    assert ran == ["W", "E"]
    assert not (folder / "out.progress").exists()


def test_a_place_whose_process_dies_stops_no_other(folder):
    (folder / "fatal.py").write_text("import os\nprint('noise', flush=True)\nos._exit(9)\n")
    changes = '[places.changes.S]\nmodel = "fatal.py"\n[places.changes.N.fit.priors]\nk = [0.25, 1]'
    study = STUDY.replace("[parameters]", f'names = ["N", "S", "W"]\n{changes}\n[parameters]')
    (folder / "study.toml").write_text(study)
    assert set(run(folder, threads=2).index) == {"N", "W"}
    assert "Its process ended with code 9" in (folder / "out/report.html").read_text()
    assert sy.load(folder / "out/places/N/results.nc")["fit"].at_bounds == ("k",)


def test_the_top_places_are_those_with_every_series(folder):
    (folder / "other.csv").write_text("iso,time,left\nN,1,80\nE,1,30\nW,1,150\n")
    second = STUDY[STUDY.index("[[fit") :].replace('"data.csv"', '"other.csv"\nplace = "iso"')
    top = 'top = { n = 2, column = "left", where = { time = 1 } }\n[parameters]'
    (folder / "study.toml").write_text(STUDY.replace("[parameters]", top) + second)
    places = Places(read_toml(folder / "study.toml")[1], folder)
    assert places.labels == {"W": "<W> land", "N": "<N> land"}
    assert places.notes == ["Left out, as not in every series: S."]
    assert [s["where"] for s in places.study_of("N")["fit"]["series"]] == [
        {"code": "N"},
        {"iso": "N"},
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('column = "code"', 'column = "cod"', "Unknown column 'cod'"),
        ("starts", "strats", "Unknown key in .fit.: 'strats'"),
        ("[parameters]", "[places.changes.X]\nseed = 1\n[parameters]", "Unknown place"),
    ],
)
def test_a_mistake_of_the_whole_study_is_refused_before_any_work(folder, old, new, message):
    (folder / "study.toml").write_text(STUDY.replace(old, new))
    with pytest.raises(sy.InputError, match=message):
        run(folder)
    assert not list(folder.glob("out*"))


def test_folder_names_are_safe_and_distinct():
    names = ["ZAF", "zaf", "../up", "a/b", "a b", "CON", "C\u00f4te", "Co\u0302te", "?"]
    folders = list(_folder_names(names).values())
    assert folders[0] == "ZAF"
    assert len({folder.casefold() for folder in folders}) == len(names)
    assert not [folder for folder in folders if set(folder) & set("./? ") or folder == "CON"]


BY_AGE = """
model = "ages.py"

[fit]
smc = { n = 1000 }
priors = { k = [0.01, 2], early = [0, 1] }

[[fit.series]]
output = "A"
file = "targets.csv"
by = "Age"
kind = "prevalence"
low = "least"
high = "most"
likelihood = "within"

[[fit.series]]
output = "total_incidence_loss"
file = "reports.csv"
replicates = "site"
kind = "incidence"
likelihood = "normal"
noise = 0.5
delay = { distribution = "uniform", low = 0.999, high = 1.001 }
reporting = { schedule = "steps", times = [3], levels = ["early", 1] }
"""


def test_targets_by_age_and_delayed_replicates_in_a_study(tmp_path):
    (tmp_path / "ages.py").write_text(
        "import syndemic as sy\n"
        "model = sy.Model(lambda t, x, p: {'loss': sy.Flow('A', None, p.k * x.A)},\n"
        "    {'A': [100, 300]}, {'k': 1}, axes={'age': ['young', 'old']})"
    )
    (tmp_path / "targets.csv").write_text("Age,time,least,most\nold,2,150,180\nyoung,1,70,80\n")
    cases = np.append(0, -np.diff(400 * np.exp(-0.3 * np.arange(6)))) * [0.4, 0.4, 0.4, 1, 1, 1]
    rows = [f"{site},{t},{n}" for site in "ab" for t, n in enumerate(cases, 1)]
    (tmp_path / "reports.csv").write_text("\n".join(["site,time,cases", *rows]))
    (tmp_path / "study.toml").write_text(BY_AGE)
    text, contents = read_toml(tmp_path / "study.toml")
    (chapter,) = Plan.checked(tmp_path / "study.toml", contents, {}).run(text, None, print).chapters
    posterior = chapter.results["posterior"]
    np.testing.assert_allclose(posterior["estimate"], [0.3, 0.4], 0.005)
    assert "The fit meets 1 of the 1 targets for A[old]." in chapter.findings
    assert posterior.dataset.sizes["observation"] == 14
    assert {"priors", "prior_predictive"} < set(chapter.figures)
