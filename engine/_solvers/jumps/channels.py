"""The ways in which one person can move: a channel for each element of each flow."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._model.equations import Equations, Rates
from ..._model.layout import Layout
from ..._numerics.binomial import binomial
from ..._numerics.random import salt_of
from ..._numerics.shapes import State

PerChannel = Float[Array, " channel"]

_OUTSIDE = 2.0**50
"""People, so many that a binomial of them is a Poisson."""


class Channels:
    """Of the flows, or of a pulse. Each has a stream of its own, which follows its name."""

    def __init__(self, equations: Equations) -> None:
        states, wires = equations.states, equations.wires.values()
        self.layout = Layout("flow", (wire.field for wire in wires))
        self.sources = np.concatenate(
            [
                np.ravel(w.states_at(w.source, states)) if w.source else [-1] * w.field.size
                for w in wires
            ]
        )
        """-1 for the outside."""
        self.names = [
            f"{w.name}{element[len(w.flow) :]}" if w.field.dims else w.name
            for w in wires
            for element in w.field.elements
        ]
        self.salts = np.array([salt_of(name) for name in self.names])

    def flat(self, rates: Rates) -> PerChannel:
        return self.layout.pack(rates)

    def by_flow(self, values: PerChannel) -> Rates:
        return self.layout.unpack(values)

    def possible(self, rates: Rates, people: State) -> PerChannel:
        """Nobody leaves an empty compartment, whatever its rate says."""
        return jnp.where(self._there(people) > 0, self.flat(rates), 0.0)

    def chances_of(self, expected: PerChannel, people: State) -> PerChannel:
        """A person's chance of taking each, so that `expected` move, or else all there are."""
        most = jnp.maximum(self._there(people), self._summed_by_source(expected))
        return expected / jnp.maximum(most, 1e-300)

    def shares_of(self, moved: PerChannel, people: State) -> PerChannel:
        return moved / jnp.maximum(self._there(people), 1.0)

    def mean(self, chances: PerChannel, people: State) -> PerChannel:
        return chances * self._there(people)

    def multinomial(self, chances: PerChannel, people: State, uniforms: PerChannel) -> PerChannel:
        """Each source's people among its channels, one channel after another."""
        rounds, pieces = self._rounds, list[jax.Array]()
        left, spare = self._there(people)[rounds[0]], jnp.ones(len(rounds[0]))
        for own in rounds:
            left, spare, chance = left[: len(own)], spare[: len(own)], chances[own]
            share = jnp.minimum(chance / jnp.maximum(spare, 1e-300), 1.0) if pieces else chance
            pieces.append(binomial(left, share, uniforms[own]))
            left, spare = left - pieces[-1], spare - chance
        return jnp.concatenate(pieces)[np.argsort(np.concatenate(rounds))]

    def rounded(self, moved: PerChannel, u: jax.Array) -> PerChannel:
        """Each up or down, without bias, so that a whole sum stays as it is."""
        order = np.argsort(self.sources, kind="stable")
        sums = jnp.cumsum(moved[order])
        sums = jnp.floor(
            jnp.where(jnp.abs(sums - jnp.round(sums)) < 1e-6, jnp.round(sums), sums) + u
        )
        return jnp.diff(sums, prepend=0.0)[np.argsort(order)]

    def _there(self, people: State) -> PerChannel:
        return jnp.append(people, _OUTSIDE)[self.sources]

    def _summed_by_source(self, values: PerChannel) -> PerChannel:
        rounds, total = self._rounds, values[self._rounds[0]]
        for own in rounds[1:]:
            total += jnp.pad(values[own], (0, len(rounds[0]) - len(own)))
        places = np.concatenate([np.arange(len(own)) for own in rounds])
        return total[places[np.argsort(np.concatenate(rounds))]]

    @functools.cached_property
    def _rounds(self) -> list[np.ndarray]:
        """Every source's first channel, then its second, and so on; those with most come first."""
        groups: dict[int, list[int]] = {}
        for at, source in enumerate(self.sources.tolist()):
            groups.setdefault(source if source >= 0 else -1 - at, []).append(at)
        ordered = sorted(groups.values(), key=len, reverse=True)
        return [np.array([g[k] for g in ordered if len(g) > k]) for k in range(len(ordered[0]))]
