"""Both samplers, against quadrature over closed forms, and by simulation-based calibration."""

import warnings

import numpy as np
import pytest
import xarray as xr
from scipy import special, stats

import syndemic as sy
from support import BLOW_UP, DECAY
from syndemic import calibration as c
from syndemic.calibration._problem import gradients
from syndemic.calibration._results import diagnostics
from syndemic.calibration._search import smc

TIMES = np.arange(1.0, 7.0)
COUNTS = np.array([52, 41, 24, 20, 9, 8])
PRIORS = {"k": sy.Normal(0.1, 0.4), "initial_A": (20, 200)}


def decay(counts=COUNTS, priors=PRIORS):
    return c.Problem(DECAY, c.Series("A", TIMES, counts, c.Poisson()), priors)


@pytest.fixture(scope="module")
def exact():
    """The prior of k is cut at its bound of 0."""
    k, start = np.meshgrid(np.linspace(0, 1, 501), np.linspace(20, 200, 501))
    logs = stats.poisson.logpmf(COUNTS, start[..., None] * np.exp(-k[..., None] * TIMES)).sum(-1)
    logs += stats.norm.logpdf(k, 0.1, 0.4) - stats.norm.logsf(0, 0.1, 0.4) - np.log(180)
    points, weights = np.array([k.ravel(), start.ravel()]), special.softmax(logs.ravel())
    evidence = special.logsumexp(logs) + np.log(180 / 500**2)
    return points @ weights, np.cov(points, aweights=weights, ddof=0), evidence


def assert_moments(posterior, exact):
    mean, covariance, _ = exact
    draws, sd = posterior.draws().to_numpy(), np.sqrt(np.diag(covariance))
    assert np.all(np.abs(draws.mean(axis=0) - mean) < 4 * sd / np.sqrt(posterior["ess"]))
    np.testing.assert_allclose(np.cov(draws.T), covariance, 0.1)


@pytest.mark.parametrize("way", ["forward", "reverse", "diffrax"])
def test_nuts_agrees_with_quadrature(exact, way, monkeypatch):
    if way == "reverse":
        monkeypatch.setattr(gradients, "_MOST_FORWARD_WORK", 0)
    posterior = c.sample(decay(), warmup=200, backend="diffrax" if way == "diffrax" else "auto")
    assert_moments(posterior, exact)
    assert posterior.log_evidence is None
    assert posterior["acceptance_rate"].mean() == pytest.approx(0.92, abs=0.05)


def test_smc_agrees_with_quadrature(exact, tmp_path):
    posterior = c.sample(decay(), method="smc")
    assert_moments(posterior, exact)
    assert posterior.log_evidence == pytest.approx(exact[2], abs=0.05)
    sy.save(posterior, tmp_path / "posterior.nc")
    again = sy.load(tmp_path / "posterior.nc")
    assert again.log_evidence == posterior.log_evidence
    assert again.draws().equals(posterior.draws())
    assert sy.simulate(DECAY, [1], draws=again.draws(10)).sizes["draw"] == 10
    assert len(c.plot.prior_and_posterior(again).axes) == 2
    assert again.to_arviz()["posterior"]["k"].shape == (4, 1000)


def test_two_unequal_modes_get_their_shares():
    def flows(t, x, p):
        return {"loss": sy.Flow("A", None, (p.a**2 + 0.1 * p.b) * x.A)}

    model, values = sy.Model(flows, {"A": 100}, {"a": 1, "b": 1}), 100 * np.exp(-0.6 * TIMES)
    priors = {"a": sy.Normal(0.4, 0.6), "b": (0, 1)}
    problem = c.Problem(model, c.Series("A", TIMES, values, c.Normal(1.0)), priors)
    a, b = np.meshgrid(np.linspace(-1, 1, 2001), (np.arange(100) + 0.5) / 100)
    means = 100 * np.exp(-(a**2 + 0.1 * b)[..., None] * TIMES)
    logs = stats.norm.logpdf(values, means).sum(-1) + stats.norm.logpdf(a, 0.4, 0.6)
    posterior = c.sample(problem, method="smc")
    share = special.softmax(logs)[a < 0].sum()
    assert 0.1 < share < 0.2
    assert (posterior.draws()["a"] < 0).mean() == pytest.approx(share, abs=0.025)
    assert posterior.log_evidence == pytest.approx(special.logsumexp(logs) + np.log(1e-5), abs=0.05)


@pytest.mark.parametrize(
    "options", [{"n": 90, "chains": 1, "warmup": 60}, {"method": "smc", "n": 90, "chains": 1}]
)
def test_the_truth_ranks_uniformly_among_the_draws(options):
    random, ranks = np.random.default_rng(0), []
    for seed in range(60):
        truth = random.uniform([0.05, 20], [0.8, 200])
        counts = random.poisson(truth[1] * np.exp(-truth[0] * TIMES))
        problem = decay(counts, {"k": (0.05, 0.8), "initial_A": (20, 200)})
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sy.SyndemicWarning)
            fit = None if "method" in options else c.fit(problem, starts=1, threads=1)
            posterior = c.sample(problem, fit, seed=seed, threads=1, **options)
        ranks.append((posterior.draws() < truth).mean())
    for shares in np.transpose(ranks):
        assert stats.kstest(shares, "uniform").pvalue > 0.01
        assert stats.kstest(np.abs(2 * shares - 1), "uniform").pvalue > 0.01


def targets(*ranges):
    series = [
        c.Series("A", [time], None, c.Within(), low=low, high=high, name=f"day {time}")
        for time, low, high in ranges
    ]
    return c.Problem(DECAY, series, {"k": (0, 2)})


def test_target_ranges_cut_the_prior():
    problem = targets((1, 60, 70), (4, 20, 50))
    posterior = c.sample(problem, method="smc")
    low, high = -np.log(0.7), -np.log(0.2) / 4
    draws = posterior.draws()["k"]
    assert low - 1e-5 < draws.min() < draws.max() < high + 1e-5
    assert stats.kstest(draws[::4], "uniform", (low, high - low)).pvalue > 0.01
    assert posterior.log_evidence == pytest.approx(np.log((high - low) / 2), abs=0.05)
    assert "target" in [text.get_text() for text in c.plot.fit(posterior).legends[0].texts]
    for call in (c.fit, c.sample):
        with pytest.raises(sy.InputError, match="method='smc'"):
            call(problem)


def test_targets_in_conflict_are_named():
    with pytest.raises(sy.SolveError, match="in conflict") as error:
        c.sample(targets((1, 60, 70), (2, 1, 99), (4, 40, 50)), method="smc", n=400)
    assert [f"'day {time}'" in str(error.value) for time in (1, 2, 4)] == [True, False, True]
    with pytest.raises(sy.SolveError, match=r"One is out of reach.*priors of k"):
        c.sample(targets((1, 1, 2)), method="smc", n=400)


def test_failed_solves_are_counted_and_lower_the_evidence():
    series = c.Series("y", [2.0], [1.25], c.Normal(0.01))
    narrow, wide = (
        c.sample(c.Problem(BLOW_UP, series, {"k": (0, high)}), method="smc", max_steps=300)
        for high in (0.4, 0.8)
    )
    assert narrow.attrs["failed_solves"] == 0 < wide.attrs["failed_solves"]
    assert "solves failed" in wide.attrs["notes"]
    table = c.compare({"wide": wide, "narrow": narrow})
    assert list(table.index) == ["narrow", "wide"]
    np.testing.assert_allclose(table["probability"], [2 / 3, 1 / 3], atol=0.02)
    with pytest.raises(sy.InputError, match="different data"):
        c.compare({"one": wide, "other": c.sample(decay(), method="smc")})


def test_an_interrupted_run_resumes_to_the_same_draws(tmp_path, monkeypatch):
    def sample(problem=None, **options):
        return c.sample(problem or decay(), method="smc", n=1000, **options)

    whole, advance, stages = sample(threads=1), smc.advance, []

    def interrupted(run, *others):
        if run.stages == 2:
            raise KeyboardInterrupt
        return advance(run, *others)

    monkeypatch.setattr(smc, "advance", interrupted)
    with pytest.raises(KeyboardInterrupt):
        sample(store=tmp_path)
    monkeypatch.setattr(
        smc, "advance", lambda run, *a: stages.append(run.stages) or advance(run, *a)
    )
    xr.testing.assert_identical(sample(store=tmp_path).dataset, whole.dataset)
    assert min(stages) == 2
    xr.testing.assert_identical(sample(store=tmp_path).dataset, whole.dataset)
    with pytest.raises(sy.InputError, match="data"):
        sample(decay(COUNTS + 1), store=tmp_path)


def test_a_mode_that_only_some_runs_find_is_warned_of():
    def flows(t, x, p):
        return {"loss": sy.Flow("A", None, (1 - 0.5 * (abs(p.a - 0.3) < 4e-4)) * x.A)}

    series = c.Series("A", [1], [100 * np.exp(-0.5)], c.Normal(4.0))
    problem = c.Problem(sy.Model(flows, {"A": 100}, {"a": 0}), series, {"a": (0, 1)})
    with pytest.warns(sy.SyndemicWarning) as caught:
        c.sample(problem, method="smc", n=320, chains=16)
    assert any("The runs disagree" in str(warning.message) for warning in caught)


def test_what_runs_inherit_lowers_the_effective_size():
    samples = np.random.default_rng(0).normal(size=(4, 500, 2))
    families = np.tile(np.arange(500), (4, 1))
    r_hat, ess = diagnostics.of_runs(samples, families)
    assert r_hat.max() < 1.01
    assert ess.min() > 800
    samples[0, :250, 0] += 10
    r_hat, ess = diagnostics.of_runs(samples, families)
    assert r_hat[0] > 1.01
    assert ess[0] < 100
