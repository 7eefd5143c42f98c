"""Chains of the No-U-Turn sampler: their space, their warm-up, and what solves for them."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.compilation import compiled
from ..._base.distributions import Distribution
from ..._base.errors import SolveError
from ..._base.parallel import map_tasks, stop_if_abandoned
from ..._base.progress import count_iteration, progress_bar
from ..._solvers.calls import for_rows, repeatedly
from .._problem.gradients import gradients
from .._problem.objective import Objective
from .._problem.unknowns import log_prior
from .._results.laplace import Laplace
from .no_u_turn import UNIFORMS, Chain, Goal, Transition, leapfrog

Priors = tuple[Distribution, ...]

_CANDIDATES_A_CHAIN = 8
_CHAINS_SIDE_BY_SIDE = 8
_LEAPFROGS_AT_ONCE = 32
_LONGEST_STRETCH = 500
"""In transitions, between reports of progress."""


class Space(NamedTuple):
    """An unbounded space in which the posterior is roughly a standard normal.

    A position `w` gives `centre + root @ w`, which is squeezed between `low` and `high` to give
    the `z` of `Coordinates`.
    """

    centre: Any
    root: Any
    low: Any
    high: Any
    width: Any
    logged: Any

    @classmethod
    def around(cls, laplace: Laplace) -> "Space":
        low, high = laplace.coordinates.box
        # Not the optimum itself, which may sit on a bound: infinitely far away in this space.
        z = laplace.coordinates.to_z(laplace.sample(1000, np.random.default_rng(0)))
        above, below = np.maximum(z - low, 1e-15), np.maximum(high - z, 1e-15)
        with np.errstate(all="ignore"):
            free = np.select(
                [np.isfinite(high - low), np.isfinite(low), np.isfinite(high)],
                [np.log(above / below), _inverse_softplus(above), -_inverse_softplus(below)],
                z,
            )
        root = np.linalg.qr((free - free.mean(axis=0)) / np.sqrt(len(free))).R.T
        scale = laplace.coordinates
        return cls(free.mean(axis=0), root, low, high, scale.width, scale.logged)

    def squeeze(self, free: jax.Array) -> jax.Array:
        has_low, has_high = jnp.isfinite(self.low), jnp.isfinite(self.high)
        low, high = jnp.where(has_low, self.low, 0.0), jnp.where(has_high, self.high, 0.0)
        between = low + (high - low) * jax.nn.sigmoid(free)
        z = jnp.select(
            [has_low & has_high, has_low, has_high],
            [between, low + jax.nn.softplus(free), high - jax.nn.softplus(-free)],
            free,
        )
        scaled = z * self.width
        return jnp.where(self.logged, jnp.exp(jnp.where(self.logged, scaled, 0.0)), scaled)

    def values(self, position: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The fitted values, and the log of the Jacobian, up to a constant."""
        free = self.centre + self.root @ position
        values, slopes = jax.jvp(self.squeeze, (free,), (jnp.ones_like(free),))
        return values, jnp.sum(jnp.log(slopes))


class Stretch(NamedTuple):
    """What the chains share until they next meet."""

    priors: Priors
    objective: Objective
    by_kernel: bool
    space: Space
    goal: Goal


def run(
    priors: Priors,
    objective: Objective,
    space: Space,
    sizes: tuple[int, int, int],
    acceptance: float,
    by_kernel: bool,
    random: np.random.Generator,
) -> dict[str, np.ndarray]:
    """The `samples` and the facts of each `Transition` after warm-up, over (chain, draw)."""
    (chains, warmup, n), settings = sizes, objective.solver.settings
    positions = _first_positions(objective, space, chains, random)
    log_steps, size = np.full(chains, math.log(0.5)), _CHAINS_SIDE_BY_SIDE if by_kernel else 1
    if chains <= size:
        settings = dataclasses.replace(settings, threads=1)
    lengths = [min(_LONGEST_STRETCH, n - done) for done in range(0, n, _LONGEST_STRETCH)]
    windows, kept = list(_windows(warmup)), []
    with progress_bar("Sampling", warmup + n, settings.progress) as done:
        for at, length in enumerate([*windows, *lengths]):
            goal = Goal(float(length), acceptance if at < len(windows) else 0.0)
            starts = list(zip(positions, log_steps, random.spawn(chains), strict=True))
            groups = [starts[first : first + size] for first in range(0, chains, size)]
            advance = functools.partial(
                _advance, Stretch(priors, objective, by_kernel, space, goal)
            )
            found = zip(*map_tasks(advance, groups, settings), strict=True)
            records, log_steps = map(np.concatenate, found)
            path = records[..., len(Transition._fields) - 1 :]
            positions = path[:, -1]
            if at >= len(windows):
                kept.append(records)
            elif 0 < at < len(windows) - 1:
                root = _root_of_spread(path)
                space = space._replace(root=space.root @ root)
                positions = np.linalg.solve(root, positions.T).T
            done(length)
    records = np.concatenate(kept, axis=1)
    facts = dict(zip(Transition._fields[1:-1], np.moveaxis(records, -1, 0)[1:], strict=False))
    facts |= {"diverging": facts["diverging"] > 0, "n_steps": facts["n_steps"].astype(int)}
    path = records[..., len(Transition._fields) - 1 :]
    samples = for_rows(_values_at, (), space, path.reshape(chains * n, -1))
    return facts | {"samples": samples.reshape(path.shape)}


def _windows(warmup: int) -> Iterator[int]:
    """The step is tuned afresh in each; and the metric after each but the first and the last.

    Stan has more, but it does not start from a Laplace approximation.
    """
    first, last = int(0.1 * warmup), max(int(0.25 * warmup), 10)
    middle = warmup - first - last
    yield from (first, middle // 3, middle - middle // 3, last) if warmup >= 100 else (warmup,)


def _root_of_spread(paths: np.ndarray) -> np.ndarray:
    """Within the chains. Few draws are shrunk towards the metric that they were made with."""
    offsets = (paths - paths.mean(axis=1, keepdims=True)).reshape(-1, paths.shape[-1])
    (count, size), squares = offsets.shape, offsets.T @ offsets
    typical = np.maximum(np.diag(squares) / count, 1e-6)
    return np.linalg.cholesky((squares + 3 * size * np.diag(typical)) / (count + 3 * size))


def _first_positions(
    objective: Objective, space: Space, chains: int, random: np.random.Generator
) -> np.ndarray:
    """From the likelier half of some scattered points, so that no chain starts far off a ridge."""
    positions = 1.5 * random.standard_normal((_CANDIDATES_A_CHAIN * chains, len(space.centre)))
    found = objective.evaluate(for_rows(_values_at, (), space, positions))
    usable = (found.status == 0) & (found.log_likelihood >= np.median(found.log_likelihood))
    if usable.sum() < chains:
        raise SolveError("The model can hardly be solved near the best fit. Narrow the priors.")
    return positions[usable][:chains]


def _advance(stretch: Stretch, starts: list[Any]) -> tuple[np.ndarray, np.ndarray]:
    """Some chains' transitions, as (chain, transition, fact), and the logs of their tuned steps."""
    positions, _, generators = zip(*starts, strict=True)
    first = [Chain.at(position, log_step) for position, log_step, _ in starts]
    chains = np.array([np.concatenate(jax.tree.leaves(chain), axis=None) for chain in first])
    values = for_rows(_values_at, (), stretch.space, np.array(positions))
    leaps = (_by_kernel if stretch.by_kernel else _by_xla)(stretch, chains, values)
    blocks, made, size = [], np.zeros(len(chains)), values.shape[1]
    while made.min() < stretch.goal.transitions:
        stop_if_abandoned()
        count_iteration()
        # Each chain has its own numbers, so that it does not matter which share a process.
        noise = np.empty((_LEAPFROGS_AT_ONCE, len(chains), size + UNIFORMS))
        for at, random in enumerate(generators):
            noise[:, at, :size] = random.standard_normal((len(noise), size))
            noise[:, at, size:] = random.random((len(noise), UNIFORMS))
        chains, values, block = leaps(chains, values, noise)
        blocks.append(block)
        made += block[..., 0].sum(axis=0)
    records = np.array([own[own[:, 0] > 0] for own in np.concatenate(blocks).swapaxes(0, 1)])
    return records, np.array([_unflattened(chain, size).tuning.averaged for chain in chains])


def _by_kernel(stretch: Stretch, chains: np.ndarray, values: np.ndarray) -> Callable[..., Any]:
    solve = gradients(stretch.objective.solver, stretch.objective.data, values)
    like = chains, values[:, 0], values, np.empty((len(values), values.shape[1] + UNIFORMS))
    leap = repeatedly(_leap, (stretch.priors,), (stretch.space, stretch.goal), *like)

    @np.errstate(all="ignore")
    def leaps(chains: np.ndarray, values: np.ndarray, noises: np.ndarray) -> Any:
        records = []
        for noise in noises:
            chains, values, record = leap(chains, *solve(values), noise)
            records.append(record.copy())
        return chains, values, np.array(records)

    return leaps


def _by_xla(stretch: Stretch, *_: np.ndarray) -> Callable[..., Any]:
    priors, objective, _, *shared = stretch  # type: ignore[assignment]
    given = priors, objective.solver.task, objective.data, shared
    return lambda *arrays: jax.device_get(_leaps_in_xla(*given, *arrays))


@compiled("priors")
def _leaps_in_xla(
    priors: Priors, task: Any, data: Any, shared: Any, chains: Any, values: Any, noises: Any
) -> Any:
    """Of one chain."""
    from .._problem.log_likelihood import value_and_gradient

    def leap(state: Any, noise: jax.Array) -> Any:
        likelihood, slope = value_and_gradient(task, data, state[1])
        *state, record = _leap(priors, shared, state[0], likelihood, slope, noise[0])
        return state, record[None]

    (chain, value), records = jax.lax.scan(leap, [chains[0], values[0]], noises)
    return chain[None], value[None], records


def _leap(priors: Priors, shared: Any, flat: Any, likelihood: Any, slope: Any, noise: Any) -> Any:
    """From a flat `Chain` and the log-likelihood at its tip: the next, its values, and a record."""
    (space, goal), chain = shared, _unflattened(flat, len(slope))

    def linearised(position: jax.Array) -> tuple[jax.Array, jax.Array]:
        values, log_jacobian = space.values(position)
        prior = jnp.sum(log_prior(priors, values)) + log_jacobian
        return prior + jnp.sum(slope * values), prior

    gradient, prior = jax.grad(linearised, has_aux=True)(chain.tip.position)
    chain, record = leapfrog(chain, likelihood + prior, gradient, noise, goal)
    return _flat(chain), _values_at(space, chain.tip.position), _flat(record)


def _flat(tree: Any) -> jax.Array:
    return jnp.concatenate([jnp.ravel(leaf).astype(float) for leaf in jax.tree.leaves(tree)])


def _unflattened(flat: Any, size: int) -> Chain:
    leaves, structure = jax.tree.flatten(Chain.at(np.zeros(size), 0.0))
    ends = np.cumsum([np.size(leaf) for leaf in leaves])
    pairs = zip(leaves, ends, strict=True)
    parts = [flat[end - np.size(leaf) : end].reshape(np.shape(leaf)) for leaf, end in pairs]
    return jax.tree.unflatten(structure, parts)


def _values_at(space: Space, position: jax.Array) -> jax.Array:
    return space.squeeze(space.centre + space.root @ position)


def _inverse_softplus(x: np.ndarray) -> np.ndarray:
    return x + np.log(-np.expm1(-x))
