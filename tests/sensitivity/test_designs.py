import itertools
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from SALib.sample import sobol as salib
from scipy import stats
from scipy.stats import qmc

import syndemic as sy
from support import SIR
from syndemic.sensitivity import design

UNIT = {"a": (0, 1), "b": (0, 1), "c": (0, 1)}
METHODS = ("sobol", "lhs", "random", "grid", "saltelli")


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.sampled_from(METHODS), st.integers(2, 40), st.lists(st.floats(0, 1), max_size=4))
def test_a_design_is_the_same_however_it_is_cut(method, n, cuts):
    draws = design(UNIT, n, method=method, seed=n)
    ends = [0, *sorted(int(cut * len(draws)) for cut in cuts), len(draws)]
    copy = pickle.loads(pickle.dumps(draws))
    pieces = [copy.columns(*batch) for batch in itertools.pairwise(ends)]
    np.testing.assert_array_equal(np.hstack(pieces), draws.to_frame().T)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(1, 5000), st.integers(0, 100))
def test_a_latin_hypercube_has_one_draw_in_each_stratum(n, seed):
    for _, column in design(UNIT, n, method="lhs", seed=seed).items():
        np.testing.assert_array_equal(np.sort(np.floor(column * n)), np.arange(n))


@pytest.mark.parametrize("n", [50, 1000])
def test_latin_columns_are_as_independent_as_true_shuffles(n):
    frame = design({f"x{i}": (0, 1) for i in range(60)}, n, method="lhs").to_frame()
    scores = frame.corr().to_numpy()[np.triu_indices(60, 1)] * np.sqrt(n - 1)
    assert scores.std() == pytest.approx(1, abs=0.06)
    assert np.abs(scores).max() < 4.5


def test_the_sobol_sequence_is_scipys():
    expected = qmc.Sobol(3, seed=5).random(2**14)
    np.testing.assert_allclose(design(UNIT, 2**14, seed=5).to_frame(), expected, atol=2**-31)


@pytest.mark.parametrize("method", ["sobol", "lhs", "random", "saltelli"])
def test_the_end_of_a_huge_design_is_read_without_the_rest(method):
    draws = design(UNIT, 10**9, method=method)
    tail = draws.columns(len(draws) - 5000, len(draws))
    assert tail.shape == (3, 5000)
    assert tail.mean() == pytest.approx(0.5, abs=0.03)
    assert json.loads(json.dumps(draws.description))["n"] == 10**9


@pytest.mark.parametrize("second_order", [False, True])
def test_a_salib_problem_gives_salibs_own_design(second_order):
    problem = {
        "num_vars": 7,
        "names": list("abcdefg"),
        "groups": list("xyxzzww"),
        "dists": ["unif", "logunif", "triang", "norm", "truncnorm", "lognorm", "weibull"],
        "bounds": [[1, 2], [1, 9], [1, 3, 0.25], [2, 3], [0, 4, 1, 2], [0.5, 0.2], [2, 3]],
    }
    ours = design(problem, 32, method="saltelli", seed=3, second_order=second_order)
    theirs = salib.sample(problem, 32, calc_second_order=second_order, seed=3)
    np.testing.assert_allclose(ours.to_frame(), theirs, rtol=1e-9)


@pytest.mark.parametrize("method", ["sobol", "lhs", "random"])
def test_draws_follow_their_distributions_and_seed(method):
    ranges = {"a": sy.LogNormal(2, 0.5), "b": stats.gamma(3)}
    draws = design(ranges, 2048, method=method)
    assert stats.kstest(draws["a"], stats.lognorm(0.5, scale=2).cdf).pvalue > 0.01
    assert stats.kstest(draws["b"], stats.gamma(3).cdf).pvalue > 0.01
    assert not np.array_equal(draws["a"], design(ranges, 2048, method=method, seed=1)["a"])


def test_a_grid_runs_from_end_to_end():
    grid = design({"a": (0, 1), "b": sy.LogUniform(1, 100)}, 3, method="grid")
    np.testing.assert_allclose(grid["a"], np.repeat([0, 0.5, 1], 3))
    np.testing.assert_allclose(grid["b"], np.tile([1, 10, 100], 3))
    assert np.isfinite(design({"a": sy.Normal(0, 1)}, 5, method="grid")["a"]).all()


def test_a_design_serves_as_draws_and_as_a_table():
    draws = design({"beta": (1, 2), "gamma": (0.3, 0.6)}, 100, method="lhs")
    np.testing.assert_allclose(sy.r0(SIR, draws=draws)["R0"], draws["beta"] / draws["gamma"])
    pd.testing.assert_frame_equal(pd.DataFrame({**draws}), draws.to_frame(), check_names=False)


@pytest.mark.parametrize(
    ("ranges", "arguments", "message"),
    [
        ({"a": (2, 1)}, {}, "'a'.*reversed"),
        ({"a": (0, np.nan)}, {}, "NaN"),
        ({}, {}, "at least one parameter"),
        (UNIT, {"n": 0}, "whole number"),
        (UNIT, {"n": 2**31}, "at most"),
        (UNIT, {"seed": -1}, "seed"),
        (UNIT, {"method": "lsh"}, "Did you mean 'lhs'"),
        (UNIT, {"method": "grid", "n": 4096}, "too many"),
        (UNIT, {"second_order": True}, "saltelli"),
        (UNIT, {"method": "saltelli", "groups": {"g": ["a", "z"]}}, "Unknown parameter 'z'"),
        (UNIT, {"method": "saltelli", "groups": {"g": ["a"], "h": ["a"]}}, "both"),
        (UNIT, {"method": "saltelli", "groups": {"a": ["b"]}}, "name of a parameter"),
        ({"names": ["a", "b"], "bounds": [[0, 1]]}, {}, "one entry for each"),
        ({"names": ["a"], "bounds": [[0, 1]], "dists": ["triang"]}, {}, "do not fit"),
    ],
)
def test_bad_designs_are_refused(ranges, arguments, message):
    with pytest.raises(sy.InputError, match=message):
        design(ranges, **{"n": 8, **arguments})
