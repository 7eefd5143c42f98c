"""The statistics of PRCC, for many outputs at once. Arrays are (draw, parameter or cell)."""

import numpy as np

_BINS = 8
_SIGNIFICANT = 4.5
"""Standard errors. A study tests thousands of curves, and should raise no false alarm."""
_MATERIAL = 0.1
"""Standard deviations of the output's ranks."""


def fewest_draws(parameters: int) -> int:
    return parameters + 3


def standard_ranks(values: np.ndarray) -> np.ndarray:
    """Average ranks within each column, with mean 0 and variance 1; all 0 if it is constant."""
    from scipy import stats

    ranks = stats.rankdata(values, axis=0) - (len(values) + 1) / 2
    spread = ranks.std(axis=0)
    return ranks / np.where(spread > 0, spread, 1)


def entangled(x: np.ndarray) -> np.ndarray:
    """Which parameters' ranks are constant, or follow from those of others."""
    sizes, directions = np.linalg.eigh(x.T @ x / len(x))
    return (np.abs(directions[:, sizes < 1e-10]) > 1e-4).any(axis=1)


def correlate(x: np.ndarray, y: np.ndarray, level: float) -> dict[str, np.ndarray]:
    """PRCC and its companions from standard ranks, by one regression on all the parameters."""
    from scipy import stats

    draws, parameters = x.shape
    precision = np.linalg.inv(x.T @ x / draws)
    slopes = precision @ (x.T @ y / draws)
    residuals = y - x @ slopes
    # Where one parameter explains everything, the floor gives the others 0 rather than 0/0.
    unexplained = np.maximum(np.mean(residuals**2, axis=0), 1e-18)
    ratio = slopes / np.sqrt(np.outer(np.diag(precision), unexplained))
    freedom = draws - parameters - 1
    z, margin = np.arcsinh(ratio), stats.norm.ppf(0.5 + level / 2) / np.sqrt(freedom - 1)
    turns = [_turns(x[:, at], slopes[at], residuals, unexplained) for at in range(parameters)]
    return {
        "PRCC": np.tanh(z),
        "PRCC_low": np.tanh(z - margin),
        "PRCC_high": np.tanh(z + margin),
        "p_value": 2 * stats.t.sf(np.abs(ratio) * np.sqrt(freedom), freedom),
        "non_monotone": np.array(turns),
        "R2": 1 - unexplained,
    }


def _turns(
    x: np.ndarray, slope: np.ndarray, residuals: np.ndarray, unexplained: np.ndarray
) -> np.ndarray:
    """For each cell, whether its mean, less the other parameters' effects, rises and falls."""
    bins = np.minimum((x - x.min()) / np.ptp(x) * _BINS, _BINS - 1).astype(int)
    members = np.unique(bins)[:, None] == bins
    counts = members.sum(axis=1)
    averaging = members / counts[:, None]
    means = averaging @ residuals + np.outer(averaging @ x, slope)
    # A bin may be noisier than the rest, but a small one can look quieter than it is.
    variances = np.maximum(averaging @ residuals**2 - (averaging @ residuals) ** 2, unexplained)
    errors = variances / counts[:, None]
    earlier, later = np.triu_indices(len(counts), 1)
    change = means[later] - means[earlier]
    least = np.maximum(_SIGNIFICANT * np.sqrt(errors[later] + errors[earlier]), _MATERIAL)
    return (change > least).any(axis=0) & (change < -least).any(axis=0)
