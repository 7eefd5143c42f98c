import functools
import sys
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

from ._arguments import Overwrite, prepare


def command(
    study: Path,
    /,
    *,
    out: Annotated[Path | None, Parameter(name=["--out", "-o"])] = None,
    overwrite: Overwrite = False,
    backend: Literal["auto", "diffrax", "fused"] | None = None,
    threads: int | None = None,
    store: Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    device: str | None = None,
    precision: Literal["float64", "float32"] | None = None,
) -> None:
    """Run a study file, and write its report, tables, figures and netCDF file.

    Args:
        study: A TOML study file, or the name of a bundled one, such as demo.
        out: The folder for the results; results/STUDY by default.
        backend: What solves the model. Fits and plans take the kernel only where it can serve.
        threads: Cores to use; all by default.
        store: A folder that keeps the progress of long analyses; the same command then resumes.
        workers: Start this many Dask workers on this machine, and use them.
        scheduler: Use the workers of the Dask scheduler at this address.
        device: cpu (the default), gpu, gpu:N, or all local devices.
        precision: Of the trajectories; float64 by default.
    """
    from syndemic._toolkit import files
    from syndemic._toolkit.studies import client_for

    from .._report.folder import check_destination
    from .._runner import carry_out, device_in

    study, out = map(files.local_path, (study, out or Path("results") / study.stem))
    check_destination(out, overwrite)
    prepare(device or device_in(study))
    options = {"backend": backend, "threads": threads, "device": device, "precision": precision}
    with client_for(scheduler, workers) as client:
        given = {n: v for n, v in {**options, "client": client}.items() if v is not None}
        say = functools.partial(print, file=sys.stderr)
        report = carry_out(study, out, overwrite, store, given, say)
    for chapter in (chapter for chapter in report.chapters if chapter.findings):
        print(f"\n{chapter.title}", *(f"  {finding}" for finding in chapter.findings), sep="\n")
    for note in dict.fromkeys(note for chapter in report.chapters for note in chapter.notes):
        print(f"warning: {note}", file=sys.stderr)
    print(f"\nReport: {out / 'report.html'}")
