"""[persistence]: who persists, over two parameters."""

from typing import Any

import pydantic

import syndemic as sy
from syndemic._toolkit import in_words
from syndemic._toolkit.figures import worded
from syndemic._toolkit.studies import bind, checked_span, require_steady

from .._report.chapter import Chapter
from .._study.study import Study
from ._section import Section


class Persistence(Section):
    order = 23

    ranges: dict[str, Any] = pydantic.Field(min_length=2, max_length=2)
    n: int = pydantic.Field(64, ge=2)

    def check(self, study: Study) -> None:
        study.check_outputs(["R0"], None)
        binding = bind(study.model, varied=list(self.ranges))
        require_steady(binding.system, "A map of who persists")
        for name, span in self.ranges.items():
            checked_span(binding, name, span)

    def run(self, study: Study) -> Chapter:
        result = sy.persistence(study.model, self.ranges, n=self.n, **study.options)
        table = result.drop_dims("pathogen").to_dataframe().reset_index()
        shares = table["kind"].value_counts(normalize=True)
        plane = " and ".join(map(in_words, self.ranges))
        listing = ", ".join(f"{worded(str(kind))} on {share:.0%}" for kind, share in shares.items())
        return Chapter(
            "Who persists",
            [f"Over the map of {plane}, the state reached is {listing}."],
            f"The stable equilibrium that the initial state reaches, on a grid of {self.n} by "
            f"{self.n} points. 'Unsettled' marks where it reaches none.",
            figures={"persistence": (sy.plot.persistence(result), f"Who persists, over {plane}.")},
            tables={"persistence": table},
            results={"persistence": result},
        )
