import math
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from ._arguments import UNCHANGED, Changes, Device, ModelName, Overwrite, chosen_model


def command(
    model: ModelName,
    /,
    *,
    until: str | None = None,
    step: str | None = None,
    outputs: Annotated[list[str] | None, Parameter(consume_multiple=True)] = None,
    draws: Path | None = None,
    out: Annotated[Path | None, Parameter(name=["--out", "-o"])] = None,
    overwrite: Overwrite = False,
    changes: Changes = UNCHANGED,
    device: Device = "cpu",
) -> None:
    """Solve a model, and print or save the run.

    Args:
        until: The last time or date; by default the end of the scenario.
        step: The time between outputs, such as 7 or 1/52; by default one that gives 50 to 500.
        outputs: What to report; by default every compartment and declared output.
        draws: A CSV or Excel table with a column for each parameter and a row for each draw.
        out: A .csv, .nc or .png file; by default CSV goes to the screen.
    """
    import numpy as np

    import syndemic as sy
    from syndemic._toolkit import files, is_date

    from .._report.chapter import tidy
    from .._report.spreadsheet import to_csv
    from .._study.sources import read_draws
    from .._study.values import read_times

    if out is not None:
        out = files.local_path(out)
        if out.suffix.lower() not in (".csv", ".nc", ".png"):
            raise sy.InputError(f"--out must end in .csv, .nc or .png, not {out.name!r}.")
        files.check_free(out, overwrite)
    chosen = chosen_model(model, changes, device)
    if until is None:
        horizon = chosen.scenarios[changes.scenario].horizon if changes.scenario else None
        if horizon is None:
            raise sy.InputError("Say how long to run, with --until TIME.")
        end = chosen.start + horizon
    else:
        end = chosen._clock.time("--until", until if is_date(until) else _number(until))
    span = end - chosen.start
    round_step = 10.0 ** math.floor(math.log10(span / 50)) if span > 0 else 1.0
    round_step = max(round_step, 1.0) if is_date(until) else round_step
    times = read_times({"start": chosen.start, "stop": end, "step": step or round_step})
    if is_date(until):
        times = np.array([chosen._clock.date(time) for time in times])
    table = None if draws is None else read_draws(files.local_path(draws), chosen)
    run = sy.simulate(chosen, times, draws=table, outputs=outputs, device=device)
    if draws is None and run["status"]:
        raise sy.SolveError(f"The run failed: {sy.Status(run['status'].item()).advice}.")
    if out is None:
        print(to_csv(tidy(run)), end="")
    elif out.suffix.lower() == ".nc":
        sy.save(run, out, overwrite=overwrite)
    else:
        with files.whole_file(out, overwrite) as scratch:
            if out.suffix.lower() == ".csv":
                scratch.write_text(to_csv(tidy(run)), encoding="utf-8")
            else:
                sy.plot.bands(run).savefig(scratch, format="png")


def _number(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text
