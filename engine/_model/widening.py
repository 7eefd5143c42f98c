"""A system in which every scalar parameter varies, to stand for all choices of which ones do."""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from .._numerics.shapes import Varied
from .rules import Rule, Term, _Fixed, _Stacked, _Varied
from .system import System


class Widened(NamedTuple):
    system: System
    numbers: np.ndarray
    """Where each of its varied numbers lies among the original's varied and then fixed ones."""
    arrays: np.ndarray
    """Where each of its fixed numbers lies among the original's."""
    names: int
    """How many the original varies."""

    def varied(self, varied: Varied, fixed: np.ndarray) -> Varied:
        if len(varied) != self.names:
            raise ValueError(f"varied must have {self.names} rows.")
        if np.array_equal(self.numbers, range(self.names)):
            return varied
        rows = np.empty((len(self.numbers), varied.shape[1]))
        for row, source in zip(rows, self.numbers.tolist(), strict=True):
            row[:] = varied[source] if source < self.names else fixed[source - self.names]
        return rows


@functools.lru_cache(maxsize=256)
def widened(system: System) -> Widened:
    numbers: list[int] = []
    arrays: list[int] = []

    def moved(term: Term, may_vary: bool = False) -> Term:
        match term:
            case _Fixed(start, ()) if may_vary:
                numbers.append(len(system.varied) + start)
            case _Varied(index):
                numbers.append(index)
            case _Fixed(start, shape):
                arrays.extend(range(start, start + math.prod(shape)))
                return _Fixed(len(arrays) - math.prod(shape), shape)
            case _Stacked():
                return dataclasses.replace(term, terms=tuple(map(moved, term.terms)))
            case _:
                return term
        return _Varied(len(numbers) - 1)

    def rewritten(rule: Rule, may_vary: bool) -> Rule:
        values = tuple((part, moved(term, may_vary)) for part, term in rule.values)
        schedules = tuple(
            dataclasses.replace(s, times=moved(s.times), levels=moved(s.levels))
            for s in rule.schedules
        )
        return dataclasses.replace(rule, values=values, schedules=schedules)

    rules = [rewritten(rule, may_vary=True) for rule in system._parameters]
    rules += [rewritten(rule, may_vary=False) for rule in system._initial]
    wide = System(system.structure, rules, [str(at) for at in range(len(numbers))], len(arrays))
    wide = wide.but(**system.terms._asdict())
    numbers += range(len(system._names), len(system.varied))
    return Widened(wide, np.array(numbers, int), np.array(arrays, int), len(system.varied))
