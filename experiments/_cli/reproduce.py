import sys
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from ._arguments import Device, Overwrite, prepare


def command(
    paper: str,
    /,
    *,
    out: Annotated[Path | None, Parameter(name=["--out", "-o"])] = None,
    overwrite: Overwrite = False,
    device: Device = "cpu",
) -> None:
    """Recompute a built-in model's paper, and report printed against computed.

    Args:
        paper: A built-in model (see `syndemic models`), or all.
        out: The folder for the results; results/PAPER by default. With all, each paper has a
            folder inside it.
    """
    from syndemic._toolkit import files

    from .._papers._reproduce import destinations, examine
    from .._report.report import write

    prepare(device)
    out = files.local_path(out or Path("results", "" if paper == "all" else paper))
    for name, folder in destinations(paper, out, overwrite).items():
        print(f"Recomputing {name}", file=sys.stderr)
        report = examine(name, device)
        page, verdicts = write(report, folder, overwrite), report.chapters[0]
        print(name, *(f"  {finding}" for finding in verdicts.findings), sep="\n")
        for note in verdicts.notes:
            print(f"warning: {note}", file=sys.stderr)
        print(f"Report: {page}\n", flush=True)
