"""One run of sequential Monte Carlo, from the prior to the posterior.

It is waste-free (Dau and Chopin, 2022): each stage resamples a few particles and moves them many
times, and all the states on their paths are the next stage's population. A run is a generator,
which yields the points that it needs solved, so that several runs can share their batches.
"""

import math
from collections.abc import Generator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Float
from scipy import optimize, special

from .mixture import Mixture, Points, fitted

Found = TypeVar("Found")

_KEPT_SHARE = 0.4
"""Of the population, as its effective size, when the next stage's weights are applied."""
_ALIKE_ON_THE_WAY, _ALIKE_AT_THE_END = 0.25, 0.15
"""Moves go on until no value is more correlated than this with where it set out from."""
_FEWEST_MOVES, _MOST_MOVES = 3, 300
_MOST_KEPT_MOVES = 24
_MOST_FITTED_POINTS = 3000
_WANTED_ACCEPTANCE = 0.3
_LEAST_OVERLAP = 100
"""In effective draws, for a bridge to estimate the evidence better than the stages do."""


class Particles(NamedTuple):
    """Over (move, particle), or over one of those."""

    z: Float[np.ndarray, "*particle unknown"]
    log_prior: np.ndarray
    log_likelihood: np.ndarray
    """Minus infinity where the model cannot be solved."""
    excess: np.ndarray
    """The sum of squares by which target ranges are missed."""

    def take(self, rows: Any) -> "Particles":
        return Particles(*(field[rows] for field in self))

    def flat(self) -> "Particles":
        return Particles(*(field.reshape(-1, *field.shape[2:]) for field in self))


Asking = Generator[Points, Particles, Found]


class Heat(NamedTuple):
    """The target is the prior, times the likelihood to a `power`, times exp(-`firmness` excess).

    The firmness rises to infinity first, and then the power to 1.
    """

    firmness: float = 0.0
    power: float = 0.0

    def log_factor(self, particles: Particles) -> np.ndarray:
        is_solved = particles.log_likelihood > -np.inf
        with np.errstate(invalid="ignore"):
            wall = np.where(particles.excess > 0, self.firmness * particles.excess, 0.0)
            return np.where(is_solved, self.power * particles.log_likelihood - wall, -np.inf)


class Run(NamedTuple):
    """After a stage. Each half of the particles moves by a mixture that the other has trained.

    Moved by their own, they would favour the places where they happen to be.
    """

    population: Particles
    heat: Heat = Heat()
    log_evidence: float = 0.0
    stages: int = 0
    mixtures: Sequence[Mixture | None] = (None, None)
    step: float = 0.5
    fresh_acceptance: float = 1.0
    families: Any = None
    """At the end, for each particle, the path of the stage before that it comes from."""
    is_mixed: bool = True

    @property
    def has_ended(self) -> bool:
        return self.families is not None

    @property
    def is_in_conflict(self) -> bool:
        """Whether it has closed in on the least excess, and that is not 0."""
        excess = self.population.excess[self.population.log_likelihood > -np.inf]
        return 0 < self.heat.firmness < np.inf and excess.max() - excess.min() < 0.1 * excess.min()


def advance(run: Run, particles: int, draws: int, random: np.random.Generator) -> Asking[Run]:
    """One stage. The last leaves `draws` or a few more, each well apart from those before it."""
    everyone = run.population.flat()
    heat, log_weights = _next_heat(run.heat, everyone)
    weights = np.exp(log_weights - log_weights.max())
    evidence = run.log_evidence + log_weights.max() + math.log(weights.mean())
    paths = np.arange(len(weights)) % run.population.z.shape[1]
    is_second = 2 * paths >= run.population.z.shape[1]
    halves = [own if (own := weights * side).any() else weights for side in (~is_second, is_second)]
    mixtures = [
        _trained(everyone.z, own, earlier, run.fresh_acceptance < 0.5, random)
        for own, earlier in zip(halves, run.mixtures, strict=True)
    ]
    parents = _resampled(weights, np.argsort(paths, kind="stable"), particles, random)
    # The parents come in the order of their paths, so each half stays nearly itself.
    walk = _Walk(everyone.take(parents), heat, mixtures[::-1], run, random)
    is_last = heat == Heat(np.inf, 1.0)
    if is_last:
        kept = []
        for _ in range(math.ceil(draws / particles)):
            kept.append((yield from walk.until(_ALIKE_AT_THE_END))[-1])
        of_target, of_mixtures = map(np.concatenate, walk.surpluses)
        evidence = _bridged(of_target, of_mixtures, evidence)
    else:
        kept = yield from walk.until(_ALIKE_ON_THE_WAY)
        kept = kept[:: -math.ceil(len(kept) / _MOST_KEPT_MOVES)]
    return Run(
        Particles(*map(np.stack, zip(*kept, strict=True))),
        heat,
        evidence,
        run.stages + 1,
        mixtures,
        walk.step,
        walk.fresh_acceptance,
        paths[parents] if is_last else None,
        walk.is_mixed,
    )


class _Walk:
    """Metropolis-Hastings moves of some particles, by fresh draws and by shorter steps."""

    def __init__(
        self, here: Particles, heat: Heat, mixtures: list[Mixture], run: Run, random: Any
    ) -> None:
        self._here, self._heat, self._mixtures, self._random = here, heat, mixtures, random
        self.step, self.fresh_acceptance, self.is_mixed = run.step, run.fresh_acceptance, True
        self._surplus = self._surplus_of(here)
        self.surpluses: tuple[list[np.ndarray], list[np.ndarray]] = [], []
        """Of draws from the target, and of draws from the mixtures."""

    def until(self, alike: float) -> Asking[list[Particles]]:
        """The particles after each move."""
        first, path = self._features(), list[Particles]()
        while len(path) < _FEWEST_MOVES or np.max(np.mean(first * self._features(), 0)) > alike:
            if len(path) == _MOST_MOVES:
                self.is_mixed = False
                break
            yield from self._move()
            path.append(self._here)
        self.surpluses[0].append(self._surplus)
        return path

    def _move(self) -> Asking[None]:
        here, random = self._here, self._random
        # Each kind of move is made as often as it has been carrying the particles far.
        fresh, short = self.fresh_acceptance, _WANTED_ACCEPTANCE * (1 - math.sqrt(1 - self.step**2))
        is_fresh = random.random(len(here.z)) < np.clip(fresh / (fresh + 2 * short), 0.1, 0.9)
        # Steps of all lengths, since only short ones free a particle where the mixture is too thin.
        steps = np.where(is_fresh, 1.0, self.step * random.uniform(0.2, 1.0, len(is_fresh)))
        halves = zip(self._mixtures, _halves(here.z), _halves(steps), strict=True)
        there = yield np.vstack([mixture.proposed(z, own, random) for mixture, z, own in halves])
        surplus = self._surplus_of(there)
        self.surpluses[1].append(surplus[is_fresh])
        with np.errstate(invalid="ignore"):
            moves = surplus - self._surplus > -random.standard_exponential(len(surplus))
        pairs = zip(there, here, strict=True)
        self._here = Particles(*(np.where(moves, new.T, old.T).T for new, old in pairs))
        self._surplus = np.where(moves, surplus, self._surplus)
        if is_fresh.any() and not is_fresh.all():
            self.fresh_acceptance += (moves[is_fresh].mean() - fresh) / 2
            change = math.exp(moves[~is_fresh].mean() - _WANTED_ACCEPTANCE)
            self.step = min(self.step * change, 0.99)

    def _surplus_of(self, particles: Particles) -> np.ndarray:
        """The log of the target over the mixture, which is all that acceptance depends on."""
        pairs = zip(self._mixtures, _halves(particles.z), strict=True)
        proposal = np.concatenate([mixture.log_density(z) for mixture, z in pairs])
        return particles.log_prior + self._heat.log_factor(particles) - proposal

    def _features(self) -> np.ndarray:
        columns = np.column_stack([self._here.z, self._heat.log_factor(self._here)])
        columns -= columns[0]
        columns -= columns.mean(axis=0)
        return columns / np.maximum(columns.std(axis=0), 1e-300)


def _bridged(of_target: np.ndarray, of_mixture: np.ndarray, otherwise: float) -> float:
    """The log evidence by bridge sampling (Meng and Wong, 1996), from solves that were made anyway.

    The errors of the stages' ratios add up, while this has none of them.
    """
    odds = math.log(len(of_target) / max(len(of_mixture), 1))

    def shares(evidence: float) -> tuple[float, float]:
        """How much of each sample is attributed to the other's distribution."""
        ours, theirs = (each + odds - evidence for each in (of_target, of_mixture))
        return special.expit(-ours).sum(), special.expit(theirs).sum()

    ends = of_target.min() - 50, np.max(of_mixture, initial=of_target.max()) + 50
    if not np.isfinite(of_mixture).any():
        return otherwise
    evidence = optimize.bisect(lambda guess: np.subtract(*shares(guess)), *ends, xtol=1e-6)
    return evidence if shares(evidence)[0] >= _LEAST_OVERLAP else otherwise


def _next_heat(heat: Heat, particles: Particles) -> tuple[Heat, np.ndarray]:
    """As far on as leaves enough of the particles effective, with the logs of their weights."""
    is_solved = particles.log_likelihood > -np.inf
    is_inside = is_solved & (particles.excess == 0)
    if heat.firmness < np.inf and is_inside.sum() < _KEPT_SHARE * is_solved.sum():
        more = _largest_step(particles.excess[is_solved], np.inf)
        return Heat(heat.firmness + more), Heat(more).log_factor(particles)
    more = _largest_step(-particles.log_likelihood[is_inside], 1 - heat.power)
    power = 1.0 if more == 1 - heat.power else heat.power + more
    return Heat(np.inf, power), Heat(np.inf, more).log_factor(particles)


def _largest_step(costs: np.ndarray, most: float) -> float:
    costs = costs - costs.min()

    def is_safe(step: float) -> bool:
        weights = np.exp(-step * costs)
        return bool(weights.sum() ** 2 >= _KEPT_SHARE * len(costs) * np.sum(weights**2))

    if most < np.inf and is_safe(most):
        return most
    # Half of the costs lie below their median, which brackets the step whatever their scale.
    middle = np.median(costs[costs > 0]) if costs.any() else 1.0
    low, high = min(0.1 / middle, most), min(1e6 / middle, most)
    for _ in range(10):
        step = math.sqrt(low) * math.sqrt(high)
        low, high = (step, high) if is_safe(step) else (low, step)
    return low


def _trained(
    z: Points, weights: np.ndarray, earlier: Mixture | None, grows: bool, random: Any
) -> Mixture:
    chosen = z[_resampled(weights, np.arange(len(z)), _MOST_FITTED_POINTS, random)]
    # A refused move repeats its point, which is then no news.
    _, first, counts = np.unique(chosen[:, 0], return_index=True, return_counts=True)
    return fitted(chosen[first], counts.astype(float), earlier, grows)


def _resampled(weights: np.ndarray, order: np.ndarray, count: int, random: Any) -> np.ndarray:
    """Systematically, along `order`."""
    sums = np.cumsum(weights[order])
    places = (np.arange(count) + random.random()) / count * sums[-1]
    return order[np.minimum(np.searchsorted(sums, places, "right"), np.argmax(sums))]


def _halves(array: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return array[: len(array) // 2], array[len(array) // 2 :]
