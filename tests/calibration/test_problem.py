"""What each observation is compared with, and the mistakes that are refused."""

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import solve_ivp

import syndemic as sy
from support import AGE_SEIR, CONTACTS, DECAY, PEOPLE, SIR
from syndemic import calibration
from syndemic.calibration import Binomial, LogNormal, NegativeBinomial, Normal, Poisson, Series

NAN = np.nan


def test_five_likelihoods_on_five_grids_of_an_age_model():
    def rhs(t, y):
        S, E, I, _ = y.reshape(4, 3)
        new = 0.06 * np.array([0.8, 1, 2]) * (CONTACTS @ (I / PEOPLE)) * S
        return np.concatenate([-new, new - 0.5 * E, 0.5 * E - 0.25 * I, 0.25 * I])

    start = [*(PEOPLE - 2), 0, 0, 0, 2, 2, 2, 0, 0, 0]
    exact = solve_ivp(rhs, (0, 40), start, "DOP853", dense_output=True, rtol=1e-11, atol=1e-11).sol
    S, _, I, R = ((lambda t, at=at: exact(t)[3 * at : 3 * at + 3]) for at in range(4))

    def infections(begin, end):
        return S(begin) - S(end)

    series = [
        Series(
            "total_incidence_flu", [5, 7, 12, 20], [9, NAN, 40, 300], Poisson(), reporting="seen"
        ),
        Series(
            "incidence_flu[65+]",
            [10, 30],
            [4, 90],
            NegativeBinomial(overdispersion=0.2),
            period=[1, 2.5],
        ),
        Series("prevalence", [0, 18.5], [0, 9], Binomial([50, 200])),
        Series("cumulative_recovery[0-19]", [3, 40], [8, 1500], Normal("sd"), offset=5),
        Series(
            "total_incidence_flu",
            [21],
            [60],
            LogNormal(),
            period=2,
            low=[30],
            high=[99],
            per=1000,
            population="total_S",
        ),
        Series("total_I", [25], [12], Normal(), low=10, high=15, per=100, population=8500),
    ]
    priors = {"seen": (0, 1), "beta": (0, 1), "sd": (0, 99), "susceptibility[65+]": (0, 3)}
    problem = calibration.Problem(AGE_SEIR, series, priors)

    reported = 0.4 * infections([0, 7, 12], [5, 12, 20]).sum(axis=0)
    old = infections([9, 27.5], [10, 30])[2]
    rate = 1000 * infections(19, 21).sum() / S(20).sum()
    expected = (
        stats.poisson.logpmf([9, 40, 300], reported).sum()
        + stats.nbinom.logpmf([4, 90], 5, 5 / (5 + old)).sum()
        + stats.binom.logpmf([0, 9], [50, 200], I([0, 18.5]).sum(axis=0) / 8500).sum()
        + stats.norm.logpdf([8, 1500], 5 + R([3, 40])[0], 50).sum()
        + stats.lognorm.logpdf(60, np.log(99 / 30) / 3.919928, scale=rate)
        + stats.norm.logpdf(12, I(25).sum() / 85, 5 / 3.919928)
    )
    values = {"seen": 0.4, "beta": 0.06, "sd": 50, "susceptibility[65+]": 2}
    assert problem.log_likelihood(values) == pytest.approx(expected, rel=1e-6)
    assert problem.names == ("beta", "susceptibility[65+]", "seen", "sd")


negative_binomial = jax.jit(NegativeBinomial._log_density)


@settings(derandomize=True, deadline=None)
@given(st.integers(0, 5000), st.floats(0.01, 5000), st.floats(-5, 1))
def test_negative_binomial_on_both_sides_of_its_series(count, mean, log_overdispersion):
    overdispersion = 10**log_overdispersion
    size = 1 / (overdispersion + 1e-10)
    expected = stats.nbinom.logpmf(count, size, size / (size + mean))
    assert negative_binomial(float(count), mean, overdispersion) == pytest.approx(
        expected, 1e-7, 1e-7
    )


def test_no_overdispersion_is_poisson():
    assert negative_binomial(7.0, 4.0, 0.0) == pytest.approx(stats.poisson.logpmf(7, 4), 1e-9)


def test_an_endless_prior_is_cut_at_the_hard_bounds():
    problem = calibration.Problem(DECAY, Series("A", 1, 5, Poisson()), {"k": sy.Normal(0, 1)})
    assert problem._unknowns[0].quantile(0.5) == pytest.approx(stats.halfnorm.median())


def read(labels, kind="incidence", **others):
    return sy.data.read(pd.DataFrame({"time": labels, "cases": [3, 4]}), kind=kind, **others)


def problem(*series, model=SIR, priors=None, **others):
    series = series or Series("I", [1, 2], [3, 4], Poisson())
    return calibration.Problem(model, series, priors or {"beta": (0, 5)}, **others)


def dated(output, *arguments, **others):
    return Series.from_data(output, read(*arguments, **others), Poisson())


MISTAKES = {
    "sy.Normal is a prior": lambda: Series("I", 1, 1, sy.Normal(0, 1)),
    "calibration.Normal, a likelihood": lambda: problem(priors={"beta": Normal(1.0)}),
    "For a prior, use sy.Normal": lambda: Normal(2, 1),
    r"NegativeBinomial\(overdispersion=a\)": lambda: NegativeBinomial(10),
    "cannot be differentiated": lambda: problem(priors={"beta": stats.gamma(2)}),
    "Unknown parameter 'betta'": lambda: problem(priors={"betta": (0, 1)}),
    "both in parameters and in priors": lambda: problem(parameters={"beta": 1}),
    "outside its bounds": lambda: problem(priors={"initial_I": (-1, 1)}),
    "noise 'sd' is to be fitted": lambda: problem(Series("I", 1, 1, Normal("sd"))),
    "has no noise": lambda: Series("I", 1, 1, Normal()),
    "time 2 has no interval": lambda: Series("I", [1, 2], [1, 2], Normal(), low=[0, 2], high=2),
    "time 2 is not above 0": lambda: Series("I", [1, 2], [1, 0], LogNormal(1)),
    "negative count": lambda: Series("I", 1, -1, Poisson()),
    "more positives than trials": lambda: Series("prevalence", 1, 9, Binomial(5)),
    "one number for each time": lambda: Series("I", [1, 2], [1], Poisson()),
    "only gaps": lambda: Series("I", [1, 2], [None, NAN], Poisson()),
    "Say what to divide": lambda: Series("I", 1, 1, Normal(1), per=100),
    "Poisson is for counts": lambda: Series("I", 1, 1, Poisson(), per=100, population=5),
    "total_I": lambda: problem(model=AGE_SEIR),
    "cannot be fitted to data": lambda: problem(Series("R0", 1, 1, Poisson())),
    "ENDS of periods": lambda: problem(Series("incidence_flu", [0, 1], [2, 3], Poisson())),
    "before its start": lambda: problem(Series("incidence_flu", 1, 1, Poisson(), period=7)),
    r"row 0\) looks like a calendar year.*start=2000": lambda: problem(
        dated("incidence_flu", [2000, 2001])
    ),
    "was read as incidence": lambda: problem(dated("I", [1, 2])),
    "same origin": lambda: problem(
        dated("I", ["2020-01-01", "2020-01-02"], "prevalence"),
        dated("R", ["2020-01-05", "2020-01-06"], "prevalence"),
    ),
    "read in days": lambda: problem(
        dated("I", ["2020-01", "2020-02"], "prevalence"), model=SIR.replace(time_unit="year")
    ),
    "must lie from 0 to 5": lambda: calibration.fit(problem(), starts={"beta": [1, 9]}),
    "lacks beta": lambda: problem().log_likelihood({}),
    "float32": lambda: calibration.fit(problem(), precision="float32"),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistakes(message):
    with pytest.raises(sy.InputError, match=message):
        MISTAKES[message]()


def test_doubtful_series_warn():
    with pytest.warns(sy.SyndemicWarning, match="not whole"):
        Series("I", 1, 2.5, Poisson())
    with pytest.warns(sy.SyndemicWarning, match="all 30 time units"):
        problem(Series("incidence_flu", [30, 31], [2, 3], Poisson()))
