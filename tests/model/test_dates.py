"""Dates stand for times wherever a model starts at a date."""

import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import syndemic as sy
from support import DECAY
from syndemic import calibration, sensitivity
from syndemic._base.clock import Clock

DATED = DECAY.replace(start="2020-02-27", parameters={"k": 0.1})
DATES = pd.date_range("2020-02-28", periods=6)


@pytest.mark.parametrize(
    "dates",
    [
        DATES,
        DATES.to_numpy(),
        list(DATES.date),
        list(DATES.strftime("%Y-%m-%d")),
        pd.Series(DATES),
        DATES.tz_localize("Asia/Tokyo"),
    ],
)
def test_dates_in_any_form_label_the_result(dates):
    run = sy.simulate(DATED, dates, outputs="A")
    np.testing.assert_allclose(run["A"], 100 * np.exp(-0.1 * np.arange(1, 7)), 1e-6)
    assert run["A"].sel(time="2020-03-01") == run["A"][2]


@pytest.mark.parametrize(
    ("unit", "date", "time"),
    [
        ("day", "2021-01-01T12:00", 366.5),
        ("weeks", "2020-01-15", 2),
        ("month", "2021-03-01", 14),
        ("year", "2022-07-02T12:00", 2.5),
    ],
)
def test_each_unit_follows_the_calendar(unit, date, time):
    clock = Clock.of(datetime.date(2020, 1, 1), unit)
    assert clock.time("a date", date) == pytest.approx(time)
    assert clock.date(time) == np.datetime64(date)


def test_schedules_pulses_and_counting_by_date(tmp_path):
    model = DATED.replace(pulses={"top_up": sy.Pulse(None, "A", people=50, at="2020-03-02")})
    ask = {
        "outputs": ["A", "cumulative_loss"],
        "count_from": "2020-03-02",
        "draws": {"k": [0.1, 0.1]},
    }
    baseline = sy.simulate(model, DATES, **ask, store=tmp_path / "store")
    stopped = sy.simulate(model, DATES, parameters={"k": sy.Steps(["2020-03-03"], [0])}, **ask)
    there = 100 * np.exp(-0.4) + 50
    np.testing.assert_allclose(stopped["cumulative_loss"][:, -1], there * (1 - np.exp(-0.1)), 1e-5)
    averted = sy.averted(baseline, stopped)
    found = averted["cumulative_loss"].sel(time="2020-03-04", statistic="mean").item()
    assert found == pytest.approx(there * (np.exp(-0.1) - np.exp(-0.2)), rel=1e-4)
    sy.save(averted, tmp_path / "averted.nc")
    xr.testing.assert_identical(sy.load(tmp_path / "averted.nc"), averted)
    assert "at 2020-03-02" in repr(model)
    later = model.replace(start="2020-03-02")
    assert sy.simulate(later, ["2020-03-02"])["A"].item() == 150


def test_sensitivity_speaks_of_dates():
    found = sensitivity.elasticities(DATED, "k", outputs="A", times=DATES)
    assert "A on 2020-03-04" in sensitivity.findings(found)[0]
    assert (
        sensitivity.plot.tornado(found, time="2020-03-01").axes[0].get_title("left")
        == "A on 2020-03-01"
    )


def test_dated_data_meet_the_model_on_its_own_clock():
    values = 100 * np.exp(-0.25 * np.arange(1, 7))
    table = pd.DataFrame({"date": DATES, "A": values})[2:]
    read = sy.data.read(table, kind="prevalence", time="date", value="A")
    noise = calibration.Normal(1.0)
    for series in (
        calibration.Series("A", DATES, values, noise),
        calibration.Series.from_data("A", read, noise),
    ):
        problem = calibration.Problem(DATED, series, {"k": (0, 1)}).until("2020-03-03")
        assert calibration.fit(problem, starts=2).parameters["k"] == pytest.approx(0.25, rel=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sy.simulate(DECAY, DATES), "declare its start as a date"),
        (
            lambda: sy.simulate(DATED, ["2020-01-01"]),
            "begin at 2020-01-01, before the model's start at 2020-02-27",
        ),
        (lambda: sy.simulate(DATED, ["01/03/2020"]), "not a date like '2020-03-01'"),
        (lambda: sy.simulate(DATED, ["2020-03-01", 7]), "holds 7, which is not a date"),
        (lambda: DATED.replace(time_unit="fortnight"), "needs a time_unit among"),
        (lambda: DECAY.replace(parameters={"k": sy.Steps(DATES[:1], [0])}), "holds a date"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(sy.InputError, match=message):
        call()


def test_dates_beyond_the_reach_of_nanoseconds(tmp_path):
    dates = ["1666-06-19", "1666-07-04"]
    run = sy.simulate(DATED.replace(start="1666-06-18"), dates, outputs="A")
    sy.save(run, tmp_path / "eyam.nc")
    for each in (run, sy.load(tmp_path / "eyam.nc")):
        assert [str(date)[:10] for date in each["time"].to_numpy()] == dates
    np.testing.assert_allclose(run["A"], 100 * np.exp([-0.1, -1.6]), rtol=1e-5)
