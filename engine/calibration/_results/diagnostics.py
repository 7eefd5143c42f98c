"""How far a sampler's draws can be trusted. Samples are over (chain, draw, unknown)."""

import numpy as np
from scipy import special
from scipy.stats import rankdata

_SURPRISE = 0.05


def of_chains(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split R-hat and the bulk effective sample size, both on normalised ranks, as ArviZ has."""
    from numpyro.diagnostics import effective_sample_size

    half = samples.shape[1] // 2
    split = np.concatenate([samples[:, :half], samples[:, -half:]])
    size, ess = 2 * half * len(samples), effective_sample_size(_normalised(split))
    # Chains that alternate can take the estimate past any sense, or below zero.
    ess = np.where((ess < 0) | (ess > size * np.log10(size)), size * np.log10(size), ess)
    return _r_hat(split), ess


def of_runs(samples: np.ndarray, families: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same for runs of SMC, in which only draws of one of the `families` are related.

    What a run inherits from its earlier stages, such as the weight of a mode, shows only between
    runs. Their spread is too uncertain to go by for one value, unless it is more than chance would
    give, so it is averaged over the values.
    """
    ranks, runs = _normalised(samples), len(samples)
    keys = (families + np.arange(runs)[:, None] * (families.max() + 1)).ravel()
    sums = np.array([np.bincount(keys, column) for column in ranks.reshape(len(keys), -1).T])
    # The variance of the mean of all draws, whose own variance is 1.
    within = np.maximum(np.sum(sums**2, axis=1) / len(keys) ** 2, 1 / len(keys))
    if runs == 1:
        return np.full(len(within), np.nan), 1 / within
    between = ranks.mean(axis=1).var(axis=0, ddof=1) / runs
    is_more = between / within > special.chdtri(runs - 1, _SURPRISE / len(within)) / (runs - 1)
    inflation = max(np.mean(between / within), 1.0)
    return _r_hat(samples), 1 / np.where(is_more, between, inflation * within)


def _r_hat(samples: np.ndarray) -> np.ndarray:
    """The larger of those of the values and of their distances from the median."""
    both = np.array(
        [_normalised(x) for x in (samples, np.abs(samples - np.median(samples, (0, 1))))]
    )
    within, between = both.var(axis=2, ddof=1).mean(axis=1), both.mean(axis=2).var(axis=1, ddof=1)
    with np.errstate(all="ignore"):
        return np.sqrt(1 - 1 / samples.shape[1] + between / within).max(axis=0)


def _normalised(values: np.ndarray) -> np.ndarray:
    ranks = rankdata(values.reshape(-1, values.shape[-1]), axis=0)
    return special.ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).reshape(values.shape)
