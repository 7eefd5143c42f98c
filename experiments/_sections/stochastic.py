"""[stochastic]: paths of whole people, how they end, and what alternatives avert."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pydantic
import xarray as xr

import syndemic as sy
from syndemic._toolkit import as_draws
from syndemic._toolkit.chance import DETERMINISTIC, GIVEN_BY_PATHS, ChanceEvaluator
from syndemic._toolkit.studies import bind, resolve_outputs

from .._report.chapter import Chapter, tidy
from .._study.study import Study
from ._of_paths import add_alternative, add_endings, chance_findings, finals_of, worded_time
from ._section import OfOutputs, Sampling, read_alternatives
from ._wording import table_of
from .compare import BASELINE

_USUAL_PATHS = 1000
_FORECAST = (
    " The paths begin at {}, from the state that the equations have reached then, rounded to whole "
    "people. Infections are counted from that time."
)
_AS_GIVEN = {"method", "accuracy", "step", "rounding", "max_hours"}


class Stochastic(OfOutputs, Sampling):
    order = 42

    replicates: pydantic.PositiveInt | None = None
    """For each draw; by default as many as make 1,000 paths."""
    start: Any = None
    """When chance begins; with draws from a fit, by default when the data end."""
    method: Literal["auto", "exact", "leap"] = "auto"
    accuracy: float | None = None
    step: float | None = None
    rounding: Literal["nearest", "random"] | None = None
    max_hours: float | None = None
    alternatives: dict[str, dict[str, Any]] = pydantic.Field(default_factory=dict)
    """As in [compare]."""

    @property
    def by_chance(self) -> bool:
        return True

    def wanted(self, study: Study) -> tuple[Sequence[str] | None, np.ndarray | None]:
        """With how each pathogen ends, and without those of the study that paths cannot give."""
        outputs, times = super().wanted(study)
        if outputs is not None:
            found = resolve_outputs(bind(study.model), outputs, by_chance=True)
            own = self.outputs or [o.name for o in found if o.kind in GIVEN_BY_PATHS]
            outputs = list(dict.fromkeys([*own, *ChanceEvaluator.outputs_of_chance(study.model)]))
        if times is not None and (start := self._start(study)) is not None:
            later = study.model._clock.output_times(times) >= start
            times = times[later] if later.any() else times
        return outputs, times

    def counting(self, study: Study) -> dict[str, Any]:
        counting, start = super().counting(study), self._start(study)
        if start is not None:
            since = study.model._clock.time("count_from", counting.get("count_from", start))
            counting["count_from"] = max(since, start)
        return counting

    def _start(self, study: Study) -> float | None:
        clock, times = study.model._clock, super().wanted(study)[1]
        if self.start is not None:
            return clock.time("start", self.start)
        if times is None or not self.needs_fit(study):
            return None
        is_forecast = clock.start < study.data_end < clock.output_times(times)[-1]
        return study.data_end if is_forecast else None

    def check(self, study: Study) -> None:
        super().check(study)
        self.check_draws(study)
        draws = None if self.needs_fit(study) else self.sample(study)
        read_alternatives(self.alternatives, study, draws)
        table, request = as_draws(study.model, draws), self._request(study, draws)
        ChanceEvaluator(study.model, *self.wanted(study), None, table, request)

    def run(self, study: Study) -> Chapter:
        (outputs, times), draws = self.wanted(study), self.sample(study)
        request = self._request(study, draws)
        request |= {"draws": draws, "outputs": outputs}
        run = sy.stochastic(study.model, times, store=study.store("stochastic.zarr"), **request)
        bands = sy.bands(run)
        chapter = Chapter("Chance", [], self._method(study, run), tables={"paths": tidy(bands)})
        chapter.results |= {"path_bands": bands} | ({} if study.stores else {"stochastic": run})
        if any(str(name).startswith(DETERMINISTIC) for name in run.data_vars):
            caption = "Some single paths, and the band that holds 95% of all paths."
            chapter.figures["paths"] = sy.plot.paths(run), caption
        chances = {BASELINE: add_endings(chapter, run)} if study.model.infected else {}
        chapter.shown["Final values over the paths"] = table_of(
            finals_of(bands, quantile=[0.5, 0.025, 0.975]), ["median", "2.5%", "97.5%"]
        )
        # The same method and step, so that the alternatives share the baseline's random numbers.
        request |= {key: run.attrs[key] for key in ("method", "step") if key in run.attrs}
        changes = read_alternatives(self.alternatives, study, draws)
        for at, (name, change) in enumerate(changes.items(), 1):
            store = study.store(f"stochastic_{at}.zarr")
            other = sy.stochastic(study.model, times, parameters=change, store=store, **request)
            add_alternative(chapter, at, name, run, other)
            if chances:
                chances[name] = sy.extinction(other)
                chapter.findings += chance_findings(chances[name], f"With \u201c{name}\u201d, the")
        if chances:
            caption = "The chance of having died out, with its 95% interval for this many paths."
            shown = chances if changes else chances[BASELINE]
            chapter.figures["extinction"] = sy.plot.extinction(shown), caption
        chapter.notes += self.burn_in_notes(study) + self.notes_on_draws(study)
        return chapter

    def _request(self, study: Study, draws: Any) -> dict[str, Any]:
        replicates = self.replicates or math.ceil(_USUAL_PATHS / as_draws(study.model, draws).size)
        given = self.model_dump(include=_AS_GIVEN, exclude_none=True)
        options = {key: value for key, value in self.options(study).items() if key != "precision"}
        # What a fit makes of the initial values is seldom whole.
        options |= {"rounding": "random"} if "fit" in study.tables else {}
        own = {"replicates": replicates, "seed": study.seed, "start": self._start(study)}
        return options | given | own

    def _method(self, study: Study, run: xr.Dataset) -> str:
        attrs, how = run.attrs, "one event at a time"
        if attrs["method"] == "leap":
            error = attrs["step_error"]
            how = f"in steps of {attrs['step']:.3g}, which are accurate to about {error:.1%}"
        each = (
            f" for each of {self.described(study, run.sizes['draw'])}" if "draw" in run.dims else ""
        )
        why = "" if attrs["method_reason"] == "requested" else f", since {attrs['method_reason']}"
        paths = f"{attrs['replicates']:,} path{'s were' if attrs['replicates'] > 1 else ' was'}"
        return (
            f"Whole people move by chance, at the rates of the flows. {paths} simulated{each}, "
            f"{how}{why}."
        ) + (_FORECAST.format(worded_time(run, attrs["start"])) if "start" in attrs else "")
