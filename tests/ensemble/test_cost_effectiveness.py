import numpy as np
import pytest
import xarray as xr

import syndemic as sy
from support import DECAY

ASK = {"cost": "cumulative_cost", "effect": "cumulative_dalys"}


def run_of(cost, dalys):
    """Two times, and the DALYs in two age groups."""
    cost, dalys = np.broadcast_arrays(np.array(cost, float), np.array(dalys, float))
    variables = {
        "cumulative_cost": (("draw", "time"), np.outer(cost, [0.5, 1])),
        "cumulative_dalys": (
            ("draw", "time", "age"),
            dalys[:, None, None] * [[0, 0], [0.25, 0.75]],
        ),
        "status": ("draw", np.zeros(len(cost), int)),
    }
    return xr.Dataset(variables, {"time": [1.0, 2.0], "draw": np.arange(len(cost))})


def test_ratios_intervals_the_frontier_and_acceptability():
    gains = np.linspace(1, 3, 201)
    baseline = run_of(10, 100 + 5 * gains)
    runs = {
        "cheap": run_of(110, 100 + 4 * gains),
        "wasteful": run_of(610, 100 + 3.5 * gains),
        "thorough": run_of(710, 100 + 2 * gains),
    }
    found = sy.cost_effectiveness(baseline, runs, **ASK, level=0.9, willingness=[0, 50, 150, 1e4])
    np.testing.assert_allclose(
        found["cost_per_averted"].sel(alternative="cheap"), [50, 100 / 2.9, 100 / 1.1], 1e-2
    )
    np.testing.assert_allclose(found["icer"], [50, np.nan, 150])
    expected = [[1, 0.5, 0, 0], [0, 0.5, 0.5, 0], [0, 0, 0, 0], [0, 0, 0.5, 1]]
    np.testing.assert_allclose(found["acceptability"], expected, atol=0.005)
    plane, curves = sy.plot.cost_effectiveness(found).axes
    assert plane.lines[-1].get_xydata().tolist() == [[pytest.approx(6), pytest.approx(700)]]
    assert curves.get_xlabel() == "willingness to pay per DALY averted"


def test_draws_that_avert_nothing_leave_the_interval_open_and_never_look_cheap():
    found = sy.cost_effectiveness(run_of(0, [9] * 4), run_of(10, [10, 9, 4, 7]), **ASK)
    np.testing.assert_allclose(found["cost_per_averted"][0], [10 / 1.5, 2, np.inf])
    with pytest.warns(sy.SyndemicWarning, match="saves money but averts nothing"):
        harmful = sy.cost_effectiveness(run_of(10, [9, 9]), run_of(0, [10, 11]), **ASK)
    assert np.isnan(harmful["cost_per_averted"][0, 0])


def test_failed_draws_are_counted_and_the_result_saves(tmp_path):
    with pytest.warns(sy.SyndemicWarning, match="leaves out 1 of 3 draws"):
        found = sy.cost_effectiveness(run_of(0, [9] * 3), run_of(-4, [7, np.nan, 7]), **ASK)
    assert found["cost_per_averted"].values.tolist() == [[-2, -2, -2]]
    sy.save(found, tmp_path / "found.nc")
    xr.testing.assert_identical(sy.load(tmp_path / "found.nc"), found)


def test_runs_that_count_differently_or_lack_an_output():
    outputs = ["cumulative_A", "cumulative_loss", "A"]
    whole, late = (sy.simulate(DECAY, [4], outputs=outputs, count_from=t) for t in (0, 2))
    with pytest.warns(sy.SyndemicWarning, match="different count_from or discount"):
        sy.averted(whole, late)
    with pytest.warns(sy.SyndemicWarning, match="ask for cumulative_A"):
        sy.cost_effectiveness(whole, whole, cost="cumulative_loss", effect="A")
    with pytest.raises(sy.InputError, match="Unknown output 'cumulative_cost'"):
        sy.cost_effectiveness(whole, whole, **ASK)
