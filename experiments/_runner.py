"""Running a study file."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Unpack

from syndemic import InputError, SolveError
from syndemic._toolkit import Options, PathLike, listed, unknown_name

from ._report.folder import check_destination
from ._report.report import Report, collecting_warnings, write
from ._sections import section_for, table_names
from ._study.schema import FORMAT_VERSION, Header, read_toml, validated
from ._study.study import Study

EXAMPLES = Path(__file__).parent / "examples"


def run(
    study: PathLike,
    out: PathLike,
    *,
    overwrite: bool = False,
    store: PathLike | None = None,
    **options: Unpack[Options],
) -> Path:
    """Run a study file, as `syndemic run` does, and return the path of its report.

    Args:
        study: A TOML file, or the name of a bundled study such as "demo".
        out: The folder for `report.html`, `results.nc`, `tables/`, `figures/` and `record.json`.
        overwrite: Replace earlier results there. Other files are never touched.
        store: A folder in which [simulate], [compare] and [sobol] keep their progress, so that
            the same call resumes after an interruption.
        options: As for `simulate`; they override the file's [options].
    """
    check_destination(Path(out), overwrite)
    return write(analyse(study, store, options, lambda _: None), Path(out), overwrite)


def analyse(
    file: PathLike, store: PathLike | None, options: Any, announce: Callable[[str], None]
) -> Report:
    """Check every analysis of a study, then run each; `announce` is told its name."""
    path = _located(Path(file))
    with _blaming(path.name):
        text, contents = read_toml(path)
        known = table_names()
        for key in contents:
            if key not in known and key not in Header.model_fields:
                raise unknown_name("key or table", key, [*Header.model_fields, *known])
        header = validated(Header, {k: v for k, v in contents.items() if k not in known})
        if header.format > FORMAT_VERSION:
            raise InputError(f"It has format {header.format}, which needs a newer syndemic.")
        sections = {k: validated(section_for(k), v, k) for k, v in contents.items() if k in known}
        if not sections:
            raise InputError(f"No analysis is asked for. Add a table: {listed(known, 30)}.")
        study = Study.of(header, path.parent, list(sections), options)
    study.stores = None if store is None else Path(store)
    names = sorted(sections, key=lambda name: (sections[name].order, name))
    for name in names:
        with _blaming(f"{path.name}, [{name}]"), collecting_warnings():
            sections[name].check(study)
    chapters = []
    for name in names:
        announce(name)
        with _blaming(f"{path.name}, [{name}]"), collecting_warnings() as notes:
            chapter = sections[name].run(study)
        chapter.notes = list(dict.fromkeys([*chapter.notes, *notes]))
        chapters.append(chapter)
    settings = {"seed": study.seed, **study.options, **study.counting}
    settings |= {key: value for key in ("scenario", "variant") if (value := getattr(header, key))}
    return Report(
        header.title or f"A study of {study.model.name}", study.model, chapters, settings, text
    )


def _located(path: Path) -> Path:
    bundled = EXAMPLES / f"{path.name}.toml"
    return bundled if not path.is_file() and len(path.parts) == 1 and bundled.is_file() else path


@contextlib.contextmanager
def _blaming(place: str) -> Iterator[None]:
    try:
        yield
    except (InputError, SolveError) as error:
        kind = InputError if isinstance(error, InputError) else SolveError
        raise kind(f"{place}: {error}") from error
