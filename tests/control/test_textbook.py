"""Problems with closed-form optima, on y' = u + k y from y = 1 at time 3."""

import jax
import numpy as np
import pytest

import syndemic as sy
from syndemic import control


def elapsed(plan):
    return plan["time"].values - 3


def test_regulator_has_its_closed_form_control_state_and_adjoint(line):
    plan = line(1, 1, interpolation="linear", tolerance=1e-8)
    t = elapsed(plan)
    assert plan.cost == pytest.approx(np.tanh(1), rel=1e-9)
    assert plan.controls["u"].values == pytest.approx(-np.sinh(1 - t) / np.cosh(1), abs=2e-5)
    assert plan["y"].values == pytest.approx(np.cosh(1 - t) / np.cosh(1), abs=1e-6)
    assert plan.adjoints["y"].values == pytest.approx(2 * np.sinh(1 - t) / np.cosh(1), abs=1e-6)


def test_discounting_counts_from_the_start_and_reaches_the_terminal_cost(line):
    rate = 2.0
    plan = line(b=1, end=3, discount=rate, interpolation="linear", tolerance=1e-8)
    price, reach = 3 * np.exp(-rate), np.expm1(rate) / rate
    final = 1 / (1 + price * reach)
    assert plan.cost == pytest.approx(price * final, rel=1e-8)
    expected = -price * final * np.exp(rate * elapsed(plan))
    assert plan.controls["u"].values == pytest.approx(expected, abs=1e-4)


def test_a_linear_cost_is_bang_bang(line):
    # The switching function is (1 - t) - 0.4.
    plan = line(c=1, d=-0.4)
    assert plan.controls["u"].values.tolist() == [-2] * 60 + [2] * 40
    assert plan.cost == pytest.approx(1 - 0.6**2 - 0.4**2, rel=1e-9)


def test_a_limit_gives_the_known_boundary_arc(line):
    # Unlimited, y would fall to 0.5. Here y = 0.875 + (0.5 - t)^2 / 2 until t = 0.5.
    floor = control.Limit("y", at_least=0.875, tolerance=1e-6)
    plan = line(b=0.5, c=1, interpolation="linear", constraints=[floor])
    assert plan.controls["u"].values == pytest.approx(np.minimum(elapsed(plan) - 0.5, 0), abs=5e-3)
    assert plan.cost == pytest.approx(0.875 + 0.5**3 / 3, abs=2e-6)
    assert plan.violation <= 1e-6
    assert plan.adjoints["y"][0] == pytest.approx(0.5, abs=5e-3)


def test_a_budget_is_spent_as_the_multiplier_rule_says(line):
    # u is proportional to -(1 - t), with the integral of its square equal to the budget.
    plan = line(c=1, interpolation="linear", constraints=[control.Budget("u^2", at_most=1 / 3)])
    assert plan.controls["u"].values == pytest.approx(elapsed(plan) - 1, abs=1e-3)
    assert plan.constraints["extreme"].item() == pytest.approx(1 / 3, rel=1e-4)


def test_fast_dynamics_refine_the_mesh_instead_of_being_exploited(line):
    k = -900.0
    plan = line(c=1, b=1, parameters={"k": k}, intervals=1)
    gain = (np.expm1(k) / k - 1) / k
    assert plan.attrs["steps"] > 250
    assert plan.cost == pytest.approx(np.expm1(k) / k - gain**2 / 4, rel=1e-6)
    assert plan.attrs["mesh_cost"] == pytest.approx(plan.cost, rel=1e-5)


def test_dynamics_beyond_the_step_limit_are_reported(line):
    with pytest.raises(sy.SolveError, match="max_steps=200"):
        line(c=1, b=1, parameters={"k": -1e5}, max_steps=200)


def test_several_starts_find_the_better_of_two_optima(line):
    concave = {"b": -1, "d": 0.01, "intervals": 100}
    assert line(**concave).cost == pytest.approx(-3.98)
    plan = line(**concave, starts=4)
    assert plan.cost == pytest.approx(-4.02)
    assert plan["start_cost"].max() == pytest.approx(-3.98)
    assert line(**concave, guess={"u": -1}).cost == pytest.approx(-4.02)
    assert line(**concave, guess=plan).attrs["iterations"] == 0


def test_a_jump_inside_an_interval_is_honoured(line):
    # y grows at rate 2 from t = 0.3333 on, and u is held at 0.
    plan = line(c=1, controls={"u": (0, 0)}, parameters={"k": sy.Steps([3.3333], [0, 2])})
    assert plan.attrs["steps"] == 101
    assert plan.attrs["mesh_cost"] == pytest.approx(0.3333 + np.expm1(2 * 0.6667) / 2, rel=1e-10)
    assert plan.cost == pytest.approx(plan.attrs["mesh_cost"], rel=1e-8)


def test_new_numbers_in_a_cost_neither_recompile_nor_go_stale(line, caplog):
    line(1, 1)
    with jax.log_compiles():
        plan = line(4, 1)
    assert "Compiling" not in caplog.text
    assert plan.cost == pytest.approx(2 * np.tanh(2), rel=1e-4)


def test_the_pure_cost_has_exact_derivatives(line):
    def cost(levels, k, weight):
        given = {"controls": {"u": levels}, "parameters": {"k": k}}
        return line(b=weight, c=1, call=control.total_cost, **given)

    levels = np.array([1.0, -2.0])
    value, slopes = jax.jit(jax.value_and_grad(cost, (0, 1, 2)))(levels, 0.0, 3.0)
    assert value == pytest.approx(1 + 3 / 8 - 2 / 8 + 3 * 2.5, rel=1e-7)
    assert np.asarray(slopes[0]) == pytest.approx(np.array([3 / 8, 1 / 8]) + 3 * levels, rel=1e-7)
    assert slopes[1] == pytest.approx(1 / 2 + 7 / 48 - 2 / 48, rel=1e-6)
    assert slopes[2] == pytest.approx(2.5, rel=1e-7)
