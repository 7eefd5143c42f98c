"""Recomputing a paper, and setting the result out as a report."""

import importlib
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import syndemic as sy
from syndemic._toolkit import PathLike, checks, files
from syndemic._toolkit.studies import cpu_for, narrow_placement, speaking_of, using_cpu

from .._report.chapter import Chapter
from .._report.folder import check_destination
from .._report.report import Report, collecting_warnings, write
from ._claims import Check, Claim, Verdict, spelled
from ._exhibits import Exhibit

_METHOD = (
    "Each verdict follows from the numbers below. A claim reproduces if the paper's equations and "
    "values, as written, give it to the stated precision. It holds under a reading if it needs a "
    "named departure from them, such as a corrected misprint. We had the paper's text and captions "
    "but not its figure images. Theorems are tested at sample points, which can refute one but "
    "not prove it. A claim is not checkable if it rests on values that we had to guess, or if all "
    "we have against it is a search that found nothing. Where the paper gives no horizon or "
    "margin, the choice is ours. Times are in years, and eigenvalues per year."
)


def reproduce(paper: str, out: PathLike, *, overwrite: bool = False, device: Any = "cpu") -> Path:
    """Recompute a paper's claims, tables and figures, as `syndemic reproduce` does.

    Args:
        paper: The id of a built-in model, such as "silva2015", or "all".
        out: The folder for `report.html`, `results.nc`, `tables/`, `figures/` and `record.json`.
            With "all", each paper has such a folder inside it, named by its id.
        overwrite: Replace earlier results there. Other files are never touched.
        device: As for `simulate`. A paper's checks are all small, and so stay on the CPU.

    Returns:
        The path of the report; with "all", `out`. The verdicts are also in `tables/claims.csv`.

    Examples:
        >>> report = sy.experiments.reproduce("momoh2019", "momoh")  # doctest: +SKIP
    """
    out = files.local_path(out)
    folders = destinations(paper, out, overwrite)
    pages = [write(examine(name, device), folder, overwrite) for name, folder in folders.items()]
    return out if paper == "all" else pages[0]


def destinations(paper: str, out: Path, overwrite: bool) -> dict[str, Path]:
    """The folder of each paper asked for, all checked before any work."""
    checks.one_of("paper", paper, [*sy.models.names(), "all"])
    folders = {name: out / name for name in sy.models.names()} if paper == "all" else {paper: out}
    for folder in folders.values():
        check_destination(folder, overwrite)
    return folders


def examine(paper: str, device: Any = "cpu") -> Report:
    placement = narrow_placement(device, "a paper's checks are all small")
    module = importlib.import_module(f".{paper}", __package__)
    model = sy.models.get(paper)
    with collecting_warnings() as notes, using_cpu(cpu_for(device)), speaking_of(model):
        claims, exhibits = list(module.claims()), list(module.exhibits())
    by_verdict = {v: [claim for claim in claims if claim.verdict is v] for v in Verdict}
    agreeing = by_verdict.pop(Verdict.REPRODUCES)
    chapters = [
        _overview(claims, notes),
        *(_discrepancy(claim) for group in by_verdict.values() for claim in group),
        _agreements(agreeing),
        _gallery(exhibits),
    ]
    return Report(f"{paper}: printed against computed", model, chapters, placement)


def _overview(claims: Sequence[Claim], notes: list[str]) -> Chapter:
    counts = Counter(claim.verdict for claim in claims)
    tally = (
        f"Claims that reproduce as written: {counts[Verdict.REPRODUCES]} of {len(claims)}. Only "
        f"under a reading: {counts[Verdict.READING]}. Not reproduced: {counts[Verdict.FAILS]}. "
        f"Not checkable: {counts[Verdict.NOT_CHECKABLE]}."
    )
    failures = [f"Not reproduced: {c.statement}" for c in claims if c.verdict is Verdict.FAILS]
    readings = [
        f"Only under a reading: {c.statement} Reading: {c.reading}."
        for c in claims
        if c.verdict is Verdict.READING
    ]
    table = pd.DataFrame(
        {"id": c.id, "claim": c.statement, "verdict": str(c.verdict), "remark": c.comment}
        for c in claims
    )
    checks = [(c.id, taken, check) for c in claims for taken, check in c.checks.items()]
    numbers = pd.DataFrame(
        {"id": id_, "taken": taken, "printed": check.printed, "holds": check.holds}
        | {"quantity": label, "position": position, "computed": value}
        for id_, taken, check in checks
        for label, values in check.computed.items()
        for position, value in enumerate(np.ravel(np.asarray(values, float)))
    )
    return Chapter(
        "Verdicts",
        findings=[tally, *failures, *readings],
        method=_METHOD,
        shown={"The paper's claims": table.drop(columns="remark")},
        tables={"claims": table, "checks": numbers},
        notes=notes,
    )


def _discrepancy(claim: Claim) -> Chapter:
    rows = [{"taken": taken, **_sides(check)} for taken, check in claim.checks.items()]
    return Chapter(
        f"{claim.id}: {claim.verdict}",
        method=f"The claim, in our words. {claim.statement}",
        shown=({"Our check": pd.DataFrame(rows)} if rows else {})
        | {"": pd.DataFrame({"Comment": [claim.comment]})},
    )


def _agreements(claims: Sequence[Claim]) -> Chapter:
    rows = []
    for claim in claims:
        labels = [f"{claim.id}. {claim.statement}" + f" ({claim.remark})" * bool(claim.remark)]
        labels += [f"The same, with {reading}." for reading in claim.readings]
        checks = zip(labels, claim.checks.values(), strict=True)
        rows += [{"claim": label, **_sides(check)} for label, check in checks]
    return Chapter(
        "Claims that reproduce",
        method="These hold as written. Some are also shown under a reading that others need.",
        shown={"": pd.DataFrame(rows)},
    )


def _sides(check: Check) -> dict[str, str]:
    computed = (f"{name}: {spelled(v, check.digits)}" for name, v in check.computed.items())
    return {
        "printed, or expected": check.printed,
        "computed": "; ".join(computed),
        "holds": "yes" if check.holds else "no",
    }


def _gallery(exhibits: Sequence[Exhibit]) -> Chapter:
    chapter = Chapter(
        "Figures and tables",
        method="Redrawn from the paper's scenarios, and numbered as there. Their layout is ours. "
        "Compartments count people.",
    )
    for exhibit in exhibits:
        if isinstance(exhibit.content, pd.DataFrame):
            chapter.shown[exhibit.caption] = chapter.tables[exhibit.name] = exhibit.content
        else:
            chapter.figures[exhibit.name] = exhibit.content, exhibit.caption
        if exhibit.data is not None:
            chapter.results[exhibit.name] = exhibit.data
    return chapter
