"""Parameters that change over time."""

import abc
import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from .._base.checks import finite_array, finite_number, increasing_times
from .._base.clock import as_date, dates_in, is_date, worded
from .._base.errors import InputError
from .labels import is_labelled, rows_of
from .tables import over_time
from .ties import is_of_time


@dataclass(frozen=True, eq=False, repr=False)
class Schedule(abc.ABC):
    """Levels at times. Each is a number, a parameter's name or `lambda p: ...`."""

    times: Any
    levels: Any = None
    _is_continuous: ClassVar[bool] = False

    def __post_init__(self) -> None:
        kind = type(self).__name__
        if self.levels is None:
            vars(self).update(zip(("times", "levels"), over_time(kind, self.times), strict=True))
        if hasattr(self.times, "dtype") and (dates := dates_in(kind, self.times)) is not None:
            vars(self).update(times=dates)
        for name, check in (("times", finite_number), ("levels", finite_array)):
            given = getattr(self, name)
            if isinstance(given, str) or not hasattr(given, "__iter__") or not len(given):
                raise InputError(f"{kind}'s {name} must be a list with at least one entry.")
            if isinstance(given, Mapping):
                raise InputError(f"{kind}'s {name} must be a list, with an entry for each time.")
            # A labelled level is matched to its parameter's axes once that is known.
            is_table = name == "levels" and is_labelled(given) and getattr(given, "ndim", 0) > 1
            entries = (
                copy.copy(e)
                if name == "levels" and is_labelled(e)
                else as_date(f"{kind}'s times", e)
                if name == "times" and is_date(e)
                else e
                if is_symbolic(e)
                else check(f"{kind}'s {name}", e)
                for e in (rows_of(given) if is_table else given)
            )
            object.__setattr__(self, name, tuple(entries))
        if known := [time for time in self.times if isinstance(time, float)]:
            increasing_times(f"{kind}'s times", known)
        self._check_lengths()

    def _resolved(self, times: Sequence[Any], levels: Sequence[Any]) -> "Schedule":
        """With numbers in place of its dates and labels."""
        resolved = type(self)(times, levels)
        vars(resolved).update(_original=self._as_given)
        return resolved

    @property
    def _as_given(self) -> "Schedule":
        return vars(self).get("_original", self)

    @abc.abstractmethod
    def _check_lengths(self) -> None: ...

    @property
    @abc.abstractmethod
    def _starts_from_own_value(self) -> bool: ...

    @staticmethod
    @abc.abstractmethod
    def _at(t: Any, times: jax.Array, levels: jax.Array) -> jax.Array: ...

    def _refuse(self, need: str) -> InputError:
        return InputError(
            f"{type(self).__name__} needs {need}, but has {len(self.times)} times and "
            f"{len(self.levels)} levels."
        )

    def __repr__(self) -> str:
        def shown(entries: Sequence[Any]) -> str:
            words = [describe_value(entry) for entry in entries]
            return ", ".join(words if len(words) <= 6 else [*words[:3], "...", words[-1]])

        return f"{type(self).__name__}([{shown(self.times)}], [{shown(self.levels)}])"


class Steps(Schedule):
    """A parameter that jumps to a new level at each of `times`.

    With one more level than times, the first level holds before the first time. With equally
    many, the parameter keeps its own value, or follows its own schedule, until then:
    `Steps([10], [0.5])`. A time or a level may be a number, a parameter's name (a new name makes a
    new parameter) or `lambda p: ...`. In place of both, give one mapping or table over time.

    Examples:
        >>> model = sy.models.sir().replace(parameters={"beta": sy.Steps([10], [0.25])})
        >>> sy.simulate(model, [5, 15, 25], outputs="beta")["beta"].values.tolist()
        [0.5, 0.25, 0.25]
    """

    def _check_lengths(self) -> None:
        if len(self.levels) - len(self.times) not in (0, 1):
            raise self._refuse("a level for each time, or one more")

    @property
    def _starts_from_own_value(self) -> bool:
        return len(self.levels) == len(self.times)

    @staticmethod
    def _at(t: Any, times: jax.Array, levels: jax.Array) -> jax.Array:
        return _row(levels, jnp.sum(t >= times))


class Interpolated(Schedule):
    """A parameter that follows straight lines through `levels` at `times`, flat beyond the ends.

    A time or a level may be a number, a parameter's name or `lambda p: ...`. In place of both, give
    one mapping or table over time, such as death rates by year and age.

    Examples:
        >>> model = sy.models.sir().replace(parameters={"beta": sy.Interpolated([10, 20], [1, 2])})
        >>> sy.simulate(model, [5, 15, 25], outputs="beta")["beta"].values.tolist()
        [1.0, 1.5, 2.0]
    """

    _is_continuous = True

    def _check_lengths(self) -> None:
        if len(self.times) < 2 or len(self.levels) != len(self.times):
            raise self._refuse("a level for each of two or more times")

    @property
    def _starts_from_own_value(self) -> bool:
        return len(self.levels) < len(self.times)

    @staticmethod
    def _at(t: Any, times: jax.Array, levels: jax.Array) -> jax.Array:
        left = jnp.sum(t >= times[1:-1]) if len(times) > 2 else 0
        (start, end), (first, last) = _two_rows(times, left), _two_rows(levels, left)
        width = end - start
        along = (t - start) / jnp.where(width > 0, width, 1.0)
        # Not `clip`, which halves the derivative where a step starts exactly on a corner.
        along = jnp.where(t >= end, 1.0, jnp.where(along < 0, 0.0, along))
        return (1 - along) * first + along * last


class Ramp(Interpolated):
    """A parameter that moves in a straight line between two times.

    `Ramp([2005, 2015], [0, 0.8])` gives both levels; `Ramp([2005, 2015], [0.8])` starts from where
    the parameter stands in 2005. Each entry may be a number, a parameter's name or `lambda p: ...`.

    Examples:
        >>> model = sy.models.sir().replace(parameters={"beta": sy.Ramp([10, 20], [0.25])})
        >>> sy.simulate(model, [5, 15, 25], outputs="beta")["beta"].values.tolist()
        [0.5, 0.375, 0.25]
    """

    def _check_lengths(self) -> None:
        if len(self.times) != 2 or len(self.levels) > 2:
            raise self._refuse("two times, and one or two levels")


class LinesFrom(Interpolated):
    """As `Interpolated`, but the parameter is left as it is until the first time."""

    _is_continuous = False

    @property
    def _starts_from_own_value(self) -> bool:
        return True

    @staticmethod
    def _at(t: Any, times: jax.Array, levels: jax.Array) -> jax.Array:
        return jnp.where(t >= times[0], Interpolated._at(t, times, levels[1:]), levels[0])


def _row(table: jax.Array, at: Any) -> jax.Array:
    """`table[at]`, without the steps that would allow for a negative index."""
    return jax.lax.dynamic_index_in_dim(table, at, keepdims=False, allow_negative_indices=False)


def _two_rows(table: jax.Array, at: Any) -> tuple[jax.Array, ...]:
    if len(table) > 2:
        table = jax.lax.dynamic_slice_in_dim(table, at, 2, allow_negative_indices=False)
    return table[0], table[1]


def is_symbolic(entry: Any) -> bool:
    return isinstance(entry, str) or callable(entry)


def describe_value(value: Any) -> str:
    """A number, array, name, tie or schedule, in a few characters."""
    if is_date(value):
        return worded(as_date("A time", value))
    if isinstance(value, str | Schedule):
        return repr(value)
    if callable(value):
        return "a function of time" if is_of_time(value) else "tied"
    if is_labelled(value):
        return "by label"
    shape = np.shape(value)
    if len(shape) == 1 and shape[0] <= 6:
        return f"[{', '.join(map(describe_value, value))}]"
    return f"array {'x'.join(map(str, shape))}" if shape else f"{float(value):.6g}"
