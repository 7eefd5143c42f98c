"""[stochastic]: paths of whole people, how they end, and what alternatives avert."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pydantic
import xarray as xr

import syndemic as sy
from syndemic._toolkit import as_draws, when, worded
from syndemic._toolkit.chance import DETERMINISTIC, GIVEN_BY_PATHS, ChanceEvaluator
from syndemic._toolkit.studies import bind, resolve_outputs

from .._report.chapter import Chapter, number, tidy
from .._study.study import Study
from ._section import OfOutputs, Sampling, read_alternatives
from ._wording import MOST_FINDINGS, Final, date_in, final_values, table_of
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
        chances = {BASELINE: _add_endings(chapter, run)} if study.model.infected else {}
        chapter.shown["Final values over the paths"] = table_of(
            _finals(bands, quantile=[0.5, 0.025, 0.975]), ["median", "2.5%", "97.5%"]
        )
        # The same method and step, so that the alternatives share the baseline's random numbers.
        request |= {key: run.attrs[key] for key in ("method", "step") if key in run.attrs}
        changes = read_alternatives(self.alternatives, study, draws)
        for at, (name, change) in enumerate(changes.items(), 1):
            store = study.store(f"stochastic_{at}.zarr")
            other = sy.stochastic(study.model, times, parameters=change, store=store, **request)
            _add_alternative(chapter, at, name, run, other)
            if chances:
                chances[name] = sy.extinction(other)
                chapter.findings += _chances(chances[name], f"With \u201c{name}\u201d, the")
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
        ) + (_FORECAST.format(_worded(run, attrs["start"])) if "start" in attrs else "")


def _worded(result: xr.Dataset, time: float) -> str:
    if "start_date" not in result.attrs:
        return f"{result.attrs['time_unit'] or 'time'} {time:.6g}"
    # A date stands for the end of its day.
    within = date_in(result.attrs, time) + np.timedelta64(86399, "s")
    return worded(within.astype("datetime64[D]"))


def _chances(extinction: xr.Dataset, opening: str) -> list[str]:
    last, findings = extinction.isel(time=-1), []
    end = when(last["time"].to_numpy()[()], extinction.attrs["time_unit"])
    for name in extinction["pathogen"].to_numpy():
        own = last.sel(pathogen=name)
        chance, low, high = (_per_cent(own[f"chance{end}"]) for end in ("", "_low", "_high"))
        finding = (
            f"{opening} chance that nobody carries {name} {end} is {chance} (95% interval: {low} "
            f"to {high})."
        )
        if np.isfinite(median := own["extinction_time"].sel(quantile=0.5).item()):
            finding += f" Half of those paths have lost it by {_worded(last, round(median, 1))}."
        findings.append(finding)
    return findings


def _add_endings(chapter: Chapter, run: xr.Dataset) -> xr.Dataset:
    extinction = chapter.results["extinction"] = sy.extinction(run)
    chapter.findings += _chances(extinction, "The")
    chapter.tables["extinction"], last = tidy(extinction), extinction.isel(time=-1)
    # Where no path has ended, no size is final.
    ended = [f"final_size_{name}" for name in last["pathogen"][last["chance"] > 0].to_numpy()]
    others = [n for n in map(str, run.data_vars) if n.startswith("final_size_") and n not in ended]
    if any(name in run for name in ended):
        chapter.results["final_sizes"] = sizes = sy.final_sizes(run.drop_vars(others))
        chapter.tables["final_sizes"] = tidy(sizes[["share", "at_least"]])
        caption = "The infections in each path, without those at the start."
        chapter.figures["final_sizes"] = sy.plot.final_sizes(sizes), caption
        chapter.findings += [_spread_of(sizes.sel(pathogen=name)) for name in sizes["pathogen"]]
    return extinction


def _spread_of(sizes: xr.Dataset) -> str:
    """Outbreaks are often either small or large, so the mean alone would mislead."""
    low, half, high = (
        sizes["size"][sizes["at_least"] >= share - 1e-9].max().item() for share in (0.9, 0.5, 0.1)
    )
    first = sizes.attrs.get("count_from")
    since = "" if first is None else f" after {_worded(sizes, first)}"
    return (
        f"The median number of infections with {sizes['pathogen'].item()}{since} is {half:,}, and "
        f"the mean is {number(sizes['mean'].item())}. Eight paths in ten have {low:,} to {high:,}."
    )


def _add_alternative(
    chapter: Chapter, at: int, name: str, run: xr.Dataset, other: xr.Dataset
) -> None:
    name = f"\u201c{name}\u201d"
    averted = sy.averted(_without_endings(run), _without_endings(other))
    finals = _finals(averted, statistic=["mean", "low", "high"])
    table = table_of(finals, ["mean", "2.5%", "97.5%"], "percentage points")
    chapter.shown[f"Baseline minus {name}"] = table
    chapter.results[f"path_averted_{at}"] = averted
    chapter.tables[f"path_averted_{at}"] = tidy(averted)
    counts = [f for f in finals if "final_size_" in f.output or "cumulative_" in f.output]
    chapter.findings += [
        f"{name} {'lowers' if mean >= 0 else 'raises'} {phrase} by {number(abs(mean))} on "
        f"average. In 95% of the paths, the number averted is {number(low)} to {number(high)}."
        for _, phrase, (mean, low, high), *_ in counts[:MOST_FINDINGS]
    ]


def _without_endings(run: xr.Dataset) -> xr.Dataset:
    return run.drop_vars([f"extinct_{name}" for name in run.attrs["pathogens"].splitlines()])


def _finals(summary: xr.Dataset, **spread: Sequence[Any]) -> list[Final]:
    return [f for f in final_values(summary, **spread) if not f.output.startswith("extinct_")]


def _per_cent(share: Any) -> str:
    return f"{100 * float(share):.3g}%"
