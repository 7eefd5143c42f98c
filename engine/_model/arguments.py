"""Checking the arguments of `Model`, and building its structure from them."""

import copy
import dataclasses
import keyword
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from .._base.errors import InputError, unknown_name
from .._base.frozen import FrozenMap
from .equations import Equations, FlowEquations, PlainEquations
from .layout import Axes, Layout
from .namespace import Namespace
from .quantities import INITIAL, Quantities
from .structure import (
    Structure,
    counter_field,
    counter_groups,
    infected_indices,
    output_field,
)

_RESERVED = ("time", "draw", "status", "quantile", "statistic", "equilibrium", "stable")


@dataclass(frozen=True)
class Plain:
    """Passed in place of a flows function by `Model.from_rhs`."""

    rhs: Callable[..., Any]
    new_infections: Mapping[str, Callable[..., Any]]


def structure_of(arguments: Mapping[str, Any], quantities: Quantities) -> Structure:
    axes, flows = arguments["axes"], arguments["flows"]
    states = Layout(
        "compartment",
        (dataclasses.replace(quantities[INITIAL + n].field, name=n) for n in arguments["initial"]),
    )
    shapes = {name: quantities[name].field.shape for name in arguments["parameters"]}
    p = Namespace("parameter", {n: jax.ShapeDtypeStruct(s, float) for n, s in shapes.items()})
    equations: Equations
    if isinstance(flows, Plain):
        equations = PlainEquations(flows.rhs, flows.new_infections, states, p)
    else:
        equations = FlowEquations(flows, states, p, axes)
    disease_free = arguments["disease_free"]
    if isinstance(disease_free, Mapping):
        for name in disease_free:
            if name not in states.fields:
                raise unknown_name("compartment", name, states.fields, "disease_free lists it.")
    elif disease_free not in (None, "initial"):
        raise InputError("disease_free must be 'initial' or {compartment: people}.")
    groups = counter_groups(arguments["groups"], equations)
    outputs = arguments["outputs"]
    return Structure(
        equations=equations,
        infected=infected_indices(arguments["infected"], equations),
        outputs=outputs,
        output_fields={n: output_field(n, f, states, p, axes) for n, f in outputs.items()},
        counters={name: counter_field(name, flows, equations) for name, flows in groups.items()},
        groups=groups,
        start=arguments["start"],
        jumps=arguments["jumps"],
        signed=arguments["signed"],
        disease_free=disease_free,
    )


def as_mapping(what: str, given: Any) -> dict[str, Any]:
    if given is not None and not hasattr(given, "items"):
        raise InputError(f"{what} must be a mapping of names to values, not {given!r:.60}.")
    return {} if given is None else dict(given.items())


def checked_names(kind: str, given: Any) -> dict[str, Any]:
    entries = as_mapping(f"The {kind}s", given)
    for name in entries:
        if not isinstance(name, str) or not name.isidentifier() or name.startswith("_"):
            raise InputError(f"The {kind} name {name!r} must be a Python name, such as I_T.")
        if kind == "parameter" and name.startswith(INITIAL):
            raise InputError(f"Names like {name!r} are kept for initial values. Rename it.")
        if kind != "parameter" and (name in _RESERVED or keyword.iskeyword(name)):
            raise InputError(f"The name {name!r} is reserved. Rename that {kind}.")
    return entries


def as_records(kind: str, given: Any, record: Any) -> Mapping[str, Any]:
    """Every entry as a `record`, with its own copy of any array."""
    records = {
        n: v if isinstance(v, record) else record(v) for n, v in checked_names(kind, given).items()
    }
    return FrozenMap(
        {n: dataclasses.replace(r, value=copy.copy(r.value)) for n, r in records.items()}
    )


def as_name_lists(what: str, given: Any) -> Mapping[str, tuple[str, ...]]:
    lists = as_mapping(what, given)
    return FrozenMap({key: (v,) if isinstance(v, str) else tuple(v) for key, v in lists.items()})


def as_axes(given: Any) -> Axes:
    axes = {
        dim: tuple(np.asarray(labels).tolist())
        for dim, labels in checked_names("axis", given).items()
    }
    for dim, labels in axes.items():
        words = [str(label) for label in labels]
        if not words or len(set(words)) < len(words) or any("," in word for word in words):
            raise InputError(f"The axis {dim!r} needs distinct labels without commas.")
    return FrozenMap(axes)
