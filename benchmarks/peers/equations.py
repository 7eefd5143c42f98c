"""A model's right-hand side, rebuilt from another library's own symbols."""

import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

import syndemic as sy
from syndemic._model.model import bind
from syndemic._model.outputs import resolve_outputs
from syndemic._solvers.dynamics import Dynamics
from syndemic._solvers.fused.compiler.expressions import Expression, invariants, uniform, walk
from syndemic._solvers.fused.lowered_model import lower_model

Solver = Callable[[int], np.ndarray]
"""Gives the first so many draws, as (draw, time, state)."""

_ARITHMETIC: dict[str, Any] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
}


class Equations:
    """dy/dt of a rational model, in terms of the state and a few `coefficients` for each draw.

    Products of parameters are worked out here, outside the peers' timing, and values that do not
    vary become literals. A Taylor method gains much from both.
    """

    def __init__(self, model: sy.Model, draws: Mapping[str, np.ndarray]) -> None:
        binding = bind(model, None, list(draws))
        dynamics = Dynamics(binding.system, resolve_outputs(binding, model.compartments))
        self._problem = problem = lower_model(dynamics, len(binding.fixed))
        self._fixed = {uniform("fixed", at): float(v) for at, v in enumerate(binding.fixed)}
        numbers = self._fixed | dict(zip(problem.varied, draws.values(), strict=True))
        derived = invariants(problem.rhs, problem.y)
        numbers |= dict(zip(derived, _evaluate(derived, numbers), strict=True))
        read = {o for part in walk(problem.rhs, numbers) for o in part.operands}
        self._literals = {part: value for part, value in numbers.items() if not np.ndim(value)}
        self._varying = [part for part in numbers if part in read and np.ndim(numbers[part])]
        self.initial = np.array(_evaluate(problem.initial, self._fixed))
        self.coefficients = np.array([numbers[part] for part in self._varying])
        """(coefficient, draw)."""

    def rhs(self, y: Sequence[Any], coefficients: Sequence[Any]) -> list[Any]:
        symbols = zip([*self._problem.y, *self._varying], [*y, *coefficients], strict=True)
        return _evaluate(self._problem.rhs, self._literals | dict(symbols))

    def python_source(self) -> str:
        """`rhs(t, y, c)` on plain floats, as one would write it by hand for SciPy."""
        names = {part: f"y[{at}]" for at, part in enumerate(self._problem.y)}
        names |= {part: f"c[{at}]" for at, part in enumerate(self._varying)}
        names |= {part: repr(value) for part, value in self._literals.items()}
        signs = {"add": "+", "sub": "-", "mul": "*", "div": "/"}
        lines = ["def rhs(t, y, c):", "y = y.tolist()"]
        for at, part in enumerate(walk(self._problem.rhs, names)):
            terms = [names[operand] for operand in part.operands]
            text = f" {signs[part.operation]} ".join(terms) if len(terms) == 2 else None
            lines.append(f"v{at} = {text or (f'-{terms[0]}' if terms else part.value)}")
            names[part] = f"v{at}"
        lines.append(f"return [{', '.join(names[part] for part in self._problem.rhs)}]")
        return "\n    ".join(lines)


def _evaluate(roots: Sequence[Expression], given: Mapping[Expression, Any]) -> list[Any]:
    values = dict(given)
    for part in walk(roots, given):
        operands = [values[operand] for operand in part.operands]
        values[part] = _ARITHMETIC[part.operation](*operands) if operands else part.value
    return [values[root] for root in roots]
