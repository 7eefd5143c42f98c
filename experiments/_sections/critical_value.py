"""[critical_value]: the value of a parameter that brings R0, or another output, to a target."""

from typing import Any

import pandas as pd
import pydantic

import syndemic as sy
from syndemic._toolkit import in_words, when
from syndemic._toolkit.studies import NoCrossingError, bind, checked_span, is_in_per_cent

from .._report.chapter import Chapter, number
from .._study.study import Study
from ._section import Section


class CriticalValue(Section):
    order = 22

    ranges: dict[str, Any] = pydantic.Field(min_length=1)
    """`[low, high]` for each parameter; each is varied alone."""
    output: str = "R0"
    target: float = 1.0
    time: Any = None

    def check(self, study: Study) -> None:
        study.check_outputs([self.output], None if self.time is None else [self.time])
        for name, span in self.ranges.items():
            checked_span(bind(study.model, varied=[name]), name, span)

    def run(self, study: Study) -> Chapter:
        goal = self._goal(study)
        chapter = Chapter(
            "Critical values",
            method=f"Each parameter was varied alone, and the value at which {goal} was found by a "
            "bracketing root search.",
        )
        rows = []
        for at, (name, span) in enumerate(self.ranges.items(), 1):
            question: dict[str, Any] = {"output": self.output, "target": self.target}
            try:
                result = sy.critical_value(
                    study.model,
                    name,
                    span,
                    time=self.time,
                    **question,
                    **study.options,
                    **study.counting,
                )
            except NoCrossingError as answer:
                chapter.findings.append(str(answer))
                continue
            value, side = result["value"].item(), "below" if result["rising"] else "above"
            chapter.findings.append(
                f"{goal} where {in_words(name)} is {number(value, 5)}, and less just {side} that."
            )
            chapter.results[f"critical_value_{at}"] = result
            rows.append((name, value, side))
        if rows:
            columns = ["parameter", "critical value", f"{self.output} is less"]
            table = chapter.tables["critical_values"] = pd.DataFrame(rows, columns=columns)
            chapter.shown[f"Where {goal}"] = table
        return chapter

    def _goal(self, study: Study) -> str:
        target = f"{100 * self.target:g}%" if is_in_per_cent(self.output) else f"{self.target:g}"
        time = "" if self.time is None else f" {when(self.time, study.model.time_unit)}"
        return f"{in_words(self.output)}{time} is {target}"
