"""The dataset that every method returns."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from syndemic import InputError
from syndemic._toolkit import in_words, listed, meaning_of, warn, when

from ._ranges import Ranges
from ._response import Response

_PARAMETER_DIMS = ("parameter", "parameter_2")


@dataclass(frozen=True)
class Kind:
    index: str
    """The variable by which parameters are ranked."""
    label: str
    signed: str | None = None
    """The variable that shows direction, if there is one."""


KINDS = {
    "sobol": Kind("ST", "total Sobol index"),
    "efast": Kind("ST", "total eFAST index"),
    "prcc": Kind("PRCC", "PRCC", "PRCC"),
    "morris": Kind("mu_star", "mean absolute effect", "mu"),
    "dgsm": Kind("DGSM", "upper bound on the total index"),
    "elasticities": Kind("elasticity", "elasticity", "elasticity"),
}


def result(
    kind: str,
    response: Response,
    parameters: Sequence[str],
    variables: Mapping[str, np.ndarray],
    undefined: np.ndarray,
    ranges: Ranges | None = None,
    **attrs: Any,
) -> xr.Dataset:
    """Label `variables`, each ([parameter, [parameter]], cell), and warn of the caveats.

    Whatever has a parameter axis is NaN in the cells that are `undefined`.
    """
    labelled = {}
    for name, values in {**variables, "undefined": undefined}.items():
        if values.ndim > 1 and values.dtype != bool:
            values = np.where(undefined, np.nan, values)
        labelled[name] = response.cells.labelled(values, *_PARAMETER_DIMS[: values.ndim - 1])
    dataset = xr.Dataset(labelled, attrs={"kind": kind, **response.attrs, **attrs})
    dataset.coords.update({dim: list(parameters) for dim in _PARAMETER_DIMS if dim in dataset.dims})
    dataset.attrs["timeless"] = "\n".join(response.cells.timeless)
    if meanings := _meanings(response, parameters):
        dataset.attrs["meanings"] = json.dumps(meanings)
    if ranges is not None:
        dataset.attrs |= {"ranges": json.dumps(ranges.description), "draws": response.draws.size}
    dataset.attrs["notes"] = "\n".join(response.notes)
    warn(*response.notes)
    # An output that is undefined only at some times is normal: all draws start alike.
    defined = response.cells.outputs_with(~undefined)
    if never := [name for name in response.cells.outputs if name not in defined]:
        add_note(dataset, undefined_note(dataset, never))
    return dataset


def _meanings(response: Response, parameters: Sequence[str]) -> dict[str, str]:
    """What the model says that each is."""
    evaluator = getattr(response, "evaluator", None)
    found = {name: meaning_of(evaluator.model, name) for name in parameters} if evaluator else {}
    return {name: meaning for name, meaning in found.items() if meaning}


def with_meaning(result: xr.Dataset, parameter: str) -> str:
    """Such as "TB transmission (beta1)"."""
    meaning = json.loads(result.attrs.get("meanings", "{}")).get(parameter)
    return f"{meaning} ({parameter})" if meaning else parameter


def add_note(dataset: xr.Dataset, note: str) -> None:
    """Warn of a caveat, and keep it with the result."""
    dataset.attrs["notes"] = f"{dataset.attrs['notes']}\n{note}".strip()
    warn(note)


def undefined_note(dataset: xr.Dataset, outputs: Sequence[str], when: str = "") -> str:
    cause = "nothing varies beyond rounding and solver error"
    if dataset.attrs["kind"] == "elasticities":
        cause = "the value is zero, to within the solver's error"
    elif dataset.attrs.get("left_out"):
        cause += ", or too few draws have a value"
    return f"The indices of {listed(outputs)} are undefined{when}: {cause}."


def kind_of(given: Any) -> Kind:
    if not isinstance(given, xr.Dataset) or given.attrs.get("kind") not in KINDS:
        raise InputError(f"Expected a result of one of {listed(KINDS)}, not {given!r:.60}.")
    for dim in ("output", "parameter"):
        if dim not in given.dims:
            raise InputError(f"The result has lost its {dim} axis. Select with a list to keep it.")
    return KINDS[given.attrs["kind"]]


def changes_with_time(dataset: xr.Dataset, output: str) -> bool:
    return "time" in dataset.coords and output not in dataset.attrs["timeless"].splitlines()


def at_time(dataset: xr.Dataset, output: str) -> str:
    """`prevalence at year 50`, for a result that has been cut to one time."""
    if not changes_with_time(dataset, output):
        return in_words(output)
    return f"{in_words(output)} {when(dataset['time'].to_numpy()[()], dataset.attrs['time_unit'])}"


def ranked(index: xr.DataArray) -> list[str]:
    """The parameters that have a value, by its largest size, largest first."""
    size = abs(index).fillna(-1).max([dim for dim in index.dims if dim != "parameter"]).to_series()
    return list(size[size >= 0].sort_values(ascending=False, kind="stable").index)
