"""Running a compiled integrator. It holds no values, times or tolerances."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._base.parallel import stop_if_abandoned
from ..._numerics.shapes import Recorded, Varied
from ..backend import Halt, Task
from ..dynamics import Dynamics
from .adjoint import write_adjoint
from .buffers import BUFFERS, Limits
from .compiler.build import Shared, built_once, executable
from .compiler.native import Executable, Target, as_buffer
from .equations import Derivatives, traced
from .integrator import Design, write_integrator

_INSTRUCTIONS_PER_CALL = 2e8
"""Native code returns to Python, which can then see Ctrl-C, every few hundredths of a second."""

_USUAL_SEGMENTS = 2**12
"""A run with more begins again, with a table of the size that it found it needs."""

TAPE_BYTES = 24 * 2**20


class Finish(NamedTuple):
    """For each draw."""

    status: np.ndarray
    steps: np.ndarray
    depth: np.ndarray
    atol: np.ndarray


class Kernel:
    def __init__(self, program: Executable, names: int, recorded: int) -> None:
        self.program, self._names, self._recorded = program, names, recorded

    def solve(self, task: Task, varied: Varied, order: np.ndarray, out: Recorded) -> Finish:
        """Fill `out`. Neighbours in `order` share a vector, which affects only the speed."""
        return self._forward(task, varied, order, out).finish

    def prepared(
        self, task: Task, varied: Varied, out: Recorded
    ) -> tuple[Callable[[], None], np.ndarray]:
        """A function that solves whatever `varied` then holds; and where it puts each `Finish`."""
        run = self._forward(task, varied, np.arange(len(out)), out)
        return run.again, run.outcome

    def last_state(self, task: Task, draw: Varied) -> Halt:
        run = self._forward(task, draw, np.zeros(1), np.empty((1, len(task.times), self._recorded)))
        return Halt(run.read("t")[0], run.read("y", task.dynamics.size), run.finish.status[0])

    def linearise(
        self, task: Task, varied: Varied, out: Recorded
    ) -> tuple[Finish, Callable[[Recorded], np.ndarray]]:
        """Solve one vector of draws. The function, called once, pulls derivatives back to them."""
        run = self._forward(task, varied, np.arange(len(out)), out)
        return run.finish, run.pull_back

    def _forward(self, task: Task, varied: Varied, order: np.ndarray, out: Recorded) -> "_Run":
        expected = (self._names, len(order)), (len(order), len(task.times), self._recorded)
        if (varied.shape, out.shape) != expected:
            raise ValueError(f"varied and out must have the shapes {expected}.")
        rows = _USUAL_SEGMENTS
        while True:
            run = _Run(self.program, task, varied, order, out, rows)
            if (needed := run.to_the_end()) <= rows:
                return run
            rows = needed


class _Run:
    """The buffers and variables of one solve.

    When a tape is full, only the variables from its beginning are kept, to fill it again from.
    """

    def __init__(
        self,
        program: Executable,
        task: Task,
        varied: Varied,
        order: np.ndarray,
        out: Recorded,
        rows: int,
    ) -> None:
        self._program, self._facts, self._draws, self._rows = (
            program,
            program.facts,
            len(order),
            rows,
        )
        page = self._facts.get("page_size", 0) * program.width
        self._pages = max(TAPE_BYTES // (8 * page), 1) if page else 0
        # The integrator divides by the square of rtol.
        tolerances = task.tolerances._replace(rtol=max(task.tolerances.rtol, 1e-30))
        span, method = (task.dynamics.start, task.times[-1]), task.method
        steps = method.max_steps, method.patience, 1 + _INSTRUCTIONS_PER_CALL // self._facts["work"]
        limits = Limits(len(order), len(task.times), *span, *tolerances, *steps, self._pages)
        segments = np.empty(rows * self._facts["table_width"])
        given = limits, Shared(task.fixed).buffer, varied, order, task.times
        self.outcome = np.zeros((len(order), 4))
        buffers = dict(zip(BUFFERS, map(as_buffer, given), strict=False))
        written = {"segments": segments, "out": out, "outcome": self.outcome}
        if page:
            self._seeds, self._gradient = np.empty(out.shape), np.zeros(varied.T.shape)
            tape = np.empty(self._pages * page)
            written |= {"tape": tape, "seeds": self._seeds, "gradient": self._gradient}
        buffers |= {name: array for name, array in written.items() if array.size}
        self._call, self._work = program.prepared(**buffers)
        self._checkpoints: list[np.ndarray | float] = [0.0]

    @property
    def finish(self) -> Finish:
        status, *others = self.outcome.T
        return Finish(status.astype(np.int8), *others)

    def to_the_end(self) -> int:
        """Gives the rows that the table of segments needs. If it has fewer, nothing is solved."""
        while not self._advance():
            if (needed := int(self._read("table_rows"))) > self._rows:
                return needed
            self._work[self._facts["page"]] = 0
            self._checkpoints.append(self._work.copy())
        return int(self._read("table_rows"))

    def again(self) -> None:
        self._work.fill(0)
        if not self._advance():
            # As for a lost trough, the caller then solves in the usual way: with a larger table.
            self.outcome[:, 2:] = -1.0, 1.0

    def pull_back(self, seeds: Recorded) -> np.ndarray:
        """The derivative of the sum of `seeds` times the outputs, as (draw, name)."""
        facts, work = self._facts, self._work
        self._seeds[:], work[facts["is_reversed"]] = seeds, 1
        self._checkpoints.pop()
        while True:
            self._call()
            stop_if_abandoned()
            if self._read("page"):
                continue
            if not self._checkpoints:
                return self._gradient
            reverse, work[:] = work.copy(), self._checkpoints.pop()
            self._advance()
            work[:] = reverse
            work[facts["page"]] = self._pages

    def _advance(self) -> bool:
        """Whether it has ended; otherwise the tape is full, or the table too small."""
        while True:
            self._call()
            if self._read("solved") >= self._draws:
                return True
            if self._read("table_rows") > self._rows or 0 < self._pages <= self._read("page"):
                return False
            stop_if_abandoned()

    def read(self, first: str, count: int = 1) -> np.ndarray:
        """Some neighbouring variables, in the first lane."""
        return self._work[self._facts[first] :][:count, 0]

    def _read(self, variable: str) -> float:
        return self._work[self._facts[variable], 0]


@built_once
def kernel_for(
    dynamics: Dynamics, fixed: Shared, method: str, derivatives: Derivatives, target: Target
) -> Kernel:
    source = traced(dynamics, fixed.blanks, derivatives, method == "rodas4")
    sizes = dynamics.size, dynamics.system.states.size
    design = Design(method, *sizes, dynamics.watched, dynamics.peaks.size)  # type: ignore[arg-type]
    write = write_adjoint if derivatives == "reverse" else write_integrator
    names, recorded = source.blanks[0].varied.size, source.results["record"].size
    return Kernel(executable(source, target, write, design), names, recorded)
