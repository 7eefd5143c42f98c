"""Running a study file."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, Unpack

from syndemic._toolkit import Options, PathLike, files

from ._plan import Plan, blaming
from ._report.folder import check_destination
from ._report.report import Report, write
from ._study.schema import read_toml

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
        store: A folder in which [places], SMC, [simulate], [compare] and [sobol] keep their
            progress, so that the same call resumes after an interruption.
        options: As for `simulate`; they override the file's [options].

    Returns:
        The path of the report.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("study.toml").write_text('model = "kaur2014"\\n[r0]')
        >>> sy.experiments.run("study.toml", "results").name
        'report.html'
    """
    folder = files.local_path(out)
    carry_out(files.local_path(study), folder, overwrite, store, options, lambda _: None)
    return folder / "report.html"


def carry_out(
    file: Path,
    out: Path,
    overwrite: bool,
    store: PathLike | None,
    options: Any,
    announce: Callable[[str], None],
) -> Report:
    """Check every analysis of a study, run each, and write the results."""
    check_destination(out, overwrite)
    path, stores = _located(file), None if store is None else files.local_path(store)
    with blaming(path.name):
        text, contents = read_toml(path)
    if "places" in contents:
        from ._places.running import run_places

        return run_places((path, text, contents), out, overwrite, stores, options, announce)
    report = Plan.checked(path, contents, options).run(text, stores, announce)
    write(report, out, overwrite)
    return report


def device_in(file: Path) -> Any:
    """The one that a study asks for."""
    with blaming(file.name):
        options = read_toml(_located(file))[1].get("options")
    return options.get("device", "cpu") if isinstance(options, dict) else "cpu"


def _located(path: Path) -> Path:
    bundled = EXAMPLES / f"{path.name}.toml"
    return bundled if not path.is_file() and len(path.parts) == 1 and bundled.is_file() else path
