import numpy as np
import pytest
from scipy import stats

import syndemic as sy


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (sy.Uniform(1, 3), stats.uniform(1, 2)),
        (sy.LogUniform(0.1, 30), stats.loguniform(0.1, 30)),
        (sy.Normal(2, 0.5), stats.norm(2, 0.5)),
        (sy.Normal(0.4, 0.5, low=0), stats.truncnorm(-0.8, np.inf, 0.4, 0.5)),
        (sy.Normal(0, 1, 9, 12), stats.truncnorm(9, 12)),
        (sy.LogNormal(median=2, sigma=0.3), stats.lognorm(0.3, scale=2)),
        (sy.Beta(2, 5, high=4), stats.beta(2, 5, scale=4)),
        (sy.Triangular(1, 2, 5), stats.triang(0.25, 1, 4)),
        (sy.Triangular(1, 1, 5), stats.triang(0, 1, 4)),
        (sy.Gamma(shape=3, scale=0.5), stats.gamma(3, scale=0.5)),
        (sy.Exponential(rate=5), stats.expon(scale=0.2)),
    ],
)
def test_agrees_with_scipy(ours, theirs):
    shares = np.array([0.01, 0.2, 0.6, 0.99])
    points = np.append(theirs.ppf(shares), -7.0)
    np.testing.assert_allclose(ours.quantile(shares), points[:-1])
    np.testing.assert_allclose(ours.log_density(points), theirs.logpdf(points))
    assert ours.support == pytest.approx(theirs.support())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sy.Uniform(3, 1), "reversed"),
        (lambda: sy.Uniform(0, np.nan), "NaN"),
        (lambda: sy.LogUniform(0, 1), "above 0"),
        (lambda: sy.Triangular(0, 3, 2), "mode"),
        (lambda: sy.Normal(0, -1), "sd must be above 0"),
    ],
)
def test_bad_arguments(make, message):
    with pytest.raises(sy.InputError, match=message):
        make()
