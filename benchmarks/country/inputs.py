"""Made-up but plausible numbers, which are all that the model and its reference share."""

from typing import Any

import numpy as np

START, END = 1900, 2035
TB = ["S", "E", "L", "I", "T", "R"]
HIV = ["neg", "early", "late", "art"]
EDGES = {4: [0, 5, 15, 50], 8: [0, 5, 10, 15, 25, 35, 50, 65], 16: list(range(0, 80, 5))}
YEARS = np.arange(1950.0, 2036.0, 5)
"""Of the demographic tables."""
BIRTH = np.interp(YEARS, [1950, 1975, 2000, 2035], [0.042, 0.038, 0.026, 0.018])
SCALARS = {
    "beta": 11.0,
    "rel_reinfection": 0.4,
    "fast": 0.1,
    "stabilise": 1.5,
    "slow": 0.001,
    "relapse": 0.005,
    "self_cure": 0.2,
    "tb_death": 0.2,
    "treatment_end": 2.0,
    "success": 0.85,
    "treatment_death": 0.05,
    "detect_2000": 0.6,
    "detect_2020": 1.2,
    "rr_early": 3.0,
    "rr_late": 15.0,
    "rr_art": 2.0,
    "hiv_beta": 0.45,
    "hiv_damping": 8.0,
    "hiv_progress": 0.15,
    "aids_death": 0.3,
    "art_death": 0.01,
    "art_2020": 0.6,
    "art_loss": 0.05,
    "art_infectious": 0.1,
    "seed": 2e-4,
    "screening": 0.0,
    "tpt": 0.0,
}


def tables(ages: int, sexes: int) -> dict[str, Any]:
    """Everything that runs along age or sex. `death` lies over (year, age)."""
    low = np.array(EDGES[ages], float)
    width = np.diff(low, append=85.0)
    mid = low + width / 2
    share = np.exp(-0.03 * low) - np.exp(-0.03 * (low + width))
    share /= share.sum()
    contacts = share * (1 + 3 * np.exp(-np.abs(mid[:, None] - mid) / 10))
    contacts /= contacts.sum(1, keepdims=True)
    death_1950 = 0.04 * (low < 5) + 0.003 + 0.0002 * np.exp(0.08 * mid)
    trend = np.interp(YEARS, [1950, 1990, 2035], [1, 0.6, 0.4])
    closed = [f"{a:.0f}-{a + w - 1:.0f}" for a, w in zip(low[:-1], width[:-1], strict=True)]
    return {
        "labels": [*closed, f"{low[-1]:.0f}+"],
        "low": low,
        "ageing": 1 / width[:-1],
        "population": 5e6 * share,
        "contacts": contacts,
        "death": trend[:, None] * death_1950,
        "infectious": np.where(low < 15, 0.1, 1.0),
        "fast_by_age": np.where(low < 5, 2.0, np.where(low < 15, 0.5, 1.0)),
        "adult": ((low >= 15) & (low < 50)).astype(float),
        "life_left": np.maximum(75 - mid, 5),
        "sex": ["all"] if sexes == 1 else ["f", "m"],
        "tb_by_sex": np.array([1.0] if sexes == 1 else [0.8, 1.2]),
        "hiv_by_sex": np.array([1.0] if sexes == 1 else [1.2, 0.8]),
    }
