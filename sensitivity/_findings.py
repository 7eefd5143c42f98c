"""A result in words."""

import xarray as xr

from syndemic._toolkit import listed, worded

from ._of_chance import CHANCE
from ._result import at_time, kind_of, ranked, undefined_note, with_meaning

_MOST_OUTPUTS = 6
_MOST_DRIVERS = 3
_MINOR = 0.1
"""A parameter whose index is below this share of the leader's is not named as a driver."""


def findings(result: xr.Dataset) -> list[str]:
    """A few plain sentences on a result of any sensitivity method.

    They say which parameters drive each output at the last time, whether n was enough, and what
    is undefined, not monotone or left out.

    Args:
        result: From `sobol`, `prcc`, `morris`, `efast`, `dgsm` or `elasticities`.

    Returns:
        The sentences, in a list.

    Examples:
        >>> found = sy.sensitivity.elasticities(sy.models.sir(), "beta", outputs="R0")
        >>> sy.sensitivity.findings(found)
        ['R0 depends most on transmission (beta; elasticity +1.00).']
    """
    kind_of(result)
    outputs = [str(name) for name in result["output"].to_numpy()]
    described = [name for name in outputs if not result["undefined"].sel(output=name).all()]
    sentences = [_drivers(result, name) for name in described[:_MOST_OUTPUTS]]
    if rest := described[_MOST_OUTPUTS:]:
        sentences.append(f"The result also covers {listed(rest)}.")
    if "verdict" in result.attrs:
        sentences.append(result.attrs["verdict"])
    return [*sentences, *_undefined_times(result, described), *result.attrs["notes"].splitlines()]


def _drivers(result: xr.Dataset, output: str) -> str:
    kind = kind_of(result)
    one = result.sel(output=output)
    if "time" in one.dims:
        one = one.isel(time=~one["undefined"].to_numpy()).isel(time=-1)
    subject = at_time(one, output)
    index = one[kind.index].to_series()
    if "p_value" in one:
        index = index.where(one["p_value"].to_series() < 1 - result.attrs["level"], 0)
    least = _MINOR * index.abs().max()
    names = [name for name in ranked(one[kind.index]) if abs(index[name]) > least]
    if not names:
        return f"No parameter has a clear effect on {subject}, by its {kind.label}."
    sign = "+" if kind.signed == kind.index else ""
    is_share = result.attrs["kind"] in ("sobol", "efast")

    def worded_index(value: float) -> str:
        return f"{value:.0%}" if is_share and value >= 0.01 else _number(value, sign)

    # A list that is cut among near equals would mislead.
    last = abs(index[names[:_MOST_DRIVERS][-1]])
    shown = [
        _with_index(
            with_meaning(result, name), f"{kind.label} " * (not at) + worded_index(index[name])
        )
        for at, name in enumerate(names)
        if abs(index[name]) > 0.95 * last
    ]
    leaders = listed(shown, 2 * _MOST_DRIVERS)
    if 1 < len(shown) <= 2 * _MOST_DRIVERS:
        leaders = f"{', '.join(shown[:-1])} and {shown[-1]}"
    return f"{subject} depends most on {leaders}.{_interactions(one)}{_chance(one)}"


def _with_index(name: str, index: str) -> str:
    return f"{name[:-1]}; {index})" if name.endswith(")") else f"{name} ({index})"


def _chance(one: xr.Dataset) -> str:
    if one.attrs["kind"] != "sobol" or "replicates" not in one.attrs:
        return ""
    share, count = min(one["ST"].sel(parameter=CHANCE).item(), 1), one.attrs["replicates"]
    of = "a single path" if count == 1 else f"the mean of {count:,} paths"
    return f" Chance makes up {share:.0%} of the variance of {of}."


def _number(value: float, sign: str) -> str:
    size = abs(value)
    return format(
        value, sign + (",.0f" if 10 <= size < 1e9 else ".2f" if 0.1 <= size < 10 else ".2g")
    )


def _interactions(one: xr.Dataset) -> str:
    """Mention interactions only where both the total and first-order indices show them."""
    if one.attrs["kind"] != "sobol":
        return ""
    share = 1 - float(one["S1"].sum())
    if share < 0.1 or not (one["ST_low"] > one["S1_high"]).any():
        return ""
    return f" Interactions make up about {min(share, 1):.0%} of its variance."


def _undefined_times(result: xr.Dataset, outputs: list[str]) -> list[str]:
    if "time" not in result.dims:
        return []
    by_times: dict[str, list[str]] = {}
    for name in outputs:
        times = result["time"].to_numpy()[result["undefined"].sel(output=name).to_numpy()]
        # That all draws start alike is no finding.
        if (times != result["time"].to_numpy()[0]).any():
            when = f" at time{'s' * (times.size > 1)} {listed(map(worded, times), 4)}"
            by_times.setdefault(when, []).append(name)
    return [undefined_note(result, names, when) for when, names in by_times.items()]
