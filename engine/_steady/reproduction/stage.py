"""The stage that computes R0."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._base.settings import Settings
from ..._base.status import Outcome, described_draw
from ..._model.binding import Binding
from ..._model.outputs import Output, resolve_outputs
from ..._model.rules import Inputs
from ..._model.system import System
from ..._numerics.arrays import namespace
from ..._numerics.shapes import Recorded, Varied
from ..._solvers.algorithms import Algorithm
from ..._solvers.solver import Solver
from .doubts import Doubts, describe_doubts, import_names
from .next_generation import may_bend, open_sets, way_for_r0
from .outputs import pathogens_of, r0_outputs

_ENTRIES_IN_BLOCK = 2**17
_PAIRS_AT_ONCE = 2**17
"""Of a draw and a time."""


class Reproduction:
    """R0 has a time axis only if the model changes over time and times were asked for."""

    def __init__(
        self,
        binding: Binding,
        outputs: Sequence[Output],
        times: np.ndarray | None,
        settings: Settings,
    ) -> None:
        self.solver = Solver.of(binding, settings)
        self.binding = binding
        self.outputs: tuple[Output, ...] = tuple(outputs)
        self.times = times if binding.is_time_varying else None
        self._at = np.array([binding.system.start]) if self.times is None else self.times

    def check(self, varied: Varied) -> list[str]:
        notes = open_sets(self.binding.system, pathogens_of(self.binding.system, self.outputs))
        if self.binding.is_time_varying:
            when = f"time {self._at[0]:g}" if len(self._at) == 1 else "each time"
            when += " and without its pulses" if self.binding.system.pulses else ""
            notes.append(
                f"The model changes over time. R0 is given with its rates frozen at {when}, "
                "which is not the threshold of the changing model."
            )
        return notes

    def __call__(self, varied: Varied, out: Recorded) -> Outcome:
        system, (draws, times) = self.binding.system, out.shape[:2]
        size = np.clip(2 ** np.round(np.log2(_ENTRIES_IN_BLOCK / system.states.size**2)), 8, 1024)
        algorithm = Algorithm(at_one_time, (system, self.outputs), int(size), way_for_r0(system))
        status, flagged = np.zeros(draws, np.int8), []
        step = max(_PAIRS_AT_ONCE // times, 1)
        for part in (slice(at, at + step) for at in range(0, draws, step)):
            some = varied[:, part]
            pairs = (
                some.repeat(times, axis=1) if times > 1 else some,
                np.tile(self._at, some.shape[1]),
            )
            values, codes, raised = (
                found.reshape(some.shape[1], times, -1)
                for found in self.solver.run(algorithm, *pairs)
            )
            out[part], status[part] = values, codes.max(axis=(1, 2))
            flagged.append(raised)
        flags = np.concatenate(flagged)
        if not flags.any():
            return Outcome(status)
        widths = [len(import_names(system)), len(system.structure.infected), system.states.size, 1]
        doubts = Doubts(*np.split(flags, np.cumsum(widths)[:-1], axis=-1))
        return Outcome(status, notes=self._notes(varied, doubts))

    def _notes(self, varied: Varied, doubts: Doubts) -> dict[str, str]:
        """Each kind of doubt, in the first draw and at the first time that has it."""
        system = self.binding.system
        notes: dict[str, str] = {}
        pathogens = pathogens_of(system, self.outputs)
        for topic, flags in doubts._asdict().items():
            for draw, time in np.argwhere(flags.any(axis=-1))[:1]:
                raised = (
                    flags.any(axis=(0, 1))
                    if topic in ("imported", "unlisted")
                    else flags[draw, time]
                )
                words = list(
                    describe_doubts(
                        self.solver, pathogens, self._at[time], varied[:, draw], topic, raised
                    )
                )
                if words and len(varied) and topic in ("bent", "drained"):
                    words.append(
                        f"That is the draw with {described_draw(system.varied, varied[:, draw])}."
                    )
                notes |= {topic: " ".join(words)} if words else {}
        return notes


def linearisation_notes(binding: Binding, varied: Varied) -> list[str]:
    """For other thresholds: whether a guard or a power spoils R0 in any of the draws `varied`."""
    structure = binding.system.structure
    has_r0 = structure.infected and structure.equations.pathogens.issuperset(structure.infected)
    if not has_r0 or not varied.shape[1] or not may_bend(binding.system):
        return []
    stage = Reproduction(binding, resolve_outputs(binding, "R0"), None, Settings())
    notes = stage(varied, np.empty((varied.shape[1], 1, 1))).notes
    return [notes[topic] for topic in ("bent", "unlisted") if topic in notes]


def at_one_time(
    system: System, outputs: Sequence[Output], inputs: Inputs, _: Any, t: Any
) -> tuple[Any, Any, Any]:
    """The outputs, the status, and the flags of the `Doubts`."""
    values, status, doubts = r0_outputs(system, outputs, t, inputs)
    return values, status, namespace(inputs).hstack(doubts)
