"""numpyro's No-U-Turn sampler, as one compiled program that takes the data as arguments."""

import contextvars
import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from numpyro.infer.hmc import hmc
from numpyro.infer.util import ParamInfo

from ..._base.compilation import compiled
from ..._base.distributions import Distribution
from ..._base.errors import SolveError
from ..._base.parallel import map_tasks, stop_if_abandoned
from ..._base.progress import count_iteration, progress_bar
from .._problem.callback import on_host
from .._problem.objective import Objective
from .._problem.scores import with_gradient
from .._problem.unknowns import log_prior
from .._results.laplace import Laplace

_TRANSITIONS_PER_CALL = 50
_CANDIDATES_A_CHAIN = 8
_CHAINS_SIDE_BY_SIDE = 8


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


class Sampler(NamedTuple):
    """The static choices of a run."""

    priors: tuple[Distribution, ...]
    warmup: int
    target_accept: float


def _kernel(sampler: Sampler, potential: Any, position: Any, key: Any) -> tuple[Any, Any]:
    """A first state, whose energy is still to be filled in, and the transition."""
    initialise, transition = hmc(potential, algo="NUTS")
    state = initialise(
        ParamInfo(position, jnp.zeros(()), jnp.zeros_like(position)),
        sampler.warmup,
        step_size=0.5,
        dense_mass=True,
        target_accept_prob=sampler.target_accept,
        trajectory_length=None,
        rng_key=key,
    )
    return state, transition


def _potential(sampler: Sampler, space: Space, likelihood: Callable[[Any], Any]) -> Any:
    def potential(position: jax.Array) -> jax.Array:
        values, log_jacobian = space.values(position)
        return -(likelihood(values) + jnp.sum(log_prior(sampler.priors, values)) + log_jacobian)

    return potential


@compiled("sampler")
def _first_state(
    sampler: Sampler, space: Space, position: Any, key: Any, likelihood: Any, slope: Any
) -> Any:
    """The log-likelihood at `position` and its `slope` are given, which saves compiling a solve."""
    potential = _potential(
        sampler, space, lambda values: likelihood + slope @ (values - jax.lax.stop_gradient(values))
    )
    energy, gradient = jax.value_and_grad(potential)(position)
    state, _ = _kernel(sampler, potential, position, key)
    return state._replace(potential_energy=energy, z_grad=gradient)


@compiled()
def _values_at(space: Space, positions: jax.Array) -> jax.Array:
    return jax.vmap(space.values)(positions)[0]


@compiled("sampler", "side_by_side")
def _advance(
    sampler: Sampler, side_by_side: bool, likelihood: Partial, space: Space, state: Any
) -> tuple[Any, Any]:
    """Some chains' states after one call's transitions, and records under ArviZ's names."""
    potential = _potential(sampler, space, likelihood)

    def advance(state: Any) -> tuple[Any, Any]:
        _, transition = _kernel(sampler, potential, state.z, state.rng_key)

        def step(state: Any, _: None) -> tuple[Any, dict[str, Any]]:
            state = transition(state)
            return state, {
                "samples": space.values(state.z)[0],
                "diverging": state.diverging,
                "lp": -state.potential_energy,
                "energy": state.energy,
                "n_steps": state.num_steps,
                "acceptance_rate": state.accept_prob,
            }

        return jax.lax.scan(step, state, length=_TRANSITIONS_PER_CALL)

    return jax.vmap(advance)(state) if side_by_side else jax.lax.map(advance, state)


def _advance_in_xla(sampler: Sampler, objective: Objective, space: Space, state: Any) -> Any:
    from .._problem.log_likelihood import log_likelihood

    likelihood = Partial(log_likelihood, objective.solver.task, objective.data)
    return jax.device_get(_advance(sampler, False, likelihood, space, state))


_keys = itertools.count()
_in_use: dict[float, tuple[Objective, contextvars.Context, list[BaseException]]] = {}
"""By a number that the compiled sampler is given, so that another problem compiles nothing."""


def _advance_by_kernel(sampler: Sampler, objective: Objective, space: Space, state: Any) -> Any:
    errors: list[BaseException] = []
    key = next(_keys)
    _in_use[key] = objective, contextvars.copy_context(), errors
    try:
        likelihood = Partial(_by_kernel, np.float64(key))
        found = jax.device_get(_advance(sampler, True, likelihood, space, state))
    finally:
        del _in_use[key]
    if errors:
        raise errors[0]
    return found


def _by_kernel(key: jax.Array, values: jax.Array) -> jax.Array:
    return on_host(_evaluate, values, key)


def _evaluate(values: np.ndarray, key: float) -> tuple[np.ndarray, np.ndarray]:
    """XLA would garble an exception. It is kept for later, and every point fails until then."""
    objective, context, errors = _in_use[key]
    if not errors:
        try:
            context.run(stop_if_abandoned)
            count_iteration()
            return with_gradient(objective.solver, objective.data, values)
        except BaseException as error:
            errors.append(error)
    return np.full(len(values), -np.inf), np.zeros_like(values)


def first_states(
    objective: Objective, sampler: Sampler, space: Space, chains: int, random: np.random.Generator
) -> Iterator[Any]:
    """From the likelier half of some scattered points, so that no chain starts far off a ridge."""
    positions = 1.5 * random.standard_normal((_CANDIDATES_A_CHAIN * chains, len(space.centre)))
    found = objective.evaluate(np.asarray(_values_at(space, positions)))
    usable = (found.status == 0) & (found.log_likelihood >= np.median(found.log_likelihood))
    if usable.sum() < chains:
        raise SolveError("The model can hardly be solved near the best fit. Narrow the priors.")
    for at in np.flatnonzero(usable)[:chains]:
        key = random.integers(2**32, size=2, dtype=np.uint32)
        known = found.log_likelihood[at], found.gradient[at]
        yield jax.device_get(_first_state(sampler, space, positions[at], key, *known))


def run(
    given: tuple[Sampler, Objective, Space], states: list[Any], length: int, is_fused: bool
) -> dict[str, Any]:
    """Every record, over (chain, transition). Short calls let Ctrl-C and progress through."""
    rounds, calls, settings = (
        [],
        math.ceil(length / _TRANSITIONS_PER_CALL),
        given[1].solver.settings,
    )
    advance = functools.partial(_advance_by_kernel if is_fused else _advance_in_xla, *given)
    size = _CHAINS_SIDE_BY_SIDE if is_fused else 1
    groups: Any = [_joined(np.stack, states[at : at + size]) for at in range(0, len(states), size)]
    if is_fused and len(groups) == 1:
        # Off the main thread, so that Ctrl-C never lands in XLA's own part of a callback.
        settings = dataclasses.replace(settings, threads=2)
    with progress_bar("Sampling", calls * _TRANSITIONS_PER_CALL, settings.progress) as done:
        for _ in range(calls):
            groups, records = zip(*map_tasks(advance, groups, settings), strict=True)
            rounds.append(_joined(np.concatenate, records))
            done(_TRANSITIONS_PER_CALL)
    return _joined(functools.partial(np.concatenate, axis=1), rounds)


def _joined(join: Callable[..., np.ndarray], trees: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *leaves: join(leaves), *trees)


def _inverse_softplus(x: np.ndarray) -> np.ndarray:
    return x + np.log(-np.expm1(-x))
