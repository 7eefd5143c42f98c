"""Paths against what is known exactly. Each test is seeded, and rejects a model a little off."""

import itertools

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, linalg, stats

import syndemic as sy
from support import SIR

METHODS = {"exact": {"method": "exact"}, "leap": {"method": "leap", "step": 2.0**-8}}
by_method = pytest.mark.parametrize("how", METHODS.values(), ids=METHODS)


def p_value(found, chances):
    """Of whole numbers from 0, with the rare ones pooled."""
    counts = np.bincount(np.asarray(found, int), minlength=len(chances))
    expected, is_common = chances * counts.sum(), chances * counts.sum() >= 10
    counts, expected = (np.append(v[is_common], v[~is_common].sum()) for v in (counts, expected))
    assert not counts[expected == 0].any()
    return stats.chisquare(counts[expected > 0], expected[expected > 0]).pvalue


def master_equation(beta, t, people=12):
    """The chance of each (S, I), as S * 13 + I."""
    rates = np.zeros((people + 1,) * 4)
    for s, i in itertools.product(range(people + 1), range(1, people + 1)):
        rates[s, i, s, i - 1] = 0.45 * i
        if s and i < people:
            rates[s, i, s - 1, i + 1] = beta * s * i / people
    rates = rates.reshape((people + 1) ** 2, -1)
    return linalg.expm(t * (rates - np.diag(rates.sum(axis=1))))[10 * 13 + 2]


@by_method
def test_a_small_sir_follows_its_master_equation(how):
    run = sy.stochastic(SIR.replace(initial={"S": 10, "I": 2}), [1, 4], replicates=40_000, **how)
    for t in (1, 4):
        states = run["S"].sel(time=t) * 13 + run["I"].sel(time=t)
        assert p_value(states, master_equation(1.7, t)) > 1e-3
        assert p_value(states, master_equation(1.7 * 1.05, t)) < 1e-6


@by_method
def test_a_minor_outbreak_has_the_chance_one_over_r0(how):
    model = SIR.replace(initial={"S": 20_000})
    run = sy.stochastic(model, [7], replicates=8000, draws={"beta": [0.9 * 1.5, 1.8]}, **how)
    for beta, gone in run["extinct_flu"].sum(["replicate", "time"]).groupby("beta"):
        gone = gone.item()
        assert stats.binomtest(int(gone), 8000, 0.45 / beta).pvalue > 1e-3
        assert stats.binomtest(int(gone), 8000, 0.45 / beta * 1.1).pvalue < 1e-3


def births(t, xp=np):
    return 1 + 0.9 * xp.sin(3 * t)


def kendall(t, frozen=False):
    """The distribution of a linear birth and death process from one person (Kendall, 1948)."""

    def slopes(s, y):
        s, death = s * (not frozen), 0.4 if s < 1.3 else 1.1
        return death - births(s), death * np.exp(y[0])

    rho, lost = integrate.solve_ivp(slopes, (0, t), [0, 0], rtol=1e-11, atol=1e-12).y[:, -1]
    w = np.exp(-rho) * (1 + lost)
    none, ratio = lost / (1 + lost), 1 - 1 / w
    return np.append(none, (1 - none) * (1 - ratio) * ratio ** np.arange(400))


@by_method
def test_births_and_deaths_with_changing_rates(how):
    model = sy.Model(
        lambda t, x, p: {
            "birth": sy.Flow(None, "N", births(t, jnp) * x.N, infects="line"),
            "death": sy.Flow("N", None, per_capita=p.mu),
        },
        {"N": 1},
        {"mu": sy.Steps([1.3], [0.4, 1.1])},
        infected={"line": ["N"]},
    )
    run = sy.stochastic(model, [1, 3], replicates=40_000, **how)
    for t in (1, 3):
        assert p_value(run["N"].sel(time=t), kendall(t)) > 1e-3
        assert p_value(run["N"].sel(time=t), kendall(t, frozen=True)) < 1e-6
    # The times of extinction lie between the recorded ones too.
    edges = np.linspace(0, 3, 13)
    bins = np.digitize(run["extinction_time_line"].fillna(4), edges[1:], right=True)
    assert p_value(bins, np.diff([0, *(kendall(t)[0] for t in edges[1:]), 1])) > 1e-3


@by_method
def test_the_first_event_comes_though_its_rate_starts_at_nothing(how):
    def flows(t, x, p):
        return {"arrival": sy.Flow(None, "N", 6 * jnp.exp(-(((t - 7) / 0.3) ** 2)))}

    run = sy.stochastic(sy.Model(flows, {"N": 0}, {}), [10], replicates=5000, **how)
    assert p_value(run["N"][:, 0], stats.poisson.pmf(range(60), 1.8 * np.sqrt(np.pi))) > 1e-3


def test_silva2015_approaches_its_equations_as_the_people_grow():
    model, times = sy.models.get("silva2015").scenario("beta1_6"), [1, 5]
    start = sy.simulate(model, [0]).isel(time=0)
    spreads = []
    for scale, how in ((1, {"method": "exact"}), (100, {"accuracy": 1e-3})):
        grown = model.replace(
            initial={n: round(start[n].item()) * scale for n in model.compartments}
        )
        more = {"Lambda": model.defaults["Lambda"] * scale}
        run = sy.stochastic(grown, times, replicates=200, parameters=more, **how)
        limit = sy.simulate(grown, times, parameters=more, rtol=1e-9)
        paths, limit = (each[list(model.compartments)].to_dataarray() for each in (run, limit))
        error = 4 * paths.std("replicate") / np.sqrt(200) + 1e-3 * limit.max("time")
        assert (abs(paths.mean("replicate") - limit) < error).all()
        spreads.append(np.sqrt(((paths / limit - 1) ** 2).mean("replicate")).median())
    assert run.attrs["method"] == "leap"
    assert spreads[0] / spreads[1] == pytest.approx(10, rel=0.25)


# Every rate is in proportion to one compartment, so the mean follows the equations exactly.
LINEAR = sy.Model(
    lambda t, x, p: {
        "birth": sy.Flow(None, "S[age=young]", 6.0),
        "infection": sy.Flow("S", "I", per_capita=p.force, infects="flu"),
        "recovery": sy.Flow(["I", "V"], "S", per_capita=0.3),
        "ageing": sy.Flow("*[age=young]", "*[age=old]", per_capita=0.05),
        "death": sy.Flow("*", None, per_capita=p.mu),
    },
    axes={"age": ["young", "old"]},
    initial={"S": [60, 40], "I": [0, 3], "V": [0, 0]},
    parameters={"force": sy.Steps([2.7], [0.1, 0.4]), "mu": [0.01, 0.2], "coverage": 0.4},
    infected={"flu": ["I"]},
    outputs={
        "ill": lambda t, x, p: x.I.sum(),
        "cost": lambda t, x, p, flows: 3 * flows.infection.sum() + 2 * flows.campaign.sum(),
    },
    pulses={
        "campaign": sy.Pulse("S", "V", share="coverage", at=[0, 3.3]),
        "imports": sy.Pulse(None, "I[age=old]", people=2.5, at=1, every=2, infects="flu"),
    },
)


@pytest.mark.parametrize("backend", ["fused", "diffrax"])
@by_method
def test_strata_pulses_and_counts_have_the_means_of_a_linear_model(how, backend):
    counts = ["incidence_flu", "incidence_campaign", "cumulative_ill", "cumulative_cost"]
    outputs = ["S", "I", "V", "ill", "total_cumulative_death", *counts]
    request = {"outputs": outputs, "count_from": 0.6, "discount": {"cumulative_ill": 0.2}}
    run = sy.stochastic(LINEAR, [1, 3.3, 6], replicates=2000, backend=backend, **how, **request)
    exact = sy.simulate(LINEAR, [1, 3.3, 6], **request)
    assert run.attrs["backend"] == backend
    for name in outputs:
        error = 4 * run[name].std("replicate") / np.sqrt(2000) + 1e-3 * exact[name] + 1e-9
        assert (abs(run[name].mean("replicate") - exact[name]) < error).all(), name
        np.testing.assert_allclose(run[f"deterministic_{name}"], exact[name], 1e-5)


@by_method
def test_a_pulse_of_a_share_is_binomial(how):
    run = sy.stochastic(LINEAR, [0], replicates=20_000, **how)
    assert p_value(run["V"].sel(age="old")[:, 0], stats.binom.pmf(range(41), 40, 0.4)) > 1e-3


def test_a_peak_between_recorded_times_is_that_of_the_path():
    model, outputs = SIR.replace(initial={"S": 30}), ["I", "peak_I", "peak_time_I"]
    coarse = sy.stochastic(model, [20], replicates=50, outputs=outputs)
    fine = sy.stochastic(model, np.linspace(0, 20, 2001), replicates=50, outputs="I")["I"]
    assert (coarse["peak_I"] >= fine.max("time")).all()
    is_seen = coarse["peak_I"] == fine.max("time")
    assert is_seen.mean() > 0.8
    assert np.median(abs(coarse["peak_time_I"] - fine.idxmax("time"))[is_seen]) < 0.01
