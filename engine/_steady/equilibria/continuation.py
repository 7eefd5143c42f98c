"""Pseudo-arclength continuation of the equilibria on one face, as one parameter varies.

A point is the state followed by the parameter's value.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .vector_field import Face, VectorField, rounding_of

_LONGEST_STEP = 0.02
_SHORTEST_STEP = 1e-8
_MAX_STEPS = 5000
_STRAIGHT = np.cos(0.12)


class Point(NamedTuple):
    at: np.ndarray
    tangent: np.ndarray

    @property
    def y(self) -> np.ndarray:
        return self.at[:-1]

    @property
    def value(self) -> float:
        return float(self.at[-1])


class Curve:
    """`sizes` are the states' typical sizes, which measure distance along the curve."""

    def __init__(self, ode: VectorField, face: Face, sizes: np.ndarray) -> None:
        self.ode = ode
        self.face = face
        self.sizes = sizes
        self.free = np.append(face.filled, True)
        # Each block's eigenvalues are watched apart, so that two crossings cannot cancel.
        absent = {n: s for n, s in ode.pathogens.items() if not face.filled[s].any()}
        others = ~np.any([face.filled, *absent.values()], axis=0)
        self.outside = absent | ({"": others} if others.any() else {})

    def scale(self, at: np.ndarray) -> np.ndarray:
        width = self.ode.span[1] - self.ode.span[0]
        parameter = min(width, 4 * abs(at[-1]) + width / 100)
        return np.append(np.maximum(self.sizes, np.abs(at[:-1])), parameter)

    def correct(self, guess: np.ndarray, normal: np.ndarray) -> Point | None:
        """The equilibrium in the plane through `guess` across `normal`, if Newton finds one."""
        scale, at = self.scale(guess), guess * self.free
        across = (normal / scale)[self.free]
        for _ in range(12):
            residual, slopes = self._equations(at)
            matrix = np.vstack([slopes * scale[self.free], across / np.linalg.norm(across)])
            right = np.zeros((len(matrix), 2))
            right[:-1, 0], right[-1, 1] = -residual, 1.0
            if not (np.isfinite(matrix).all() and np.isfinite(right).all()):
                return None
            try:
                step, tangent = np.linalg.solve(matrix, right).T * scale[self.free]
            except np.linalg.LinAlgError:
                return None
            at[self.free] += step
            if np.max(np.abs(step / scale[self.free])) < 1e-10:
                direction = np.zeros_like(at)
                direction[self.free] = tangent
                return Point(at, direction / np.linalg.norm(direction / scale))
        return None

    def at_value(self, guess: np.ndarray, value: float) -> Point | None:
        return self.correct(np.append(guess[:-1], value), np.eye(len(guess))[-1])

    def through(self, start: Point) -> tuple[list[Point], bool]:
        """The whole branch through `start`, in order, and whether it was followed to its ends."""
        onward, ending = self._walk(start)
        if ending == "loop":
            return onward, True
        back, other_ending = self._walk(Point(start.at, -start.tangent))
        earlier = [Point(point.at, -point.tangent) for point in back[:0:-1]]
        return earlier + onward, "lost" not in (ending, other_ending)

    def distance(self, at: np.ndarray, path: list[Point]) -> float:
        """From a point to the nearest chord of a path."""
        corners = (np.array([point.at for point in path]) - at) / self.scale(at)
        chords = np.diff(corners, axis=0, append=corners[-1:])
        along = -np.sum(corners * chords, axis=1) / (np.sum(chords**2, axis=1) + 1e-300)
        nearest = corners + np.clip(along, 0, 1)[:, None] * chords
        return float(np.min(np.linalg.norm(nearest, axis=1)))

    def spectra(self, point: Point) -> tuple[list[np.ndarray], float]:
        """The eigenvalues of the face and of each block outside it, and their rounding error."""
        jacobian = np.nan_to_num(self.ode.jacobian(point.y, point.value))
        blocks = [np.linalg.eigvals(jacobian[np.ix_(s, s)]) for s in self.outside.values()]
        return [self.ode.eigenvalues(jacobian, self.face), *blocks], rounding_of(jacobian)

    def growing(self, point: Point) -> np.ndarray:
        """How many modes grow, in each of `spectra`."""
        spectra, rounding = self.spectra(point)
        return np.array([np.sum(eigenvalues.real > rounding) for eigenvalues in spectra])

    def crossings(self, path: list[Point]) -> Iterator[tuple[int, Point, int, bool]]:
        """Where eigenvalues cross: the step, the point, the block, and whether the curve turns."""
        counts = [self.growing(point) for point in path]
        for step, (first, last) in enumerate(itertools.pairwise(path)):
            for block in np.flatnonzero(counts[step] != counts[step + 1]).tolist():
                before, count = first, counts[step][block]
                while count != counts[step + 1][block]:
                    point, after = self._locate(before, last, block, count)
                    yield step, point, block, before.tangent[-1] * last.tangent[-1] < 0
                    before, count = after, self.growing(after)[block]

    def _locate(self, before: Point, after: Point, block: int, count: int) -> tuple[Point, Point]:
        """Where the number of growing modes leaves `count`, and a point safely past that."""
        from scipy.optimize import brentq

        # The eigenvalue that crosses is the first that does not grow, or the last that does.
        rank, known = count - (self.growing(after)[block] < count), {0.0: before, 1.0: after}

        def point_at(share: float) -> Point:
            """Guessed from its nearest neighbours, which keeps Newton off a crossing branch."""
            shares = sorted(known)
            guess = [
                np.interp(share, shares, c) for c in np.transpose([known[s].at for s in shares])
            ]
            found = known.get(share) or self.correct(np.array(guess), after.at - before.at)
            return known.setdefault(share, found or known[min(s for s in shares if s > share)])

        def growth(share: float) -> float:
            spectra, rounding = self.spectra(point_at(share))
            return float(np.sort(spectra[block].real)[::-1][rank] - rounding)

        root = brentq(growth, 0.0, 1.0, xtol=1e-11, disp=False)
        past = point_at(min(root + 1e-5, 1.0))
        return point_at(root), after if self.growing(past)[block] == count else past

    def _equations(self, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What must vanish on the face, conserved totals included, and its derivatives."""
        local = self.ode.at(at[:-1], at[-1])
        residual, slopes = local.change, np.column_stack([local.by_state, local.by_varied])
        if len(self.face.totals):
            anchor, shift = self.ode.anchor(self.face.filled, at[-1])
            pull = self.face.pull(local.by_state)
            residual = residual - pull @ (at[:-1] - anchor)
            slopes = slopes - np.column_stack([pull, -pull @ shift])
        return residual[self.face.filled], slopes[np.ix_(self.face.filled, self.free)]

    def _walk(self, start: Point) -> tuple[list[Point], str]:
        """Until the range ends, a state empties, or the curve closes."""
        low, high = self.ode.span
        path, length = [start], _LONGEST_STEP / 8
        while length > _SHORTEST_STEP and len(path) < _MAX_STEPS:
            here = path[-1]
            scale = self.scale(here.at)
            guess = here.at + length * here.tangent
            end = np.clip(guess[-1], low, high)
            if leaving := end != guess[-1]:
                guess = here.at + (end - here.value) / here.tangent[-1] * here.tangent
            point = self.at_value(guess, end) if leaving else self.correct(guess, here.tangent)
            if point is not None and leaving:
                point = Point(point.at, point.tangent * np.sign(here.tangent[-1]))
            if point is None or not self._follows(here, point, guess, length):
                length /= 2
            elif not self.ode.signed and np.min(point.y / scale[:-1]) < -1e-12:
                if length < 1e-5:
                    return path, "empty"
                length /= 4
            else:
                path.append(point)
                if leaving or np.max(np.abs(point.y)) > 1e6 * np.max(self.sizes):
                    return path, "end"
                if len(path) > 20 and self.distance(start.at, path[-2:]) < length / 20:
                    return [*path[:-1], start], "loop"
                length = min(1.6 * length, _LONGEST_STEP)
        # A curve that meets a face of fewer states is singular there, and may stall just short.
        smallest = np.min(np.abs(path[-1].y / self.sizes), where=self.face.filled, initial=1.0)
        return path, "empty" if smallest < 1e-5 else "lost"

    def _follows(self, here: Point, point: Point, guess: np.ndarray, length: float) -> bool:
        """Whether a step stayed in the range, and on its own curve."""
        scale = self.scale(here.at)
        old, new = here.tangent / scale, point.tangent / scale
        return bool(
            self.ode.span[0] <= point.value <= self.ode.span[1]
            and old @ new >= _STRAIGHT * np.linalg.norm(old) * np.linalg.norm(new)
            and np.linalg.norm((point.at - guess) / scale) <= length / 4
        )
