"""Points of the unit cube. Any batch is made from the seed alone, without those before it.

Each generator is called as `points(start, stop)`, and gives an array of shape (dimension, point).
"""

import copy
import math
from typing import Any

import numpy as np

from ._ranges import TAIL

MOST_POINTS = 2**30
"""The length of SciPy's Sobol sequence."""


class RandomPoints:
    """Independent uniform points. Different `stream`s of one seed are independent too."""

    def __init__(self, dimensions: int, seed: int, stream: int = 0) -> None:
        self.dimensions = dimensions
        self.entropy = (seed, stream)

    def __call__(self, start: int, stop: int) -> np.ndarray:
        bits = np.random.PCG64(self.entropy)
        bits.advance(int(start) * self.dimensions)
        return _inside(np.random.Generator(bits).random((stop - start, self.dimensions))).T


class SobolPoints:
    """SciPy's scrambled Sobol sequence, which SciPy itself can only step through from its start."""

    def __init__(self, dimensions: int, seed: int) -> None:
        from scipy.stats import qmc

        # `seed=` rather than `rng=`, which scrambles differently, gives the points SALib uses.
        self._engine = engine = qmc.Sobol(dimensions, seed=seed)
        self.directions: Any = getattr(engine, "_sv", None)
        self.shift: Any = getattr(engine, "_shift", None)
        # Those fields are private, so what they give is held to the public way.
        try:
            self._jumps = np.array_equal(self._by_jumping(5, 21), self._by_stepping(5, 21))
        except (AttributeError, TypeError, ValueError, IndexError):
            self._jumps = False

    def __call__(self, start: int, stop: int) -> np.ndarray:
        return (self._by_jumping if self._jumps else self._by_stepping)(start, stop)

    def _by_stepping(self, start: int, stop: int) -> np.ndarray:
        engine = copy.deepcopy(self._engine)
        # From its very beginning, SciPy warns of any number but a power of 2.
        count = stop - start if start else 1 << (stop - 1).bit_length()
        points = (engine.fast_forward(start) if start else engine).random(count)
        return _inside(points[: stop - start].T)

    def _by_jumping(self, start: int, stop: int) -> np.ndarray:
        # Each point is the one before, XOR the direction of its index's lowest set bit.
        index = np.arange(start, stop)
        steps = self.directions.take(np.bitwise_count((index & -index) - 1), axis=1)
        gray_code = start ^ (start >> 1)
        used = [bit for bit in range(self.directions.shape[1]) if gray_code >> bit & 1]
        first = self.shift ^ np.bitwise_xor.reduce(self.directions[:, used], axis=1)
        steps[:, :1] = first[:, None]
        return _inside(np.bitwise_xor.accumulate(steps, axis=1) * (1 / MOST_POINTS))


class LatinPoints:
    """A Latin hypercube whose shuffles are computed rather than stored.

    An index is written as two digits, and each is shifted in turn by a random function of the
    other. That is a permutation (a Feistel network), and its tables hold only about sqrt(size).
    """

    _ROUNDS = 2

    def __init__(self, dimensions: int, size: int, seed: int) -> None:
        self.size = size
        self.low_bits = math.isqrt(size).bit_length()
        self.high_values = ((size - 1) >> self.low_bits) + 1
        self.jitter = RandomPoints(dimensions, seed)
        random = np.random.default_rng((seed, 1))
        shape = (self._ROUNDS, dimensions << self.low_bits)
        self.high_shifts = random.integers(self.high_values, size=shape, dtype=np.uint32)
        self.low_shifts = random.integers(1 << self.low_bits, size=shape, dtype=np.uint32)

    def __call__(self, start: int, stop: int) -> np.ndarray:
        tables = np.arange(self.jitter.dimensions, dtype=np.uint32) << self.low_bits
        strata = self._shuffled(np.arange(start, stop, dtype=np.uint32), tables[:, None])
        # Two digits can count a little beyond the size; such values go round again.
        flat = strata.reshape(-1)
        beyond = np.flatnonzero(flat >= self.size)
        while beyond.size:
            flat[beyond] = self._shuffled(flat[beyond], tables[beyond // (stop - start)])
            beyond = beyond[flat[beyond] >= self.size]
        points = strata.astype(float)
        points += self.jitter(start, stop)
        points /= self.size
        return _inside(points)

    def _shuffled(self, index: np.ndarray, tables: np.ndarray) -> np.ndarray:
        high, low = index >> self.low_bits, index & ((1 << self.low_bits) - 1)
        for high_shifts, low_shifts in zip(self.high_shifts, self.low_shifts, strict=True):
            high = high + high_shifts.take(tables + low)
            # The remainder, without a division: an unsigned difference below zero is huge.
            np.minimum(high, high - self.high_values, out=high)
            low = low ^ low_shifts.take(tables + high)
        return high << self.low_bits | low


def _inside(points: np.ndarray) -> np.ndarray:
    return np.clip(points, TAIL, 1 - TAIL, out=points)
