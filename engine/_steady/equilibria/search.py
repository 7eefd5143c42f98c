"""The search for every equilibrium, stable or not: Newton's method from many starts.

Each combination of pathogens is searched apart. The equations of a pathogen that must be present
are divided by its number of carriers, which removes the roots that lack it; otherwise those would
draw in most starts.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._base.progress import count_iteration
from ..._solvers.instants import Jacobians
from ..origins import carriers
from .vector_field import Face, VectorField, rounding_of

_ITERATIONS = 80
_RESIDUAL = 1e-11


class Equilibrium(NamedTuple):
    y: np.ndarray
    eigenvalues: np.ndarray
    stable: bool
    hyperbolic: bool
    """False if an eigenvalue has no real part, so that the linearisation does not decide."""
    residual: float


def describe(ode: VectorField, y: np.ndarray, value: float) -> Equilibrium:
    jacobian = np.nan_to_num(ode.jacobian(y, value))
    eigenvalues = ode.eigenvalues(jacobian, ode.whole)
    rounding = rounding_of(jacobian)
    return Equilibrium(
        y,
        eigenvalues,
        bool(np.all(eigenvalues.real <= rounding)),
        bool(np.all(np.abs(eigenvalues.real) > rounding)),
        float(np.max(np.abs(ode.at(y, value).change)) / (np.sum(np.abs(y)) or 1.0)),
    )


def search(
    ode: VectorField, value: float, starts: int, random: np.random.Generator
) -> list[Equilibrium]:
    """The distinct equilibria found, those with the fewest pathogens first."""
    found: list[Equilibrium] = []
    for present, face in _faces(ode):
        anchor = ode.anchor(face.filled, value)[0] if len(face.totals) else ode.initial
        bases = np.array([anchor * face.filled, *(e.y * face.filled for e in found)])
        guesses = _guesses(ode, bases, face, starts, random)
        roots = _newton(ode, value, face, anchor, present, guesses)
        new: list[Equilibrium] = []
        for y in roots:
            if ode.present(y) != present or any(_same(y, other.y) for other in new):
                continue
            equilibrium = describe(ode, y, value)
            # A continuum would give a root for each start. The first is the initial state's.
            if equilibrium.hyperbolic or all(other.hyperbolic for other in new):
                new.append(equilibrium)
        infected = ode.system.structure.is_infected if present else face.filled
        found += sorted(new, key=lambda e: e.y[infected].sum())
    return found


def _faces(ode: VectorField) -> Iterator[tuple[list[str], Face]]:
    """Each combination of pathogens that can be without the others, with its face."""
    names = list(ode.pathogens)
    for count in range(len(names) + 1):
        for present in map(list, itertools.combinations(names, count)):
            absent = carriers(ode.system, (name for name in names if name not in present))
            face = ode.face(~absent)
            if ode.present(face.filled) == present:
                yield present, face


def _guesses(
    ode: VectorField, bases: np.ndarray, face: Face, count: int, random: np.random.Generator
) -> np.ndarray:
    """The first base itself; then the bases shaken, with anything from a trace to a crowd added."""
    shape = (count, ode.size)
    base = bases[random.integers(len(bases), size=count)]
    people = np.sum(np.abs(base), axis=1, keepdims=True)
    people = np.where(people > 0, people, ode.people)
    added = people * 10 ** (random.uniform(-4, 0.5, (count, 1)) + random.uniform(-1.5, 0, shape))
    if ode.signed:
        added *= random.choice([-3, 3], shape)
    guesses = base * 10 ** random.uniform(-0.7, 0.2, shape) + added * face.filled
    return np.vstack([bases[:1], guesses[1:]])


@np.errstate(all="ignore")
def _newton(
    ode: VectorField,
    value: float,
    face: Face,
    anchor: np.ndarray,
    present: Sequence[str],
    y: np.ndarray,
) -> np.ndarray:
    """The roots reached from the rows of `y`."""
    deflated = np.array([ode.pathogens[n] for n in present]).reshape(-1, ode.size)
    # Half of the starts first drift with the dynamics, which leads them to plausible states.
    drift = np.where(np.arange(len(y)) % 2, 0.0, 1.0)
    active, solved = np.arange(len(y)), np.zeros(len(y), bool)
    for _ in range(_ITERATIONS):
        count_iteration()
        now = y[active]
        local = ode.over(now, value)
        at_rest = _is_root(local, now, face, anchor)
        step = _step(local, now, face, anchor, deflated, drift[active] * ~at_rest)
        if not ode.signed:
            step = np.maximum(step, np.where(drift[active, None] > 1e-6, -0.9, -0.999) * now)
        trial = now + step
        trial[np.abs(trial) < 1e-18 * np.sum(np.abs(trial), axis=1, keepdims=True)] = 0.0
        sound = np.isfinite(trial).all(axis=1)
        # A root is taken after one more step, which brings it to rounding error.
        finished = at_rest & solved[active]
        solved[active] = at_rest
        y[active[sound & ~finished]] = trial[sound & ~finished]
        active, drift = active[sound & ~finished], drift / 3
        if not active.size:
            break
    solved[active] = False
    return y[solved]


def _is_root(local: Jacobians, y: np.ndarray, face: Face, anchor: np.ndarray) -> np.ndarray:
    """Whether each state's net change is nothing beside the flows through it."""
    gross = (np.abs(np.nan_to_num(local.by_state)) @ np.abs(y)[..., None])[..., 0]
    kept = np.abs((y - anchor) @ face.totals.T) <= _RESIDUAL * np.sum(np.abs(anchor))
    return np.all(np.abs(local.change) <= _RESIDUAL * gross, axis=1) & kept.all(axis=1)


def _step(
    local: Jacobians,
    y: np.ndarray,
    face: Face,
    anchor: np.ndarray,
    deflated: np.ndarray,
    drift: np.ndarray,
) -> np.ndarray:
    counts = y @ deflated.T
    jacobian = np.nan_to_num(local.by_state, posinf=0.0, neginf=0.0)
    change = local.change - (face.pull(jacobian) @ (y - anchor)[..., None])[..., 0]
    matrix = face.pull(jacobian, drift[:, None, None] + 1e-15) - jacobian
    # The derivative of dividing each pathogen's equations by its carriers.
    matrix += local.change[..., None] * (deflated.T / counts[:, None]) @ deflated
    matrix, change = matrix[:, face.filled][:, :, face.filled], change[:, face.filled, None]
    usable = np.isfinite(matrix).all(axis=(1, 2))
    usable[usable] = np.linalg.slogdet(matrix[usable])[0] != 0
    step = np.where(usable[:, None], np.zeros_like(y), np.nan)
    step[np.ix_(usable, face.filled)] = np.linalg.solve(matrix[usable], change[usable])[..., 0]
    return step


def _same(first: np.ndarray, second: np.ndarray) -> bool:
    return np.allclose(first, second, rtol=1e-5, atol=1e-11 * np.sum(np.abs(first)))
