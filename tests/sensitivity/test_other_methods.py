"""Morris, eFAST and DGSM on functions with known answers."""

import contextlib

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from SALib.analyze.morris import analyze
from SALib.sample.morris import sample
from SALib.test_functions import Ishigami
from scipy import stats

import syndemic as sy
from syndemic import sensitivity
from syndemic._results.result import Result

PROBLEM = {"num_vars": 3, "names": ["x1", "x2", "x3"], "bounds": [[-np.pi, np.pi]] * 3}
RANGES = {"a": (0, 1), "b": (0, 2), "c": (5, 6)}
INDEPENDENT = [sensitivity.sobol, sensitivity.morris, sensitivity.efast, sensitivity.dgsm]


def linear(p):
    return 3 * p.a - 2 * p.b


def test_morris_effects_of_a_line_are_its_rise_over_each_range():
    found = sensitivity.morris(linear, RANGES, n=8).sel(output="y")
    expected = [[3, -4, 0], [3, 4, 0], [0, 0, 0]]
    np.testing.assert_allclose(
        found[["mu", "mu_star", "sigma"]].to_dataarray(), expected, atol=1e-12
    )


@pytest.mark.parametrize("groups", [None, ["odd", "x2", "odd"]])
def test_morris_agrees_with_salib(groups):
    problem = PROBLEM | {"groups": groups}
    undefined = pytest.warns(sy.SyndemicWarning, match="undefined for the group 'odd'")
    with undefined if groups else contextlib.nullcontext():
        ours = sensitivity.morris(Ishigami.evaluate, problem, n=30, seed=2, grid_levels=6)
    x = sample(problem, 30, 6, seed=2)
    theirs = analyze(problem, x, Ishigami.evaluate(x), num_levels=6, seed=2)
    for name in ("mu_star", "sigma"):
        np.testing.assert_allclose(ours[name][0], theirs[name], atol=1e-9)
    np.testing.assert_allclose((ours["mu_star_high"] - ours["mu_star"])[0], theirs["mu_star_conf"])


def test_efast_is_near_ishigamis_exact_indices():
    found = sensitivity.efast(Ishigami.evaluate, PROBLEM).sel(output="y")
    np.testing.assert_allclose(found["S1"], [0.3139, 0.4424, 0], atol=0.01)
    np.testing.assert_allclose(found["ST"], [0.5576, 0.4424, 0.2437], atol=0.03)


def test_efast_warns_when_parameters_share_a_frequency():
    with pytest.warns(sy.SyndemicWarning, match="share a frequency"):
        sensitivity.efast(linear, RANGES, n=65)


def test_dgsm_of_ishigami_matches_its_integrals():
    def ishigami(x):
        return jnp.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * jnp.sin(x[:, 1]) ** 2

    found = sensitivity.dgsm(ishigami, PROBLEM, n=4096).sel(output="y")
    nu = np.array([(1 + np.pi**4 / 25 + np.pi**8 / 900) / 2, 49 / 2, 0.08 * np.pi**6 / 7])
    np.testing.assert_allclose(found["nu"], nu, rtol=5e-3)
    np.testing.assert_allclose(found["DGSM"], 4 * nu / 13.8446, rtol=1e-2)


def test_the_dgsm_bound_is_reached_by_the_extreme_function_of_each_distribution():
    def extreme(p):
        return {"a": jnp.cos(jnp.pi * p.a), "b": p.b, "c": jnp.log(p.c), "d": jnp.cos(jnp.log(p.d))}

    ranges = {
        "a": (0, 1),
        "b": sy.Normal(3, 2),
        "c": sy.LogNormal(2, 0.7),
        "d": sy.LogUniform(1, np.exp(np.pi)),
    }
    np.testing.assert_allclose(sensitivity.dgsm(extreme, ranges)["DGSM"], np.eye(4), atol=0.01)


def test_dgsm_says_when_a_jump_breaks_its_bound():
    with pytest.warns(sy.SyndemicWarning, match="the output jumps"):
        sensitivity.dgsm(lambda p: 0.1 * p.b + (p.a > 0.3), RANGES, n=256)


@pytest.mark.parametrize("method", INDEPENDENT)
def test_failed_draws_stop_every_method(method):
    with pytest.raises(sy.SolveError, match=r"draws failed.* where a is"):
        method(lambda p: jnp.sqrt(0.8 - p.a) + p.b, RANGES, n=256)


@pytest.mark.parametrize("method", [*INDEPENDENT, sensitivity.prcc])
def test_a_constant_output_is_undefined(method):
    with pytest.warns(sy.SyndemicWarning, match="flat are undefined"):
        found = method(lambda p: {"flat": 0 * p.a + 2, "line": linear(p)}, RANGES, n=256)
    assert list(found["undefined"]) == [True, False]
    assert sensitivity.findings(found)[0].startswith("line depends most on b")


class Posterior(Result):
    def __repr__(self):
        return "a posterior"


@pytest.mark.parametrize("method", INDEPENDENT)
def test_draws_are_refused_wherever_they_are_put(method):
    frame = pd.DataFrame(np.random.default_rng(0).random((50, 3)), columns=list(RANGES))
    dataset = frame.rename_axis("draw").to_xarray()
    tables = [frame, frame[:2], dataset, Posterior(dataset), sensitivity.design(RANGES, 8)]
    calls = [lambda: method(linear, dict(frame)), lambda: method(linear, RANGES, draws=frame)]
    for table in tables:
        calls += [lambda t=table: method(linear, t), lambda t=table: method(t, RANGES)]
        calls += [lambda t=table: method(t), lambda t=table: method(linear, draws=t)]
    for call in calls:
        with pytest.raises(sy.InputError, match=r"correlated.*PRCC"):
            call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sensitivity.morris(linear, RANGES, grid_levels=5), "even"),
        (lambda: sensitivity.morris(linear, RANGES, n=10**12), "GiB"),
        (lambda: sensitivity.efast(linear, RANGES, n=64), "at least 65"),
        (lambda: sensitivity.dgsm(lambda p: np.sin(p.a), RANGES), "jax.numpy"),
        (lambda: sensitivity.dgsm(linear, RANGES | {"c": stats.poisson(3)}), "continuous"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(sy.InputError, match=message):
        call()
