"""Any JAX function of one draw, as a kernel. It compiles several times as fast as XLA does."""

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax
import numpy as np

from ..._base.parallel import stop_if_abandoned
from ..._numerics.linear import for_the_kernel
from .compiler.build import Shared, Written, built_once, executable, uniforms_like
from .compiler.expressions import joined, smaller, split_like, uniform, where
from .compiler.lowering import Interpreter, Source
from .compiler.native import Executable, Target, as_buffer
from .compiler.program import Program, lane

_INSTRUCTIONS_PER_CALL = 2e8
_MOST_INSTRUCTIONS_FOR_A_VECTOR = 2e10
"""Loops are ended after a few seconds, so that no function can hang Python."""


def _write(source: Source, width: int) -> Written:
    shared, *blanks = source.blanks
    results = jax.tree.leaves(source.results)
    outputs = [f"out{at}" for at in range(len(results))]
    program = Program(width, ["limits", "shared", "given", *outputs])
    count, fuel_for_a_vector, fuel_for_a_call = uniform("limits", range(3))
    done, fuel, spent = program.variables(3)
    given = program.variables(sum(each.size for each in blanks))
    with program.routine("main"):
        program.assign((spent, 0))
        with program.while_any((done < count) & (spent < fuel_for_a_call)):
            draw = done + lane()
            # Spare lanes repeat the last draw, which costs no extra turns of a loop.
            program.fetch("given", smaller(draw, count - 1) * len(given), given)
            program.assign((fuel, fuel_for_a_vector))
            arguments = uniforms_like(shared, "shared"), split_like(given, blanks)
            found = jax.tree.leaves(source(*arguments, interpreter=Interpreter(program, fuel)))
            kept = program.variables(sum(each.size for each in found))
            program.assign((kept, joined(found)))
            for name, result in zip(outputs, split_like(kept, found), strict=True):
                program.write(name, draw * result.size, result.ravel())
            program.assign(
                (done, where(fuel > 0, done + width, np.inf)),
                (spent, spent + 1 + (fuel_for_a_vector - fuel)),
            )
    return program, {"done": done, "work": program.assembly.work}


class Function:
    def __init__(self, program: Executable, results: Any) -> None:
        self._program = program
        self._results, self._tree = jax.tree.flatten(results)

    def __call__(self, shared: Shared, arrays: Sequence[np.ndarray]) -> Any | None:
        """For `arrays`, and giving results, with draws first. None if a loop went on too long."""
        found = self.prepared(shared, arrays)(*arrays)
        if found is None:
            return None
        pairs = zip(jax.tree.leaves(found), self._results, strict=True)
        return jax.tree.unflatten(
            self._tree, [x.astype(like.dtype, copy=False) for x, like in pairs]
        )

    def prepared(self, shared: Shared, like: Sequence[np.ndarray]) -> Callable[..., Any]:
        """For many calls on arrays of one shape. Results are floats, which the next overwrites."""
        count, facts = len(like[0]), self._program.facts
        sizes = [math.prod(array.shape[1:]) for array in like]
        given = np.empty((count, sum(sizes)))
        parts = np.split(given, np.cumsum(sizes)[:-1], axis=1)
        places = [part.reshape(array.shape) for part, array in zip(parts, like, strict=True)]
        found = [np.empty((count, *each.shape)) for each in self._results]
        fuel = np.array([_MOST_INSTRUCTIONS_FOR_A_VECTOR, _INSTRUCTIONS_PER_CALL]) // facts["work"]
        call, work = self._program.prepared(
            limits=as_buffer([count, *(fuel + 1)]),
            shared=shared.buffer,
            given=as_buffer(given),
            **{f"out{at}": as_buffer(array) for at, array in enumerate(found)},
        )
        done, results = work[facts["done"]], jax.tree.unflatten(self._tree, found)

        def run(*arrays: np.ndarray) -> Any:
            for place, array in zip(places, arrays, strict=True):
                place[...] = array
            done.fill(0)
            while done[0] < count:
                stop_if_abandoned()
                call()
            return None if done[0] == np.inf else results

        return run


@built_once
def function_for(
    function: Callable[..., Any],
    static: tuple[Hashable, ...],
    shared: Shared,
    blanks: tuple[jax.ShapeDtypeStruct, ...],
    target: Target,
) -> Function:
    """`function(*static, shared, *arrays)`, where the `arrays` of one draw are like `blanks`."""
    with for_the_kernel():
        source = Source(lambda *arguments: function(*static, *arguments), shared.blanks, *blanks)
    return Function(executable(source, target, _write), source.results)
