"""Strategies side by side, and the trade-off."""

import numpy as np
import pytest

import syndemic as sy
from syndemic import control
from syndemic.control._search.compare import icers

FIGURES = ["cost", "spending", "cases", "deaths"]


def test_every_row_matches_scipy(strategies, by_scipy):
    table = strategies.table
    assert list(table.index) == ["no change", "best constant", "u alone", "v alone", "all together"]
    for name, row in table.iterrows():
        levels = strategies.controls.sel(strategy=name).isel(time=slice(0, -1, 5))
        final = by_scipy(levels["u"], levels["v"])[3:, -1]
        assert list(row[FIGURES]) == pytest.approx(final, rel=1e-7)
        assert row["cases_averted"] == pytest.approx(
            table["cases"]["no change"] - final[2], abs=1e-4
        )


def test_strategies_keep_to_their_restrictions(strategies, plan):
    controls, table = strategies.controls, strategies.table
    assert not controls["v"].sel(strategy=["no change", "u alone"]).any()
    assert np.ptp(controls["u"].sel(strategy="best constant").values) == 0
    assert table["cost"].idxmin() == "all together"
    assert table["cost"].min() == pytest.approx(plan.cost)
    row = table.loc["v alone"]
    assert row["cost_per_death_averted"] == pytest.approx(row["spending"] / row["deaths_averted"])


def test_an_idle_control_keeps_its_schedule_and_counts_in_sums(outbreak):
    both = [control.Sum(["u", "v"], at_most=0.5, weights=[1, 20])]
    given = {"parameters": {"v": sy.Steps([20], [0.02])}, "constraints": both}
    controls = control.compare(**outbreak | given).controls.sel(strategy="u alone")
    assert controls["v"].sel(time=[19, 21]).values.tolist() == [0, 0.02]
    assert controls["u"].sel(time=slice(20, None)).max() == pytest.approx(0.1, abs=1e-4)
    assert controls["u"].max() > 0.3


def test_no_change_follows_the_schedule_of_a_lone_control(line):
    given = {"parameters": {"u": sy.Steps([3.5], [0, 1])}, "call": control.compare}
    table = line(b=1, c=1, **given).table
    assert table["cost"].to_dict() == pytest.approx(
        {"no change": 1.625, "best constant": 1 - 1 / 16, "u alone": 1 - 1 / 12}, rel=1e-5
    )


def test_a_strategy_that_no_sum_allows_is_left_out_or_flagged(outbreak):
    with pytest.warns(sy.SyndemicWarning, match="'v alone' is left out"):
        result = control.compare(**outbreak, constraints=[control.Sum(["u", "v"], at_least=0.1)])
    assert result.table["feasible"].to_dict() == {
        "no change": False,
        "best constant": True,
        "u alone": True,
        "all together": True,
    }


def test_icers_pass_over_dominated_and_extendedly_dominated_options():
    prices, effects = np.array([0, 50, 60, 100, 90.0]), np.array([0, 1, 6, 8, 5.0])
    np.testing.assert_allclose(icers(prices, effects, 0), [np.nan, np.nan, 10, 20, np.nan])


def test_the_trade_off_is_monotone_and_passes_through_the_plan(curve, plan):
    table = curve.table
    assert table["spending"].is_monotonic_decreasing
    assert table["burden"].is_monotonic_increasing
    assert table["cost"][1] == pytest.approx(plan.cost)
    assert table["spending"][1] == pytest.approx(plan.attrs["spending"], rel=1e-4)
    assert control.plot.trade_off(curve).axes[0].lines[0].get_ydata() == pytest.approx(
        table["burden"]
    )


def test_comparisons_use_every_draw():
    model = sy.Model(lambda t, x, p: {"in": sy.Flow(None, "A", p.u)}, {"A": 1}, {"u": 0, "k": 0})
    draws = {"k": [1, 2, 4, 8]}
    given = {"horizon": 1, "controls": {"u": (0, 1)}, "cost": "k", "draws": draws, "intervals": 1}
    for table in (
        control.compare(model, **given).table,
        control.trade_off(model, [1], spending="u", **given).table,
    ):
        np.testing.assert_allclose(table["cost"], 3.75)
    with pytest.warns(sy.SyndemicWarning, match="keeps 2 of the draws back.*unused"):
        control.compare(model, holdout=0.5, **given)
