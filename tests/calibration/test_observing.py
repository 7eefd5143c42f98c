"""Delays, reporting, replicates, strata and endemic outputs, against closed forms and SciPy."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import syndemic as sy
from support import AGE_SEIR, AGES, DECAY, SIR
from syndemic import calibration as c
from syndemic.calibration._problem.gradients import gradients
from syndemic.calibration._problem.objective import Objective
from syndemic.calibration._problem.options import settings_of
from syndemic.calibration._problem.scores import expectations, with_gradient

DAYS = np.arange(1.0, 15.0)
ONES = np.full(14, 3.0)
LOST = -np.diff(100 * np.exp(-0.3 * np.arange(15)))
SIS = sy.Model(
    lambda t, x, p: {
        "infection": sy.Flow("S", "I", p.beta * x.S * x.I / x.total(), infects="flu"),
        "recovery": sy.Flow("I", "S", p.gamma * x.I),
    },
    initial={"S": 990, "I": 10},
    parameters={"beta": 0.6, "gamma": 0.2},
    infected={"flu": ["I"]},
)


def expected(model, series, **point):
    """Having checked every way to the likelihood and its gradient against differences."""
    problem = c.Problem(
        model, series, {n: (v / 2, min(2 * v, max(v, 1))) for n, v in point.items()}
    )
    values = np.array([[point[name] for name in problem.names]])
    objective = Objective.of(problem, settings_of({"rtol": 1e-10, "atol": 1e-10}), False)
    solver, data, steps = objective.solver, problem._data, 1e-5 * np.eye(values.size)
    above, below = (objective.evaluate(values + s * steps).log_likelihood for s in (1, -1))
    found = objective.evaluate(values)
    for total, gradient in (
        found[:2],
        with_gradient(solver, data, values),
        gradients(solver, data, values)(values),
    ):
        np.testing.assert_allclose(total, found.log_likelihood, 1e-7)
        np.testing.assert_allclose(gradient[0], (above - below) / 2e-5, 1e-5)
    np.testing.assert_allclose(expectations(solver, data, values).mean, found.mean, 1e-6, 1e-8)
    return found.mean[0]


@pytest.mark.parametrize(
    ("delay", "truth"),
    [
        (sy.Gamma(shape=4, scale=0.5), stats.gamma(4, scale=0.5)),
        (sy.Exponential(0.5), stats.expon(scale=2)),
        (sy.LogNormal(3, 0.1), stats.lognorm(0.1, scale=3)),
    ],
)
def test_a_delay_is_a_convolution(delay, truth):
    def reported(t):
        return integrate.quad(lambda s: 30 * np.exp(-0.3 * s) * truth.cdf(t - s), 0, t)[0]

    series = c.Series("incidence_loss", DAYS, ONES, c.Poisson(), delay=delay)
    wanted = np.diff([reported(t) for t in range(15)])
    np.testing.assert_allclose(expected(DECAY, series, k=0.3), wanted, 1e-4, 1e-4)


def test_each_series_has_its_own_delay():
    series = [c.Series("incidence_loss", DAYS, ONES, c.Normal(2), delay=d) for d in (2, None)]
    np.testing.assert_allclose(
        expected(DECAY, series, k=0.3), [0, 0, *LOST[:-2], *LOST], 1e-7, 1e-9
    )


def test_a_delay_in_pure_jax():
    series = c.Series("incidence_loss", DAYS, ONES, c.Poisson(), delay=sy.Gamma(shape=4, scale=0.5))
    likelihood = jax.value_and_grad(c.Problem(DECAY, series, {"k": (0, 1)}).log_likelihood)
    pure, fused = (jax.tree.leaves(likelihood({"k": 0.3}, backend=b)) for b in ("diffrax", "fused"))
    np.testing.assert_allclose(pure, fused, 1e-6)


@pytest.mark.parametrize(
    ("reporting", "shares"),
    [
        (sy.Steps([5], ["early", 0.9]), np.where(DAYS <= 5, 0.2, 0.9)),
        (sy.Ramp([2, 10], ["early", 0.9]), np.interp(DAYS - 0.5, [2, 10], [0.2, 0.9])),
        (["early", 1] * 7, [0.2, 1] * 7),
    ],
)
def test_reporting_changes_with_time(reporting, shares):
    series = c.Series("incidence_loss", DAYS, ONES, c.Poisson(), reporting=reporting)
    np.testing.assert_allclose(expected(DECAY, series, k=0.3, early=0.2), LOST * shares, 1e-7)


def test_reporting_by_weekday():
    dates, model = pd.date_range("2024-01-02", periods=14), DECAY.replace(start="2024-01-01")
    weekday = {"Sat": "weekend", "sunday": "weekend", "Mon": 1.5}
    series = c.Series("incidence_loss", dates, ONES, c.Poisson(), weekday=weekday, reporting="seen")
    factors = dates.day_name().map({"Saturday": 0.4, "Sunday": 0.4, "Monday": 1.5}).fillna(1)
    found = expected(model, series, k=0.3, weekend=0.4, seen=0.5)
    np.testing.assert_allclose(found, 0.5 * LOST * factors, 1e-7)
    with pytest.raises(sy.InputError, match="needs the dates"):
        expected(DECAY, c.Series("A", DAYS, ONES, c.Poisson(), weekday={"Sun": 0.5}), k=0.3)


def test_replicates_as_repeated_times_or_as_columns():
    table = np.array([[70, 75, np.nan], [50, 55, 52]])
    for times, values in (([1, 2], table), ([1, 1, 2, 2, 2], [70, 75, 50, 55, 52])):
        found = expected(DECAY, c.Series("incidence_loss", times, values, c.Poisson()), k=0.3)
        np.testing.assert_allclose(found, LOST[[0, 0, 1, 1, 1]], 1e-7)


def test_a_series_by_age_goes_by_label_in_a_model_with_a_history():
    model = AGE_SEIR.replace(parameters={"beta": sy.Steps([6], [0.05, 0.02])})
    run = sy.simulate(model, DAYS, outputs=["incidence_onset", "I", "S"], rtol=1e-10, atol=1e-10)
    table = pd.DataFrame({"65+": ONES, "0-19": ONES})
    series = [
        c.Series("incidence_onset", DAYS, table, c.Poisson(), reporting={"0-19": 0.5, "65+": 1}),
        c.Series("I", DAYS, np.ones((14, 3)), c.Normal(1), per=100, population="S"),
    ]
    onsets = run["incidence_onset"].sel(age=["65+", "0-19"]) * [1, 0.5]
    wanted = np.concatenate([onsets.T, (100 * run["I"] / run["S"]).sel(age=AGES).T], axis=None)
    np.testing.assert_allclose(expected(model, series, gamma=0.25), wanted, 1e-6)
    with pytest.raises(sy.InputError, match=r"'70\+', which is not among the labels"):
        expected(model, c.Series("I", DAYS, {"0-19": ONES, "70+": ONES}, c.Poisson()), gamma=0.2)


def test_endemic_outputs_alone_and_beside_a_run():
    settled = c.Series("endemic_I", None, [640, 660], c.Normal(20))
    np.testing.assert_allclose(expected(SIS, settled, beta=0.6), [2000 / 3] * 2, 1e-7)
    series = [c.Series("I", [5], [60], c.Poisson()), settled]
    logistic = 2000 / 3 / (1 + (200 / 3 - 1) * np.exp(-2))
    found = expected(SIS, series, beta=0.6, gamma=0.2)
    np.testing.assert_allclose(found, [logistic, 2000 / 3, 2000 / 3], 1e-7)
    fit = c.fit(c.Problem(SIS, settled, {"beta": (0.3, 2)}), starts=2)
    assert fit.parameters["beta"] == pytest.approx(0.2 / 0.35, rel=1e-5)


def test_the_prior_predictive():
    def predict(values):
        return c.predict(c.Problem(DECAY, c.Series("A", [2], values, c.Normal(1)), {"k": (0, 1)}))

    found = predict([50])
    ends = [found[f"expected{end}"].item() for end in ("_low", "", "_high")]
    np.testing.assert_allclose(ends, 100 * np.exp(-2 * np.array([0.975, 0.5, 0.025])), 0.01)
    with pytest.warns(sy.SyndemicWarning, match="outside what the priors expect"):
        predict([5000])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"delay": sy.Normal(2, 1)}, "can be negative"),
        ({"delay": "wait"}, "cannot be fitted"),
        ({"weekday": {"Sundy": 0.5}}, "Unknown weekday"),
        ({"reporting": [0.5, 0.5]}, "14 times, but 2 values"),
        ({"reporting": sy.Steps(["when"], [0.1, 0.2])}, "needs fixed times"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(sy.InputError, match=message):
        c.Series("A", DAYS, ONES, c.Poisson(), **options)


def test_values_in_per_cent_beside_a_share_give_a_warning():
    def problem(**scale):
        series = c.Series("prevalence", [3, 5], [4.2, 31], c.Normal(1), **scale)
        return c.Problem(SIR, series, {"beta": (1, 3)})

    with pytest.warns(sy.SyndemicWarning, match="If they are in per cent, give per=100"):
        problem()
    problem(per=100, population=1)
