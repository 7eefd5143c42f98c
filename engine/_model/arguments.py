"""Checking the arguments of `Model`, and building its structure from them."""

import copy
import dataclasses
import keyword
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from .._base.checks import finite_array, one_of
from .._base.clock import Clock
from .._base.errors import InputError, unknown_name, warn
from .._base.frozen import FrozenMap
from .equations import Equations, FlowEquations, PlainEquations
from .functions import OfState, Signature
from .labels import by_label
from .layout import Axes, Layout, Part
from .namespace import Namespace, explained, normalised
from .pulses import Pulsing
from .quantities import INITIAL, Quantities, find, frame_of
from .selection import EVERY, split_name
from .strata import conformed
from .structure import Structure, counters_of, declared_output, infected_indices
from .ties import called

_STARTS = ("initial", "endemic")
_RESERVED = ("time", "draw", "status", "quantile", "statistic", "equilibrium", "stable")


@dataclass(frozen=True)
class Plain:
    """Passed in place of a flows function by `Model.from_rhs`."""

    rhs: Callable[..., Any]
    new_infections: Mapping[str, Callable[..., Any]]


@dataclass(frozen=True)
class Confined:
    """Passed in place of a flows function by `submodel`: nobody is ever in the states `gone`."""

    flows: Any
    gone: frozenset[str]


def structure_of(arguments: Mapping[str, Any], quantities: Quantities) -> Structure:
    flows, gone = arguments["flows"], frozenset[str]()
    if isinstance(flows, Confined):
        flows, gone = flows.flows, flows.gone
    frame = frame_of(quantities)
    states = Layout(
        "compartment",
        (dataclasses.replace(quantities[INITIAL + n].field, name=n) for n in arguments["initial"]),
    )
    parameters = tuple(quantities[name].field for name in arguments["parameters"])
    signature = Signature(states, parameters, frame, arguments["signed"])
    equations: Equations
    if isinstance(flows, Plain):
        equations = PlainEquations(flows.rhs, flows.new_infections, signature)
    else:
        equations = FlowEquations(flows, signature, gone)
    pulses = [Pulsing(name, pulse, signature, gone) for name, pulse in arguments["pulses"].items()]
    for name in arguments["pulses"].keys() & {wire.flow for wire in equations.wires.values()}:
        raise InputError(f"{name!r} names both a flow and a pulse. Rename one.")
    moves = [equations, *(pulse.equations for pulse in pulses)]
    wires = [wire for each in moves for wire in each.wires.values()]
    groups = arguments["groups"]
    if gone:
        groups = _remaining(groups, {wire.flow for wire in wires})
    counters = counters_of(groups, wires, equations.pathogens)
    fields = [total.field for total in counters.values()]
    outputs = {n: declared_output(n, f, signature, fields) for n, f in arguments["outputs"].items()}
    notes = [each.notes for each in moves] + [notes for _, _, notes in outputs.values()]
    infected = infected_indices(arguments["infected"], states, wires)
    is_gone = np.isin(states.elements, list(gone)) if gone else np.zeros(states.size, bool)
    return Structure(
        equations=equations,
        infected={name: members[~is_gone[members]] for name, members in infected.items()},
        is_gone=is_gone,
        outputs={name: function for name, (function, _, _) in outputs.items()},
        output_fields={name: field for name, (_, field, _) in outputs.items()},
        counters=counters,
        pulses=tuple(pulse for pulse in pulses if pulse.equations.wires),
        start=frame.clock.start,
        starts_endemic=one_of("start_from", arguments["start_from"], _STARTS) == "endemic",
        jumps=tuple(_jump(jump, quantities) for jump in as_jumps(arguments["jumps"], frame.clock)),
        signed=arguments["signed"],
        disease_free=_disease_free(arguments["disease_free"], signature),
        notes=tuple(note for some in notes for note in some),
    )


def _remaining(groups: Mapping[str, Any], flows: set[str]) -> dict[str, list[str]]:
    kept = {
        g: [n for n in names if split_name(n)[0] in {*flows, EVERY}] for g, names in groups.items()
    }
    return {group: names for group, names in kept.items() if names}


def _jump(jump: float | str, quantities: Quantities) -> float | Part:
    if isinstance(jump, str) and jump.startswith(INITIAL):
        raise InputError(f"jumps lists {jump!r}, an initial value. Give times, or parameters.")
    return find(quantities, jump) if isinstance(jump, str) else jump


def _disease_free(given: Any, signature: Signature) -> Any:
    states = signature.states
    if not isinstance(given, Mapping):
        if given not in (None, "initial"):
            raise InputError("disease_free must be 'initial' or {compartment: people}.")
        return given
    for name in given:
        if name not in states.fields:
            raise unknown_name("compartment", name, states.fields, "disease_free lists it.")
    people = {n: by_label(f"disease_free of {n!r}", v, states.fields[n]) for n, v in given.items()}

    def state(t: Any, x: Namespace, p: Namespace) -> list[jax.Array]:
        with explained("disease_free"):
            values = {
                name: conformed(called(v, t, p), states.fields[name]) if callable(v) else v
                for name, v in people.items()
            }
            return [states.pack(dict.fromkeys(states.fields, 0.0) | values)]

    return OfState("disease_free", state, signature)


def as_jumps(given: Any, clock: Clock) -> tuple[float | str, ...]:
    entries = [
        clock.times("jumps", e) for e in (given if isinstance(given, list | tuple) else [given])
    ]
    names = [entry for entry in entries if isinstance(entry, str)]
    times = [np.ravel(finite_array("jumps", e)) for e in entries if not isinstance(e, str)]
    return (*np.concatenate([np.zeros(0), *times]).tolist(), *names)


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
        if kind in ("parameter", "compartment") and name != normalised(name) in entries:
            warn(
                f"Python reads {name!r} as {normalised(name)!r} after a dot, and the model has a "
                f"{kind} of each name. Rename one, or write the first in brackets: [{name!r}]."
            )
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
