"""Fits, their intervals and their posteriors, against SciPy and published values."""

import functools

import cloudpickle
import numpy as np
import pytest
import xarray as xr
from scipy import optimize, special, stats
from scipy.integrate import solve_ivp

import syndemic as sy
from support import SIR, outside_data
from syndemic import calibration
from syndemic._solvers.fused.compiler import build
from syndemic.calibration._problem.log_likelihood import value_and_gradient
from syndemic.calibration._problem.objective import Objective
from syndemic.calibration._problem.options import settings_of

DAYS = np.arange(1.0, 15.0)
RANGES = {"beta": (0.1, 5), "gamma": (0.05, 2)}
SD = 15.0


def infected(beta, gamma):
    """I on each day, for one pair of values or for arrays of them."""

    def rhs(t, y):
        S, I = np.split(y, 2)
        return np.concatenate([-beta * S * I / 763, beta * S * I / 763 - gamma * I])

    start = np.repeat([762, 1], np.size(beta))
    solution = solve_ivp(rhs, (0, 14), start, "DOP853", DAYS, rtol=1e-11, atol=1e-11)
    return np.squeeze(np.split(solution.y, 2)[1])


VALUES = infected(1.6, 0.5) + np.random.default_rng(1).normal(0, SD, 14)


def loss(point):
    return -stats.norm.logpdf(VALUES, infected(*point), SD).sum()


def problem_of(values=VALUES, sd=SD, priors=RANGES):
    series = calibration.Series("I", DAYS, values, calibration.Normal(sd))
    return calibration.Problem(SIR, [series], priors=priors)


@pytest.fixture(scope="module")
def fit():
    return calibration.fit(problem_of(), seed=0)


def school():
    path = outside_data("outbreaks/influenza_england_1978_school.csv")
    return sy.data.read(path, kind="prevalence", value="in_bed")


def test_boarding_school_least_squares():
    fit = calibration.fit(problem_of(school().values, 1.0), seed=0)
    assert fit.parameters == pytest.approx({"beta": 1.66923, "gamma": 0.44345}, abs=5e-6)
    assert float((fit["residual"] ** 2).sum()) == pytest.approx(4121.94, abs=0.005)
    assert "scatters 17.2 times as widely" in repr(fit)


def test_optimum_and_laplace_match_scipy(fit):
    best = optimize.minimize(loss, [1.6, 0.5], method="Nelder-Mead", options={"xatol": 1e-7})
    np.testing.assert_allclose(list(fit.parameters.values()), best.x, rtol=1e-5)
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-5)
    assert fit.aic == pytest.approx(4 + 2 * best.fun, abs=1e-4)
    assert (fit.converged, fit.at_bounds, fit.undetermined) == (True, (), ())
    assert fit.agreeing_starts > 24

    steps = 1e-3 * np.eye(2)
    hessian = [
        [sum(i * j * loss(best.x + i * a + j * b) for i in (-1, 1) for j in (-1, 1)) for a in steps]
        for b in steps
    ]
    covariance = np.linalg.inv(np.array(hessian) / 4e-6)
    np.testing.assert_allclose(fit["sd"], np.sqrt(np.diag(covariance)), rtol=1e-3)
    np.testing.assert_allclose(fit.draws(200_000).cov(), covariance, rtol=0.03)


def test_profile_ends_are_where_the_refitted_deviance_crosses(fit):
    found = calibration.profile(problem_of(), fit, "beta").sel(parameter="beta")
    for beta in (float(found["estimate_low"]), float(found["estimate_high"])):
        refit = optimize.minimize_scalar(lambda gamma, b=beta: loss([b, gamma]), (0.4, 0.6))
        assert 2 * (refit.fun + fit.log_likelihood) == pytest.approx(3.8415, abs=0.005)


def test_priors_move_the_optimum_unless_switched_off(fit):
    problem = problem_of(priors={"beta": sy.LogNormal(1.4, 0.02), "gamma": (0.05, 2)})
    best = optimize.minimize(
        lambda x: loss(x) - stats.lognorm.logpdf(x[0], 0.02, scale=1.4),
        [1.6, 0.5],
        method="Nelder-Mead",
        options={"xatol": 1e-7},
    )
    mode = calibration.fit(problem)
    np.testing.assert_allclose(mode["estimate"], best.x, rtol=1e-5)
    assert mode.log_likelihood == pytest.approx(-loss(best.x), abs=1e-3)
    plain = calibration.fit(problem, use_priors=False)
    assert plain.parameters == pytest.approx(fit.parameters, rel=1e-5)


def test_a_bound_is_reached_exactly_and_draws_stay_inside():
    problem = problem_of(priors={"beta": (0.1, 1.5), "gamma": (0.05, 2)})
    with pytest.warns(sy.SyndemicWarning, match="end of its range: beta"):
        fit = calibration.fit(problem)
    best = optimize.minimize_scalar(lambda gamma: loss([1.5, gamma]), (0.4, 0.6))
    assert (fit.parameters["beta"], fit.at_bounds) == (1.5, ("beta",))
    assert fit.parameters["gamma"] == pytest.approx(best.x, rel=1e-5)
    # Beside a bound, the likelihood falls off about exponentially.
    slope = (loss([1.5 - 1e-5, best.x]) - best.fun) / 1e-5
    distance = 1.5 - fit.draws(5000)["beta"]
    assert distance.min() >= 0
    assert distance.mean() == pytest.approx(1 / slope, rel=0.15)
    with pytest.warns(sy.SyndemicWarning, match="leave beta open"):
        assert calibration.profile(problem, fit, "beta")["open_high"].item()


def test_new_data_compile_nothing_and_threads_change_nothing(fit, monkeypatch):
    monkeypatch.setattr(build, "Executable", lambda *_: pytest.fail("Something was compiled."))
    calibration.fit(problem_of(VALUES + 3, 20.0, {"beta": (0.5, 3), "gamma": (0.1, 1)}))
    xr.testing.assert_identical(calibration.fit(problem_of(), threads=1).dataset, fit.dataset)


def test_both_back_ends_find_the_same_fit(fit):
    other = calibration.fit(problem_of(), starts=8, backend="diffrax")
    assert (fit.attrs["backend"], other.attrs["backend"]) == ("fused", "diffrax")
    for name in ("estimate", "sd"):
        np.testing.assert_allclose(other[name], fit[name], rtol=1e-5)


def test_the_objective_can_be_sent_to_a_worker():
    objective = Objective.of(problem_of(), settings_of({}), use_priors=True)
    sent = cloudpickle.loads(cloudpickle.dumps(objective))
    assert -sent.evaluate(np.array([[1.5, 0.4]])).log_likelihood == pytest.approx(loss([1.5, 0.4]))


def test_the_gradient_program_lowers_for_cuda():
    problem = problem_of()
    task = problem._solver(settings_of({})).task
    traced = value_and_gradient.trace(task, problem._data, np.array([1.5, 0.4]))
    assert "callback" not in traced.lower(lowering_platforms=("cuda",)).as_text()


def test_predictions_carry_the_draws(fit):
    predicted = calibration.predict(problem_of(), fit, n=2000)
    np.testing.assert_allclose(predicted["expected"], infected(**fit.parameters), rtol=1e-6)
    curves = sy.simulate(SIR, DAYS, draws=fit.draws(2000), outputs="I")["I"]
    np.testing.assert_allclose(
        predicted["expected_high"], curves.quantile(0.975, "draw"), rtol=1e-4
    )
    width = predicted["predicted_high"] - predicted["predicted_low"]
    np.testing.assert_allclose(width, 3.92 * np.hypot(SD, curves.std("draw")), rtol=0.03)


def test_a_fit_belongs_to_its_problem(fit):
    with pytest.raises(sy.InputError, match="other data"):
        calibration.profile(problem_of(VALUES + 1), fit)
    with pytest.raises(sy.InputError, match="other ranges"):
        calibration.profile(problem_of(priors=RANGES | {"beta": (0.1, 9)}), fit)


def bayesian(values):
    series = calibration.Series("I", DAYS, values, calibration.NegativeBinomial(overdispersion="a"))
    priors = {"beta": sy.Normal(2, 1, low=0), "gamma": sy.Normal(0.4, 0.5, low=0)}
    return calibration.Problem(SIR, series, priors | {"a": sy.Exponential(5)})


COUNTS = np.random.default_rng(0).negative_binomial(10, 10 / (10 + infected(1.6, 0.5)))


@functools.cache
def synthetic_posterior():
    pytest.importorskip("numpyro")
    return calibration.sample(bayesian(COUNTS))


def test_the_posterior_matches_quadrature():
    grid = np.meshgrid(np.linspace(1.2, 2.2, 41), np.linspace(0.25, 0.85, 41))
    beta, gamma = (axis.ravel() for axis in grid)
    a = np.linspace(0.002, 1, 150)[:, None]
    size, mean = 1 / a[..., None], infected(beta, gamma)
    likelihood = stats.nbinom.logpmf(COUNTS, size, size / (size + mean)).sum(axis=-1)
    prior = stats.norm.logpdf(beta, 2, 1) + stats.norm.logpdf(gamma, 0.4, 0.5) - 5 * a
    weights = special.softmax(likelihood + prior)
    for name, values in {"beta": beta, "gamma": gamma, "a": a}.items():
        centre = np.sum(weights * values)
        sd = np.sqrt(np.sum(weights * (values - centre) ** 2))
        ours = synthetic_posterior().summary().loc[name]
        assert ours["estimate"] == pytest.approx(centre, abs=4 * sd / np.sqrt(ours["ess"]))
        assert ours["sd"] == pytest.approx(sd, rel=0.1)


def test_boarding_school_posterior_agrees_with_stan():
    pytest.importorskip("numpyro")
    posterior = calibration.sample(bayesian(school().values), n=3000)
    draws = posterior.draws().eval("R0 = beta / gamma")
    stan = {"beta": (1.73, 1.64, 1.85), "gamma": (0.54, 0.46, 0.64), "R0": (3.21, 2.73, 3.83)}
    for name, (mean, *ends) in stan.items():
        slack = 0.06 if name == "R0" else 0.015
        assert draws[name].mean() == pytest.approx(mean, abs=slack / 2)
        np.testing.assert_allclose(draws[name].quantile([0.025, 0.975]), ends, atol=slack)
    assert posterior.divergences == 0


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_reads_the_posterior_and_agrees_on_its_diagnostics():
    arviz = pytest.importorskip("arviz")
    posterior = synthetic_posterior()
    data = posterior.to_arviz()
    for name in ("beta", "gamma", "a"):
        ours = posterior.summary().loc[name]
        assert ours["r_hat"] == pytest.approx(float(arviz.rhat(data)[name]), abs=1e-4)
        assert ours["ess"] == pytest.approx(float(arviz.ess(data)[name]), rel=0.05)
    assert data["sample_stats"]["diverging"].shape == (4, 1000)


def test_results_save_load_and_plot(fit, tmp_path):
    posterior = synthetic_posterior()
    results = {
        "fit": fit,
        "posterior": posterior,
        "profile": calibration.profile(problem_of(), fit),
    }
    sy.save(results, tmp_path / "a.nc")
    loaded = sy.load(tmp_path / "a.nc")
    xr.testing.assert_equal(loaded["profile"], results["profile"])
    for name in ("fit", "posterior"):
        assert repr(loaded[name]) == repr(results[name])
        assert loaded[name].draws(50, seed=3).equals(results[name].draws(50, seed=3))
        assert list(loaded[name].draws(5)) == ["beta", "gamma"]
        line = calibration.plot.fit(loaded[name]).axes[0].lines[0]
        np.testing.assert_array_equal(line.get_ydata(), results[name]["expected"])
        dots = calibration.plot.residuals(loaded[name]).axes[0].lines[-1]
        np.testing.assert_array_equal(dots.get_ydata(), results[name]["residual"])
    assert list(posterior.nuisance) == ["a"]
    assert len(calibration.plot.pairs(loaded["posterior"]).axes) == 9
    assert calibration.plot.profiles(loaded["profile"]).axes[1].get_xlabel() == "gamma"
    with pytest.raises(sy.InputError, match="4,000 draws"):
        posterior.draws(5000)
