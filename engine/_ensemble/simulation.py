"""Running a model."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import xarray as xr

from .._base.calls import analysis
from .._base.files import PathLike
from .._model.model import Model
from .batches import held
from .counting import RunOptions
from .draws import Draws, DrawTable, as_draws
from .evaluator import Evaluator
from .labelling import labelled, warn_of_caveats
from .stored import run_into


@analysis("Solving")
def simulate(
    model: Model,
    times: Any = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    draws: Any = None,
    outputs: str | Sequence[str] | None = None,
    store: PathLike | None = None,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """Solve a model, once or for each of many draws.

    A draw that fails never spoils another. A stiff one is solved again with an implicit method;
    what still fails is NaN, has a non-zero `status`, and is counted by cause in one warning.

    Args:
        model: From `sy.Model`, or a built-in one.
        times: Increasing output times, none before `model.start`. They may be dates if that
            is one. Not needed for R0 or equilibria.
        parameters: Values, ties or schedules by name. `"beta[0-4]"` names one element of an
            array, and `"initial_I"` an initial value.
        draws: A mapping or data frame of equally long columns, named like `parameters`. A name
            in both takes its draws.
        outputs: Compartments, declared outputs and parameters; `cumulative_` or `incidence_` of
            those or of a flow; `peak_<output>` and `peak_time_<output>`, over the whole run;
            `R0`, `R0_<pathogen>`, `Rt_<pathogen>`, `invasion_<pathogen>` or `endemic_<output>`.
            `"I[age=0-4]"` picks from an array and `"total_I"` sums it. By default, every
            compartment and declared output.
        store: A folder to write the draws to as Zarr, block by block; the result then reads
            from it lazily. The same call resumes an interrupted store.
        options: Any of the keywords below. Most other analyses take them too.

    Keyword Args:
        count_from: The time from which incidence and totals count. Use it to leave out a burn-in.
        discount: A continuous rate for every `cumulative_` output, or rates by name.
        rtol: The relative error allowed in a step; 1e-6. Lower it a hundredfold to check a result.
        atol: The absolute error allowed, in people; 1e-6, or less for a seed of under one person.
        backend: "auto", the default, takes the fast "fused" kernel where it can, and else
            "diffrax".
        max_steps: The steps after which a draw goes to the implicit solver; 20,000.
        max_step: The longest step, for a model that changes in time in a way that the solver cannot
            see.
        threads: How many cores to use; by default all.
        progress: True or False, to show progress or not. By default it shows for long waits.
        device: "cpu", the default; "gpu", "gpu:1" or "all"; or JAX devices.
        precision: "float64", the default, or "float32", which loses small flows.
        client: A Dask `distributed.Client`, whose workers then do the work.

    Returns:
        A variable for each output, over (draw, time, its own axes), and `status` over (draw),
        0 where it succeeded (see `Status`). Without `draws` there is no draw axis.

    Examples:
        >>> run = sy.simulate(sy.models.sir(), [10, 20, 30], outputs=["I", "incidence_flu"])
        >>> print(run["I"].values.round())
        [ 19. 182. 175.]
    """
    table = as_draws(model, draws)
    evaluator = Evaluator.of(model, outputs, times, parameters, table, options)
    if store is None:
        return evaluate("simulation", evaluator, table)
    run = run_into(store, evaluator, table)
    evaluator.warn(run.attrs["failures"])
    return run


def evaluate(
    kind: str, evaluator: Evaluator, table: Draws, answers: Sequence[int] = ()
) -> xr.Dataset:
    """Run, warn and label. The statuses among `answers` are no failures."""
    evaluator.require_room(table)
    # Before a design's draws are made, so that a bad range is refused whatever the seed draws.
    evaluator.check(table)
    table = table if isinstance(table, DrawTable) else held(table, evaluator.settings)
    evaluation = evaluator.evaluate(table)
    warn_of_caveats(evaluator, evaluation.status, table, answers)
    return labelled(evaluator, evaluation, table, kind)
