"""The model beside the data."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..._base.errors import InputError
from ...plot._style import COLORS, GREY, panels, styled, time_label


@styled
def fit(result: Any, *, log: bool = False, ax: Any = None) -> Figure:
    """Each series with the fitted model, its band, and the wider band for a new observation.

    Incidence of a known period is drawn at the period's middle.

    Args:
        result: A fit, a posterior, or the result of `predict`.
        log: Use a logarithmic axis for the values.
    """
    figure, drawn = _by_series(result, ax)
    percent = f"{100 * result.attrs['level']:g}%"
    for axes, times, data in drawn:
        for name, alpha, label in (("predicted", 0.15, "prediction"), ("expected", 0.35, "model")):
            ends = data[f"{name}_low"], data[f"{name}_high"]
            style: Any = {"color": COLORS[0], "alpha": alpha, "lw": 0 if len(times) > 1 else 8}
            axes.fill_between(times, *ends, label=f"{percent} band: {label}", **style)
        axes.plot(times, data["expected"], color=COLORS[0], label="model")
        if data["observed_low"].notnull().any():
            ends = data["observed_low"], data["observed_high"]
            axes.vlines(times, *ends, color=GREY, lw=0.7, label="published interval")
        axes.plot(times, data["observed"], "o", color="black", ms=3, label="data")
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
        figure.legend(legend.values(), list(legend), loc="outside lower center", ncols=5)
    else:
        drawn[0][0].legend(legend.values(), list(legend))
    return figure


@styled
def residuals(result: Any, *, ax: Any = None) -> Figure:
    """Data minus model, in standard deviations. Runs of one sign show what the model misses.

    Args:
        result: A fit, a posterior, or the result of `predict`.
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
    names = list(dict.fromkeys(dataset["series"].to_numpy()))
    figure, all_axes = panels(len(names), ax, columns=3 if len(names) % 3 == 0 else 2)

    def labelled() -> Iterator[tuple[Axes, np.ndarray, xr.Dataset]]:
        for axes, name in zip(all_axes, names, strict=True):
            data = dataset.isel(observation=dataset["series"].to_numpy() == name)
            axes.set(title=name, xlabel=time_label(dataset.attrs))
            axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
            yield axes, (data["time"] - data["period"].fillna(0) / 2).to_numpy(), data

    return figure, list(labelled())
