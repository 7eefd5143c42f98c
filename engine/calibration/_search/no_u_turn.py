"""The No-U-Turn sampler, with multinomial draws (Betancourt, 2017), as one function of a leapfrog.

Libraries write it as nested loops round the gradient. Turned inside out, it can stand beside the
kernel's solver, and chains that share a vector never wait for each other's longer trajectories.
The metric is the identity, and a trajectory always grows forwards: to go back, it is reversed.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

UNIFORMS = 3
"""What a leapfrog needs of them, after a normal for each dimension."""

_MOST_DOUBLINGS = 10
_SUBTREE_SIZES = 2.0 ** np.arange(1, _MOST_DOUBLINGS)
_DIVERGENT = 1000.0
_NO_WEIGHT = -1e30


class Point(NamedTuple):
    position: Any
    log_density: Any
    gradient: Any
    momentum: Any

    @property
    def energy(self) -> Any:
        return jnp.sum(self.momentum**2) / 2 - self.log_density

    def reversed(self) -> "Point":
        return self._replace(momentum=-self.momentum)


class Tree(NamedTuple):
    chosen: Point
    log_weight: Any
    momenta: Any
    """Their sum."""
    leaves: Any


class Tuning(NamedTuple):
    """Dual averaging of the log of the step (Hoffman and Gelman, 2014)."""

    log_step: Any
    averaged: Any
    anchor: Any
    shortfall: Any

    def after(self, transitions: Any, shortfall: Any) -> "Tuning":
        shortfall = self.shortfall + (shortfall - self.shortfall) / (transitions + 10)
        log_step = self.anchor - jnp.sqrt(transitions) * shortfall / 0.05
        averaged = self.averaged + (log_step - self.averaged) * transitions**-0.75
        return Tuning(log_step, averaged, self.anchor, shortfall)


class Goal(NamedTuple):
    transitions: Any
    """A chain that has made so many stands still."""
    acceptance: Any
    """What the step is tuned to; 0 leaves it alone."""


class Chain(NamedTuple):
    tip: Point
    """Where the gradient is wanted next, with the momentum half a step before."""
    tail: Point
    tree: Tree
    """Without leaves, the chain has yet to be evaluated where it starts."""
    growth: Tree
    """What will double the tree, unless it turns back or diverges."""
    first_momenta: Any
    earlier_momenta: Any
    """For the latest subtree of each size: its first momentum, and the sum of those before it."""
    first_energy: Any
    acceptances: Any
    transitions: Any
    tuning: Tuning

    @classmethod
    def at(cls, position: np.ndarray, log_step: float) -> "Chain":
        point = Point(position, 0.0, 0 * position, 0 * position)
        tree, sums = Tree(point, 0.0, 0 * position, 0.0), np.outer(0 * _SUBTREE_SIZES, position)
        tuning = Tuning(log_step, log_step, log_step + np.log(10), 0.0)
        return cls(point, point, tree, tree, sums, sums, 0.0, 0.0, 0.0, tuning)


class Transition(NamedTuple):
    """Under ArviZ's names. It holds only where the leapfrog `ended` one."""

    ended: Any
    diverging: Any
    lp: Any
    energy: Any
    n_steps: Any
    acceptance_rate: Any
    position: Any


def leapfrog(
    chain: Chain, log_density: Any, gradient: Any, noise: Any, goal: Goal
) -> tuple[Chain, Transition]:
    """Take in what holds at the chain's tip, and move that on."""
    fresh, (for_leaf, for_growth, for_direction) = noise[:-UNIFORMS], noise[-UNIFORMS:]
    tree, growth, is_begun = chain.tree, chain.growth, chain.tree.leaves > 0
    momentum = chain.tip.momentum + jnp.exp(chain.tuning.log_step) / 2 * gradient
    leaf = Point(chain.tip.position, log_density, gradient, momentum)
    diverges = ~(leaf.energy - chain.first_energy < _DIVERGENT)
    log_weight = jnp.where(diverges, -_DIVERGENT, chain.first_energy - leaf.energy)

    opens = (growth.leaves % _SUBTREE_SIZES == 0)[:, None]
    first_momenta = jnp.where(opens, momentum, chain.first_momenta)
    earlier_momenta = jnp.where(opens, growth.momenta, chain.earlier_momenta)
    growth = _joined(growth, Tree(leaf, log_weight, momentum, 1.0), for_leaf, False)
    closes = growth.leaves % _SUBTREE_SIZES == 0
    turns = closes & _turns_back(first_momenta, momentum, growth.momenta - earlier_momenta)
    is_spoilt = diverges | jnp.any(turns)

    steps = tree.leaves - 1 + growth.leaves
    doubles = (growth.leaves == tree.leaves) & ~is_spoilt
    tree = _either(doubles, _joined(tree, growth, for_growth, True), tree)
    is_whole = _turns_back(chain.tail.momentum, momentum, tree.momenta)
    is_whole |= tree.leaves >= 2**_MOST_DOUBLINGS
    ends = is_begun & (is_spoilt | (doubles & is_whole))
    acceptances = chain.acceptances + jnp.exp(jnp.minimum(log_weight, 0.0))
    rate, chosen = acceptances / jnp.maximum(steps, 1.0), _either(is_begun, tree.chosen, leaf)

    tip, tail, tree = _either(
        doubles & (for_direction < 0.5),
        (chain.tail.reversed(), leaf.reversed(), tree._replace(momenta=-tree.momenta)),
        (leaf, chain.tail, tree),
    )
    start, restarts = chosen._replace(momentum=fresh), ends | ~is_begun
    tip, tail, tree, first_energy, acceptances = _either(
        restarts,
        (start, start, Tree(start, 0.0, fresh, 1.0), start.energy, 0.0),
        (tip, tail, tree, chain.first_energy, acceptances),
    )
    growth = _either(restarts | doubles, Tree(leaf, _NO_WEIGHT, 0 * fresh, 0.0), growth)
    tuned = chain.tuning.after(chain.transitions + 1, goal.acceptance - rate)
    tuning = _either(ends & (goal.acceptance > 0), tuned, chain.tuning)
    step = jnp.exp(tuning.log_step)
    momentum = tip.momentum + step / 2 * tip.gradient
    tip = tip._replace(position=tip.position + step * momentum, momentum=momentum)

    sums, is_going = (first_momenta, earlier_momenta), chain.transitions < goal.transitions
    moved = Chain(
        tip, tail, tree, growth, *sums, first_energy, acceptances, chain.transitions + ends, tuning
    )
    facts = diverges, chosen.log_density, chosen.energy, steps, rate, chosen.position
    return _either(is_going, moved, chain), Transition(ends & is_going, *facts)


def _joined(old: Tree, new: Tree, uniform: Any, favours_new: bool) -> Tree:
    total = jnp.logaddexp(old.log_weight, new.log_weight)
    takes_new = jnp.log(uniform) < new.log_weight - (old.log_weight if favours_new else total)
    chosen = _either(takes_new, new.chosen, old.chosen)
    return Tree(chosen, total, old.momenta + new.momenta, old.leaves + new.leaves)


def _turns_back(first: Any, last: Any, momenta: Any) -> Any:
    span = momenta - (first + last) / 2
    return (jnp.sum(first * span, axis=-1) <= 0) | (jnp.sum(last * span, axis=-1) <= 0)


def _either(condition: Any, first: Any, second: Any) -> Any:
    return jax.tree.map(lambda one, other: jnp.where(condition, one, other), first, second)
