import sys
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

from ._arguments import Overwrite


def command(
    study: Path,
    /,
    *,
    out: Annotated[Path | None, Parameter(name=["--out", "-o"])] = None,
    overwrite: Overwrite = False,
    backend: Literal["auto", "diffrax", "fused"] | None = None,
    threads: int | None = None,
) -> None:
    """Run a study file, and write its report, tables, figures and netCDF file.

    Args:
        study: A TOML study file, or the name of a bundled one, such as demo.
        out: The folder for the results; results/STUDY by default.
        backend: What integrates the ensembles.
        threads: Cores to use; all by default.
    """
    from .._report.folder import check_destination

    out = out or Path("results") / study.stem
    check_destination(out, overwrite)

    from .._report.report import write
    from .._runner import analyse

    options = {"backend": backend, "threads": threads}
    given = {name: value for name, value in options.items() if value is not None}
    report = analyse(study, given, lambda name: print(f"Running [{name}]", file=sys.stderr))
    page = write(report, out, overwrite)
    for chapter in report.chapters:
        print(f"\n{chapter.title}", *(f"  {finding}" for finding in chapter.findings), sep="\n")
        for note in chapter.notes:
            print(f"warning: {note}", file=sys.stderr)
    print(f"\nReport: {page}")
