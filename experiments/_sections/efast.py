"""[efast]: indices by the extended Fourier amplitude sensitivity test."""

from ._indices import OverRanges


class Efast(OverRanges):
    order = 54
    name = "efast"
    title = "eFAST indices"
    method = (
        "S1 and ST estimate the first-order and total Sobol indices along search curves. The "
        "intervals show the spread between repeats, and not the method's bias."
    )
    columns = ("ST", "ST_low", "ST_high", "S1", "S1_low", "S1_high")
