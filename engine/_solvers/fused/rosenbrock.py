"""A step of Rodas4, for stiff draws. It needs no iteration, so all lanes do the same work."""

from collections.abc import Callable

import numpy as np

from ..._numerics import rodas
from .compiler.expressions import Expression, joined
from .explicit import Norm, weighted
from .routines import Routines


class Rosenbrock:
    """Used as `Explicit` is. Its `slopes` are no part of a step, and serve only to start."""

    is_implicit, interpolates, order = True, True, 4

    def __init__(
        self, model: Routines, y: Expression, dt: Expression, clock: Callable[[float], Expression]
    ) -> None:
        self._model, self._y, self._dt, self._clock = model, y, dt, clock
        program, matrix, size = model.program, model.linearisation, model.size
        self.slopes, self.proposal = program.variables(2, size), program.variables(size)
        self._stages = program.variables(len(rodas.POINTS), size)
        self._linearised = program.variables(size + matrix.values.size)
        self._entries, self._solution = (
            self._linearised[2 * size :],
            program.variables(matrix.unknowns),
        )
        with program.routine("factor"):
            matrix.factor(program, self._entries)
        with program.routine("solve"):
            matrix.solve(program, self._entries, self._solution)

    def attempt(self) -> None:
        model, dt, size = self._model, self._dt, self._model.size
        program, change, by_time = model.program, *self._linearised[: 2 * size].reshape(2, size)
        program.assign((model.clock, self._clock(0)))
        program.call("linearise", self._linearised, self._y)
        rate = program.kept(1 / dt)
        states, sums = self._entries[:size], self._entries[size : len(self._solution)]
        program.assign((states, states + rate * (1 / rodas.GAMMA)), (sums, sums + 1))
        program.call("factor")
        for stage, found in enumerate(self._stages):
            if stage:
                point = weighted(rodas.POINTS[stage], self._stages, self._y)
                model.find_slope(change, self._clock(rodas.FRACTIONS[stage]), point, self.proposal)
            forcing = change + by_time * (dt * rodas.BY_TIME[stage])
            forcing = weighted(rate * np.array(rodas.COUPLINGS[stage]), self._stages, forcing)
            program.assign((self._solution, joined([forcing, np.zeros(len(sums))])))
            program.call("solve")
            program.assign((found, self._solution[:size]))
        program.assign((self.proposal, self.proposal + self._stages[-1]))

    def mean_square_error(self, norm: Norm) -> Expression:
        return norm(self._stages[-1])

    def interpolated(self, fraction: Expression) -> Expression:
        first, second = np.array(rodas.DENSE)
        line = self._y + fraction * (self.proposal - self._y)
        return weighted(fraction * (1 - fraction) * (first + fraction * second), self._stages, line)

    def moved_on(self, accepted: Expression) -> list[tuple[Expression, Expression]]:
        return []

    def restart(self, wanted: Expression) -> None:
        """Every step starts afresh."""
