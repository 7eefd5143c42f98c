"""One plan for many draws."""

import numpy as np
import pandas as pd
import pytest

from syndemic import control
from syndemic.control._search.risk import worst_mean


def test_each_draws_cost_matches_scipy_and_none_is_both_used_and_held_out(robust, draws, by_scipy):
    used = robust["draw"].values
    held = np.setdiff1d(np.arange(56), used)
    assert (len(used), len(held)) == (42, 14)
    assert robust.cost == pytest.approx(robust["draw_cost"].mean().item())
    last = {used[-1]: robust["draw_cost"][-1], held[-1]: robust["held_out_cost"][0, -1]}
    for row, cost in last.items():
        values = {name: column[row] for name, column in draws.items()}
        path = by_scipy(robust.controls["u"], robust.controls["v"], **values)
        assert cost.item() == pytest.approx(path[3, -1], rel=1e-7)


def test_the_rival_is_the_plan_for_the_mean_parameters(robust, outbreak, draws, by_scipy):
    used = robust["draw"].values
    means = {name: column[used].mean() for name, column in draws.items()}
    rival = control.optimize(**outbreak, parameters=means).controls
    row = np.setdiff1d(np.arange(56), used)[0]
    path = by_scipy(rival["u"], rival["v"], draws["beta"][row], draws["gamma"][row])
    costs = robust["held_out_cost"].sel(made_for="mean parameters")
    assert costs[0].item() == pytest.approx(path[3, -1], rel=1e-4)
    assert robust.validation["mean"]["mean parameters"] == pytest.approx(costs.mean().item())


def test_each_plan_wins_on_its_own_objective(robust, outbreak, draws):
    cautious = control.optimize(**outbreak, draws=pd.DataFrame(draws), worst_share=0.2)
    assert cautious.cost < 0.99 * worst_mean(robust["draw_cost"].values, 0.2)
    assert robust.cost < 0.99 * cautious["draw_cost"].mean()


def test_threads_do_not_change_the_plan(robust, outbreak, draws):
    assert control.optimize(**outbreak, draws=draws, threads=1).cost == robust.cost


def test_closed_forms_for_the_mean_and_for_the_worst_case(line):
    # The cost is u^2 + (y0 + u)^2. The worst case has a corner, where two draws tie.
    starts = np.array([-1.0, 0.3, 0.4, 2.0])
    problem = {"b": 1, "end": 1, "draws": {"initial_y": starts}, "holdout": 0}
    assert line(**problem).controls["u"].values == pytest.approx(-starts.mean() / 2, abs=1e-4)
    worst = line(**problem, worst_share=0.25)
    assert worst.controls["u"].values == pytest.approx(-0.5, abs=1e-3)
    assert worst.cost == pytest.approx(0.25 + 1.5**2, rel=1e-5)


def test_a_limit_holds_in_every_draw_and_breaches_are_counted_on_the_others(line):
    starts = np.linspace(1, 1.7, 8)
    floor = [control.Limit("y", at_least=0.9)]
    given = {"draws": {"initial_y": starts}, "constraints": floor, "holdout": 0.5}
    plan = line(b=0.1, end=1, **given)
    lowest = starts[plan["draw"].values].min()
    assert plan["y"].min() == pytest.approx(0.9, abs=1e-4)
    assert plan.controls["u"].values == pytest.approx(0.9 - lowest, abs=2e-3)
    assert plan.validation["share in breach"]["all draws"] == np.sum(starts < lowest) / 4


def test_a_draw_on_the_edge_of_the_worst_share_counts_in_part():
    assert worst_mean(np.array([1.0, 4.0, 2.0, 8.0]), 0.375) == pytest.approx((8 + 4 / 2) / 1.5)
