"""The study of one place, from its contents to an archive of its results."""

import contextlib
import hashlib
import io
import json
import tempfile
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import syndemic as sy
from syndemic import InputError, SolveError

from .._plan import Plan
from .._report.report import write

FORMAT_VERSION = 1
SUMMARY = "place.json"

_NO_MATTER = ("threads", "progress", "client", "device")


class Job(NamedTuple):
    path: Path
    text: str
    contents: Mapping[str, Any]
    label: str
    options: Mapping[str, Any]
    known: str | None
    """The identity of results that are there already."""


class Outcome(NamedTuple):
    """With neither, the known results still hold."""

    archive: bytes = b""
    failure: str = ""


def carried_out(job: Job) -> Outcome:
    try:
        plan = Plan.checked(job.path, job.contents, job.options)
        identity = _identity(plan, job)
        return Outcome() if identity == job.known else Outcome(_archive(plan, job, identity))
    except (InputError, SolveError) as error:
        return Outcome(failure=str(error))
    except Exception as error:
        return Outcome(failure=f"{type(error).__name__}: {error}")


def summary_in(archive: Path) -> dict[str, Any]:
    """Empty if the archive is absent, damaged or of another format: the place is then run again."""
    with contextlib.suppress(Exception), zipfile.ZipFile(archive) as opened:
        summary = json.loads(opened.read(SUMMARY))
        if summary["format"] == FORMAT_VERSION and opened.testzip() is None:
            return summary
    return {}


def _archive(plan: Plan, job: Job, identity: str) -> bytes:
    report = plan.run(job.text, None, lambda _: None)
    report.title, report.parent = f"{job.label}: {report.title}", "../../report.html"
    fit, buffer = report.chapters[0], io.BytesIO()
    summary = {
        "format": FORMAT_VERSION,
        "identity": identity,
        "notes": [note for chapter in report.chapters for note in chapter.notes],
        "fit": fit.tables["fit"].to_dict("list"),
        "tables": {
            caption: table.to_dict("list")
            for chapter in report.chapters
            for caption, table in chapter.shown.items()
        },
    }
    with tempfile.TemporaryDirectory() as scratch, zipfile.ZipFile(buffer, "w") as archive:
        folder = write(report, Path(scratch) / "place", overwrite=False).parent
        for file in filter(Path.is_file, folder.rglob("*")):
            archive.write(file, file.relative_to(folder))
        archive.writestr(SUMMARY, json.dumps(summary, default=str))
    return buffer.getvalue()


def _identity(plan: Plan, job: Job) -> str:
    """Of all that decides the results. Of the data files, only the place's own rows count."""
    fit: Any = plan.sections["fit"]
    options = {name: value for name, value in job.options.items() if name not in _NO_MATTER}
    parts = [sy.__version__, job.contents, job.label, options, fit.problem(plan.study)._identity]
    digest = hashlib.sha256(json.dumps(parts, default=str).encode())
    for word in _words({key: value for key, value in job.contents.items() if key != "fit"}):
        file = job.path.parent / (word.rpartition(":")[0] if ".py:" in word.lower() else word)
        with contextlib.suppress(OSError, ValueError):
            digest.update(file.read_bytes() if file.is_file() else b"")
    return digest.hexdigest()


def _words(given: Any) -> Iterator[str]:
    if isinstance(given, str):
        yield given
    elif isinstance(given, Mapping | list):
        for each in given.values() if isinstance(given, Mapping) else given:
            yield from _words(each)
