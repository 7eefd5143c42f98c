"""[r0]: each pathogen's R0 at the study's values."""

import pandas as pd

import syndemic as sy

from .._report.chapter import Chapter, number
from .._study.study import Study
from ._section import Section


class R0(Section):
    order = 10

    def check(self, study: Study) -> None:
        study.check_outputs(["R0"], None)

    def run(self, study: Study) -> Chapter:
        result = sy.r0(study.model, **study.options)
        values = {name: result[f"R0_{name}"].item() for name in study.model.infected}
        table = pd.DataFrame({"pathogen": list(values), "R0": list(values.values())})
        return Chapter(
            "Reproduction numbers",
            [verdict(name, value) for name, value in values.items()],
            "R0 is the spectral radius of the next-generation matrix at the disease-free state, "
            "for each pathogen alone.",
            shown={"R0 at the study's values": table},
            tables={"r0": table},
            results={"r0": result},
        )


def verdict(pathogen: str, r0: float) -> str:
    if pd.isna(r0):
        return f"R0 of {pathogen} is undefined."
    can = "can" if r0 > 1 else "cannot"
    return f"R0 of {pathogen} is {number(r0, 4)}: it {can} invade a population free of infection."


SECTION = R0
