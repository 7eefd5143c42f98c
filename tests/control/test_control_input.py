"""Mistakes, and what users are told about them."""

import jax.numpy as jnp
import numpy as np
import pytest

import syndemic as sy
from syndemic import control
from syndemic.control import Budget, Limit, Sum

MISTAKES = [
    ({"controls": {"gama": (0, 1)}}, "Unknown control 'gama'. Did you mean 'gamma'"),
    ({"controls": {"initial_I": (0, 1)}}, "cannot be a control"),
    ({"controls": {}}, "at least one"),
    ({"controls": {"u": (0, None)}}, "needs finite bounds"),
    ({"controls": {"u": (0, np.inf)}}, "must be finite"),
    ({"controls": {"u": (1, 0)}}, "reversed"),
    ({"controls": {"u": (-1, 1)}}, "outside the bounds"),
    ({"cost": lambda t, x, p: jnp.array([x.I, x.S])}, "one finite number, but has shape"),
    ({"cost": lambda t, x, p: None}, "must return a number"),
    ({"cost": lambda t, x, p: x.J}, "Unknown compartment 'J'"),
    ({"cost": lambda t, x, p: max(x.I, 1)}, "jnp.maximum"),
    ({"cost": lambda x: x}, "cost raised TypeError"),
    ({"cost": lambda t, x, p: jnp.log(-x.I)}, "cost is NaN or infinite"),
    ({"cost": 3}, "must be a function"),
    ({"cost": {"I": np.nan}}, "must be finite"),
    ({"cost": {"cumulative_dose": 1}}, "incidence_<flow>"),
    ({"cost": None, "spending": None}, "nothing to minimise"),
    ({"constraints": [Sum(["u", "v"], at_least=2)]}, "cannot be met.*between 0 and 0.83"),
    ({"constraints": [Sum(["u", "v"], 0.2), Sum(["u"], at_least=0.3)]}, "cannot all be met"),
    ({"constraints": [Sum(["u", "beta"], 1)]}, "Unknown control 'beta'"),
    ({"constraints": [Limit("J", 1)]}, "Unknown output 'J'"),
    ({"constraints": Sum(["u"], 1)}, "must be a list"),
    ({"horizon": 0}, "horizon must be above 0"),
    ({"intervals": 2.5}, "whole number"),
    ({"interpolation": "cubic"}, "Unknown interpolation"),
    ({"discount": -0.1}, "cannot be negative"),
    ({"worst_share": 0.1}, "Give draws"),
    ({"draws": {"u": [0.1, 0.2]}}, "both a control and a column of draws"),
    ({"draws": {"beta": [0.1, np.nan]}}, "Draw 1 of 'beta' is NaN"),
    ({"draws": {"beta": []}}, "no rows"),
    ({"draws": {"beta": [0.1]}, "holdout": 1}, "holdout is a share"),
    ({"parameters": {"beta": sy.Steps([9], ["u"])}}, "schedule of 'beta' depends on a control"),
    ({"outputs": ["R0"]}, "simulate the plan"),
    ({"guess": {"w": 1}}, "Unknown control in guess"),
    ({"precision": "float32"}, "in float64"),
    ({"interval": 3}, "Did you mean 'intervals'"),
]


@pytest.mark.parametrize(("change", "message"), MISTAKES, ids=[m for _, m in MISTAKES])
def test_mistakes_are_named(outbreak, change, message):
    with pytest.raises(sy.InputError, match=message):
        control.optimize(**outbreak | change)


def test_constraints_check_themselves():
    with pytest.raises(sy.InputError, match="at_most, at_least or both"):
        Limit("I")
    with pytest.raises(sy.InputError, match="cannot be met"):
        Sum(["u"], at_most=1, at_least=2)
    with pytest.raises(sy.InputError, match="tolerance must be above 0"):
        Budget("u", 1, tolerance=0)


def test_a_budget_out_of_reach_is_refused(line):
    with pytest.raises(sy.InputError, match=r"cannot be met.*u\^2 <= 0.5 reaches 1\b"):
        line(c=1, controls={"u": (1, 2)}, constraints=[Budget("u^2", at_most=0.5)])


def test_a_horizon_that_looks_like_a_calendar_year_is_questioned(outbreak):
    dated = {"model": outbreak["model"].replace(start=2020), "horizon": 2030, "controls": {"w": 1}}
    with pytest.warns(sy.SyndemicWarning, match="horizon=10"), pytest.raises(sy.InputError):
        control.optimize(**outbreak | dated)
