"""The observations, and what one solution of the model expects of each."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from ..._numerics.arrays import namespace
from .likelihoods import Likelihood

PerObservation = Float[Any, "*point observation"]
Places = Int[Any, " observation"]

NOTHING = -1
"""As a row of the solution, all zeros; as a column, all ones."""


@jax.tree_util.register_static
@dataclass(frozen=True)
class Families:
    """The likelihood of each series, and its number of observations."""

    each: tuple[tuple[type[Likelihood], int], ...]

    def apply(self, method: str, *columns: PerObservation) -> Any:
        """A likelihood's method on its own part of each column, joined up again."""
        pieces, start = [], 0
        for family, size in self.each:
            pieces.append(getattr(family, method)(*(c[start : start + size] for c in columns)))
            start += size
        return jax.tree.map(lambda *parts: jnp.concatenate(parts), *pieces)


class Observed(NamedTuple):
    """The observations of every series, end to end, and where each finds its counterpart."""

    values: PerObservation
    scale: PerObservation
    # Rows and columns of the solution.
    end: Places
    begin: Places
    middle: Places
    column: Places
    population: Places
    # Positions among the fitted values, followed by `Data.constants`.
    noise: Places
    offset: Places
    weekday: Places
    reporting: Places
    next_reporting: Places
    blend: PerObservation
    """How far the share reported lies from the first of those two to the next."""


class Data(NamedTuple):
    families: Families
    observed: Observed
    constants: Float[Any, " constant"]
    solved_for: Int[Any, " name"]
    """The unknowns that the solver varies: the model's own, and then any time shift."""
    delays: Float[Any, "row time"]
    """The weights that give further rows of the solution, as they would be reported."""

    def apart(self) -> tuple[Any, Any]:
        """Positions, to go into compiled code; and numbers, so that new data compile nothing."""
        places = tuple(tuple(a.tolist()) if a.dtype.kind == "i" else None for a in self.observed)
        numbers = [a for a, fixed in zip(self.observed, places, strict=True) if fixed is None]
        static = self.families, places, tuple(self.solved_for.tolist())
        return static, (numbers, self.constants, self.delays)

    @classmethod
    def joined(cls, static: Any, shared: Any) -> "Data":
        (families, places, solved_for), numbers = static, iter(shared[0])
        observed = Observed(*(next(numbers) if own is None else np.array(own) for own in places))
        return cls(families, observed, shared[1], np.array(solved_for, int), shared[2])


class Expected(NamedTuple):
    mean: PerObservation
    noise: PerObservation
    output: PerObservation
    """The model's own value, divided by any population."""
    by_change: PerObservation
    """The derivative of the mean by that value before it was divided."""
    reporting: PerObservation
    weekday: PerObservation


def expected(
    data: Data, values: Float[Any, "*point unknown"], table: Float[Any, "*point time recorded"]
) -> Expected:
    """In NumPy or in JAX."""
    xp, at, points = namespace(values, table), data.observed, values.shape[:-1]
    known = xp.concatenate([values, data.constants + xp.zeros((*points, 1))], axis=-1)

    def read(places: Places) -> PerObservation:
        """What is not fitted is left without the axis of points, where that can be told."""
        is_fixed = isinstance(places, np.ndarray) and places.min() >= values.shape[-1]
        return data.constants[places - values.shape[-1]] if is_fixed else known[..., places]

    table = padded(data, table, 1.0)
    reporting, weekday = read(at.reporting), read(at.weekday)
    reporting = reporting + at.blend * (read(at.next_reporting) - reporting)
    people, scale = table[..., at.middle, at.population], at.scale * reporting * weekday
    output = (table[..., at.end, at.column] - table[..., at.begin, at.column]) / people
    noise = xp.broadcast_to(read(at.noise), output.shape)
    return Expected(
        scale * output + read(at.offset), noise, output, scale / people, reporting, weekday
    )


def total(data: Data, values: jax.Array, table: Float[Any, "time recorded"]) -> jax.Array:
    """The log-likelihood, for JAX to trace."""
    mean, noise, *_ = expected(data, values, table)
    return jnp.sum(data.families.apply("_log_density", data.observed.values, mean, noise))


def where_possible(
    status: Any, value: jax.Array, gradient: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """What cannot be solved has a log-likelihood of minus infinity, and no slope."""
    is_possible = (status == 0) & jnp.isfinite(value + jnp.sum(gradient))
    return jnp.where(is_possible, value, -jnp.inf), jnp.where(is_possible, gradient, 0.0)


def padded(data: Data, table: Float[Any, "*point time recorded"], last_column: float) -> Any:
    """With the delayed rows, and then the row and the column for `NOTHING`."""
    xp, (*points, _, width) = namespace(table), table.shape
    delayed = [data.delays @ table] if len(data.delays) else []
    table = xp.concatenate([table, *delayed, xp.zeros((*points, 1, width))], axis=-2)
    return xp.concatenate([table, xp.full((*table.shape[:-1], 1), last_column)], axis=-1)
