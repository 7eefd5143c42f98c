"""The random numbers, against SciPy's distributions and the published SplitMix64."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from syndemic._numerics.binomial import binomial
from syndemic._numerics.random import _mixed, keys_of, uniform
from syndemic._solvers.calls import in_lanes

QUANTILES = (np.arange(100_000) + 0.5) / 100_000


def quantile_of(n, p, u):
    """By the kernel, which must agree with XLA."""
    given = np.broadcast_arrays(n, float(p), u)
    found = in_lanes(_binomial, (), (), *given)
    np.testing.assert_array_equal(found, binomial(*given))
    return found


def _binomial(_, *given):
    return binomial(*given)


def test_the_mixer_is_splitmix64():
    states = np.uint64(1234567) + np.arange(1, 4, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    assert _mixed(states).tolist() == [
        6457827717110365317,
        3203168211198807973,
        9817491932198370423,
    ]


def test_numpy_xla_and_the_kernel_give_the_same_numbers():
    keys, counters = keys_of(3, np.arange(50)), np.arange(50.0) * 2**30
    expected = uniform(keys, counters)
    np.testing.assert_array_equal(jax.jit(uniform)(keys, counters), expected)
    found = in_lanes(lambda _, key, counter: uniform(key, counter), (), (), keys, counters)
    np.testing.assert_array_equal(found, expected)


def test_neighbouring_streams_and_counters_are_uniform_and_unrelated():
    numbers = uniform(keys_of(0, 0, np.arange(400))[:, None], np.arange(400.0))
    for first, second in ((numbers[::2], numbers[1::2]), (numbers[:, ::2], numbers[:, 1::2])):
        cells = np.histogram2d(first.ravel(), second.ravel(), 20, [[0, 1]] * 2)[0]
        assert stats.chisquare(cells.ravel()).pvalue > 1e-3


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 30) | st.integers(0, 10**9), st.floats(0, 1) | st.floats(1e-10, 1e-3))
def test_binomials_follow_scipy(n, p):
    found = np.sort(quantile_of(np.full(QUANTILES.size, float(n)), p, QUANTILES))
    counts = np.unique(found)
    below = np.searchsorted(found, counts, "right") / found.size
    assert 0 <= found[0] <= found[-1] <= n
    assert np.abs(below - stats.binom.cdf(counts, n, p)).max() < 5e-4


@pytest.mark.parametrize("mean", [1e-3, 3, 5, 1000])
def test_arrivals_from_outside_are_poisson(mean):
    found = quantile_of(np.full(QUANTILES.size, 2.0**50), mean / 2.0**50, QUANTILES)
    np.testing.assert_allclose([found.mean(), found.var()], mean, 1e-2 if mean < 1 else 1e-3)
