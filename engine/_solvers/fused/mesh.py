"""Tsit5 along fixed steps under controls, and its exact gradient, as in `diffrax/sweeps.py`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.parallel import stop_if_abandoned
from ..._numerics.blocks import padded_blocks
from ..._numerics.shapes import Varied
from ..controlled import Controlled, Measures, Span, relative_errors
from ..tolerances import Tolerances
from .compiler.build import Shared, Written, built_once, executable, uniforms_like
from .compiler.expressions import apply, combine, joined, larger, uniform, where
from .compiler.lowering import Source, blank
from .compiler.native import Executable, Target, as_buffer
from .compiler.program import Program
from .explicit import Explicit
from .routines import Functions
from .tableaus import TSIT5

_BUFFERS = (
    "limits",  # the number of steps, rtol, atol, and whether to go back
    "fixed",
    "steps",  # (step, its two times and then its controls)
    "draws",  # (name, lane)
    "path",  # (node, `_Writer.node`, lane)
    "totals",  # (integral, lane); going back, their seeds
    "seeds",  # (step, 2, element, lane)
    "adjoints",  # (node, the state and then the controls of the step that begins there, lane)
)


class _Given(NamedTuple):
    t: Any
    y: Any
    vector: Any
    span: Span
    draw: Any
    controlled: Any


def _equations(given: _Given) -> dict[str, jax.Array]:
    t, y, vector, (times, controls), draw, controlled = given
    functions: dict[str, Callable[..., jax.Array]] = {
        "initial": lambda _, controls: controlled.initial(controls[0], draw),
        "rhs": lambda y, controls: controlled.rhs(t, y, Span(times, controls), draw),
        "limited": lambda y, controls: controlled.limited(t, y, Span(times, controls), draw),
        "totals": lambda y, controls: controlled.closing(y, Span(times, controls), draw),
    }
    if controlled.system.pulses:
        functions["pulsed"] = lambda y, controls: controlled.pulsed(y, Span(times, controls), draw)
    parts = {}
    for name, function in functions.items():
        parts[name], pull = jax.vjp(function, y, controls)
        parts[f"pull_{name}"] = jnp.concatenate(pull(vector[: parts[name].size]), axis=None)
    return parts


class _Writer(Functions):
    """One call does one vector of draws, forwards or back."""

    def __init__(self, source: Source, width: int, people: int) -> None:
        (blanks,), program = source.blanks, Program(width, _BUFFERS)
        super().__init__(program, blanks.y.size, blanks.vector.size)
        self.people, self.draw = people, program.variables(blanks.draw.size)
        self.step = program.variables(2 + blanks.span.controls.size)
        span = Span(self.step[:2], self.step[2:].reshape(2, -1))
        fixed = uniforms_like(blanks.controlled, "fixed")
        parts = self._collected(
            source(_Given(self.clock, self._state, self._vector, span, self.draw, fixed))
        )
        self._define(self._hoisted("segment", self._hoisted("draw", parts, [self.step]), []))

        limited = parts["limited"].size
        self.unpulsed = program.variables(self.size) if "pulsed" in parts else None
        self.count, self.rtol, self.atol, self.is_reversed = uniform("limits", range(4))
        self.index, self.dt = program.variables(2)
        # The state; and of the step that ends there, the limited outputs and the errors.
        self.node = program.variables(self.size + 2 * limited + 1 + self.size - people)
        self.y, self.errors = self.node[: self.size], self.node[self.size + 2 * limited :]
        self.limited = self.node[self.size : self.size + 2 * limited].reshape(2, limited)
        self.totals = program.variables(parts["totals"].size)
        self.method = Explicit(
            self, TSIT5, self.y, self.dt, lambda c: self.step[0] + self.dt * c, True
        )

    def written(self) -> Written:
        program = self.program
        with program.routine("main"):
            program.restore("draws", 0, self.draw)
            program.call("draw")
            with program.if_all(~self.is_reversed):
                self._forward()
            with program.if_all(self.is_reversed):
                self._back()
        return program, {"node": len(self.node), "limited": self.limited.shape[1]}

    def _enter(self, index: Any) -> None:
        self.program.assign((self.index, index))
        self.program.fetch("steps", self.index * len(self.step), self.step)
        self.program.assign((self.dt, self.step[1] - self.step[0]))
        self.program.call("segment")

    def _pulse(self) -> None:
        if self.unpulsed is not None:
            self.program.assign((self.unpulsed, self.y))
            self.program.call("pulsed", self.y, self.unpulsed)

    def _forward(self) -> None:
        program, method, people = self.program, self.method, self.people
        self._enter(0)
        program.call("initial", self.y)
        program.save("path", 0, self.node)
        with program.while_any(self.index < self.count):
            self._enter(self.index)
            self._pulse()
            self.find_slope(method.slopes[0], self.step[0], self.y)
            method.attempt()
            for end, y in enumerate((self.y, method.proposal) if self.limited.size else ()):
                program.assign((self.clock, self.step[end]))
                program.call("limited", self.limited[end], y)
            error = method.error() * self.dt
            allowed = self.atol + self.rtol * larger(abs(self.y), abs(method.proposal))
            square = combine("add", apply("square", (error / allowed)[:people])) * (1 / people)
            errors = joined([where(square < np.inf, square, np.inf), error[people:]])
            program.assign(
                (self.errors, errors), (self.y, method.proposal), (self.index, self.index + 1)
            )
            program.save("path", self.index, self.node)
        program.call("totals", self.totals, self.y)
        program.save("totals", 0, self.totals)

    def _back(self) -> None:
        program, method, size = self.program, self.method, self.size
        adjoint, pulled = program.variables(2, size + len(self.step) - 2)
        by_points, seeds = (
            program.variables(len(TSIT5.c), len(adjoint)),
            program.variables(*self.limited.shape),
        )

        def add_limited(end: int, y: Any) -> None:
            if seeds.size:
                program.assign((self.clock, self.step[end]))
                program.call("pull_limited", pulled, y, seeds[end])
                program.assign((adjoint, adjoint + pulled))

        self._enter(self.count - 1)
        program.restore("path", self.count, self.node)
        program.restore("totals", 0, self.totals)
        program.call("pull_totals", adjoint, self.y, self.totals)
        program.save("adjoints", self.count, adjoint)
        with program.while_any(self.index >= 0):
            self._enter(self.index)
            program.restore("path", self.index, self.node)
            program.restore("seeds", self.index, seeds.ravel())
            self._pulse()
            self.find_slope(method.slopes[0], self.step[0], self.y)
            method.attempt(with_last_slope=bool(seeds.size))
            add_limited(1, method.proposal)
            program.assign(
                (adjoint, adjoint + method.retreat(adjoint[:size], by_points, [0] * len(TSIT5.c)))
            )
            add_limited(0, self.y)
            if self.unpulsed is not None:
                program.call("pull_pulsed", pulled, self.unpulsed, adjoint[:size])
                program.assign((adjoint, joined([pulled[:size], (adjoint + pulled)[size:]])))
            with program.if_all(~self.index):
                program.call("pull_initial", pulled, self.y, adjoint[:size])
                program.assign((adjoint[size:], (adjoint + pulled)[size:]))
            program.save("adjoints", self.index, adjoint)
            program.assign((adjoint[size:], 0), (self.index, self.index - 1))


def _write(source: Source, width: int, people: int) -> Written:
    return _Writer(source, width, people).written()


class MeshKernel:
    """Answers `sweep` and `sweep_back` of the solver interface. Its states are whole vectors."""

    def __init__(self, program: Executable, size: int, people: int) -> None:
        self._program, self._size, self._people = program, size, people

    def forward(
        self, fixed: Shared, steps: Span, count: int, block: Varied, tolerances: Tolerances
    ) -> tuple[Measures, np.ndarray, np.ndarray]:
        facts, size, people, draws = self._program.facts, self._size, self._people, block.shape[1]
        vectors, width = self._vectors(block, "edge"), self._program.width
        paths = np.empty((len(vectors), count + 1, facts["node"], width))
        totals = np.empty((len(vectors), size - people, width))
        limits = [count, tolerances.rtol, tolerances.atol, False]
        self._run(fixed, steps, limits, draws=vectors, path=paths, totals=totals)
        path, last = _side_by_side(paths, draws)[1:], size + 2 * facts["limited"]
        errors = relative_errors(
            path[:, last].max(axis=1), path[:, people:size], path[:, last + 1 :], tolerances.rtol
        )
        limited = path[:, size:last].reshape(count, 2, facts["limited"], draws)
        return Measures(_side_by_side(totals, draws), limited), paths, errors

    def backward(
        self,
        fixed: Shared,
        steps: Span,
        count: int,
        block: Varied,
        paths: np.ndarray,
        seeds: Measures,
    ) -> tuple[np.ndarray, np.ndarray]:
        size, controls = self._size, steps.controls[0]
        adjoints = np.empty((len(paths), count + 1, size + controls.size, self._program.width))
        totals, limited = self._vectors(seeds.totals), self._vectors(seeds.limited[:count])
        own = {"path": paths, "totals": totals, "seeds": limited, "adjoints": adjoints}
        self._run(fixed, steps, [count, 0, 0, True], draws=self._vectors(block, "edge"), **own)
        found = _side_by_side(adjoints, block.shape[1])
        return found[:count, size:].sum(axis=-1).reshape(count, *controls.shape), found[:, :size]

    def _run(self, fixed: Shared, steps: Span, limits: list[Any], **each: Any) -> None:
        count = limits[0]
        table = np.hstack([steps.times[:count], steps.controls[:count].reshape(count, -1)])
        buffers = {"limits": as_buffer(limits), "fixed": fixed.buffer, "steps": table}
        for at in range(len(each["path"])):
            stop_if_abandoned()
            self._program.prepared(**buffers | {n: as_buffer(x[at]) for n, x in each.items()})[0]()

    def _vectors(self, array: np.ndarray, fill: Any = "constant") -> list[np.ndarray]:
        return padded_blocks(array, self._program.width, fill)


def _side_by_side(vectors: np.ndarray, draws: int) -> np.ndarray:
    return (vectors[0] if len(vectors) == 1 else np.concatenate(vectors, axis=-1))[..., :draws]


@built_once
def mesh_kernel_for(fixed: Shared, controls: int, names: int, target: Target) -> MeshKernel:
    controlled: Controlled = fixed.blanks
    people, span = controlled.system.states.size, Span(blank(2), blank(2, controls))
    size = people + controlled.integral_count
    vector = blank(max(size, controlled.limited_count))
    source = Source(
        _equations, _Given(blank(), blank(size), vector, span, blank(names), controlled)
    )
    return MeshKernel(executable(source, target, _write, people), size, people)
