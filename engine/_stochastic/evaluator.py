"""Named outputs as a function of the varied parameters and a random key."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base.clock import Clock
from .._base.errors import InputError, listed
from .._base.settings import Settings
from .._base.status import Outcome, Status, described_draw
from .._ensemble.counting import Counting
from .._ensemble.draws import Draws, refuse_non_finite
from .._ensemble.evaluator import CHUNK, Evaluation, Evaluator
from .._model.binding import Binding
from .._model.model import Model, bind
from .._model.outputs import OF_CHANCE, OVER_TIME, PEAKS, Output, layout_of, resolve_outputs
from .._model.rules import Inputs
from .._numerics.shapes import Varied
from .._solvers.calls import quickly
from .._solvers.jumps.paths import Followed, Paths, solver_of
from .._solvers.jumps.process import Process
from .._solvers.solver import Solver
from .._solvers.timing import timing_notes
from .._steady.endemic.start import settling_for
from .planning import Planner, pilot_of
from .request import Chance, Unkeyed
from .starts import Starts

GIVEN_BY_PATHS = (*OVER_TIME, *PEAKS, *OF_CHANCE)

_TIMELESS = (*PEAKS, "extinction_time", "final_size")
_FEWEST_IN_A_TASK = 16


class _Part(NamedTuple):
    """Stands for a stage. One run of the paths fills them all."""

    outputs: Sequence[Output]
    times: np.ndarray | None

    def check(self, varied: Varied) -> list[str]:
        return []


class ChanceEvaluator(Evaluator):
    """Its draws have one more name than those that it is made with: the key, last."""

    by_chance = True

    def __init__(
        self,
        model: Model,
        outputs: str | Sequence[str] | None,
        times: Any,
        parameters: Mapping[str, Any] | None,
        draws: Draws,
        options: Mapping[str, Any],
    ) -> None:
        self.chance, options = Chance.split_from(options)
        counting, options = Counting.split_from(options)
        paths = draws.size * self.chance.replicates
        settings = Settings.of(options).for_width(paths, "paths")
        _require_jumps(bind(model), times, draws, settings)
        self.start = _start_of_paths(model._clock, self.chance.start, times, counting.count_from)
        if self.start > model.start and counting.count_from is None:
            counting = counting._replace(count_from=self.start)
        super().__init__(model, outputs, times, parameters, draws.names, settings, None, counting)
        for name in draws.names:
            refuse_non_finite(draws, name)
        super().check(draws)
        binding, self.pilot = self.binding, pilot_of(draws)
        history = self._history()
        sources = Solver.of(binding, settings), self._settling(), history
        self._starts = Starts(*sources, self.chance.rounding)
        self.caveats = self._starts.check(self.pilot)
        if history:
            history.take_notes(history(self.pilot).notes)
            self.caveats += history.notes
        self.caveats += timing_notes(binding, self.pilot, self._solver.task.times[-1], settings)
        self._check_start()
        self.plan = Planner(self, self._starts, self.pilot).plan(self.chance, paths)
        self.caveats += self.plan.notes
        self._paths = Paths(self._solver, self.plan.method, self.plan.pace)
        self._choice = self._paths.choice(self.pilot[:, :1])

    @staticmethod
    def outputs_of_chance(model: Model) -> list[str]:
        return [o.name for o in resolve_outputs(bind(model), None, True) if o.kind in OF_CHANCE]

    def _staged(self, counted: Binding) -> list[Any]:
        if others := [repr(o.name) for o in self.outputs if o.kind not in GIVEN_BY_PATHS]:
            raise InputError(
                f"{listed(others)} is not an output of chance. Ask sy.simulate for it."
            )
        recorded = [
            dataclasses.replace(o, kind="cumulative") if o.kind == "final_size" else o
            for o in self.outputs
            if o.kind not in ("extinct", "extinction_time")
        ]
        self._process = Process(counted.system, recorded)
        self._solver = solver_of(self._process, self.times, counted.fixed, self.settings)
        parts = (
            _Part([o for o in self.outputs if o.kind not in _TIMELESS], self.times),
            _Part(self._of_kind(*_TIMELESS), None),
        )
        return [part for part in parts if part.outputs]

    def check(self, draws: Draws) -> None:
        super().check(Unkeyed(draws))
        self._checked += self.caveats

    def complaint(self, draw: np.ndarray) -> str | None:
        return super().complaint(draw[:-1])

    def describe_failures(self, counts: np.ndarray) -> str:
        return super().describe_failures(counts).replace("draws failed", "paths failed", 1)

    def task_length(self, draws: int) -> int:
        """A path can be far more work than a draw, and no result depends on the cut."""
        if self.settings.wide:
            return super().task_length(draws)
        tasks = 4 * self.settings.workers - 3
        share = math.ceil(draws / (tasks * _FEWEST_IN_A_TASK))
        return min(share * _FEWEST_IN_A_TASK, CHUNK)

    def __call__(self, varied: np.ndarray, into: Evaluation | None = None) -> Evaluation:
        result = self.allocate(varied.shape[1]) if into is None else into
        varied, keys = varied[:-1], varied[-1]
        people, status = self._starts.whole(varied, keys)
        found = self._paths(varied, keys, people)
        result.status[:] = np.where(status != 0, status, found.status)
        values, is_undefined = self._values(found.recorded), np.zeros(len(keys), bool)
        for part, buffer in zip(self.stages, result.buffers, strict=True):
            for output, place in zip(
                part.outputs, layout_of(part.outputs).unpack(buffer).values(), strict=True
            ):
                place[...] = values[output.name][:, -place.shape[1] :]
                if output.kind != "extinction_time" and not np.isfinite(place.sum()):
                    is_undefined |= ~np.isfinite(place).reshape(len(keys), -1).all(axis=1)
                    place[np.isinf(place)] = np.nan
            buffer[result.status != 0] = np.nan
        result.status[(result.status == 0) & is_undefined] = Status.UNDEFINED_OUTPUT
        result.add(Outcome(result.status, notes=self._causes(varied, found)))
        return result

    def attrs(self) -> dict[str, Any]:
        pathogens = {"pathogens": "\n".join(self.model.infected)}
        return super().attrs() | self._choice | self.plan.attrs | self.stated_solving | pathogens

    @property
    def stated_solving(self) -> dict[str, Any]:
        chance = self.chance
        stated = {k: v for k, v in self.plan.attrs.items() if k in ("method", "step")}
        stated |= {"replicates": chance.replicates, "seed": chance.seed}
        stated |= {"max_step": self.settings.max_step} if self.settings.max_step else {}
        stated |= {"start": self.start} if self.start > self.model.start else {}
        return stated | ({"rounding": chance.rounding} if chance.rounding else {})

    def _values(self, recorded: np.ndarray) -> dict[str, np.ndarray]:
        """Each output at every time."""
        process, pathogens = self._process, list(self.model.infected)
        own, carried, until = np.split(recorded, [process.width, process.width + len(pathogens)], 2)
        values = process.recorded.unpack(process.to_periods(own))
        for output in self._of_kind("extinct", "extinction_time"):
            is_gone = carried[..., (at := pathogens.index(output.subject))] == 0
            is_flag = output.kind == "extinct"
            values[output.name] = is_gone if is_flag else np.where(is_gone, until[..., at], np.nan)
        return values

    def _settling(self) -> Any:
        if not self.binding.system.starts_endemic:
            return None
        return settling_for(self.binding, self._typical, self.tolerances, self.settings)

    def _history(self) -> Evaluator | None:
        if self.start == self.model.start:
            return None
        model, names = self.model, self.binding.system.varied
        settings = self.settings.narrow("it is one solve for each draw")
        return Evaluator(model, model.compartments, [self.start], self.parameters, names, settings)

    def _check_start(self) -> None:
        """Refuse what is wrong from the start in every draw of the pilot."""
        faults = [
            self._negative_flow(draw, self.start, people)
            for draw, people in zip(
                self.pilot.T, self._starts.as_declared(self.pilot)[0], strict=True
            )
        ]
        if all(faults):
            raise InputError(faults[0][0].upper() + faults[0][1:] + ".")

    def _causes(self, varied: Varied, found: Followed) -> dict[str, str]:
        causes, last = {}, found.last
        for at in np.flatnonzero(found.status == Status.NEGATIVE_FLOW)[:1]:
            people = last.y[at, : self.binding.system.states.size]
            named = self._negative_flow(varied[:, at], last.t[at], people)
            causes["NEGATIVE_FLOW"] = named or f"a flow is negative near time {last.t[at]:g}"
        if Status.TOO_MANY_STEPS in found.status:
            causes["TOO_MANY_STEPS"] = (
                f"a path had over {self.plan.pace.most_steps:,.0f} events, far more than the "
                "equations expect; the model may grow without limit, so end the run earlier"
            )
        return causes

    def _negative_flow(self, draw: np.ndarray, t: float, people: np.ndarray) -> str:
        rates = _hazards(self._process, t, people, Inputs(draw, self.binding.fixed))
        at = int(np.argmin(np.nan_to_num(rates)))
        if not rates[at] < -1e-12 * (1 + np.nansum(np.abs(rates))):
            return ""
        where = described_draw(self.binding.system.varied, draw)
        return (
            f"the flow {self._process.channels.names[at]!r} is negative ({rates[at]:.4g}) at time "
            f"{t:g}{f' and {where}' if where else ''}. No event has a negative rate: write a flow "
            "that runs both ways as two flows"
        )


@quickly(static=1)
def _hazards(process: Process, t: Any, people: Any, inputs: Inputs) -> Any:
    return process.channels.possible(process.system.rates(t, people, inputs), people)


def _start_of_paths(clock: Clock, given: Any, times: Any, count_from: Any) -> float:
    start = clock.start if given is None else clock.time("start", given)
    if start < clock.start:
        raise InputError(
            f"start is {clock.worded(start)}, before the model's start at "
            f"{clock.worded(clock.start)}. Give a later one."
        )
    firsts = {"The first of the times": clock.output_times(times)[0]}
    firsts |= {} if count_from is None else {"count_from": clock.time("count_from", count_from)}
    for what, time in firsts.items():
        if clock.start <= time < start:
            raise InputError(
                f"{what} is {clock.worded(time)}, but the paths start at {clock.worded(start)}. "
                "Give none that is earlier. For the time before that, use sy.simulate."
            )
    return start


def _require_jumps(binding: Binding, times: Any, draws: Draws, settings: Settings) -> None:
    if not binding.system.structure.equations.wires:
        raise InputError(
            "Chance needs the model's flows, and a right-hand side shows only their sums. Declare "
            "the model with sy.Model and sy.Flow."
        )
    if times is None:
        raise InputError("Give the times= at which to record the paths.")
    if not draws.size:
        raise InputError("draws has no rows. Give at least one, or leave draws out.")
    if settings.precision != "float64":
        raise InputError("float32 cannot count people exactly. Leave precision out.")
