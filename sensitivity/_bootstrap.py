"""Means over a design, and their bootstrap replicates, without keeping the outputs.

A replicate gives each base row a random weight of mean and variance 1 (the Bayesian bootstrap).
Its sums then add up over chunks, and all replicates of a chunk are one matrix product.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import Protocol

import numpy as np

from syndemic._toolkit import PathLike, checkpoint, machine, map_tasks, progress_bar

from ._failures import Failures
from ._points import RandomPoints
from ._response import Response

_WEIGHT_STREAM = 2
_NUMBERS_IN_CHUNK = 2**22
_TILE = 120, 8
_ENOUGH_FAILURES = 1000
"""Failed draws are slow, and this many show well enough where they lie."""


class Terms(Protocol):
    """What an estimator averages over base rows."""

    step: int
    """Draws in a base row."""
    count: int
    """Terms for each cell."""

    @property
    def response(self) -> Response: ...

    def __call__(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """From draws `start` to `stop`: the terms, (base row, term, cell), and their statuses."""


@dataclass(frozen=True)
class Sums:
    """What is kept of some base rows. Row 0 has every weight 1, and gives the estimate itself."""

    weights: np.ndarray
    """(1 + resample)"""
    terms: np.ndarray
    """(1 + resample, term, cell)"""
    failures: Failures

    def __add__(self, other: "Sums") -> "Sums":
        failures = self.failures.joined(other.failures)
        return Sums(self.weights + other.weights, self.terms + other.terms, failures)


@dataclass(frozen=True)
class SumChunk:
    """The task that reduces a range of base rows. Their weights do not depend on the cut."""

    terms: Terms
    resamples: int
    seed: int

    def __call__(self, rows: range) -> Sums:
        start, stop = rows.start * self.terms.step, rows.stop * self.terms.step
        with np.errstate(invalid="ignore"):  # Failed draws are reported by their status.
            terms, status = self.terms(start, stop)
            uniform = RandomPoints(self.resamples, self.seed, _WEIGHT_STREAM)(rows.start, rows.stop)
            weights = np.vstack([np.ones(len(rows)), -np.log(uniform)])
            sums = _product(weights, terms.reshape(len(rows), -1)).reshape(-1, *terms.shape[1:])
        failures = Failures.among(self.terms.response.draws, start, status)
        return Sums(weights.sum(axis=1), sums, failures)


def _product(weights: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """In tiles too small for BLAS to share among its threads, which would change the rounding."""
    tiles = np.pad(terms, ((0, 0), (0, -terms.shape[1] % _TILE[1]))).reshape(
        len(terms), -1, _TILE[1]
    )
    bands = (weights[at : at + _TILE[0]] for at in range(0, len(weights), _TILE[0]))
    found = np.vstack([(band @ tiles.swapaxes(0, 1)).swapaxes(0, 1) for band in bands])
    return found.reshape(len(weights), -1)[:, : terms.shape[1]]


def replicated_means(
    terms: Terms, resamples: int, seed: int, method: str, store: PathLike | None = None
) -> np.ndarray:
    """The means of the terms, (term, 1 + resample, cell). Stops if any draw fails."""
    response = terms.response
    draws, settings = response.draws, response.settings
    width = terms.count * response.cells.size
    size = int(np.clip(_NUMBERS_IN_CHUNK // width, 32, 256))
    machine.require_memory(
        8 * width * ((resamples + 1) * (4 * settings.cores + 4) + 3 * size * settings.cores),
        f"{method} of {response.cells.size:,} output values",
        "Ask for fewer outputs, times or resamples.",
    )
    rows, numbers = range(draws.size // terms.step), (width + resamples) / terms.step
    size = settings.task_length(draws.size, numbers, size * terms.step) // terms.step
    with (
        checkpoint(store, lambda: response.identity(method, resamples=resamples)) as kept,
        progress_bar(method, draws.size, settings.progress) as advance,
    ):
        total, done = None, int(kept.state.get("done", 0))
        if done:
            none = Failures(np.zeros((len(draws.names), 0)), np.zeros(0, np.int8), done)
            total = Sums(kept.state["weights"], kept.state["terms"], none)
        advance(done)
        chunks = (rows[start : start + size] for start in rows[done // terms.step :: size])
        for sums in map_tasks(SumChunk(terms, resamples, seed), chunks, settings):
            total = sums if total is None else total + sums
            advance(sums.failures.tried)
            if not total.failures.status.size:
                kept.keep(done=total.failures.tried, weights=total.weights, terms=total.terms)
            elif total.failures.status.size > _ENOUGH_FAILURES:
                break
    assert total is not None
    total.failures.stop(method, response)
    return np.swapaxes(total.terms / total.weights[:, None, None], 0, 1)


def with_intervals(replicated: Mapping[str, np.ndarray], level: float) -> dict[str, np.ndarray]:
    """Each estimate, from (parameter, 1 + resample, cell), with its normal bootstrap interval."""
    z = NormalDist().inv_cdf(0.5 + level / 2)
    found: dict[str, np.ndarray] = {}
    for name, values in replicated.items():
        found |= interval(name, values[:, 0], z * values[:, 1:].std(axis=1, ddof=1))
    return found


def interval(name: str, estimate: np.ndarray, margin: np.ndarray) -> dict[str, np.ndarray]:
    return {name: estimate, f"{name}_low": estimate - margin, f"{name}_high": estimate + margin}
