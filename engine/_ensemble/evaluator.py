"""Named outputs as a function of the varied parameters: what every ensemble method calls."""

import functools
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from .._base.clock import as_date, as_labels, dates_in, is_date, worded
from .._base.errors import listed, warn
from .._base.machine import require_memory
from .._base.parallel import map_tasks
from .._base.progress import progress_bar
from .._base.settings import Settings
from .._base.status import Outcome, Status, describe_failures
from .._model.binding import Binding
from .._model.caveats import calendar_notes, history_notes
from .._model.history import schedule_records
from .._model.labels import is_labelled, plain_labels
from .._model.model import Model, bind
from .._model.outputs import OVER_TIME, PEAKS, Output, layout_of, require_times, state_outputs
from .._model.rules import Inputs
from .._model.schedules import Schedule
from .._model.selection import split_name
from .._model.system import System
from .._numerics.shapes import Recorded, Varied
from .._solvers.calls import quickly
from .._solvers.tolerances import Tolerances, seed_size, tolerances_of
from .._steady.endemic.stage import Settling
from .._steady.reproduction.stage import Reproduction
from .batches import Batch, batches
from .counting import Counting
from .draws import Draws, refuse_non_finite
from .effective import Effective
from .trajectories import Trajectories, complaint

CHUNK = 4096
"""Draws in one task. A multiple of every block size, so results do not depend on the threads."""

_NUMBERS_IN_BLOCK = 2**21
_PROBED_DRAWS = 64


class Stage(Protocol):
    """One way of computing some of the requested outputs."""

    times: np.ndarray | None
    """None if its outputs have no time axis."""

    @property
    def outputs(self) -> Sequence[Output]: ...

    def check(self, varied: Varied) -> list[str]:
        """Refuse bad input early, from the first draws; return the caveats of its results."""

    def __call__(self, varied: Varied, out: Recorded) -> Outcome:
        """Fill `out`, with NaN for what cannot be computed. Several threads may call at once."""


@dataclass
class Evaluation:
    """The results of a batch of draws. What failed is NaN, and has a non-zero status."""

    buffers: list[np.ndarray]
    """For each stage, (draw, time or 1, flat outputs)."""
    status: np.ndarray
    retried: int = 0
    notes: dict[str, str] = field(default_factory=dict)
    """As in an `Outcome`."""

    def add(self, other: "Evaluation | Outcome") -> None:
        """Count the retries of later draws, and keep the notes of topics that are new."""
        self.retried += other.retried
        self.notes = {**other.notes, **self.notes}

    def part(self, start: int, stop: int) -> "Evaluation":
        """A view of some of the draws."""
        return Evaluation([b[start:stop] for b in self.buffers], self.status[start:stop])

    def copy_from(self, other: "Evaluation") -> None:
        self.status[:] = other.status
        for ours, theirs in zip(self.buffers, other.buffers, strict=True):
            ours[...] = theirs


class Evaluator:
    """Checks the request once; then evaluates any draws of the same names, from any thread."""

    by_chance = False

    def __init__(
        self,
        model: Model,
        outputs: str | Sequence[str] | None,
        times: Any,
        parameters: Mapping[str, Any] | None,
        varied: Sequence[str],
        settings: Settings,
        tolerances: Tolerances | None = None,
        counting: Counting | None = None,
    ) -> None:
        binding = bind(model, parameters, varied)
        self.model, self.settings, self.counting = model, settings, counting or Counting()
        self.parameters = {} if parameters is None else dict(parameters.items())
        self.times = None if times is None else binding.clock.output_times(times)
        dates = dates_in("times", times)
        self.time_labels = self.times if dates is None else as_labels(dates)
        """The dates, if the times were given as such."""
        counted, self.outputs = self.counting.applied(binding, outputs, self.times, self.by_chance)
        self.binding, self._count_from = binding, counted.system.terms.count_from
        self.tolerances = tolerances_of(settings) if tolerances is None else tolerances
        self.found: dict[str, str] = {}
        """The notes of the evaluations that were passed to `take_notes`."""
        self._checked: list[str] = []
        self._schedules: list[dict[str, Any]] = []
        self.references: dict[str, Any] = {}
        """Variables that a result holds beside those over its draws."""
        require_times(self.outputs, times)
        self.stages = self._staged(counted)

    @functools.cached_property
    def _typical(self) -> Binding:
        """As `Settling` takes it."""
        return bind(self.model, {} if self.binding.is_time_varying else self.parameters)

    def _staged(self, counted: Binding) -> list[Stage]:
        binding, tolerances, settings = self.binding, self.tolerances, self.settings
        stages: list[Stage] = []

        def run(binding: Binding, outputs: Sequence[Output]) -> Trajectories:
            assert self.times is not None
            typical = self._typical if binding.system.starts_endemic else binding
            return Trajectories(binding, outputs, self.times, typical, tolerances, settings)

        if over_time := self._of_kind(*OVER_TIME):
            stages.append(run(counted, over_time))
        if peaks := self._of_kind(*PEAKS):
            stages.append(run(binding, peaks))
        if effective := self._of_kind("rt"):
            stages.append(Effective(effective, run(binding, state_outputs(binding.system))))
        if reproduction := self._of_kind("r0"):
            stages.append(Reproduction(binding, reproduction, self.times, settings))
        if at_rest := self._of_kind("endemic", "invasion"):
            stages.append(Settling(binding, at_rest, self._typical, tolerances, settings))
        return stages

    @classmethod
    def of(
        cls,
        model: Model,
        outputs: str | Sequence[str] | None,
        times: Any,
        parameters: Mapping[str, Any] | None,
        draws: Draws,
        options: Mapping[str, Any],
    ) -> "Evaluator":
        """With a call's `RunOptions`."""
        counting, others = Counting.split_from(options)
        settings = Settings.of(others).for_width(draws.size)
        return cls(model, outputs, times, parameters, draws.names, settings, None, counting)

    @property
    def runs(self) -> list[Trajectories]:
        """The stages, or their parts, that integrate."""
        paths = (stage.path if isinstance(stage, Effective) else stage for stage in self.stages)
        return [path for path in paths if isinstance(path, Trajectories)]

    def _of_kind(self, *kinds: str) -> tuple[Output, ...]:
        return tuple(output for output in self.outputs if output.kind in kinds)

    def check(self, draws: Draws) -> None:
        """Refuse bad draws before any long work, and collect the results' `notes`."""
        if draws.size:
            for name, low, high in zip(draws.names, *draws.extremes(), strict=True):
                if not np.isfinite(low + high):
                    refuse_non_finite(draws, name)
                self.binding.check_range(name, low, high, "The draws of")
        first = draws.columns(0, min(draws.size, _PROBED_DRAWS))
        notes = self.binding.notes + [note for stage in self.stages for note in stage.check(first)]
        if self.times is not None or self._of_kind("r0"):
            notes += history_notes(self.model, self.binding, first)
        if draws.size and self.binding.system.has_schedules:
            self._schedules = schedule_records(self.binding, draws.extremes()[0].tolist())
        if ignored := [name for name in draws.names if self._is_replaced_by_draws(name)]:
            notes.append(
                f"parameters= sets {listed(map(repr, ignored))}, but so do the draws, which are "
                "used. To fix a value, drop its draws; to change a drawn value, give it a "
                "schedule such as sy.Steps([start], [lambda p: ...])."
            )
        if self.times is not None:
            notes += calendar_notes(self.model, self.binding, self.times)
        self._checked = notes

    def complaint(self, draw: np.ndarray) -> str | None:
        """What is wrong with a draw's flows at the start. That matters for R0 too."""
        return complaint(self.binding, draw)

    def take_notes(self, notes: Mapping[str, str]) -> None:
        self.found = {**notes, **self.found}

    @property
    def notes(self) -> list[str]:
        """The caveats of the results so far. Why draws failed is said with their count instead."""
        found = [
            note for topic, note in sorted(self.found.items()) if topic not in Status.__members__
        ]
        return list(dict.fromkeys([*self._checked, *found]))

    def describe_failures(self, counts: np.ndarray) -> str:
        return describe_failures(counts, self.found)

    def warn(self, failures: str, consequence: str = "They are NaN; see 'status'.") -> None:
        """One warning for each note, and one for the `failures`, if there are any."""
        warn(*self.notes)
        if failures:
            warn(f"{failures} {consequence}")

    def _is_replaced_by_draws(self, name: str) -> bool:
        value = self.parameters.get(name)
        drawn = name in self.binding.system.varied
        return drawn and value is not None and not isinstance(value, Schedule)

    def __call__(self, varied: np.ndarray, into: Evaluation | None = None) -> Evaluation:
        """Evaluate the draws `varied`, of shape (name, draw), on the calling thread."""
        result = self.allocate(varied.shape[1]) if into is None else into
        for stage, buffer in zip(self.stages, result.buffers, strict=True):
            outcome = stage(varied, buffer)
            np.copyto(result.status, outcome.status, where=result.status == 0, casting="unsafe")
            result.add(outcome)
        return result

    def over(self, batch: Batch, into: Evaluation | None = None) -> Evaluation:
        """Evaluate a batch on the calling thread, making its draws a chunk at a time."""
        draws, start, stop = batch
        result = self.allocate(stop - start) if into is None else into
        # Few enough for the cache; a device takes all that it is given.
        chunk = max(stop - start, 1) if self.settings.wide else CHUNK
        for at in range(0, stop - start, chunk):
            end = min(at + chunk, stop - start)
            result.add(self(draws.columns(start + at, start + end), result.part(at, end)))
        return result

    def require_room(self, draws: Draws) -> None:
        require_memory(
            8 * draws.size * (self.numbers_per_draw + len(draws.names)),
            f"The result of {draws.size:,} draws",
            "Ask for fewer outputs, times or draws; or write it to disk with store=; or keep only "
            "its bands with sy.summarize.",
        )

    def run(self, draws: Draws, label: str = "Solving") -> Evaluation:
        """Check `draws`, then evaluate them all on every core."""
        self.require_room(draws)
        self.check(draws)
        return self.evaluate(draws, label)

    def evaluate(self, draws: Draws, label: str = "Solving") -> Evaluation:
        """`run`, for draws that have been checked."""
        result = self.allocate(draws.size)
        remote = self.settings.client is not None
        length = self.task_length(draws.size)
        starts = range(0, draws.size, length)

        def in_place(start: int) -> Evaluation:
            return self.over(
                Batch.of(draws, start, start + length), result.part(start, start + length)
            )

        if remote:
            parts = map_tasks(self.over, batches(draws, starts, length), self.settings)
        else:
            parts = map_tasks(in_place, starts, self.settings)
        with progress_bar(label, draws.size, self.settings.progress) as advance:
            for start, part in zip(starts, parts, strict=True):
                if remote:
                    result.part(start, start + length).copy_from(part)
                result.add(part)
                advance(len(part.status))
        self.take_notes(result.notes)
        return result

    def task_length(self, draws: int) -> int:
        usual = CHUNK if self.settings.client is None else self.block
        return self.settings.task_length(draws, self.numbers_per_draw, usual)

    @property
    def block(self) -> int:
        """Draws in a task that is sent, stored or summed. It does not depend on where it runs."""
        fitting = _NUMBERS_IN_BLOCK // (self.numbers_per_draw + len(self.binding.system.varied))
        return int(np.clip(1 << max(fitting, 1).bit_length() - 1, CHUNK // 2, 8 * CHUNK))

    @property
    def numbers_per_draw(self) -> int:
        return sum(times * width for times, width in self._shapes())

    def allocate(self, count: int) -> Evaluation:
        buffers = [np.empty((count, *shape)) for shape in self._shapes()]
        return Evaluation(buffers, np.zeros(count, np.int8))

    def _shapes(self) -> list[tuple[int, int]]:
        return [
            (1 if stage.times is None else len(stage.times), layout_of(stage.outputs).size)
            for stage in self.stages
        ]

    def has_time(self, name: str) -> bool:
        """Whether an output has a time axis."""
        return any(s.times is not None and o.name == name for s in self.stages for o in s.outputs)

    def values(self, evaluation: Evaluation) -> dict[str, np.ndarray]:
        """Each output as a view of shape (draw, [time], *its own axes), in the order requested."""
        found: dict[str, np.ndarray] = {}
        for stage, buffer in zip(self.stages, evaluation.buffers, strict=True):
            found |= layout_of(stage.outputs).unpack(
                buffer[:, 0] if stage.times is None else buffer
            )
        return {output.name: found[output.name] for output in self.outputs}

    def attrs(self) -> dict[str, Any]:
        """How the results were made, as attributes that netCDF can hold."""
        used = {n: v for n, v in self.parameters.items() if not self._is_replaced_by_draws(n)}
        attrs = attrs_of(self.model, used, self.notes)
        for run in self.runs[:1]:
            attrs |= run.choice | self.stated_solving
        if self._schedules and (self.runs or self.by_chance):
            attrs["schedules"] = json.dumps(self._schedules)
        return attrs | self.stated_counting | self.settings.placement

    @property
    def stated_counting(self) -> dict[str, Any]:
        rates = {output.name: output.discount for output in self.outputs if output.discount}
        since = {} if self._count_from is None else {"count_from": self._count_from}
        return since | ({"discount": json.dumps(rates)} if rates else {})

    @functools.cached_property
    def stated_solving(self) -> dict[str, float]:
        """`atol` is in people, for the model's own initial state. A draw may have a lower one."""
        rtol, atol, per_seed, max_step = self.tolerances
        if per_seed:
            plain = {
                name: value
                for name, value in self.parameters.items()
                if split_name(name)[0] in self.model._quantities
                if not isinstance(value, Schedule) and not callable(value)
            }
            binding = bind(self.model, plain)
            atol *= float(_seed(binding.system, Inputs(np.zeros(0), binding.fixed)))
        return {"rtol": rtol, "atol": atol} | ({"max_step": max_step} if max_step < np.inf else {})


@quickly(static=1)
def _seed(system: System, inputs: Inputs) -> Any:
    people = system.initial(inputs)
    return seed_size(people, 0 * people)


def attrs_of(model: Model, parameters: Any, notes: Sequence[str], **others: Any) -> dict[str, Any]:
    """What every result says of how it was made."""
    given = {"parameters": describe_parameters(parameters or {}), "notes": "\n".join(notes)}
    if model.start_date is not None:
        given["start_date"] = worded(model.start_date)
    return {**others, "model": model.name, "time_unit": model.time_unit, **given}


def describe_parameters(parameters: Mapping[str, Any]) -> str:
    """The values that a call fixed, as JSON."""

    def plain(value: Any) -> Any:
        if isinstance(value, Schedule):
            entries = {"times": value.times, "levels": value.levels}
            return {type(value).__name__: {k: [*map(plain, v)] for k, v in entries.items()}}
        if is_date(value):
            return worded(as_date("A time", value))
        if is_labelled(value):
            return plain_labels(value)
        return "tied" if callable(value) else np.asarray(value).tolist()

    return json.dumps({name: plain(value) for name, value in parameters.items()})
