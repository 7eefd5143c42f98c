"""Independent runs of sequential Monte Carlo, whose particles are solved in shared batches."""

import dataclasses
import functools
import json
import math
import threading
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._base.devices import FEWEST_FOR_A_DEVICE
from ..._base.distributions import Uniform
from ..._base.errors import SolveError
from ..._base.files import PathLike
from ..._base.parallel import map_tasks, stop_if_abandoned
from ..._base.progress import count_iteration, progress_bar
from ..._base.settings import Settings
from ..._base.status import Status, count_statuses, describe_failures, with_every_status
from ..._results.checkpoint import checkpoint
from .._problem.problem import Problem
from .._problem.scores import without_slopes
from .._problem.unknowns import Coordinates
from .._results.conflicts import describe_conflict
from .mixture import Mixture, Points
from .tempering import Asking, Heat, Particles, Run, advance

_FEWEST_PARTICLES = 200
_PARTICLES_FOR_A_VALUE = 40
_FIRST_POPULATION = 4
"""In multiples of the particles."""
_MOST_STAGES = 400
_FEWEST_IN_A_TASK = 64


class Sampled(NamedTuple):
    runs: list[Run]
    coordinates: Coordinates
    statuses: np.ndarray
    """How many solves ended with each `Status`."""
    late_statuses: np.ndarray
    """The same, in the last stages alone."""


class Target:
    """The prior and the likelihood, in coordinates that straighten the ridges of products."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self._unknowns, self._lock = problem._unknowns, threading.Lock()
        self.coordinates = Coordinates.of(
            self._unknowns, np.array([u.low >= 0 for u in self._unknowns])
        )
        self._priors = {
            at: u.prior.to_scipy()
            for at, u in enumerate(self._unknowns)
            if not isinstance(u.prior, Uniform)
        }
        # Each prior is cut at its value's hard bounds.
        self._log_scale = -sum(
            math.log(u.shares[1] - u.shares[0] if at in self._priors else u.high - u.low)
            for at, u in enumerate(self._unknowns)
        )
        # A stiff draw that was refused would be a hole in the posterior.
        self.solver = problem._solver(settings, retries=True)
        self._solve = functools.partial(without_slopes, self.solver, problem._data)
        self.statuses = with_every_status([])

    def from_prior(self, count: int, random: np.random.Generator) -> Points:
        shares = random.uniform(1e-12, 1 - 1e-12, (len(self._unknowns), count))
        values = [u.quantile(own) for u, own in zip(self._unknowns, shares, strict=True)]
        return self.coordinates.to_z(np.maximum(np.transpose(values), self._least))

    def __call__(self, z: Points, settings: Settings) -> Particles:
        found = Particles(z, np.full(len(z), -np.inf), np.full(len(z), -np.inf), np.zeros(len(z)))
        low, high = self.coordinates.box
        inside = np.flatnonzero(np.all((z >= low) & (z <= high), axis=1))
        if not inside.size:
            return found
        values = np.maximum(self.coordinates.to_values(z[inside]), self._least)
        with np.errstate(all="ignore"):
            densities = sum(prior.logpdf(values[:, at]) for at, prior in self._priors.items())
        jacobians = np.log(self.coordinates.slope(values)).sum(axis=1)
        found.log_prior[inside] = densities + jacobians + self._log_scale
        parts = np.array_split(values, _tasks(len(values), settings))
        solved = map_tasks(
            self._solve,
            parts,
            settings if len(parts) > 1 or settings.client else _with(settings, 1),
        )
        *measures, status = map(np.concatenate, zip(*solved, strict=True))
        found.log_likelihood[inside], found.excess[inside] = measures
        with self._lock:
            self.statuses = self.statuses + count_statuses(status)
        return found

    @property
    def _least(self) -> np.ndarray:
        return np.where(self.coordinates.logged, 1e-300, -np.inf)


def _tasks(count: int, settings: Settings) -> int:
    if settings.wide:
        return max(min(settings.workers, count // FEWEST_FOR_A_DEVICE), 1)
    return max(min(settings.workers, count // _FEWEST_IN_A_TASK), math.ceil(count / 2**15), 1)


def _with(settings: Settings, threads: int) -> Settings:
    return dataclasses.replace(settings, threads=threads)


def particles_for(problem: Problem, draws: int) -> int:
    """In a run that is to give `draws`."""
    wanted = np.clip(_PARTICLES_FOR_A_VALUE * len(problem.names), draws / 4, draws / 2)
    return 2 * math.ceil(max(wanted, _FEWEST_PARTICLES) / 2)


def run_smc(
    problem: Problem, settings: Settings, runs: int, draws: int, seed: int, store: PathLike | None
) -> Sampled:
    """Each run gives `draws` or a few more."""
    target, particles = Target(problem, settings), particles_for(problem, draws)

    def identity() -> dict[str, Any]:
        tolerances = target.solver.task.tolerances._asdict() | {"max_steps": settings.max_steps}
        request = {"analysis": "smc", "runs": runs, "draws": draws, "seed": seed}
        return request | problem._identity | {n: str(value) for n, value in tolerances.items()}

    def random(run: int, stage: int) -> np.random.Generator:
        return np.random.default_rng([seed, run, stage])

    with (
        checkpoint(store, identity) as kept,
        progress_bar("Tempering", 100, settings.progress) as done,
    ):
        if kept.state:
            states = [_unpacked(kept.state, at) for at in range(runs)]
            target.statuses, late = (with_every_status(kept.state[n]) for n in ("statuses", "late"))
        else:
            begun = [_begun(target, particles, random(at, 0)) for at in range(runs)]
            states = _side_by_side(target, begun, settings)
            late = with_every_status([])
            _require_some_solved(target, states)
        shown = 0
        while going := [at for at, run in enumerate(states) if not run.has_ended]:
            _require_progress(problem, target, [states[at] for at in going], runs)
            before = target.statuses
            stages = [
                advance(states[at], particles, draws, random(at, 1 + states[at].stages))
                for at in going
            ]
            for at, run in zip(going, _side_by_side(target, stages, settings), strict=True):
                states[at] = run
            if any(states[at].has_ended for at in going):
                late = late + target.statuses - before
            packed = {k: v for at, run in enumerate(states) for k, v in _packed(run, at).items()}
            kept.keep(statuses=target.statuses, late=late, **packed)
            done(-shown + (shown := int(100 * min(run.heat.power for run in states) ** 0.25)))
    return Sampled(states, target.coordinates, target.statuses, late)


def _begun(target: Target, particles: int, random: np.random.Generator) -> Asking[Run]:
    found = yield target.from_prior(_FIRST_POPULATION * particles, random)
    return Run(Particles(*(each.reshape(-1, particles, *each.shape[1:]) for each in found)))


def _side_by_side(target: Target, askers: Sequence[Asking[Run]], settings: Settings) -> list[Run]:
    """Cores take whole runs where they can, since proposing takes as long as a small solve."""
    count = 1 if settings.client or settings.wide else math.gcd(len(askers), settings.cores)
    if count == 1:
        return _together(target, settings, askers)
    size = len(askers) // count
    groups = [askers[first : first + size] for first in range(0, len(askers), size)]
    task = functools.partial(_together, target, _with(settings, settings.cores // count))
    return [run for group in map_tasks(task, groups, _with(settings, count)) for run in group]


def _together(target: Target, settings: Settings, askers: Sequence[Asking[Run]]) -> list[Run]:
    """Drive the generators to their ends, solving what they all ask for at once."""
    asked, ended = {at: next(asker) for at, asker in enumerate(askers)}, {}
    while asked:
        stop_if_abandoned()
        count_iteration()
        found, first = target(np.vstack(list(asked.values())), settings), 0
        for at, points in list(asked.items()):
            try:
                asked[at] = askers[at].send(found.take(slice(first, first + len(points))))
            except StopIteration as end:
                ended[at] = end.value
                del asked[at]
            first += len(points)
    return [ended[at] for at in range(len(askers))]


def _require_some_solved(target: Target, runs: Sequence[Run]) -> None:
    least = 2 * (1 + len(target.coordinates.width))
    if min(np.sum(run.population.log_likelihood > -np.inf) for run in runs) < least:
        hint = " Binomial needs a share." * bool(target.statuses[Status.UNDEFINED_OUTPUT])
        raise SolveError(
            "Hardly any draw from the priors can explain the data. "
            f"{describe_failures(target.statuses)} Narrow the priors, or raise n.{hint}"
        )


def _require_progress(problem: Problem, target: Target, going: Sequence[Run], runs: int) -> None:
    stuck = [run for run in going if run.is_in_conflict]
    if stuck and all(run.is_in_conflict or run.heat.firmness == np.inf for run in going):
        if len(stuck) < runs:
            raise SolveError(
                f"Only {runs - len(stuck)} of {runs} runs found values that meet every target, so "
                "the region that does is hard to find. Raise n, or narrow the priors."
            )
        nearest = min(stuck, key=lambda run: run.population.excess.min()).population.flat()
        values = target.coordinates.to_values(nearest.z[np.argsort(nearest.excess)[:200]])
        raise SolveError(describe_conflict(problem, target.solver, values))
    if going[0].stages >= _MOST_STAGES:
        raise SolveError(
            f"The posterior was not reached in {_MOST_STAGES} stages: the likelihood may have no "
            "upper limit, as when a fitted noise can shrink to 0. Keep such a prior above 0."
        )


def _packed(run: Run, at: int) -> dict[str, Any]:
    plain = {
        name: value
        for name, value in run._asdict().items()
        if name not in ("population", "mixtures", "families")
    }
    arrays = [*run.population, *(array for mixture in run.mixtures for array in mixture or ())]
    arrays += [run.families] if run.has_ended else []
    return {f"run_{at}": json.dumps(plain), **{f"run_{at}_{k}": a for k, a in enumerate(arrays)}}


def _unpacked(state: Mapping[str, Any], at: int) -> Run:
    plain = json.loads(str(state[f"run_{at}"]))
    arrays = (state.get(f"run_{at}_{k}") for k in range(len(state)))

    def read(kind: Any) -> Any:
        return kind(*(next(arrays) for _ in kind._fields))

    population, mixtures, families = read(Particles), [read(Mixture), read(Mixture)], next(arrays)
    return Run(
        population, mixtures=mixtures, families=families, **plain | {"heat": Heat(*plain["heat"])}
    )
