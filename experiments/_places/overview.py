"""The report on all places: how well each fits, and small multiples."""

import urllib.parse
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from syndemic._toolkit import listed
from syndemic._toolkit.figures import COLORS, GREY, label_of, panels, styled
from syndemic._toolkit.studies import scatters_too_widely

from .._report.chapter import Chapter, Link

_MOST_SERIES, _MOST_VALUES, _MOST_PANELS = 8, 16, 60


class Finished(NamedTuple):
    name: str
    label: str
    folder: str
    summary: Mapping[str, Any]


def chapters_of(places: Sequence[Finished], failures: Mapping[str, str]) -> list[Chapter]:
    ranking = pd.DataFrame(map(_agreement, places)).sort_values("misfit", kind="stable")
    places = [places[at] for at in ranking.index]
    ranking.insert(0, "rank", np.arange(1, len(places) + 1))
    return [_ranking(places, ranking, failures), _fits(places), _values(places)]


def _agreement(place: Finished) -> dict[str, Any]:
    data = pd.DataFrame(place.summary["fit"])
    observed, by_series = data["observed"], data.groupby("series", sort=False)["residual"]
    inside = observed.between(data["predicted_low"], data["predicted_high"]) | data["is_target"]
    return {
        "place": place.name,
        "label": place.label,
        "values": len(data),
        "misfit": np.sqrt(np.mean(data["residual"] ** 2)),
        "mean error (%)": 100 * (data["expected"] / observed[observed != 0] - 1).abs().mean(),
        "inside the band (%)": 100 * inside.mean(),
        "cannot fit": ", ".join(name for name, own in by_series if scatters_too_widely(own)),
        "caveats": len(place.summary["notes"]),
    }


def _ranking(
    places: Sequence[Finished], ranking: pd.DataFrame, failures: Mapping[str, str]
) -> Chapter:
    poor = ranking[ranking["cannot fit"] != ""]
    findings = [
        f"The model fits every series to within its noise in {len(places) - len(poor)} of "
        f"{len(places) + len(failures)} places. It fits {places[0].label} best."
    ]
    findings += [
        f"It cannot fit {series} in {listed(own['label'], 200)}."
        for series, own in poor.groupby("cannot fit", sort=False)
    ]
    if len(poor):
        findings.append("Where it cannot fit, do not rely on its estimates or its projections.")
    if failures:
        findings.append(f"There are no results for {listed(failures, 200)}.")
    links = [Link(p.label, urllib.parse.quote(f"{p.folder}/report.html")) for p in places]
    shown = ranking.drop(columns="label").assign(place=pd.Series(links, ranking.index, object))
    shown = shown.round({"misfit": 2, "mean error (%)": 1, "inside the band (%)": 0})
    plain = {"mean error (%)": "mean_error", "inside the band (%)": "inside_band"}
    dataset = ranking.rename(columns=plain | {"cannot fit": "cannot_fit"}).set_index("place")
    caveats = [(p.name, note) for p in places for note in p.summary["notes"]]
    notes = [f"{label} failed. {why}" for label, why in failures.items()]
    if count := np.count_nonzero(ranking["caveats"]):
        notes.append(f"{count} of the places have caveats, which are on their own pages.")
    return Chapter(
        "How well each place fits",
        findings,
        "The misfit is the root mean square of data minus model, in standard deviations of the "
        "data: about 1 or less is a good fit. Wide published intervals make it small, so read the "
        "mean error too. The model cannot fit a series whose mean square is above 2, and more than "
        "chance gives once in a thousand. Each name leads to that place's report.",
        shown={"Places, the best fit first": shown},
        tables={"places": ranking, "caveats": pd.DataFrame(caveats, columns=["place", "caveat"])},
        results={"places": dataset.to_xarray()},
        notes=notes,
    )


def _fits(places: Sequence[Finished]) -> Chapter:
    data = _stacked(places, {place.name: place.summary["fit"] for place in places})
    figures = {}
    for at, series in enumerate(data["series"].unique()[:_MOST_SERIES], 1):
        own = data[data["series"] == series]
        per = own["per"].max() if "per" in own else np.nan
        unit = "" if np.isnan(per) else " in per cent" if per == 100 else f" per {per:,g}"
        for first in range(0, len(places), _MOST_PANELS):
            figure = _small_multiples(places[first : first + _MOST_PANELS], own)
            figures[f"series_{at}_from_{first + 1}"] = figure, f"{series}{unit}, in order of rank."
    return Chapter(
        "The model and the data",
        method="Dots are the data, with any published interval or target in grey. The line is the "
        "model, with its 95% band; it is orange where it cannot fit. Each panel has its own scale.",
        figures=figures,
        tables={"fit": data},
    )


def _values(places: Sequence[Finished]) -> Chapter:
    captions = dict.fromkeys(caption for place in places for caption in place.summary["tables"])
    tables = {
        caption: _stacked(places, {p.name: p.summary["tables"].get(caption, {}) for p in places})
        for caption in captions
    }
    caption = "Estimates with their 95% intervals, in order of rank."
    return Chapter(
        "Results by place",
        method="Each table of the places' reports is also given for all places together.",
        figures={"estimates": (_forest(places, tables["Estimates"]), caption)},
        tables={
            f"all {at} {name}"[:60].lower(): t for at, (name, t) in enumerate(tables.items(), 1)
        },
    )


def _stacked(places: Sequence[Finished], tables: Mapping[str, Any]) -> pd.DataFrame:
    frames = {place.name: pd.DataFrame(tables[place.name]) for place in places}
    return pd.concat(frames, names=["place", None]).reset_index(0, allow_duplicates=True)


@styled
def _small_multiples(places: Sequence[Finished], data: pd.DataFrame) -> Figure:
    figure, all_axes = panels(len(places), columns=5, size=(2.0, 1.5))
    for axes, place in zip(all_axes, places, strict=True):
        own = data[data["place"] == place.name]
        times = own["time"] - own.get("period", 0 * own["time"]).fillna(0) / 2
        color = COLORS[int(len(own) > 0 and scatters_too_widely(own["residual"]))]
        if "observed_low" in own:
            axes.vlines(times, own["observed_low"], own["observed_high"], GREY, lw=0.5, alpha=0.6)
        axes.fill_between(times, own["expected_low"], own["expected_high"], fc=color, alpha=0.3)
        axes.plot(times, own["expected"], "-" if times.nunique() > 1 else "_", c=color, lw=1.2)
        axes.plot(times, own["observed"].mask(own["is_target"]), "o", color="black", ms=1.6)
        axes.set_title(_short(place.label), size=8)
        axes.set_ylim(bottom=0 if own["observed"].min() >= 0 else None)
        if times.nunique() < 2 < data["time"].nunique():
            axes.set_xlim(data["time"].min() - 1, data["time"].max() + 1)
        axes.tick_params(labelsize=7)
        axes.xaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_locator(MaxNLocator(3))
    return figure


@styled
def _forest(places: Sequence[Finished], estimates: pd.DataFrame) -> Figure:
    names, rows = estimates["parameter"].unique()[:_MOST_VALUES], [p.name for p in places]
    figure, all_axes = panels(len(names), columns=4, size=(2.5, 1.2 + 0.11 * len(places)))
    for at, (axes, name) in enumerate(zip(all_axes, names, strict=True)):
        own = estimates[estimates["parameter"] == name]
        heights = own["place"].map(rows.index)
        axes.hlines(heights, own["estimate_low"], own["estimate_high"], COLORS[0], lw=0.9)
        axes.plot(own["estimate"], heights, "o", color=COLORS[0], ms=2.5)
        labels = [_short(place.label) if at % 4 == 0 else "" for place in places]
        axes.set_yticks(range(len(places)), labels, size=7)
        axes.set(title=label_of(name, 26), ylim=(len(places), -1))
        axes.xaxis.set_major_locator(MaxNLocator(4))
    return figure


def _short(label: str) -> str:
    return label if len(label) <= 24 else label[:23] + "\u2026"
