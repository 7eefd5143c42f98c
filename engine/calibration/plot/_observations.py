"""The model beside the data."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..._base.clock import Clock
from ..._base.errors import InputError
from ...plot._style import COLORS, GREY, label_time, panels, styled


@styled
def fit(result: Any, *, log: bool = False, ax: Any = None) -> Figure:
    """Each series with the fitted model, its band, and the wider band for a new observation.

    Incidence of a known period is drawn at the period's middle.

    Args:
        result: A fit; a posterior, for the posterior predictive check; or the result of `predict`,
            which without estimates is the prior predictive check.
        log: Use a logarithmic axis for the values.
        ax: Axes of your own to draw on, one for each panel.

    Returns:
        The figure.

    Examples:
        >>> series = sy.calibration.Series("I", [10, 20], [20, 180], sy.calibration.Poisson())
        >>> problem = sy.calibration.Problem(sy.models.sir(), series, {"beta": (0.1, 2)})
        >>> figure = sy.calibration.plot.fit(sy.calibration.fit(problem))
    """
    figure, drawn = _by_series(result, ax)
    percent = f"{100 * result.attrs['level']:g}%"
    from_priors = result.attrs.get("kind") == "prior prediction"
    for axes, times, data in drawn:
        is_target, is_alone = bool(data["is_target"][0]), times[0] == times[-1]
        bands = (("predicted", 0.15, "prediction"), ("expected", 0.35, "model"))
        for name, alpha, label in bands[is_target:]:
            ends = data[f"{name}_low"].to_numpy(), data[f"{name}_high"].to_numpy()
            style: Any = {"color": COLORS[0], "alpha": alpha, "label": f"{percent} band: {label}"}
            if is_alone:
                axes.vlines(times[:1], ends[0][:1], ends[1][:1], lw=14, **style)
            else:
                axes.fill_between(times, *ends, lw=0, **style)
        line: Any = {"marker": "_", "ms": 14} if is_alone else {}
        label = "median of the priors" if from_priors else "model"
        axes.plot(times, data["expected"], color=COLORS[0], label=label, **line)
        ends = data["observed_low"].to_numpy(), data["observed_high"].to_numpy()
        if is_target:
            middle, half = (ends[0] + ends[1]) / 2, (ends[1] - ends[0]) / 2
            style = {"fmt": "none", "color": "black", "capsize": 4, "lw": 1}
            axes.errorbar(times, middle, half, label="target", **style)
        else:
            if np.isfinite(ends[0]).any():
                axes.vlines(times, *ends, color=GREY, lw=0.7, label="published interval")
            axes.plot(times, data["observed"], "o", color="black", ms=3, label="data", clip_on=log)
        per = float(data["per"][0])
        axes.set_ylabel("" if np.isnan(per) else "per cent" if per == 100 else f"per {per:,g}")
        if log:
            axes.set_yscale("log")
        elif data["observed"].min() >= 0:
            axes.set_ylim(bottom=0)
    legend: dict[str, Any] = {}
    for axes, _, _ in drawn:
        handles, labels = axes.get_legend_handles_labels()
        legend |= dict(zip(labels, handles, strict=True))
    if ax is None:
        across = 5 if len(drawn) > 1 else 2
        figure.legend(legend.values(), list(legend), loc="outside lower center", ncols=across)
    else:
        drawn[0][0].legend(legend.values(), list(legend))
    return figure


@styled
def residuals(result: Any, *, ax: Any = None) -> Figure:
    """Data minus model, in standard deviations. Runs of one sign show what the model misses.

    Args:
        result: A fit, a posterior, or the result of `predict`.
        ax: Axes of your own to draw on, one for each panel.

    Returns:
        The figure.

    Examples:
        >>> series = sy.calibration.Series("I", [10, 20], [20, 180], sy.calibration.Poisson())
        >>> problem = sy.calibration.Problem(sy.models.sir(), series, {"beta": (0.1, 2)})
        >>> figure = sy.calibration.plot.residuals(sy.calibration.fit(problem))
    """
    figure, drawn = _by_series(result, ax)
    for axes, times, data in drawn:
        axes.axhspan(-1.96, 1.96, color=GREY, alpha=0.12, lw=0)
        axes.axhline(0, color=GREY, lw=0.8)
        axes.vlines(times, 0, data["residual"], color=COLORS[0], lw=0.8)
        axes.plot(times, data["residual"], "o", color=COLORS[0], ms=3)
        axes.set_ylabel("residual (standard deviations)")
    return figure


def _by_series(result: Any, ax: Any) -> tuple[Figure, list[tuple[Axes, np.ndarray, xr.Dataset]]]:
    dataset = getattr(result, "dataset", result)
    if not isinstance(dataset, xr.Dataset) or "residual" not in dataset:
        raise InputError("This figure needs the result of calibration.fit, sample or predict.")
    # Results of earlier versions lack these.
    never = xr.zeros_like(dataset["observed"], bool)
    dataset = dataset.assign({n: dataset.get(n, never) for n in ("is_target", "is_endemic")})
    names = list(dict.fromkeys(dataset["series"].to_numpy()))
    columns = 3 if len(names) % 3 == 0 else 2 if len(names) < 9 else 4
    figure, all_axes = panels(len(names), ax, columns=columns)
    drawn = []
    for axes, name in zip(all_axes, names, strict=True):
        data = dataset.isel(observation=dataset["series"].to_numpy() == name)
        axes.set_title(name)
        drawn.append((axes, _time_axis(axes, data), data))
    return figure, drawn


def _time_axis(axes: Axes, data: xr.Dataset) -> np.ndarray:
    """Label it, and give the place of each observation on it."""
    times = (data["time"] - data["period"].fillna(0) / 2).to_numpy()
    if data["is_endemic"][0]:
        axes.set_xticks([0], ["at equilibrium"])
        return np.zeros(len(times))
    if "origin" in data.attrs:
        clock = Clock.of(data.attrs["origin"], data.attrs["time_unit"])
        times = np.array([clock.date(time) for time in times])
    else:
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    label_time(axes, xr.Dataset({"time": times}, attrs=data.attrs))
    return times
