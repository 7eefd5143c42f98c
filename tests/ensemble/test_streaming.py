import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import syndemic as sy
from support import AGE_SEIR, BLOW_UP, DECAY
from syndemic import sensitivity
from syndemic._ensemble import sketch

LEVELS = np.array([0, 0.025, 0.5, 0.975, 1])
SHAPES = {
    "tight": lambda random, n: 1e9 + random.normal(size=n),
    "heavy": lambda random, n: np.exp(20 * random.normal(size=n)),
    "sorted": lambda random, n: np.sort(random.normal(size=n)),
    "mostly zero": lambda random, n: np.maximum(random.normal(size=n) - 1, 0),
    "constant": lambda random, n: np.full(n, 0.1),
    "gaps": lambda random, n: np.where(random.random(n) < 0.3, np.nan, random.random(n)),
}


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.sampled_from(list(SHAPES)), st.sampled_from([7, 4096, 50_000]), st.integers(0, 99))
def test_the_stated_error_holds(shape, n, seed):
    values = SHAPES[shape](np.random.default_rng(seed), n)[:, None]
    edges = sketch.edges_from(values[np.concatenate(sketch.pilot_batches(n))])
    total = sketch.tally(values[: n // 3], edges).merged(sketch.tally(values[n // 3 :], edges))
    found = sketch.summary(total, edges, LEVELS)
    low, high = (
        np.nanquantile(values, np.clip(LEVELS + e, 0, 1)) for e in (-found.error, found.error)
    )
    slack = 1e-12 * np.abs(high)
    assert np.all((low - slack <= found.quantiles[:, 0]) & (found.quantiles[:, 0] <= high + slack))
    assert found.error < max(0.02, 4 / n)
    assert found.mean[0] == pytest.approx(np.nanmean(values), rel=1e-11)
    assert found.sd[0] == pytest.approx(np.nanstd(values, ddof=1), rel=1e-7, abs=1e-15)


def test_a_stream_matches_the_closed_form():
    draws = sensitivity.design({"k": (0, 1)}, 2**17)
    summary = sy.summarize(DECAY, [0, 2], draws=draws, quantiles=[0.025, 0.5])
    assert summary.attrs["quantile_error"] < 0.002
    np.testing.assert_allclose(
        summary["A"], [[100, 100 * np.exp(-1.95)], [100, 100 / np.e]], rtol=3e-4
    )
    np.testing.assert_allclose(summary["A_mean"], [100, 50 * (1 - np.exp(-2))], rtol=1e-5)


def test_a_stream_is_shaped_like_the_bands_of_a_run():
    ask = {"draws": sensitivity.design({"beta": (0.04, 0.06)}, 5000), "outputs": ["I", "R0"]}
    streamed = sy.summarize(AGE_SEIR, [10, 20], **ask)
    exact = sy.bands(sy.simulate(AGE_SEIR, [10, 20], **ask))
    xr.testing.assert_allclose(streamed, exact, rtol=1e-3)
    assert streamed.attrs.keys() == exact.attrs.keys()


def test_failed_draws_are_counted():
    k = np.where(np.arange(5000) % 10, 0.1, -1)
    with pytest.warns(sy.SyndemicWarning, match="500 of 5,000 draws failed"):
        summary = sy.summarize(BLOW_UP, [1, 2], draws={"k": k})
    assert summary.attrs["left_out"] == 500
    np.testing.assert_allclose(summary["y_mean"], [1 / 0.9, 1 / 0.8], rtol=1e-5)


def test_a_store_too_large_to_load_is_summarised_block_by_block(tmp_path, monkeypatch):
    draws = sensitivity.design({"k": (0, 1)}, 2**17)
    stored = sy.simulate(DECAY, [0, 2], draws=draws, store=tmp_path / "run.zarr")
    halved = sy.simulate(
        DECAY, [0, 2], draws=draws, parameters={"initial_A": 50}, store=tmp_path / "b"
    )
    exact = sy.bands(stored), sy.averted(stored, halved)
    monkeypatch.setattr("syndemic._ensemble.summaries._LOADED_UP_TO", 2**21)
    for streamed, expected in zip(
        (sy.bands(stored), sy.averted(stored, halved)), exact, strict=True
    ):
        assert streamed.attrs["quantile_error"] > expected.attrs["quantile_error"] == 0
        xr.testing.assert_allclose(streamed, expected, rtol=1e-3)
