"""What a method studies: outputs as a function of draws, whatever computes them."""

import abc
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from syndemic import InputError, Status
from syndemic._toolkit import CHUNK, Draws, Options, Settings, machine, map_tasks, progress_bar

from ._arrays import Names
from ._cells import Cells
from ._design import Sample
from ._ranges import Ranges

_PILOT_DRAWS = 128

_NOISE_MARGIN = 10
"""At this many times the noise, noise makes up 1% of an output's variance."""


class Values(NamedTuple):
    """A batch of draws. What failed is NaN, and has a non-zero status."""

    values: np.ndarray
    """(draw, cell); with derivatives (draw, 1 + parameter, cell), the values coming first."""
    status: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> "Values":
        """Values that come with no status of their own."""
        finite = np.isfinite(values).reshape(len(values), -1).all(axis=1)
        return cls(values, np.where(finite, 0, Status.UNDEFINED_OUTPUT).astype(np.int8))


class Query(NamedTuple):
    """What a method asks of its subject, as the user gave it."""

    outputs: Names
    times: Any
    parameters: Mapping[str, Any] | None
    options: Options


class Response(abc.ABC):
    """Checked when it is made; then gives any batch of its `draws`, from any thread."""

    draws: Draws
    cells: Cells
    settings: Settings
    attrs: dict[str, Any]
    """How the outputs are made."""
    centre: np.ndarray
    """Roughly the mean of each cell, from a few pilot draws."""
    noise: np.ndarray
    """The error of each cell from rounding and from the solver."""

    @abc.abstractmethod
    def batch(self, start: int, stop: int) -> Values:
        """The outputs of the draws `start` to `stop`."""

    @property
    def notes(self) -> list[str]:
        """The caveats of the outputs made so far."""
        return list(self.attrs["notes"].splitlines())

    def causes(self, varied: np.ndarray) -> Mapping[str, str]:
        """Why the draws `varied`, (name, draw), fail, by the names of their statuses."""
        return {}

    def identity(self, analysis: str, **others: Any) -> dict[str, Any]:
        """What a store must have been made with, to be resumed."""
        raise InputError("store= needs a model, since only a model can be checked for changes.")

    def everything(self, copies: int = 2) -> Values:
        """The outputs of all draws, if there is memory for that many `copies` of them."""
        size = self.draws.size
        machine.require_memory(
            8 * copies * size * (self.cells.size + len(self.draws.names)),
            f"The analysis of {size:,} draws",
            "Ask for fewer outputs, times or draws.",
        )
        whole = Values(np.empty((size, self.cells.size)), np.empty(size, np.int8))
        chunk = self.settings.task_length(size, self.cells.size + len(self.draws.names), CHUNK)
        starts = range(0, size, chunk)
        parts = map_tasks(lambda at: self.batch(at, min(at + chunk, size)), starts, self.settings)
        with progress_bar("Solving", size, self.settings.progress) as advance:
            for at, part in zip(starts, parts, strict=True):
                whole.values[at : at + chunk], whole.status[at : at + chunk] = part
                advance(len(part.status))
        return whole

    def is_noise(self, size: np.ndarray) -> np.ndarray:
        """For each cell, whether a difference of this size says nothing about the parameters."""
        return ~(size > _NOISE_MARGIN * self.noise)

    def _calibrate(self, pilot: np.ndarray, error: Any = 0.0, precision: Any = float) -> None:
        self.centre = finite_mean(pilot)
        self.noise = error + 8 * np.finfo(precision).eps * finite_mean(np.abs(pilot))


class Differentiable(Response):
    @abc.abstractmethod
    def derivatives(self, varied: np.ndarray) -> Values:
        """The outputs and their derivatives at `varied`, of shape (name, draw)."""

    def values(self, varied: np.ndarray) -> np.ndarray:
        return self.derivatives(varied).values[:, 0]


def pilot_draws(draws: Draws, ranges: Ranges | None) -> np.ndarray:
    """A few typical draws, (name, draw). A design's own first rows may be nearly alike."""
    if ranges is not None:
        return Sample(ranges, _PILOT_DRAWS, "lhs", seed=0).columns(0, _PILOT_DRAWS)
    return draws.columns(0, min(draws.size, _PILOT_DRAWS))


def finite_mean(values: np.ndarray) -> np.ndarray:
    """The mean of each column's finite values; 0 if it has none."""
    finite = np.isfinite(values)
    return np.sum(values, axis=0, where=finite) / np.maximum(finite.sum(axis=0), 1)
