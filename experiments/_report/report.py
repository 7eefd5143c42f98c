"""A report, and the files that it is written as."""

import base64
import contextlib
import datetime
import numbers
import platform
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

import syndemic as sy
from syndemic._toolkit import in_words
from syndemic._toolkit.figures import png
from syndemic._toolkit.studies import speaking_of

from .chapter import Chapter, Link, number
from .folder import results_folder
from .spreadsheet import to_csv
from .the_model import Description, describe

_PACKAGES = ("jax", "jaxlib", "diffrax", "llvmlite", "numpy", "scipy", "SALib")


@dataclass
class Report:
    title: str
    model: sy.Model
    chapters: Sequence[Chapter]
    settings: Mapping[str, Any] = field(default_factory=dict)
    """What is needed to repeat the work: the seed, the options."""
    source: str = ""
    """The text of the study file."""
    parent: str = ""
    """For one place of many, the address of the overview."""
    whose_values: str = ""
    """What the table of parameters holds, if not the model's values as it was written."""


def write(
    report: Report, folder: Path, overwrite: bool, add: Callable[[Path], None] | None = None
) -> Path:
    """Write tables, figures, the netCDF file and the page into `folder`; give the page's path.

    `add` puts further files into the folder that it is given.
    """
    results = {name: r for chapter in report.chapters for name, r in chapter.results.items()}
    record = _record(report, results)
    with results_folder(folder, record, overwrite) as staged:
        images = {}
        for chapter in report.chapters:
            for name, table in chapter.tables.items():
                _write(staged / "tables", name, ".csv", to_csv(table).encode())
            for name, (figure, _) in chapter.figures.items():
                images[name] = _write(staged / "figures", name, ".png", png(figure))
        if report.model.flows:
            images["flows"] = _write(
                staged / "figures", "flows", ".png", png(sy.plot.flows(report.model))
            )
        description = describe(report.model)
        for name, latex in description.latex.items():
            _write(staged / "tables", name, ".tex", latex.encode())
        sy.save(results, staged / "results.nc")
        with speaking_of(report.model):
            page = _page(report, record, images, description)
        (staged / "report.html").write_text(page, encoding="utf-8")
        if add:
            add(staged)
    return folder / "report.html"


@contextlib.contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Yield a list that, once the block ends, holds its distinct `SyndemicWarning`s."""
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", sy.SyndemicWarning)
        yield notes
    for warning in caught:
        if not issubclass(warning.category, sy.SyndemicWarning):
            warnings.warn_explicit(warning.message, None, warning.filename, warning.lineno)  # type: ignore[arg-type]
        elif str(warning.message) not in notes:
            notes.append(str(warning.message))


def file_name(name: str) -> str:
    return re.sub(r"[^\w-]+", "_", name).strip("_")


def _write(folder: Path, name: str, suffix: str, content: bytes) -> bytes:
    folder.mkdir(exist_ok=True)
    with (folder / (file_name(name) + suffix)).open("xb") as file:
        file.write(content)
    return content


def _record(report: Report, results: Mapping[str, Any]) -> dict[str, Any]:
    versions = {"syndemic": sy.__version__, "Python": platform.python_version()}
    solver_keys = (
        "backend",
        "backend_reason",
        "device",
        "device_reason",
        "rtol",
        "atol",
        "retried",
        "step",
        "replicates",
    )
    return {
        "title": report.title,
        "model": report.model.name,
        "written": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "settings": {name: str(value) for name, value in report.settings.items()},
        "solver": {
            name: {key: str(result.attrs[key]) for key in solver_keys if key in result.attrs}
            for name, result in results.items()
            if "backend" in result.attrs or "device_reason" in result.attrs
        },
        "failed_draws": {
            name: result.attrs["failures"]
            for name, result in results.items()
            if result.attrs.get("failures")
        },
        "versions": versions | {name: version(name) for name in _PACKAGES},
        "study": report.source,
    }


def _page(
    report: Report, record: Mapping[str, Any], images: Mapping[str, bytes], model: Description
) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"cell": _cell, "file_name": file_name, "for_readers": _for_readers}
    environment.tests["numeric"] = pd.api.types.is_numeric_dtype
    environment.tests["link"] = lambda value: isinstance(value, Link)
    encoded = {name: base64.b64encode(image).decode() for name, image in images.items()}
    # A PNG's width is at bytes 16 to 20; figures are drawn at 1.5 pixels to a CSS pixel.
    widths = {name: int.from_bytes(image[16:20]) * 2 // 3 for name, image in images.items()}
    return environment.get_template("report.html.j2").render(
        report=report,
        record=record,
        images=encoded,
        widths=widths,
        summary=repr(report.model),
        model=model,
    )


def _for_readers(table: pd.DataFrame) -> pd.DataFrame:
    """With each parameter's meaning, and with the ends of an interval named in words."""
    if "parameter" in table:
        table = table.assign(parameter=table["parameter"].map(in_words))
    return table.rename(columns=lambda name: re.sub("_(low|high)$", r", \1", str(name)))


def _cell(value: Any) -> str:
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        # Four digits may be a year, which has no comma.
        text = "undefined" if pd.isna(value) else number(float(value), 4)
        return text.replace(",", "") if abs(float(value)) < 9999.5 else text
    return "" if value is None else str(value)
