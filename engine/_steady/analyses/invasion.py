"""Whether each pathogen can invade the other, and who persists."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import xarray as xr

from ..._base.calls import analysis
from ..._base.checks import whole_number
from ..._base.errors import InputError, listed, warn
from ..._base.settings import Options, Settings
from ..._base.status import Status, status_attrs
from ..._ensemble.draws import DrawTable, as_draws
from ..._ensemble.evaluator import Evaluation, Evaluator
from ..._ensemble.labelling import warn_of_caveats
from ..._ensemble.simulation import evaluate
from ..._model.model import Model, bind
from ..._model.outputs import require_infected
from ..equilibria.vector_field import kind_of
from .bifurcation import checked_span


@analysis("Settling")
def invasion(
    model: Model,
    *,
    parameters: Mapping[str, Any] | None = None,
    draws: Any = None,
    **options: Unpack[Options],
) -> xr.Dataset:
    """Each pathogen's next-generation radius where the other is endemic: above 1, it invades.

    The resident's state is the stable one that the initial state reaches without the invader.

    Args:
        model: From `sy.Model`, or a built-in one.
        parameters, draws, options: As for `simulate`.

    Returns:
        `invasion_<pathogen>` and `status`, over (draw) if `draws` is given. Where the resident
        dies out, or the invader is imported and so never absent, that number is NaN and the status
        is `NO_RESIDENT`. This is an answer, so there is no warning.

    Examples:
        >>> model = sy.models.get("kaur2014").scenario("fig8")
        >>> round(sy.invasion(model)["invasion_TB"].item(), 2)
        1.5
    """
    require_infected(bind(model), "An invasion number")
    table = as_draws(model, draws)
    outputs = [f"invasion_{name}" for name in model.infected]
    settings = Settings.of(options).for_width(table.size)
    evaluator = Evaluator(model, outputs, None, parameters, table.names, settings)
    return evaluate("invasion", evaluator, table, [Status.NO_RESIDENT])


@analysis("Settling")
def persistence(
    model: Model,
    ranges: Mapping[str, tuple[float, float]],
    *,
    parameters: Mapping[str, Any] | None = None,
    n: int = 64,
    **options: Unpack[Options],
) -> xr.Dataset:
    """Who persists from the initial state, on a grid of two parameters.

    Args:
        model: From `sy.Model`, or a built-in one.
        ranges: `(low, high)` for each of two parameters.
        n: Grid points along each.
        parameters, options: As for `simulate`.

    Returns:
        Over the two parameters: `kind`, as in `equilibria`, or "unsettled" where no stable
        equilibrium is reached; `present`, also over (pathogen); `R0_<pathogen>`; with several
        pathogens, `invasion_<pathogen>`; and `status`, 0 wherever `kind` is settled.

    Examples:
        >>> model = sy.models.sir().replace(parameters={"omega": 0.05})
        >>> regions = sy.persistence(model, {"beta": (0.1, 0.5), "gamma": (0.15, 0.45)}, n=8)
        >>> print(regions["kind"].sel(beta=0.5, gamma=0.15).item())
        endemic
    """
    if not isinstance(ranges, Mapping) or len(ranges) != 2:
        raise InputError("ranges must give (low, high) for exactly two parameters, by name.")
    binding = bind(model, parameters, list(ranges))
    require_infected(binding, "A map of who persists")
    whole_number("n", n, 2)
    axes = {name: np.linspace(*checked_span(binding, name, r), n) for name, r in ranges.items()}
    grid = DrawTable(axes, np.reshape(np.meshgrid(*axes.values(), indexing="ij"), (2, -1)))
    settings, pathogens = Settings.of(options).for_width(grid.size), list(model.infected)

    def over_grid(outputs: Sequence[str]) -> tuple[Evaluator, Evaluation]:
        evaluator = Evaluator(model, outputs, None, parameters, grid.names, settings)
        return evaluator, evaluator.run(grid)

    ends = {name: [f"total_endemic_{c}" for c in model.infected[name]] for name in pathogens}
    evaluator, settled = over_grid([output for outputs in ends.values() for output in outputs])
    warn_of_caveats(evaluator, settled.status, grid, [Status.NO_STABLE_EQUILIBRIUM])
    people = evaluator.values(settled)
    present = np.stack([sum(people[o] for o in ends[name]) > 0 for name in pathogens], axis=1)
    kinds = [kind_of(list(np.compress(row, pathogens)), pathogens) for row in present]

    prefixes = ("R0", "invasion") if len(pathogens) > 1 else ("R0",)
    evaluator, thresholds = over_grid([f"{k}_{name}" for k in prefixes for name in pathogens])
    notes = evaluator.notes + _never_seeded(model, parameters, ranges, present)
    warn(*notes)
    dims = tuple(axes)
    variables: dict[str, Any] = {
        "kind": (dims, np.where(settled.status == 0, kinds, "unsettled").reshape(n, n)),
        "present": ((*dims, "pathogen"), present.reshape(n, n, -1)),
        **{name: (dims, v.reshape(n, n)) for name, v in evaluator.values(thresholds).items()},
        "status": (dims, settled.status.reshape(n, n), status_attrs()),
    }
    attrs = {"kind": "persistence", **evaluator.attrs(), "notes": "\n".join(notes)}
    return xr.Dataset(variables, {**axes, "pathogen": pathogens}, attrs)


def _never_seeded(
    model: Model, parameters: Mapping[str, Any] | None, ranges: Any, present: np.ndarray
) -> list[str]:
    """A note on pathogens that are missing from the map only because nobody starts with them."""
    highest = {name: ends[1] for name, ends in ranges.items()}
    start = model.replace(parameters={**(parameters or {}), **highest})
    people = start._structure.states.pack(start.initial)
    unseeded = [
        repr(name)
        for (name, states), ever in zip(start._structure.infected.items(), present.T, strict=True)
        if not ever.any() and not people[states].any()
    ]
    note = f"Nobody has {listed(unseeded)} at the start, so it persists nowhere. Seed it."
    return [note] if unseeded else []
