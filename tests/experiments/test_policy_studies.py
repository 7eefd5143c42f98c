"""Strata, pulses, dates, counting and prices, as a study file has them."""

import numpy as np
import pandas as pd
import pytest
from country import reference
from country.model import OUTPUTS, build

import syndemic as sy
from syndemic.experiments._plan import Plan
from syndemic.experiments._study.schema import read_toml
from syndemic.experiments.examples import country

MODEL = """
import syndemic as sy

model = sy.Model(
    lambda t, x, p: {"death": sy.Flow("*", None, per_capita=p.mu)},
    axes={"age": ["0-4", "5+"], "hiv": ["neg", "pos"]},
    initial={c: sy.Compartment(n, axes=("age", "hiv")) for c, n in {"S": 100, "V": 0}.items()},
    parameters={"mu": sy.Parameter(0.1, axes=("age", "hiv")), "price": 3.0},
    outputs={"unprotected": lambda t, x, p: x.S.sum(), "cost": lambda t, x, p: p.price * x.V.sum()},
)
"""


def chapters(folder, text):
    (folder / "model.py").write_text(MODEL)
    (folder / "study.toml").write_text(f'model = "model.py"\n{text}')
    text, contents = read_toml(folder / "study.toml")
    return Plan.checked(folder / "study.toml", contents, {}).run(text, None, print).chapters


def test_the_country_model_matches_its_reference():
    years = np.arange(1900, 2036)
    run = sy.simulate(country.model, years, outputs=OUTPUTS, rtol=1e-8)
    assert reference.error(run, reference.run(8, 2)) < 1e-6


@pytest.mark.parametrize("model", [country.model, build(8, 2)], ids=["by name", "by position"])
def test_its_diagram_has_a_panel_for_each_axis_that_people_move_along(model):
    compartments, age, hiv = sy.plot.flows(model).axes
    texts = [
        {text.get_text().strip() for text in panel.texts} for panel in (compartments, age, hiv)
    ]
    assert {"S", "infection", "notification"} <= texts[0]
    assert not any("ageing" in text for text in texts[0] | texts[2])
    assert {"0-4", "65+", "Each arrow between two groups: ageing"} <= texts[1]
    assert {"neg", "art", "art_loss", "art_death"} <= texts[2]


def test_its_summary_has_a_line_for_each_declared_flow():
    lines = [" ".join(line.split()) for line in repr(country.model).splitlines()]
    assert "late_art *[hiv=late] -> *[hiv=art]" in lines
    assert "reinfection L, R -> E new TB infection" in lines
    assert sum(" -> " in line for line in lines) == 23


def test_a_pulse_by_date_is_priced(tmp_path):
    (chapter,) = chapters(
        tmp_path,
        """
        start = 2020-01-01
        times = { start = 2020-01-01, stop = 2020-01-21, step = 10 }
        count_from = 2020-01-06
        discount = 0.01
        [parameters]
        coverage = 0
        [pulses.campaign]
        source = "S"
        target = "V"
        share = "coverage"
        at = 2020-01-11
        [ranges]
        price = [2, 4]
        "*[hiv=pos]" = { within = 0.5 }
        [compare]
        n = 64
        cost = "cumulative_cost"
        effects = "cumulative_unprotected"
        alternatives.campaign = { coverage = 0.5 }
        """,
    )
    priced = chapter.results["cost_effectiveness: cumulative_unprotected"]
    np.testing.assert_allclose(priced["cost_per_averted"][0], [3, 2.05, 3.95], 0.02)
    assert "per unit of unprotected averted (95% of draws: 2" in chapter.findings[0]
    assert "from 2020-01-06 to 2020-01-21" in chapter.findings[1]
    assert not chapter.notes


def test_a_burn_in_is_pointed_out_and_kept_out_of_the_figure(tmp_path):
    study = 'outputs = ["total_incidence_death"]\ntimes = [20, 21, 22]\n{}\n[simulate]'
    (unasked,), (asked,) = (
        chapters(tmp_path, study.format(line)) for line in ("", "count_from = 19")
    )
    assert "covers all the time from the model's start at 0 to 20" in unasked.notes[0]
    assert np.isnan(unasked.figures["simulate"][0].axes[0].lines[0].get_ydata()[0])
    assert not asked.notes
    expected = -400 * np.diff(np.exp(-0.1 * np.arange(19, 23)))
    np.testing.assert_allclose(asked.results["simulate"]["total_incidence_death"], expected, 1e-5)


@pytest.mark.parametrize("layout", ["long", "wide"])
def test_a_parameter_from_a_table_in_a_file(tmp_path, layout):
    rates = pd.DataFrame(
        {"Year": [0, 0, 10, 10], "Age": ["5+", "0-4"] * 2, "rate": [0.1, 0.2, 0.3, 0.6]}
    )
    rates["Year"] += 2000
    table = rates if layout == "long" else rates.pivot_table("rate", "Age", "Year").reset_index()
    table.to_csv(tmp_path / "mu.csv", sep=";", decimal=",", index=False, encoding="utf-16")
    (chapter,) = chapters(
        tmp_path,
        """
        start = 2000
        times = [2005]
        outputs = ["mu[hiv=pos]"]
        parameters.mu = { schedule = "interpolated", table = "mu.csv" }
        [simulate]
        """,
    )
    np.testing.assert_allclose(chapter.results["simulate"]["mu[hiv=pos]"], [[0.4, 0.2]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[pulses.a]\nsource = "S"\nshare = 2\nat = 1\n[simulate]', "share of 2, which is above 1"),
        ('[pulses.a]\nsource = "S"\nshar = 1\n[simulate]', "Did you mean 'share'"),
        ("count_from = 9\n[simulate]", "count_from is 9, but must lie between"),
        ('[compare]\ncost = "cumulative_cost"\nalternatives.a = {}', "needs both keys"),
        ('[ranges]\n"*[sex=f]" = [0, 1]\n[simulate]', "Unknown axis 'sex'"),
    ],
)
def test_mistakes(tmp_path, text, message):
    with pytest.raises(sy.InputError, match=message):
        chapters(tmp_path, f"times = [1, 2]\n{text}")
