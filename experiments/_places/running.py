"""Running a study for every place, and keeping each as it ends."""

import contextlib
import hashlib
import re
import zipfile
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from syndemic import InputError, SolveError
from syndemic._toolkit import Settings
from syndemic._toolkit.studies import speaking_of, whole_file

from .._plan import Plan, blaming
from .._report.report import Report, file_name, write
from .job import SUMMARY, Job, summary_in
from .overview import Finished, chapters_of
from .table import Places
from .workers import outcomes

_RESERVED_ON_WINDOWS = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)


def run_places(
    study: tuple[Path, str, Mapping[str, Any]],
    out: Path,
    overwrite: bool,
    store: Path | None,
    options: Mapping[str, Any],
    announce: Callable[[str], None],
) -> Report:
    """Without a `store`, progress is kept beside `out` until every place has succeeded."""
    path, text, contents = study
    with blaming(path.name):
        places = Places(contents, path.parent)
    out = out.absolute()
    progress = store / "places" if store else out.with_name(f"{out.name}.progress")
    archives = {name: progress / f"{_digest(name)}.zip" for name in places.labels}
    sent = {name: value for name, value in options.items() if name != "client"}
    jobs, failures = {}, {}
    for name, label in places.labels.items():
        try:
            known = summary_in(archives[name]).get("identity")
            jobs[name] = Job(path.absolute(), text, places.study_of(name), label, sent, known)
        except InputError as error:
            failures[name] = f"{path.name}: {error}"
    plan = _first_sound_plan(jobs, failures, options)

    announce(f"Running {len(jobs)} places. If interrupted, the same command resumes.")
    with contextlib.closing(outcomes(jobs, Settings.of(plan.study.options))) as ended:
        for count, (name, outcome) in enumerate(ended, 1):
            if outcome.archive:
                with whole_file(archives[name], overwrite=True) as scratch:
                    scratch.write_bytes(outcome.archive)
            if outcome.failure:
                failures[name] = outcome.failure
            how = "failed" if outcome.failure else "done" if outcome.archive else "done before"
            announce(f"{count}/{len(jobs)} {places.labels[name]}: {how}")
    folders = _folder_names(name for name in jobs if name not in failures)
    if not folders:
        raise SolveError("Every place failed. For {}: {}".format(*next(iter(failures.items()))))

    finished = [
        Finished(name, places.labels[name], f"places/{folder}", summary_in(archives[name]))
        for name, folder in folders.items()
    ]
    with speaking_of(plan.study.model):
        chapters = chapters_of(finished, {places.labels[n]: why for n, why in failures.items()})
    chapters[0].notes += places.notes
    report = Report(plan.title, plan.study.model, chapters, plan.settings, text)
    report.whose_values = " before any fit. Each place's report has its own values"

    def unpack(staged: Path) -> None:
        for place in finished:
            with zipfile.ZipFile(archives[place.name]) as archive:
                archive.extractall(staged / place.folder, set(archive.namelist()) - {SUMMARY})

    write(report, out, overwrite, unpack)
    if store is None and not failures:
        for archive in archives.values():
            archive.unlink()
        with contextlib.suppress(OSError):
            progress.rmdir()
    return report


def _first_sound_plan(
    jobs: Mapping[str, Job], failures: Mapping[str, str], options: Mapping[str, Any]
) -> Plan:
    """A mistake that no place escapes is the study's own, and is refused before any work."""
    reasons = {}
    for name, job in jobs.items():
        try:
            return Plan.checked(job.path, job.contents, options)
        except (InputError, SolveError) as error:
            reasons[name] = str(error)
    name, reason = next(iter((reasons or failures).items()))
    raise InputError(f"No place can be run. For {name}: {reason}")


def _folder_names(names: Iterable[str]) -> dict[str, str]:
    """Distinct on any file system, whatever it makes of case and accents."""
    folders: dict[str, str] = {}
    for name in names:
        plain = file_name(name)[:60]
        is_taken = plain.casefold() in map(str.casefold, folders.values())
        is_safe = plain == name and plain.isascii() and not _RESERVED_ON_WINDOWS.fullmatch(plain)
        folders[name] = plain if is_safe and not is_taken else f"{plain}_{_digest(name)[:6]}"
    return folders


def _digest(name: str) -> str:
    return hashlib.sha256(name.encode()).hexdigest()[:16]
