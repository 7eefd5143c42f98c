"""Tables of parameter values, one row for each draw."""

import abc
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._base.errors import InputError, listed
from .._model.labels import columns_by_label, is_labelled
from .._model.model import Model
from .._model.quantities import find
from .._results.result import Result

FITTED = "fitted"
"""In the `attrs` of a data frame of draws from a fit or a posterior."""


class Draws(abc.ABC):
    """Draws that can be read a batch at a time, so that they need not all exist at once."""

    names: tuple[str, ...]
    size: int

    @abc.abstractmethod
    def columns(self, start: int, stop: int) -> np.ndarray:
        """Draws `start` to `stop` as float64, of shape (name, draw)."""

    @abc.abstractmethod
    def extremes(self) -> tuple[np.ndarray, np.ndarray]:
        """For each name, limits that no draw passes."""


class DrawTable(Draws):
    """Draws held in memory, as an array of shape (name, draw)."""

    def __init__(self, names: Any, values: np.ndarray) -> None:
        self.names = tuple(names)
        self.values = values
        self.size = values.shape[1]

    def columns(self, start: int, stop: int) -> np.ndarray:
        return self.values[:, start:stop]

    def extremes(self) -> tuple[np.ndarray, np.ndarray]:
        # Column by column, so that the second pass finds it in the cache.
        ends = [(column.min(initial=np.inf), column.max(initial=-np.inf)) for column in self.values]
        low, high = np.reshape(ends, (-1, 2)).T
        return low, high


def blank_draws(names: Sequence[str], size: int = 0) -> DrawTable:
    """Where only their names and number matter."""
    return DrawTable(names, np.broadcast_to(0.0, (len(names), size)))


def single_run() -> DrawTable:
    """One draw in which nothing varies."""
    return DrawTable((), np.zeros((0, 1)))


def as_draws(model: Model, draws: Any) -> Draws:
    """A user's `draws=`. The column of an array parameter becomes one for each element.

    A fit or a posterior stands for its default draws.
    """
    if draws is None:
        return single_run()
    if isinstance(draws, Draws):
        return draws
    if isinstance(draws, Result) and hasattr(draws, "draws"):
        draws = draws.draws()
    if not hasattr(draws, "items"):
        raise InputError(
            f"draws must be a mapping or data frame of named columns, not {type(draws).__name__}."
        )
    columns: dict[str, np.ndarray] = {}
    for name, given in draws.items():
        if is_labelled(given) and np.ndim(given) > 1:
            given = given.transpose("draw", ...) if "draw" in getattr(given, "dims", ()) else given
            field = find(model._quantities, name).field
            given = columns_by_label(f"The column {name!r} of draws", given, field)
        for element, column in _elements(model, name, _numbers(name, given)).items():
            if columns.setdefault(element, column) is not column:
                raise InputError(f"draws has two columns for {element!r}. Drop one.")
    lengths = {name: len(column) for name, column in columns.items()}
    if not lengths:
        raise InputError("draws has no columns. Give at least one, or leave draws out.")
    if len(set(lengths.values())) > 1:
        examples = {length: name for name, length in lengths.items()}
        raise InputError(
            "The columns of draws must be equally long, but "
            f"{listed(f'{name!r} has {length:,}' for length, name in examples.items())}."
        )
    return DrawTable(columns, np.stack(list(columns.values())))


def refuse_non_finite(draws: Draws, name: str) -> None:
    """Name the first draw in which `name` is NaN or infinite, if there is one."""
    if isinstance(draws, DrawTable):
        column = draws.values[draws.names.index(name)]
        for row in np.flatnonzero(~np.isfinite(column))[:1]:
            raise InputError(
                f"Draw {row} of {name!r} is {'NaN' if np.isnan(column[row]) else column[row]}. "
                "Every draw must be finite: drop or fill such rows."
            )


def _numbers(name: str, column: Any) -> np.ndarray:
    try:
        if np.asarray(column).dtype.kind not in "biufO":
            raise TypeError
        values = np.asarray(column, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"The column {name!r} of draws must hold only numbers.") from None
    if not values.ndim:
        raise InputError(f"draws gives {name!r} one value, not a column. Move it to parameters.")
    return values


def _elements(model: Model, name: str, column: np.ndarray) -> Mapping[str, np.ndarray]:
    if column.ndim == 1:
        return {name: column}
    part = find(model._quantities, name)
    if column.shape[1:] != part.field.shape:
        raise InputError(
            f"The column {name!r} of draws has shape {column.shape}; "
            f"it needs (draws, {listed(part.field.shape)})."
        )
    return dict(zip(part.elements, column.reshape(len(column), part.field.size).T, strict=True))
