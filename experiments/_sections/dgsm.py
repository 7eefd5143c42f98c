"""[dgsm]: derivative-based global measures."""

from ._indices import OverRanges


class Dgsm(OverRanges):
    order = 55
    name = "dgsm"
    title = "Derivative-based measures"
    method = (
        "Each measure is an upper bound on the parameter's total Sobol index, from exact "
        "derivatives across the ranges. A parameter with a small one can be fixed."
    )
    columns = ("DGSM", "DGSM_low", "DGSM_high")
