"""[morris]: screening by elementary effects."""

from ._indices import OverRanges


class Morris(OverRanges):
    order = 53
    name = "morris"
    title = "Morris screening"
    method = (
        "mu_star is the mean size of the change in an output over a parameter's whole range. "
        "A large sigma beside it points to curvature or interactions."
    )
    columns = ("mu_star", "mu_star_low", "mu_star_high", "mu", "sigma")

    groups: dict[str, list[str]] | None = None
