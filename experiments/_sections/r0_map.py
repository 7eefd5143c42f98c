"""[r0_map]: R0 over two parameters."""

from typing import Any

import pydantic

import syndemic as sy
from syndemic import InputError
from syndemic._toolkit import in_words
from syndemic._toolkit.studies import bind

from .._report.chapter import Chapter, number
from .._study.study import Study
from .._study.values import read_ranges
from ._section import Section


class R0Map(Section):
    order = 11

    ranges: dict[str, Any]
    n: int = pydantic.Field(61, ge=2)

    def check(self, study: Study) -> None:
        study.check_outputs(["R0"], None)
        ranges = read_ranges(self.ranges, study.model)
        if len(ranges) != 2:
            raise InputError(f"A map needs ranges of exactly two parameters, not {len(ranges)}.")
        binding = bind(study.model, varied=list(ranges))
        for name, distribution in ranges.items():
            binding.check_range(name, *distribution.support)

    def run(self, study: Study) -> Chapter:
        ranges = read_ranges(self.ranges, study.model)
        grid = sy.sensitivity.design(ranges, self.n, method="grid")
        result = sy.r0(study.model, draws=grid, **study.options)
        plane = " and ".join(map(in_words, ranges))
        findings = []
        for name in (f"R0_{pathogen}" for pathogen in study.model.infected):
            low, high = result[name].min().item(), result[name].max().item()
            if high - low > 1e-9 * high:
                findings.append(
                    f"Over {plane}, {name} runs from {number(low)} to {number(high)}, and is "
                    f"below 1 on {(result[name] < 1).mean().item():.0%} of the map."
                )
        return Chapter(
            "Map of R0",
            findings or [f"No R0 changes with {plane}."],
            f"R0 on a grid of {self.n} by {self.n} points; all else is fixed.",
            figures={
                "r0_map": (sy.plot.r0_map(result), f"R0 over {plane}; the black line is R0 = 1.")
            },
            tables={"r0_map": result.to_dataframe()[[*ranges, *result.data_vars]]},
            results={"r0_map": result},
        )
