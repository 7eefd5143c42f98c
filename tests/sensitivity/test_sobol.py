import cloudpickle
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from SALib.analyze import sobol as salib
from SALib.sample.sobol import sample
from SALib.test_functions import Ishigami

import syndemic as sy
from support import SIR
from syndemic import sensitivity
from syndemic._base.settings import Settings
from syndemic.sensitivity import _bootstrap

RANGES = dict.fromkeys(("x1", "x2", "x3"), (-np.pi, np.pi))
PROBLEM = {"num_vars": 3, "names": list(RANGES), "bounds": list(RANGES.values())}
PARTS = np.array([(1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 8 * 0.01 * np.pi**8 / 225])
V1, V2, V13 = PARTS / PARTS.sum()
S1, ST = np.array([V1, V2, 0]), np.array([V1 + V13, V2, V13])


def ishigami(p):
    return np.sin(p.x1) * (1 + 0.1 * p.x3**4) + 7 * np.sin(p.x2) ** 2


def test_ishigamis_exact_indices():
    found = sensitivity.sobol(ishigami, RANGES, n=2**15, second_order=True).sel(output="y")
    np.testing.assert_allclose(found["S1"], S1, atol=2e-3)
    np.testing.assert_allclose(found["ST"], ST, atol=2e-3)
    pairs = [[np.nan, 0, V13], [0, np.nan, 0], [V13, 0, np.nan]]
    np.testing.assert_allclose(found["S2"], pairs, atol=3e-3)
    np.testing.assert_allclose([found["mean"], found["variance"]], [3.5, PARTS.sum()], rtol=1e-3)
    assert "Interactions make up about 24%" in sensitivity.findings(found.expand_dims("output"))[0]


@pytest.mark.parametrize("groups", [None, ["odd", "x2", "odd"]])
def test_agreement_with_salib_on_its_design(groups):
    problem = PROBLEM | ({"groups": groups} if groups else {})
    y = Ishigami.evaluate(sample(problem, 1024, seed=7))
    theirs = salib.analyze(problem, y, num_resamples=1000, seed=1)
    for subject in (y, Ishigami.evaluate):
        ours = sensitivity.sobol(
            subject, problem, n=1024, seed=7, second_order=True, resamples=1000
        ).sel(output="y")
        for name in ("S1", "ST", "S2"):
            known = np.isfinite(theirs[name])
            margin = (ours[f"{name}_high"] - ours[name]).to_numpy()
            np.testing.assert_allclose(ours[name].data[known], theirs[name][known], atol=1e-12)
            np.testing.assert_allclose(margin[known], theirs[f"{name}_conf"][known], rtol=0.12)


def test_a_group_takes_in_its_own_interactions():
    found = sensitivity.sobol(ishigami, RANGES, n=2**14, groups={"odd": ["x1", "x3"]})
    assert list(found["parameter"]) == ["odd", "x2"]
    np.testing.assert_allclose(found["S1"][0], [V1 + V13, V2], atol=3e-3)


def test_intervals_cover_the_truth_on_independent_draws():
    covered = []
    for seed in range(100):
        a, b = np.random.default_rng(seed).uniform(-np.pi, np.pi, (2, 512, 1, 3))
        rows = np.hstack([a, np.where(np.eye(3, dtype=bool), b, a), b]).reshape(-1, 3)
        found = sensitivity.sobol(Ishigami.evaluate(rows), RANGES, n=512, seed=seed, level=0.8)
        for name, exact in (("S1", S1), ("ST", ST)):
            covered.append((found[f"{name}_low"] < exact) & (exact < found[f"{name}_high"]))
    assert np.mean(covered) == pytest.approx(0.8, abs=0.05)


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.floats(-1e9, 1e9), st.integers(-100, 100))
def test_indices_do_not_depend_on_an_outputs_offset_or_unit(offset, power):
    def both(p):
        return {"plain": ishigami(p), "moved": (ishigami(p) + offset) * 10.0**power}

    found = sensitivity.sobol(both, RANGES, n=256, second_order=True)
    for name in ("S1", "ST", "S2", "S1_high"):
        np.testing.assert_allclose(found[name][0], found[name][1], atol=1e-6)


def test_results_do_not_depend_on_threads_chunks_or_pickling(monkeypatch):
    expected = sensitivity.sobol(ishigami, RANGES, n=1000)
    assert expected.identical(sensitivity.sobol(ishigami, RANGES, n=1000, threads=3))

    def on_a_worker(task, items, _: Settings):
        return map(cloudpickle.loads(cloudpickle.dumps(task)), items)

    monkeypatch.setattr(_bootstrap, "map_tasks", on_a_worker)
    monkeypatch.setattr(_bootstrap, "_NUMBERS_IN_CHUNK", 500)
    recut = sensitivity.sobol(ishigami, RANGES, n=1000)
    np.testing.assert_allclose(recut["ST_high"], expected["ST_high"], rtol=1e-12)


def test_the_verdict_names_an_n_that_is_enough():
    small = sensitivity.sobol(ishigami, RANGES, n=256)
    assert not small.attrs["enough"]
    advised = int(small.attrs["verdict"].rpartition("= ")[2].strip(".").replace(",", ""))
    assert sensitivity.sobol(ishigami, RANGES, n=advised).attrs["enough"]


def test_a_function_over_time_with_fixed_parameters():
    times = np.array([0.0, 1, 2])

    def line(p):
        return {"line": p.scale * (p.a[:, None] + p.b[:, None] * times), "slope": p["b"]}

    unit = {"a": (0, 1), "b": (0, 1)}
    found = sensitivity.sobol(line, unit, times=times, parameters={"scale": 3})
    assert found["ST"].dims == ("output", "parameter", "time")
    expected = [times**2 / (1 + times**2), [1, 1, 1]]
    np.testing.assert_allclose(found["ST"].sel(parameter="b"), expected, atol=2e-3)
    np.testing.assert_allclose(found["variance"][0], 9 * (1 + times**2) / 12, rtol=2e-3)


def test_the_columns_of_an_array_are_numbered_or_named():
    def pair(p):
        return np.stack([p.x1, p.x2], axis=1)

    assert list(sensitivity.sobol(pair, RANGES, n=64)["output"]) == ["y[0]", "y[1]"]
    named = sensitivity.sobol(pair, RANGES, n=256, outputs=["first", "second"])
    np.testing.assert_allclose(named["ST"].sel(output="second"), [0, 1, 0], atol=0.02)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_rounding_alone_is_undefined(dtype):
    def one(p):
        x = p.x1.astype(dtype)
        return np.sin(x) ** 2 + np.cos(x) ** 2

    with pytest.warns(sy.SyndemicWarning, match="y are undefined"):
        found = sensitivity.sobol(one, RANGES, n=64)
    assert found["undefined"].all()
    assert found["ST"].isnull().all()
    assert not found.attrs["enough"]


def test_failed_draws_stop_it_with_their_number_and_place():
    def holed(p):
        return np.where(p.x2 > 3, np.nan, p.x1)

    count = np.sum(sensitivity.design(RANGES, 1024, method="saltelli")["x2"] > 3)
    with pytest.raises(sy.SolveError, match=rf"{count} of 5,120 draws failed.* where x2 is 3\.0"):
        sensitivity.sobol(holed, RANGES, n=1024)
    with pytest.raises(sy.SolveError, match="stopped early, of 5,000,000,000 draws"):
        sensitivity.sobol(holed, RANGES, n=10**9)


@pytest.mark.parametrize(
    ("subject", "arguments", "message"),
    [
        (ishigami, {"level": 95}, "0.95 for 95%"),
        (ishigami, {"n": 1}, "at least 2"),
        (ishigami, {"times": [2, 1]}, "must increase"),
        (ishigami, {"thread": 2}, "Did you mean 'threads'"),
        (ishigami, {"outputs": ["a", "b"]}, "one name for each column"),
        (ishigami, {"resamples": 10**11}, "GiB"),
        (lambda p: 1.0, {}, "one row for each"),
        (lambda p: p.x11, {}, "Did you mean 'x1'"),
        (lambda p: p[:, 0], {}, "takes one argument, p"),
        (lambda p: {"peak": p.x1}, {"outputs": "peek"}, "Did you mean 'peak'"),
        (lambda p: np.outer(p.x1, [1, 2]), {"times": [1, 2, 3]}, "3 times"),
        (np.zeros(64 * 8), {}, "each of 320 draws"),
        ("silva2015", {}, "Expected a model"),
    ],
)
def test_bad_input_is_refused(subject, arguments, message):
    with pytest.raises(sy.InputError, match=message):
        sensitivity.sobol(subject, RANGES, **{"n": 64, **arguments})


def test_outputs_that_carry_another_design_are_refused():
    ranges = {"beta": (1, 2), "gamma": (0.3, 0.6)}
    own, other = (
        sy.r0(SIR, draws=sensitivity.design(ranges, n, method=method))["R0"]
        for method, n in (("saltelli", 256), ("lhs", 1024))
    )
    direct = sensitivity.sobol(SIR, ranges, n=256)["ST"].values
    np.testing.assert_allclose(sensitivity.sobol(own, ranges, n=256)["ST"], direct)
    for outputs in other, {"log": np.log(other)}, own[::-1]:
        with pytest.raises(sy.InputError, match="draws are not design"):
            sensitivity.sobol(outputs, ranges, n=256)
    with pytest.warns(sy.SyndemicWarning, match="how the outputs of other draws look"):
        sensitivity.sobol(other.values, ranges, n=256)
