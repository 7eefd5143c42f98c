"""Paths that begin after the model does, from the state that the equations have reached."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from country.model import build

import syndemic as sy
from support import SIR
from syndemic import calibration

BRANCHING = sy.Model(
    lambda t, x, p: {
        "infection": sy.Flow(None, "I", p.beta * x.I, infects="flu"),
        "recovery": sy.Flow("I", None, per_capita=0.5),
    },
    {"I": 1},
    {"beta": sy.Steps([10], [0.6, 0.4])},
    infected={"flu": ["I"]},
    start="2026-03-01",
)


@pytest.mark.parametrize("method", ["exact", "leap"])
def test_the_chance_of_dying_out_from_a_later_start_is_that_of_a_branching_process(method):
    days = np.array([0, 3, 15])
    request = {"replicates": 20_000, "method": method, "start": "2026-03-13"}
    run = sy.stochastic(BRANCHING, 12 + days, **request)
    people, decay = np.exp(0.1 * 10 - 0.1 * 2), np.exp(-0.1 * days)
    one = 0.5 * (1 - decay) / (0.5 - 0.4 * decay)
    exact = one**2 * (1 - (people - 2) * (1 - one))
    np.testing.assert_allclose(sy.extinction(run)["chance"][0], exact, atol=0.012)
    assert run["final_size_flu"].mean() == pytest.approx(4 * people * (1 - decay[-1]), rel=0.04)
    assert run["extinction_time_flu"].min() > 12
    np.testing.assert_allclose(run["deterministic_I"], people * decay, rtol=1e-4)


@pytest.mark.parametrize("how", [{"method": "exact"}, {"step": 0.3, "accuracy": 0.9}])
def test_a_pulse_at_the_start_acts_once_and_a_later_one_still_does(how):
    model = sy.Model(
        lambda t, x, p: {"loss": sy.Flow("B", None, per_capita=1.0)},
        {"A": 0, "B": 5},
        pulses={"visit": sy.Pulse(None, "A", people=3, every=1)},
    )
    run = sy.stochastic(model, [2, 2.5, 4], start=2, outputs=["A", "cumulative_visit"], **how)
    assert (run["A"] == [6, 6, 12]).all()
    assert (run["cumulative_visit"] == [0, 0, 6]).all()


def test_each_draw_of_a_country_model_has_its_own_history():
    model, draws = build(4), {"beta": [9.0, 12.0]}
    request = {"draws": draws, "outputs": ["total_I", "total_cumulative_notification"]}
    run = sy.stochastic(model, [2020, 2021], start=2020, replicates=16, accuracy=0.05, **request)
    mean = sy.simulate(model, [2020, 2021], count_from=2020, **request)
    for name in request["outputs"]:
        np.testing.assert_allclose(run[name].mean("replicate"), mean[name], rtol=0.02)


def test_nothing_is_given_for_the_time_before_the_start():
    for request in ({"times": [1, 9]}, {"times": [9], "count_from": 1}):
        with pytest.raises(sy.InputError, match="is 1, but the paths start at 5"):
            sy.stochastic(SIR, start=5, **request)
    with pytest.raises(sy.InputError, match="before the model's start"):
        sy.stochastic(SIR, [9], start=-1)


def test_paths_that_rounding_leaves_without_a_carrier_are_mentioned():
    with pytest.warns(sy.SyndemicWarning, match="nobody with 'flu' at the start, in about 44%"):
        sy.stochastic(SIR, [1], parameters={"initial_I": 0.56}, rounding="random")


def test_a_history_that_returns_from_less_than_one_person_is_mentioned():
    changes = {"beta": sy.Steps([0, 50], [0.1, 1]), "initial_I": 200}
    with pytest.warns(sy.SyndemicWarning, match="That trough is below one person"):
        sy.stochastic(BRANCHING, [93], parameters=changes, start=92, replicates=4)


def test_draws_of_a_fit_warn_unless_the_start_is_given():
    series = calibration.Series("I", [2, 4], [12, 110], calibration.Poisson())
    fit = calibration.fit(calibration.Problem(SIR, series, {"beta": (1, 3)}))
    for draws in (fit, fit.draws(20)[:10]):
        with pytest.warns(sy.SyndemicWarning, match="know nothing of the cases seen since"):
            replayed = sy.stochastic(SIR, [9], draws=draws, replicates=2)
    same = sy.stochastic(SIR, [9], draws=draws, replicates=2, start=0)
    xr.testing.assert_equal(same, replayed)


def test_a_study_forecasts_from_the_end_of_its_data_with_the_other_ranges(tmp_path):
    (tmp_path / "model.py").write_text(
        "import syndemic as sy\nmodel = sy.models.sir().replace(start='2026-03-01')"
    )
    pd.DataFrame({"day": [5, 10, 15], "ill": [4, 21, 70]}).to_csv(tmp_path / "ill.csv", index=False)
    (tmp_path / "study.toml").write_text("""
model = "model.py"
times = { start = 2026-03-01, stop = 2026-09-01, step = 5 }
outputs = ["I", "Rt_flu", "cumulative_flu"]
ranges = { beta = [0.1, 9], gamma = [0.19, 0.21] }
fit.priors = { beta = [0.2, 1], initial_I = [0.2, 5] }
fit.series = [{ output = "I", file = "ill.csv", kind = "prevalence", likelihood = "poisson" }]
r0 = {}
simulate = { n = 16 }
stochastic = { n = 64, replicates = 4, draws = "both", alternatives.same = {} }
""")
    report = sy.experiments.run(tmp_path / "study.toml", tmp_path / "out").read_text()
    run = sy.load(tmp_path / "out" / "results.nc")["stochastic"]
    assert run["time"][0] == np.datetime64("2026-03-16")
    assert not run["extinct_flu"].isel(time=1).any()
    assert 0.019 < np.ptp(run["gamma"].values) < 0.02
    assert run["beta"].max() < 1
    assert "the [ranges] of gamma are not used" in report
    assert "The paths begin at 2026-03-16," in report
    assert "(cumulative_flu) from 2026-03-16 to 2026-08-28 by 0 on average" in report
    assert "R0 of flu has the median 2." in report
