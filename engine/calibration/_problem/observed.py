"""The observations, and what one solution of the model expects of each."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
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
    reporting: Places
    offset: Places


class Data(NamedTuple):
    families: Families
    observed: Observed
    constants: Float[Any, " constant"]
    solved_for: Int[Any, " name"]
    """The unknowns that the solver varies: the model's own, and then any time shift."""


class Expected(NamedTuple):
    mean: PerObservation
    noise: PerObservation
    output: PerObservation
    """The model's own value, divided by any population."""
    by_change: PerObservation
    """The derivative of the mean by that value before it was divided."""


def expected(
    data: Data, values: Float[Any, "*point unknown"], table: Float[Any, "*point time recorded"]
) -> Expected:
    """In NumPy or in JAX."""
    xp, at, points = namespace(values, table), data.observed, values.shape[:-1]
    constants = data.constants + xp.zeros((*points, 1))
    known = xp.concatenate([values, constants], axis=-1)
    table = xp.concatenate([table, xp.zeros((*points, 1, table.shape[-1]))], axis=-2)
    table = xp.concatenate([table, xp.ones((*table.shape[:-1], 1))], axis=-1)
    people, scale = table[..., at.middle, at.population], at.scale * known[..., at.reporting]
    output = (table[..., at.end, at.column] - table[..., at.begin, at.column]) / people
    return Expected(
        scale * output + known[..., at.offset], known[..., at.noise], output, scale / people
    )
