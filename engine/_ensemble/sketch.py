"""Means and quantiles of more draws than fit in memory.

A pilot sample sets, for each cell, bin edges that share its values about evenly. Every block is
then counted against those edges exactly, so counts simply add up, and each quantile is known to lie
within one bin. The share of the draws in that bin is its error.
"""

from typing import NamedTuple

import numpy as np

from .._base.machine import require_memory

PILOT_DRAWS = 4096
_PILOT_BATCHES = 64
_EDGES = 2048


class Tally(NamedTuple):
    """What is kept of some draws, for each cell. NaN values are not counted."""

    count: np.ndarray  # type: ignore[assignment]
    at_most: np.ndarray
    """(cell, edge): how many values do not exceed each edge."""
    sums: np.ndarray
    """(2, cell): of the values less the middle edge, and of the squares of those."""
    least: np.ndarray
    greatest: np.ndarray

    def merged(self, other: "Tally") -> "Tally":
        return Tally(
            self.count + other.count,
            self.at_most + other.at_most,
            self.sums + other.sums,
            np.fmin(self.least, other.least),
            np.fmax(self.greatest, other.greatest),
        )


class Summary(NamedTuple):
    quantiles: np.ndarray
    """(quantile, cell)"""
    mean: np.ndarray
    sd: np.ndarray
    error: float
    """Each quantile q lies between the exact ones at q - error and q + error."""


def pilot_batches(size: int) -> list[range]:
    """Batches from all over the draws, since the first of a grid or sorted table are alike."""
    if size <= PILOT_DRAWS:
        return [range(size)]
    length = PILOT_DRAWS // _PILOT_BATCHES
    starts = np.linspace(0, size - length, _PILOT_BATCHES).astype(int).tolist()
    return [range(start, start + length) for start in starts]


def require_room(cells: int, block: int, cores: int) -> None:
    require_memory(
        8 * cells * (3 * PILOT_DRAWS + 3 * block * cores + _EDGES * (4 * cores + 4)),
        f"A summary of {cells:,} output values",
        "Ask for fewer outputs or times.",
    )


def edges_from(pilot: np.ndarray) -> np.ndarray:
    """(cell, edge), from values of shape (draw, cell)."""
    ordered = np.sort(np.ascontiguousarray(pilot.T))
    last = np.maximum(np.count_nonzero(~np.isnan(ordered), axis=1) - 1, 0)
    picks = np.rint(last[:, None] * np.linspace(0, 1, _EDGES)).astype(int)
    edges = np.nan_to_num(np.take_along_axis(ordered, picks, axis=1))
    # A value that many draws share, such as zero, gets a bin to itself.
    repeats = edges[:, :-1] == edges[:, 1:]
    edges[:, :-1] = np.where(repeats, np.nextafter(edges[:, :-1], -np.inf), edges[:, :-1])
    return edges


def tally(values: np.ndarray, edges: np.ndarray) -> Tally:
    """Count `values`, (draw, cell)."""
    ordered = np.array(values.T, order="C")
    ordered.sort()
    count = np.array([np.searchsorted(row, np.inf, "right") for row in ordered])
    at_most = np.array(
        [np.searchsorted(*pair, "right") for pair in zip(ordered, edges, strict=True)]
    )
    least, greatest = ordered[:, 0].copy(), ordered[np.arange(len(ordered)), count - 1]
    ordered -= edges[:, _EDGES // 2, None]
    if count.min() < len(values):
        ordered[np.isnan(ordered)] = 0
    sums = np.stack([ordered.sum(axis=1), np.einsum("cd,cd->c", ordered, ordered)])
    return Tally(count, at_most, sums, least, greatest)


def summary(total: Tally, edges: np.ndarray, levels: np.ndarray) -> Summary:
    quantiles = np.full((len(levels), len(edges)), np.nan)
    error = 0.0
    for cell in np.flatnonzero(total.count):
        count, ends = total.count[cell], (total.least[cell], total.greatest[cell])
        bounds = np.clip(np.r_[ends[0], edges[cell], ends[1]], *ends)
        at_most = np.r_[0, total.at_most[cell], count]
        rank = np.maximum(levels * count, 1e-9)
        top = np.searchsorted(at_most, rank)
        inside, width = at_most[top] - at_most[top - 1], bounds[top] - bounds[top - 1]
        exact = bounds[top - 1] >= np.nextafter(bounds[top], -np.inf)
        beyond = (at_most[top] - rank) / inside
        quantiles[:, cell] = np.where(exact, bounds[top], bounds[top] - width * beyond)
        error = max(error, np.max((np.where(exact, 0, inside) + 1) / count))
    with np.errstate(invalid="ignore", divide="ignore"):
        shift = total.sums[0] / total.count
        variance = (total.sums[1] - total.count * shift**2) / (total.count - 1)
    mean = edges[:, _EDGES // 2] + shift
    return Summary(quantiles, mean, np.sqrt(np.maximum(variance, 0)), float(error))
