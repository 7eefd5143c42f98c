"""The bases of a study's analyses."""

import abc
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar, Literal

import numpy as np
import pydantic
import xarray as xr

import syndemic as sy
from syndemic import InputError
from syndemic._toolkit import Counting, Evaluator, Schedule, Settings, as_draws, listed, worded
from syndemic._toolkit.studies import bind, find, resolve_outputs

from .._report.chapter import Chapter
from .._study.schema import StudyTable
from .._study.sources import read_draws
from .._study.study import Study
from .._study.values import read_parameters, read_times


class Section(StudyTable, abc.ABC):
    """One table of a study file. Its fields are the table's keys."""

    order: ClassVar[int]
    """Sections run, and are reported, in this order: fit 0, thresholds 10-29, projections
    40-49, sensitivity 50-69, control 70."""

    @abc.abstractmethod
    def check(self, study: Study) -> None:
        """Raise `InputError` for whatever can be found wrong quickly, before any section runs."""

    @abc.abstractmethod
    def run(self, study: Study) -> Chapter: ...


class OfOutputs(Section):
    """A section about outputs over time. It takes the study's, unless it names its own."""

    outputs: list[str] | None = None
    times: Any = None
    count_from: Any = None
    discount: float | dict[str, float] | None = None

    def wanted(self, study: Study) -> tuple[Sequence[str] | None, np.ndarray | None]:
        times = study.times if self.times is None else read_times(self.times)
        return self.outputs or study.outputs, times

    def counting(self, study: Study) -> dict[str, Any]:
        return study.counting | self.model_dump(include=set(Counting._fields), exclude_none=True)

    def options(self, study: Study) -> dict[str, Any]:
        return study.options | self.counting(study)

    @property
    def by_chance(self) -> bool:
        return False

    def check(self, study: Study) -> None:
        study.check_outputs(*self.wanted(study), self.by_chance, **self.counting(study))

    def burn_in_notes(self, study: Study) -> list[str]:
        """A note if counts take in a long time before the first, though nobody asked for that."""
        (outputs, times), clock = self.wanted(study), study.model._clock
        found = resolve_outputs(bind(study.model), outputs, by_chance=True)
        counts = [repr(o.name) for o in found if o.kind in ("cumulative", "incidence")]
        if not counts or times is None or "count_from" in self.counting(study):
            return []
        steps = np.diff(clock.output_times(times), prepend=clock.start)
        if len(steps) < 2 or steps[0] <= 1.5 * steps[1:].max():
            return []
        return [
            f"The first value of {listed(counts)} covers all the time from the model's start at "
            f"{clock.worded(clock.start)} to {worded(times[0])}, and any total includes that. To "
            f"leave it out, write count_from = {worded(times[0])} above the first table."
        ]

    def for_figures(self, study: Study, result: xr.Dataset) -> xr.Dataset:
        """Without the incidence of periods that are a burn-in, or that lie before `count_from`."""
        clock = study.model._clock
        since = self.counting(study).get("count_from")
        if since is None and not self.burn_in_notes(study):
            return result
        times = clock.output_times(result["time"].to_numpy())
        is_shown = xr.DataArray(
            times > (times[0] if since is None else clock.time("count_from", since)), dims="time"
        )
        names = [
            o.name
            for o in resolve_outputs(bind(study.model), self.wanted(study)[0])
            if o.kind == "incidence"
        ]
        return result.assign({name: result[name].where(is_shown) for name in names})


class Sampling(StudyTable):
    """The keys of a section that runs over draws."""

    draws: str | None = None
    """A table's file name, "both", or the first that applies of "fit", "ranges" and "none"."""
    draw_columns: list[str] | dict[str, str] | None = None
    """Of that table: those to take, or the column for each parameter."""
    n: pydantic.PositiveInt = 1024
    design: Literal["sobol", "lhs", "random", "grid"] = "sobol"

    def source(self, study: Study) -> str:
        usual = "fit" if "fit" in study.tables else "ranges" if study.ranges else "none"
        return self.draws or usual

    def check_draws(self, study: Study) -> None:
        if self.source(study) == "both":
            study.require_ranges()
        if not self.needs_fit(study):
            model, draws = study.model, self.sample(study)
            table = as_draws(model, draws)
            some = [model.compartments[0]], [model.start]
            Evaluator(model, *some, None, table.names, Settings(backend="diffrax")).check(table)
        elif "fit" not in study.tables:
            raise InputError(f'draws = "{self.draws}" needs a [fit] table.')

    def needs_fit(self, study: Study) -> bool:
        return self.source(study) in ("fit", "both")

    def notes_on_draws(self, study: Study) -> list[str]:
        """A note if the fit's draws stand in for ranges that they lack, though nobody said so."""
        if self.draws or not self.needs_fit(study):
            return []
        if not (unused := _unfitted_ranges(study, self.sample(study))):
            return []
        return [
            f"The draws come from the fit alone, so the [ranges] of {listed(unused)} are not used, "
            'and the intervals leave out that uncertainty. To add it, write draws = "both" in this '
            'table. To keep to the fit, write draws = "fit".'
        ]

    def sample(self, study: Study) -> Any:
        """The `draws=` to run the study's model with."""
        match self.source(study):
            case "none":
                return None
            case "fit":
                assert study.fitted_draws is not None
                return study.fitted_draws(self.n)
            case "both":
                assert study.fitted_draws is not None
                fitted = study.fitted_draws(self.n)
                if not (others := _unfitted_ranges(study, fitted)):
                    return fitted
                design = sy.sensitivity.design(others, len(fitted), method="lhs", seed=study.seed)
                return fitted.assign(**{name: design[name] for name in others})
            case "ranges":
                study.require_ranges()
                return sy.sensitivity.design(
                    study.ranges, self.n, method=self.design, seed=study.seed
                )
            case file:
                return read_draws(study.folder / file, study.model, self.draw_columns)

    def described(self, study: Study, count: int) -> str:
        """Where the draws came from, for a sentence."""
        origin = {
            "fit": "the fit",
            "both": "the fit and the other ranges",
            "ranges": f"the ranges ({self.design} design)",
        }
        return f"{count:,} draws from {origin.get(self.source(study), self.draws)}"


def _unfitted_ranges(study: Study, fitted: Iterable[str]) -> dict[str, Any]:
    quantities = bind(study.model).quantities
    taken = {element for name in fitted for element in find(quantities, name).elements}
    return {
        name: own
        for name, own in study.ranges.items()
        if taken.isdisjoint(find(quantities, name).elements)
    }


def read_alternatives(
    given: Mapping[str, Mapping[str, Any]], study: Study, draws: Any
) -> dict[str, dict[str, Any]]:
    """What each changes, as `parameters=`."""
    drawn = [] if draws is None else list(getattr(draws, "names", draws))
    changes = {n: read_parameters(own, study.model, study.folder) for n, own in given.items()}
    for name, change in changes.items():
        bind(study.model, change, drawn)
        for key in (key for key in change if key in drawn):
            if not isinstance(change[key], Schedule):
                raise InputError(
                    f"{name!r} sets {key!r}, but so do the draws. From a time "
                    f'on, write {key} = {{ schedule = "steps", times = [..], levels = [..] }}.'
                )
    return changes
