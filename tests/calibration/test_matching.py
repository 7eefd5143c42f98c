"""A fit is used only with the problem that it is of, or it says so."""

import numpy as np
import pytest

import syndemic as sy
from support import DECAY
from syndemic import calibration as c

DAYS = np.arange(1.0, 7)
LEFT = 100 * np.exp(-0.3 * DAYS) + [1, -1, 0.5, -0.5, 1, -1]


def problem(times=DAYS, sd=1, **others):
    return c.Problem(DECAY, c.Series("A", times, LEFT, c.Normal(sd)), {"k": (0.1, 1)}, **others)


@pytest.fixture(scope="module")
def fit():
    return c.fit(problem(), starts=4)


OTHER_MODEL = {"parameters": {"initial_A": 120}}


@pytest.mark.parametrize("change", [OTHER_MODEL, {"times": DAYS + 1}, {"sd": 2}])
def test_profiles_of_another_problem(fit, change):
    with pytest.warns(sy.SyndemicWarning) as said:
        c.profile(problem(**change), fit)
    assert "The fit is of another problem" in str(said[0].message)


def test_chains_started_from_another_problem(fit):
    pytest.importorskip("numpyro")
    with pytest.warns(sy.SyndemicWarning) as said:
        posterior = c.sample(problem(sd=2), fit, n=10, chains=1, warmup=20)
    assert "The fit is of another problem" in str(said[0].message)
    assert "another problem" in posterior.notes[0]


@pytest.mark.parametrize("times", [DAYS, DAYS + 10])
def test_a_prediction_by_another_model(fit, times, tmp_path):
    sy.save(fit, tmp_path / "fit.nc")
    loaded = sy.load(tmp_path / "fit.nc")
    assert not c.predict(problem(times, sd=2), loaded).attrs["notes"]
    with pytest.warns(sy.SyndemicWarning, match="estimates are of another problem"):
        c.predict(problem(times, **OTHER_MODEL), loaded)


def test_holding_out_a_whole_series_drops_what_only_it_uses():
    late = c.Series("B", [5, 6], [78, 83], c.Normal("late_sd"), reporting="seen")
    series = [c.Series("A", DAYS, LEFT, c.Normal("sd")), late]
    priors = {"k": (0.1, 1), "sd": (0.1, 5), "late_sd": (0.1, 5), "seen": (0.5, 1)}
    whole = c.Problem(DECAY, series, priors)
    assert whole.until(4).names == ("k", "sd")
    early = c.fit(whole.until(4), starts=4)
    with pytest.warns(sy.SyndemicWarning) as said:
        forecast = c.predict(whole, early)
    assert "'B' is left out, since late_sd, seen was not fitted" in str(said[0].message)
    np.testing.assert_allclose(
        forecast["expected"], 100 * np.exp(-early.parameters["k"] * DAYS), 1e-6
    )
