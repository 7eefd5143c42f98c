"""Saying how many draws failed, why, and where among the parameters."""

from typing import NamedTuple

import numpy as np

from syndemic import SolveError, Status
from syndemic._toolkit import Draws, count_statuses, describe_failures, listed

from ._response import Response

_COMPARED_DRAWS = 2**16


class Failures(NamedTuple):
    draws: np.ndarray
    """The parameters of the draws that failed, (name, draw)."""
    status: np.ndarray
    tried: int

    @classmethod
    def among(cls, draws: Draws, start: int, status: np.ndarray) -> "Failures":
        """The failures in the batch of `draws` that begins at `start`."""
        failed = np.flatnonzero(status)
        stop = start + (len(status) if failed.size else 0)
        return cls(draws.columns(start, stop)[:, failed], status[failed], len(status))

    def joined(self, other: "Failures") -> "Failures":
        draws, status = np.hstack([self.draws, other.draws]), np.r_[self.status, other.status]
        return Failures(draws, status, self.tried + other.tried)

    def describe(self, response: Response) -> str:
        counts = count_statuses(self.status)
        counts[Status.OK] = self.tried - len(self.status)
        causes = response.causes(self.draws[:, np.unique(self.status, return_index=True)[1]])
        return f"{describe_failures(counts, causes)} {self._where(response.draws)}"

    def stop(self, method: str, response: Response) -> None:
        """Raise if any draw failed, because these methods need every one."""
        if not self.status.size:
            return
        planned = response.draws.size
        early = f" early, of {planned:,} draws planned" if self.tried < planned else ""
        remedy = "Leaving them out would bias the indices: narrow the ranges"
        if Status.NO_RESIDENT in self.status:
            remedy = (
                "An invasion number does not exist where there is no resident: keep the ranges "
                "where the other pathogen's R0 is above 1"
            )
        raise SolveError(
            f"{method} stopped{early}. {self.describe(response)} {remedy}, or use PRCC, which can "
            "work on the draws that remain."
        )

    def _where(self, among: Draws) -> str:
        """The parameters whose failed values differ most from all their values."""
        first = [f"{n} = {v:.4g}" for n, v in zip(among.names, self.draws[:, 0], strict=True)]
        everyone = np.sort(among.columns(0, min(among.size, _COMPARED_DRAWS)))
        gaps = np.array([_gap(*pair) for pair in zip(np.sort(self.draws), everyone, strict=True)])
        order = np.argsort(-gaps, kind="stable")
        spans = [
            f"{among.names[at]} is {self.draws[at].min():.4g} to {self.draws[at].max():.4g} "
            f"(of {everyone[at, 0]:.4g} to {everyone[at, -1]:.4g})"
            for at in order[:3]
            if gaps[at] >= gaps.max() / 2
        ]
        return (
            f"They lie where {' and '.join(spans)}. "
            f"The first has {listed(first[at] for at in order)}."
        )


def every_value(response: Response, method: str) -> np.ndarray:
    """The outputs of all draws, (draw, cell), none of which may fail."""
    values, status = response.everything()
    Failures.among(response.draws, 0, status).stop(method, response)
    return values


def _gap(some: np.ndarray, everyone: np.ndarray) -> float:
    """The largest distance between the distribution functions of two sorted samples."""
    below = [
        np.searchsorted(sample, everyone, "right") / len(sample) for sample in (some, everyone)
    ]
    return float(np.max(np.abs(below[0] - below[1])))
