"""Every branch of equilibria over a range of one parameter, and the points where they change."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .continuation import Curve, Point
from .search import search
from .vector_field import VectorField, rounding_of

_SEARCHED_AT = (1e-4, 0.11, 0.37, 0.68, 1 - 1e-4)
"""Shares of the range. Branches that touch no other are found only if they pass one of these."""

_SAME_BRANCH = 1e-3


class Special(NamedTuple):
    """A bifurcation point. `a` and `b` are Castillo-Chavez and Song's."""

    point: Point
    kind: str
    direction: str = ""
    pathogen: str = ""
    a: float = math.nan
    b: float = math.nan
    period: float = math.nan


@dataclass
class Branch:
    curve: Curve
    path: list[Point]
    complete: bool
    specials: list[Special] = field(default_factory=list)


def trace_branches(ode: VectorField, starts: int, random: np.random.Generator) -> list[Branch]:
    """Follow each equilibrium found, and switch to the crossing branch at each threshold."""
    low, high = ode.span
    values = [low + share * (high - low) for share in _SEARCHED_AT]
    seeds = [np.append(e.y, v) for v in values for e in search(ode, v, starts, random)]
    if not seeds:
        return []
    sizes = np.max(np.abs(seeds), axis=0)[:-1]
    largest = np.max(sizes) or ode.people
    sizes = np.maximum(sizes, np.where(sizes > 0, 1e-6, 1e-2) * largest)
    queue: list[tuple[Curve, Point | None]] = []
    for seed in sorted(seeds, key=lambda seed: np.count_nonzero(seed[:-1])):
        curve = Curve(ode, ode.face(seed[:-1] != 0), sizes)
        queue.append((curve, curve.at_value(seed, seed[-1])))
    branches: list[Branch] = []
    while queue:
        curve, start = queue.pop(0)
        if start is None or not low <= start.value <= high or _known(curve, start, branches):
            continue
        branch = Branch(curve, *curve.through(start))
        queue += _mark_crossings(branch)
        branches.append(branch)
    for branch in branches:
        _join_ends(branch, [special for other in branches for special in other.specials])
    return branches


def _known(curve: Curve, start: Point, branches: list[Branch]) -> bool:
    return any(
        np.array_equal(curve.free, branch.curve.free)
        and curve.distance(start.at, branch.path) < _SAME_BRANCH
        for branch in branches
    )


def _mark_crossings(branch: Branch) -> list[tuple[Curve, Point | None]]:
    """Put the bifurcation points on a branch; give a start on each branch that leaves it."""
    curve, departures = branch.curve, []
    order = [(step, 0.0, point) for step, point in enumerate(branch.path)]
    for step, point, block, turns in curve.crossings(branch.path):
        special, mode = _classify(curve, point, block, turns)
        if special is not None:
            branch.specials.append(special)
            order.append((step, curve.distance(point.at, branch.path[step : step + 1]), point))
        if mode is not None:
            departures += _departures(curve, point, mode)
    branch.path = [point for *_, point in sorted(order, key=lambda entry: entry[:2])]
    return departures


def _classify(
    curve: Curve, point: Point, block: int, turns: bool
) -> tuple[Special | None, np.ndarray | None]:
    """What a crossing in one of the curve's `spectra` is, and the mode of any branch it starts.

    An invader that already grows has lesser modes that cross too. Those that would make a
    compartment negative mean nothing for people, and are passed over.
    """
    eigenvalues = curve.spectra(point)[0][block]
    crossing = eigenvalues[np.argmin(np.abs(eigenvalues.real))]
    slack = 1e-7 * np.max(np.abs(eigenvalues))
    lesser = block and not curve.ode.signed and eigenvalues.real.max() > crossing.real + slack
    if abs(crossing.imag) > slack:
        hopf = Special(point, "hopf", period=2 * math.pi / abs(crossing.imag))
        return None if lesser else hopf, None
    if not block:
        return Special(point, "fold" if turns else "transcritical"), None
    pathogen, states = list(curve.outside.items())[block - 1]
    special, mode = _threshold(curve, point, pathogen, states)
    if lesser and (mode is None or mode[:-1][states].min() < 0):
        return None, None
    return special, mode


def _threshold(
    curve: Curve, point: Point, pathogen: str, states: np.ndarray
) -> tuple[Special, np.ndarray | None]:
    """The centre-manifold constants where `states` begin to grow, and the mode that does.

    The mode `w` sums to 1 over those states, and `v @ w` is 1. There is none if the new cases
    pile up somewhere for ever, as in an outbreak without births or waning.
    """
    ode = curve.ode
    jacobian = np.nan_to_num(ode.jacobian(point.y, point.value))
    left, _, right = np.linalg.svd(jacobian[np.ix_(states, states)])
    w, v = np.zeros((2, ode.size))
    w[states] = right[-1] / right[-1].sum()
    v[states] = left[:, -1] / (left[:, -1] @ w[states])
    rate = 1e12 * rounding_of(jacobian) or 1.0
    equations = np.vstack([jacobian[~states], rate * ode.whole.totals])
    w[~states] = np.linalg.lstsq(equations[:, ~states], -equations @ w)[0]
    if np.max(np.abs(equations @ w), initial=0.0) > 1e-7 * rate:
        return Special(point, "transcritical", pathogen=pathogen), None
    mode = np.append(np.where(np.abs(w) > 1e-10 * np.max(np.abs(w)), w, 0.0), 0.0)
    # Along the branch, since the state that is invaded may itself move with the parameter.
    along = point.tangent / point.tangent[-1]
    a, b = (float(v @ ode.curvature(point.y, point.value, mode, d)) for d in (mode, along))
    flat = abs(a) * np.sum(np.abs(point.y)) <= 1e-9 * rate * bool(point.y.any())
    direction = "" if flat or math.isnan(a) else "forward" if a < 0 else "backward"
    return Special(point, "transcritical", direction, pathogen, a, b), mode


def _departures(curve: Curve, point: Point, mode: np.ndarray) -> list[tuple[Curve, Point | None]]:
    ode = curve.ode
    entered = ~curve.face.filled & (mode[:-1] != 0)
    other = Curve(ode, ode.face(curve.face.filled | entered), curve.sizes)
    step = 1e-4 * mode / np.linalg.norm(mode / curve.scale(point.at))
    normal = mode * np.append(entered, False)
    starts = [other.correct(point.at + sign * step, normal) for sign in (1, -1)]
    return [(other, s) for s in starts if s and (ode.signed or s.y.min() >= 0)]


def _join_ends(branch: Branch, specials: list[Special]) -> None:
    """Extend a branch to the thresholds that it stopped just short of."""
    for special in specials:
        if special.kind == "transcritical" and not any(special is s for s in branch.specials):
            first, last = (
                branch.curve.distance(special.point.at, [branch.path[end]]) for end in (0, -1)
            )
            if min(first, last) < _SAME_BRANCH:
                branch.path.insert(0 if first < last else len(branch.path), special.point)
