"""Failed solves, ridges, and a fitted start date."""

import warnings

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import syndemic as sy
from support import outside_data
from syndemic import calibration

IMPORTS = sy.Model(
    lambda t, x, p: {
        "arrival": sy.Flow(None, "B", p.imports),
        "onset": sy.Flow("B", "A", 20 * x.B),
        "loss": sy.Flow("A", None, p.k * x.A),
    },
    initial={"A": 100, "B": 0},
    parameters={"k": 0.1, "imports": 0},
)


def test_a_failed_solve_rejects_only_its_own_point():
    # y = 1 / (1 - k t), which blows up within the data for most of the range.
    model = sy.Model.from_rhs(lambda t, y, p: p.k * y**2, {"y": 1}, {"k": 0.1})
    times = np.arange(1.0, 5.0)
    series = calibration.Series("y", times, 1 / (1 - 0.2 * times), calibration.LogNormal(0.01))
    fit = calibration.fit(calibration.Problem(model, series, {"k": (0, 0.75)}), starts=24)
    assert fit.parameters["k"] == pytest.approx(0.2, rel=1e-6)
    assert (fit.agreeing_starts, np.count_nonzero(fit["start_status"])) == (8, 16)
    assert "16 of the starts were rejected" in repr(fit)
    with pytest.raises(sy.SolveError, match="4 of 4 starts failed"):
        calibration.fit(calibration.Problem(model, series, {"k": (0.5, 1)}), starts=4)


def test_momoh2019_cannot_separate_beta2_from_c():
    model, times = sy.models.get("momoh2019"), np.arange(1.0, 21.0)
    run = sy.simulate(model, times, outputs=["I_H", "I_T"])
    series = [
        calibration.Series(name, times, run[name], calibration.LogNormal(0.02))
        for name in ("I_H", "I_T")
    ]
    priors = {"beta2": (0.01, 1), "C": (0.05, 5), "kappa": (0.1, 2)}
    problem = calibration.Problem(model, series, priors)
    with pytest.warns(sy.SyndemicWarning, match="cannot separate beta2, C:"):
        fit = calibration.fit(problem, starts=8)
    assert fit.undetermined == (("beta2", "C"),)
    draws = fit.draws(500)
    np.testing.assert_allclose(draws["beta2"] * draws["C"], 0.075 * 0.4, rtol=0.15)
    assert draws["C"].max() > 20 * draws["C"].min()
    with pytest.warns(sy.SyndemicWarning, match="leave beta2, C open"):
        profiles = calibration.profile(problem, fit)
    assert profiles["open_low"].to_numpy().tolist() == [True, True, False]


@pytest.mark.parametrize("least", [0, 1e-9])
def test_intervals_at_a_bound_that_empties_a_fast_compartment(least):
    times = np.arange(1.0, 21.0)
    series = calibration.Series("A", times, 100 * np.exp(-0.1 * times), calibration.Normal(1.0))
    problem = calibration.Problem(IMPORTS, series, {"imports": (least, 5)}, parameters={"k": 0.099})
    with pytest.warns(sy.SyndemicWarning, match="end of its range: imports"):
        fit = calibration.fit(problem)
    # A is linear in the imports, so the likelihood is exactly a normal, cut at 0.
    slope = (1 - np.exp(-0.099 * times)) / 0.099 - np.exp(-0.099 * times) / (20 - 0.099)
    centre = slope @ (series.values - 100 * np.exp(-0.099 * times)) / (slope @ slope)
    sd = 1 / np.linalg.norm(slope)
    exact = stats.truncnorm(-centre / sd, np.inf, centre, sd)
    assert fit["estimate_high"].item() == pytest.approx(exact.ppf(0.975), rel=0.05)
    assert fit.undetermined == ()


def ebola_flows(t, x, p):
    force = p.beta * jnp.exp(-p.k * t) * x.I / x.total()
    return {
        "infection": sy.Flow("S", "E", force * x.S),
        "onset": sy.Flow("E", "I", x.E / 5.3),
        "death": sy.Flow("I", None, p.fatal * x.I / 5.61),
        "recovery": sy.Flow("I", "R", (1 - p.fatal) * x.I / 5.61),
    }


EBOLA = sy.Model(
    ebola_flows, {"S": 1e6 - 1, "E": 0, "I": 1, "R": 0}, {"beta": 0.3, "k": 0, "fatal": 0.5}
)


@pytest.mark.parametrize(
    ("country", "others", "published", "loss"),
    [
        ("Guinea", {"k": (0, 0.1)}, 1.51, 478.305),
        ("SierraLeone", {"k": (0, 0.1), "lead": (0, 150)}, 2.53, 274.407),
        ("Liberia", {"lead": (0, 150)}, 1.59, 190.257),
    ],
)
def test_ebola_2014(country, others, published, loss):
    path = outside_data("outbreaks/Ebola_outbreak_West_Africa_data.csv")
    origin = {"Guinea": "2013-12-02", "SierraLeone": "2014-05-27", "Liberia": "2014-06-16"}[country]
    cases, deaths = (
        sy.data.read(path, kind="cumulative", value=column, origin=origin, allow_falls=True)
        for column in (f"{country}_Cases", f"{country}_Death")
    )
    series = [
        calibration.Series.from_data("cumulative_onset", cases, calibration.Poisson(), offset=1),
        calibration.Series.from_data("cumulative_death", deaths, calibration.Poisson()),
    ]
    priors = {"beta": (0.1, 1), "fatal": (0, 1), **others}
    problem = calibration.Problem(
        EBOLA, series, priors, time_shift="lead" if "lead" in priors else 0
    )
    fit = calibration.fit(problem)
    assert 5.61 * fit.parameters["beta"] == pytest.approx(published, abs=0.01)
    assert -fit.log_likelihood == pytest.approx(loss, abs=0.002)
    assert "is cumulative" in repr(fit)


@pytest.mark.parametrize("is_continuous", [False, True])
def test_a_fit_says_when_a_rate_jumps_with_the_state(is_continuous):
    def flows(t, x, p):
        below = p.k * x.A / 50 if is_continuous else 0.1
        return {"loss": sy.Flow("A", None, jnp.where(x.A > 50, p.k, below) * x.A)}

    model, times = sy.Model(flows, {"A": 100}, {"k": 0.4}), np.arange(1.0, 6.0)
    series = calibration.Series("A", times, sy.simulate(model, times)["A"], calibration.Normal(1))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        calibration.fit(calibration.Problem(model, series, {"k": (0.1, 1)}))
    said = any("derivatives by k disagree" in str(warning.message) for warning in caught)
    assert said != is_continuous
