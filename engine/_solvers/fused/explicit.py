"""A step of an explicit Runge-Kutta method, forwards and in reverse."""

import functools
from collections.abc import Callable, Iterable
from typing import Any

from .compiler.expressions import Expression, apply, as_expression, combine, larger, where
from .routines import Functions
from .tableaus import Tableau

Norm = Callable[[Expression], Expression]
"""The mean square of a change in the state, in units of the error that is allowed."""


class Explicit:
    """Steps from the variables `y` by `dt`. `clock` gives the time at a fraction of the step.

    The first of the `slopes` must be that at `y`. To `retreat`, it must keep all its points.
    """

    is_implicit = False

    def __init__(
        self,
        model: Functions,
        tableau: Tableau,
        y: Expression,
        dt: Expression,
        clock: Callable[[float], Expression],
        keeps_points: bool = False,
    ) -> None:
        self._model, self._tableau, self._y, self._dt, self._clock = model, tableau, y, dt, clock
        self.order, self._last, variables = (
            tableau.order,
            len(tableau.c) - 1,
            model.program.variables,
        )
        self.interpolates = tableau.dense is not None
        self.slopes = variables(len(tableau.c), model.size)
        self.proposal = variables(model.size)
        self._points: list[Any] = [
            variables(model.size) if keeps_points else None for _ in tableau.c
        ]
        self._points[0], self._points[self._last] = y, self.proposal

    def attempt(self, with_last_slope: bool = True) -> None:
        a, c = self._tableau.a, self._tableau.c
        for stage in range(1, self._last + with_last_slope):
            point = weighted(self._dt * a[stage, :stage], self.slopes, self._y)
            self._model.find_slope(
                self.slopes[stage], self._clock(c[stage]), point, self._points[stage]
            )

    def error(self, estimate: int = 0) -> Expression:
        """For a step of unit length."""
        return weighted(self._tableau.errors[estimate], self.slopes)

    def mean_square_error(self, norm: Norm) -> Expression:
        if len(self._tableau.errors) == 1:
            # Scaled so that the first slope needs no multiplication.
            weights = self._tableau.errors[0]
            scale = apply("square", self._dt * weights[0])
            return norm(weighted(weights / weights[0], self.slopes)) * scale
        # The estimate of order 3 tells how far that of order 5 overstates the error.
        fifth, third = norm(self.error(0)), norm(self.error(1))
        return self._dt * self._dt * fifth * (fifth / larger(fifth + 0.01 * third, 1e-300))

    def is_held_back(self, norm: Norm) -> Expression:
        """Whether stability kept the step short. The last two slopes are at the same time."""
        a, last = self._tableau.a, self._last
        apart = norm(weighted(a[last] - a[last - 1], self.slopes))
        limit = (0.6 * self._tableau.stable_up_to) ** 2
        return norm(self.slopes[last] - self.slopes[last - 1]) > limit * apart

    def dense_weights(self, fraction: Expression) -> Expression:
        assert self._tableau.dense is not None
        powers = reversed(self._tableau.dense.T)
        inner = functools.reduce(
            lambda rest, power: rest * fraction + power, powers, as_expression(0)
        )
        return inner * (fraction * self._dt)

    def interpolated(self, fraction: Expression) -> Expression:
        if not self.interpolates:
            return self._y
        return weighted(self.dense_weights(fraction), self.slopes, self._y)

    def moved_on(self, accepted: Expression) -> list[tuple[Expression, Expression]]:
        """What to assign along with the new state."""
        return [(self.slopes[0], where(accepted, self.slopes[self._last], self.slopes[0]))]

    def restart(self, wanted: Expression) -> None:
        """After a jump in the lanes that are `wanted`."""
        first, spare = self.slopes[:2]
        self._model.find_slope(spare, self._clock(0), self._y)
        self._model.program.assign((first, where(wanted, spare, first)))

    def retreat(self, adjoint: Expression, pulled: Expression, seeds: Any) -> Expression:
        """What the stages add to `adjoint`, the derivative by the step's result.

        Row `i` of the variables `pulled` gets the derivative by that stage's point, followed by
        those by the parameters. The last row must be set already. `seeds` are the derivatives by
        the slopes that do not come by way of the result.
        """
        model, a, last = self._model, self._tableau.a, self._last
        vector, by_points = self.slopes[1], pulled[:, : model.size]
        by_result = model.program.kept(adjoint + by_points[last])
        for stage in reversed(range(last)):
            later = [by_result, *by_points[stage + 1 : last]]
            weights = self._dt * a[[last, *range(stage + 1, last)], stage]
            model.program.assign(
                (vector, weighted(weights, later, seeds[stage])),
                (model.clock, self._clock(self._tableau.c[stage])),
            )
            model.program.call("pull_rhs", pulled[stage], self._points[stage], vector)
        return combine("add", pulled)


def weighted(weights: Iterable[Any], arrays: Iterable[Expression], start: Any = 0) -> Expression:
    """The newest array is added last, as it is the one to wait for."""
    total = as_expression(start)
    for weight, array in zip(weights, arrays, strict=False):
        total = total + array * weight
    return total
