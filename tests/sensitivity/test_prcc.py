import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import syndemic as sy
from support import SIR
from syndemic import sensitivity
from syndemic._results.result import Result

UNIT = {"a": (0, 1), "b": (0, 1), "c": (0, 1)}


def tied_and_correlated(seed, n=60):
    random = np.random.default_rng(seed)
    x = random.normal(size=(n, 3)) @ [[1, 0.6, 0], [0, 1, 0.4], [0, 0, 1]]
    x[:, 2] = np.round(x[:, 2])
    return pd.DataFrame(x, columns=list(UNIT)), np.round(x @ [2, -1, 0] + random.normal(size=n))


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.integers(0, 10**6))
def test_against_the_definition_by_two_regressions(seed):
    draws, y = tied_and_correlated(seed)
    found = sensitivity.prcc(y, draws=draws, level=0.9).sel(output="y")
    ranks = draws.assign(y=y).rank()
    for name in draws:
        others = ranks.drop(columns=[name, "y"]).assign(one=1).to_numpy()
        pair = ranks[[name, "y"]].to_numpy()
        r = stats.pearsonr(*(pair - others @ np.linalg.lstsq(others, pair)[0]).T).statistic
        freedom = len(y) - 2 - 2
        p_value = stats.f.sf(freedom * r**2 / (1 - r**2), 1, freedom)
        high = np.tanh(np.arctanh(r) + stats.norm.ppf(0.95) / np.sqrt(len(y) - 3 - 2))
        ours = found.sel(parameter=name)[["PRCC", "p_value", "PRCC_high"]].to_dataarray()
        np.testing.assert_allclose(ours, [r, p_value, high], rtol=1e-8)


def test_with_one_parameter_it_is_spearmans():
    draws, y = tied_and_correlated(0)
    found = sensitivity.prcc(pd.DataFrame({"cases": y}), draws=draws[["c"]])
    expected = stats.spearmanr(draws["c"], y)
    np.testing.assert_allclose([found["PRCC"].item(), found["p_value"].item()], expected)


def test_a_posterior_gives_its_own_draws():
    class Posterior(Result):
        def draws(self):
            return self.dataset.to_dataframe()

        def __repr__(self):
            return "a posterior"

    draws, y = tied_and_correlated(0)
    found = sensitivity.prcc(y, draws=Posterior(draws.to_xarray()))
    assert found.identical(sensitivity.prcc(y, draws=draws))


def test_an_output_of_one_parameter_alone():
    found = sensitivity.prcc(lambda p: np.exp(-9 * p.b), UNIT, n=200)
    np.testing.assert_allclose(found["PRCC"][0], [0, -1, 0], atol=1e-5)
    assert sensitivity.findings(found) == ["y depends most on b (PRCC -1.00)."]


def test_a_turning_response_is_flagged_and_a_curved_one_is_not():
    def outputs(p):
        return {
            "hump": p.a - 4 * (p.b - 0.6) ** 2,
            "curved": p.a**8 * np.exp(5 * p.b) + (p.c > 0.9),
        }

    with pytest.warns(sy.SyndemicWarning, match="not monotone for hump in b,"):
        found = sensitivity.prcc(outputs, UNIT, n=500)
    np.testing.assert_array_equal(found["non_monotone"], [[0, 1, 0], [0, 0, 0]])
    assert "not monotone" in sensitivity.findings(found)[-1]


def test_pure_noise_gives_uniform_p_values_and_no_alarm():
    noise = np.random.default_rng(1).normal(size=(100, 1000))
    found = sensitivity.prcc(noise, draws=sensitivity.design(UNIT, 100, method="lhs"))
    assert stats.kstest(found["p_value"].data.ravel(), "uniform").pvalue > 0.01
    assert not found["non_monotone"].any()


def test_failed_draws_are_left_out_aloud_and_only_where_they_fail():
    draws, y = tied_and_correlated(0)
    kept = (draws["a"] < 1).to_numpy()
    outputs = {"whole": y, "holed": np.where(kept, y, np.nan)}
    message = rf"{np.sum(~kept)} of 60 draws failed.* where a is 1.*PRCC of holed leaves"
    with pytest.warns(sy.SyndemicWarning, match=message):
        found = sensitivity.prcc(outputs, draws=draws)
    assert list(found["draws_used"]) == [60, kept.sum()]
    for at, rows in enumerate([slice(None), kept]):
        expected = sensitivity.prcc(y[rows], draws=draws[rows])
        np.testing.assert_allclose(found["PRCC"][at], expected["PRCC"][0])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.assign(c=1), "'c' are constant"),
        (lambda d: d.assign(c=np.exp(d["a"])), "'a', 'c' .* same ranks"),
        (lambda d: d.assign(c=d["c"].where(d.index != 7)), "Draw 7 of 'c' is NaN"),
        (lambda d: d[:5], "at least 6 draws"),
        (lambda d: d[:50], "one row for each of 50"),
        (lambda d: {"a": d["a"], "b": d["b"][:9]}, "equally long"),
        (lambda d: {"a": d.to_numpy()}, "one number for each draw"),
        (lambda d: None, "needs ranges, draws="),
    ],
)
def test_bad_draws_are_refused(change, message):
    draws, y = tied_and_correlated(0)
    with pytest.raises(sy.InputError, match=message):
        sensitivity.prcc(y, draws=change(draws))


def test_outputs_that_carry_other_draws_are_pointed_out():
    first, second = (
        sensitivity.design({"beta": (1, 2), "gamma": (0.3, 0.6)}, 64, method="lhs", seed=seed)
        for seed in (0, 1)
    )
    r0 = sy.r0(SIR, draws=first)["R0"]
    assert sensitivity.prcc(r0, draws=first)["PRCC"].equals(sensitivity.prcc(r0)["PRCC"])
    with pytest.warns(sy.SyndemicWarning, match="came with other draws of 'beta', 'gamma'"):
        sensitivity.prcc(r0, draws=second)
