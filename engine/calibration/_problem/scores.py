"""The likelihood at many points, by the chain rule from what a solver gives.

Forward sensitivities give the Fisher information as well as the gradient, which is what a fit
needs. A sampler needs only the gradient, which one reverse pass gives for any number of unknowns.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from ..._base.status import Status
from ..._numerics.shapes import Recorded, Statuses, WithSlopes
from ..._solvers.calls import for_rows
from ..._solvers.solver import Solver
from .observed import Data, Expected, Families, PerObservation, expected, padded

Values = Float[np.ndarray, "point unknown"]


class Score(NamedTuple):
    """Where `status` is not 0, the likelihood is minus infinity and has no slope."""

    log_likelihood: Float[np.ndarray, " point"]
    gradient: Values
    information: Float[np.ndarray, "point unknown unknown"]
    mean: PerObservation
    noise: PerObservation
    residual: PerObservation
    status: Int[np.ndarray, " point"]


class Expectations(NamedTuple):
    """The part of a `Score` that needs no derivative."""

    mean: PerObservation
    noise: PerObservation
    residual: PerObservation
    status: Int[np.ndarray, " point"]


class _Densities(NamedTuple):
    """The pairs are for the mean and for the noise."""

    total: Any
    slopes: tuple[PerObservation, PerObservation]
    weights: tuple[PerObservation, PerObservation]
    residual: PerObservation


@np.errstate(all="ignore")
def score(data: Data, values: Values, solution: WithSlopes, status: Statuses) -> Score:
    at, known = data.observed, expected(data, values, solution[:, 0])
    densities = _densities_at(data, known)
    slopes = padded(data, solution[:, 1:], 0.0)
    change = slopes[..., at.end, at.column] - slopes[..., at.begin, at.column]
    change -= known.output[:, None] * slopes[..., at.middle, at.population]
    of_mean, of_noise = _direct_slopes(data, values, known)
    of_mean[:, data.solved_for] += change * known.by_change[:, None]
    gradient = _gradient(densities, of_mean, of_noise)
    information = (of_mean * densities.weights[0][:, None]) @ of_mean.swapaxes(1, 2)
    if of_noise.any():
        information += (of_noise * densities.weights[1][:, None]) @ of_noise.T
    status = _with_undefined(status, densities.total + gradient.sum(1) + information.sum((1, 2)))
    total, failed = np.where(status == 0, densities.total, -np.inf), status != 0
    gradient[failed], information[failed] = 0.0, 0.0
    return Score(total, gradient, information, known.mean, known.noise, densities.residual, status)


@np.errstate(all="ignore")
def with_gradient(solver: Solver, data: Data, values: Values) -> tuple[np.ndarray, Values]:
    """The log-likelihood and its gradient, as in a `Score`."""
    table, status, pull = solver.linearise(values.T[data.solved_for])
    at, known = data.observed, expected(data, values, table)
    densities = _densities_at(data, known)
    by_change = np.where(status[:, None] == 0, densities.slopes[0] * known.by_change, 0.0)
    seeds: Recorded = np.zeros(np.add(table.shape, (0, len(data.delays) + 1, 1)))
    for rows, columns, factor in (
        (at.end, at.column, 1.0),
        (at.begin, at.column, -1.0),
        (at.middle, at.population, -known.output),
    ):
        np.add.at(seeds, (np.arange(len(values))[:, None], rows, columns), factor * by_change)
    gradient = _gradient(densities, *_direct_slopes(data, values, known))
    own, delayed = seeds[:, : table.shape[1], :-1], seeds[:, table.shape[1] : -1, :-1]
    gradient[:, data.solved_for] += pull(own + data.delays.T @ delayed if delayed.size else own)
    is_solved = _with_undefined(status, densities.total + gradient.sum(1)) == 0
    return np.where(is_solved, densities.total, -np.inf), np.where(is_solved[:, None], gradient, 0)


@np.errstate(all="ignore")
def without_slopes(
    solver: Solver, data: Data, values: Values
) -> tuple[np.ndarray, np.ndarray, Statuses]:
    """The log-likelihood apart from any targets, the excess over those, and the status."""
    (table, status), (static, shared) = solver.outputs(values.T[data.solved_for]), data.apart()
    total, excess = for_rows(_with_excess, (static,), shared, values, table)
    status = _with_undefined(status, total + excess)
    return np.where(status == 0, total, -np.inf), np.where(status == 0, excess, 0.0), status


@np.errstate(all="ignore")
def expectations(solver: Solver, data: Data, values: Values) -> Expectations:
    table, status = solver.outputs(values.T[data.solved_for])
    known = expected(data, values, table)
    residual = for_rows(_residuals, (data.families,), data.observed.values, known.mean, known.noise)
    return Expectations(
        known.mean, known.noise, residual, _with_undefined(status, known.mean.sum(1))
    )


def _with_excess(static: Any, shared: Any, values: jax.Array, table: jax.Array) -> Any:
    data = Data.joined(static, shared)
    mean, noise, *_ = expected(data, values, table)
    return tuple(
        map(jnp.sum, data.families.apply("_with_excess", data.observed.values, mean, noise))
    )


def _residuals(families: Families, y: Any, mean: jax.Array, noise: jax.Array) -> jax.Array:
    return families.apply("_residual", y, mean, noise)


def _densities_at(data: Data, known: Expected) -> _Densities:
    return for_rows(_densities, (data.families,), data.observed.values, known.mean, known.noise)


def _densities(families: Families, y: Any, mean: jax.Array, noise: jax.Array) -> _Densities:
    def total(mean: jax.Array, noise: jax.Array) -> jax.Array:
        return jnp.sum(families.apply("_log_density", y, mean, noise))

    return _Densities(
        *jax.value_and_grad(total, (0, 1))(mean, noise),
        families.apply("_information", mean, noise),
        families.apply("_residual", y, mean, noise),
    )


def _direct_slopes(data: Data, values: Values, known: Expected) -> tuple[np.ndarray, np.ndarray]:
    """Of the means, (point, unknown, observation), and the noises, with the solution held still."""
    at, unknowns = data.observed, np.arange(values.shape[1])[:, None]
    shares = (at.reporting == unknowns) * (1 - at.blend) + (
        at.next_reporting == unknowns
    ) * at.blend
    factors = (
        shares * known.weekday[..., None, :]
        + (at.weekday == unknowns) * known.reporting[..., None, :]
    )
    by_factors = np.where(factors != 0, factors * (at.scale * known.output)[:, None], 0.0)
    return by_factors + (at.offset == unknowns), (at.noise == unknowns).astype(float)


def _gradient(densities: _Densities, of_mean: np.ndarray, of_noise: np.ndarray) -> Values:
    by_mean, by_noise = densities.slopes
    by_noise = np.where(of_noise.any(axis=0), by_noise, 0.0)
    return (of_mean @ by_mean[..., None])[..., 0] + by_noise @ of_noise.T


def _with_undefined(status: Statuses, sums: np.ndarray) -> Statuses:
    return np.where((status == 0) & ~np.isfinite(sums), Status.UNDEFINED_OUTPUT, status)
