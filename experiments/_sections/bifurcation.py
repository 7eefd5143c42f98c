"""[bifurcation]: the equilibria as each of some parameters varies."""

from typing import Any

import pydantic

import syndemic as sy
from syndemic._toolkit import in_words
from syndemic._toolkit.figures import worded
from syndemic._toolkit.studies import NO_PROOF, bind, checked_span, vector_field_of

from .._report.chapter import Chapter, number
from .._study.study import Study
from ._section import Section
from .equilibria import check_drawn


class Bifurcation(Section):
    order = 21

    ranges: dict[str, Any] = pydantic.Field(min_length=1)
    """`[low, high]` for each parameter; each gets its own diagram."""
    outputs: list[str] | None = None

    def check(self, study: Study) -> None:
        check_drawn(study, self.outputs or [])
        for name, span in self.ranges.items():
            binding = bind(study.model, varied=[name])
            vector_field_of(binding, "bifurcation", checked_span(binding, name, span))

    def run(self, study: Study) -> Chapter:
        chapter = Chapter(
            "Bifurcations",
            method="Each equilibrium was followed by pseudo-arclength continuation. At a "
            "threshold, a and b are Castillo-Chavez and Song's constants; a > 0 means backward. "
            + NO_PROOF,
        )
        for at, (name, span) in enumerate(self.ranges.items(), 1):
            result = sy.bifurcation(study.model, name, span, seed=study.seed, device=study.device)
            points, key = result.points.drop(columns="step"), f"bifurcation_{at}"
            subject = in_words(name)
            findings = [_finding(subject, point) for point in points.itertuples()]
            chapter.findings += findings or [
                f"There is no bifurcation for {subject} from {span[0]:g} to {span[1]:g}."
            ]
            if len(points):
                chapter.shown[f"Bifurcation points in {subject}"] = points.dropna(axis=1, how="all")
            chapter.tables[key], chapter.results[key] = points, result
            caption = f"Equilibria as {subject} varies: solid where stable, dashed where not."
            chapter.figures[key] = (sy.plot.bifurcation(result, self.outputs), caption)
        return chapter


def _finding(name: str, point: Any) -> str:
    where, state = f"Where {name} is {number(point.value, 5)}", f"the {worded(point.on)} state"
    if point.kind == "fold":
        return f"{where}, two {worded(point.on)} states meet in a fold."
    if point.kind == "hopf":
        return f"{where}, {state} has a Hopf point, with period {number(point.period)}."
    verdict = {
        "forward": ": a forward bifurcation",
        "backward": ": a backward bifurcation, so it may persist where it cannot invade",
    }.get(point.direction, "")
    return (
        f"{where}, {point.pathogen or 'another branch'} passes its threshold at {state}{verdict}."
    )
