"""A model's right-hand side, rebuilt from another library's own symbols."""

import operator
from collections.abc import Callable, Container, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

import syndemic as sy
from syndemic._model.model import bind
from syndemic._model.rules import Inputs
from syndemic._solvers.fused.compiler.expressions import invariants, joined, uniform
from syndemic._solvers.fused.compiler.lowering import lower
from syndemic._solvers.fused.compiler.nodes import Nodes

Solver = Callable[[int], np.ndarray]
"""Gives the first so many draws, as (draw, time, state)."""

_ARITHMETIC: dict[str, Any] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "square": lambda x: x * x,
}


class Equations:
    """dy/dt of a rational model, in terms of the state and a few `coefficients` for each draw.

    Products of parameters are worked out here, outside the peers' timing, and values that do not
    vary become literals. A Taylor method gains much from both.
    """

    def __init__(self, model: sy.Model, draws: Mapping[str, np.ndarray]) -> None:
        binding = bind(model, None, list(draws))
        system, fixed = binding.system, binding.fixed

        def problem(y: Any, varied: Any) -> tuple[Any, Any]:
            inputs = Inputs(varied, jnp.asarray(fixed))
            return system.initial(inputs), system.rhs(0.0, y, inputs)

        with Nodes() as self._nodes:
            y, varied = (
                uniform("y", range(system.states.size)),
                uniform("varied", range(len(draws))),
            )
            initial, rhs = lower(problem, y, varied)
            derived = joined([invariants(rhs, [y]), varied]).ids.tolist()
            self.initial = initial.values
        self._y, self._rhs = y.ids.tolist(), rhs.ids.tolist()
        numbers = self._evaluate(
            derived, dict(zip(varied.ids.tolist(), draws.values(), strict=True))
        )
        read = set(self._nodes.operands[self._steps(self._rhs, derived)].ravel().tolist())
        self._varying = [node for node in derived if node in read]
        self.coefficients = np.array([numbers[derived.index(node)] for node in self._varying])
        """(coefficient, draw)."""

    def rhs(self, y: Sequence[Any], coefficients: Sequence[Any]) -> list[Any]:
        symbols = zip([*self._y, *self._varying], [*y, *coefficients], strict=True)
        return self._evaluate(self._rhs, dict(symbols))

    def python_source(self) -> str:
        """`rhs(t, y, c)` on plain floats, as one would write it by hand for SciPy."""
        names = {node: f"y[{at}]" for at, node in enumerate(self._y)}
        names |= {node: f"c[{at}]" for at, node in enumerate(self._varying)}
        forms = {"add": "{} + {}", "sub": "{} - {}", "mul": "{} * {}", "div": "{} / {}"}
        forms |= {"neg": "-{}", "square": "{0} * {0}"}
        lines = ["def rhs(t, y, c):", "y = y.tolist()"]
        for node in self._steps(self._rhs, names):
            name, operands = self._operation(node)
            names[node] = f"v{node}" if operands else repr(self._number(node))
            if operands:
                lines.append(f"v{node} = {forms[name].format(*(names[o] for o in operands))}")
        lines.append(f"return [{', '.join(names[node] for node in self._rhs)}]")
        return "\n    ".join(lines)

    def _evaluate(self, roots: Sequence[int], given: Mapping[int, Any]) -> list[Any]:
        values = dict(given)
        for node in self._steps(roots, given):
            name, operands = self._operation(node)
            known = [values[operand] for operand in operands]
            values[node] = _ARITHMETIC[name](*known) if known else self._number(node)
        return [values[root] for root in roots]

    def _steps(self, roots: Sequence[int], given: Container[int]) -> list[int]:
        """What `roots` need beyond the `given` nodes, each after its operands."""
        needed = set(roots)
        for node in reversed(range(self._nodes.size)):
            if node in needed and node not in given:
                needed.update(self._operation(node)[1])
        return [node for node in sorted(needed) if node not in given]

    def _operation(self, node: int) -> tuple[str, list[int]]:
        nodes = self._nodes
        return nodes.kinds[nodes.code[node]].name, [o for o in nodes.operands[node].tolist() if o]

    def _number(self, node: int) -> float:
        return float(self._nodes.values(np.array(node)))
