"""One declared flow as a wire for each compartment that it runs over, each with its rate."""

from collections.abc import Iterator, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from .._base.errors import InputError, listed, unknown_name
from .._tracing.axes import Along
from .declarations import Flow, Widths
from .labels import by_label, is_labelled
from .layout import Axes, Field, Layout, Part
from .namespace import Namespace, explained
from .selection import EVERY, axes_named, split_name
from .strata import dims_of, from_labels, known_dims, named, naming, selected, use_names
from .wires import Route


def rates_of(
    name: str, flow: Flow, states: Layout, axes: Axes, x: Namespace, notes: list[str]
) -> Iterator[tuple[Route, Any]]:
    """What is doubtful is added to `notes`."""
    routes = routes_of(name, flow, states)
    if (flow.rate is None) == (flow.per_capita is None):
        raise InputError(f"The flow {name!r} needs either a rate or per_capita=, and not both.")
    what = f"The rate of {name!r}"
    if flow.per_capita is None:
        if len(routes) > 1:
            raise InputError(
                f"The flow {name!r} runs over several compartments, so one rate cannot say how "
                "many leave each. Give per_capita= instead."
            )
        with explained(what):
            yield routes[0], jnp.asarray(from_labels(what, flow.rate), float)
        return
    if flow.source is None:
        raise InputError(
            f"The flow {name!r} comes from the outside, where there is nobody for per_capita= to "
            "count. Give its rate, such as p.birth * x.total()."
        )
    use_names()
    with explained(what):
        each = per_person(what, flow.per_capita, axes)
    for route in routes:
        assert route.source
        value = along_route(what, each, route)
        if lacking := [a.axis for a in known_dims(value) or () if not _has(route, a.axis)]:
            problem = (
                f"{what} runs along {lacking[0]!r}, which {route.source.whole.name!r} does not"
            )
            if not _is_every(flow.source):
                raise InputError(f"{problem}. Select or sum over that axis.")
            notes.append(
                f"{problem}, so that compartment is left out of the flow. Give it a flow of its "
                f"own, and write '*[{lacking[0]}=:]' here."
            )
            continue
        people = people_in(route.source, x)
        with explained(what):
            rate = value * people
        yield route, rate if known_dims(value) is not None else _like(people, rate)


def routes_of(name: str, flow: Flow, states: Layout) -> list[Route]:
    if not isinstance(name, str) or not name or "[" in name:
        raise InputError(f"A flow's name must be text without brackets, not {name!r}.")
    if flow.source is None and flow.target is None:
        raise InputError(f"The flow {name!r} runs from the outside to the outside. Give it an end.")
    if flow.infects is not None and not isinstance(flow.infects, str):
        raise unknown_name("pathogen", flow.infects, [], f"{name!r} needs infects='<name>'.")
    hint = f"The flow {name!r} uses it; the outside is None."
    sources, targets = (_parts(end, states, hint) for end in (flow.source, flow.target))
    if _is_every(flow.target) and flow.source is not None:
        own = {target.whole.name: target for target in targets if target}
        sources = [s for s in sources if s and (s.whole.name in own or not _is_every(flow.source))]
        selector = str(flow.target).removeprefix(EVERY)
        targets = [states.part(source.whole.name + selector, hint) for source in sources if source]
    if len(targets) not in (1, len(sources)) or not sources:
        raise InputError(
            f"The flow {name!r} has {len(sources)} sources and {len(targets)} targets. Give it one "
            "target, or one for each source; to split people up, declare a flow for each way."
        )
    pairs = list(zip(sources, targets * (len(sources) // len(targets)), strict=True))
    if len(pairs) == 1:
        return [Route(name, *pairs[0], flow.infects)]
    stems = [source.whole.name for source in sources if source]
    leaving = np.concatenate([states.indices(source) for source in sources if source])
    if len(set(leaving)) < len(leaving):
        raise InputError(f"The sources of the flow {name!r} overlap. List each only once.")
    return [
        Route(f"{name}[{stem if stems.count(stem) == 1 else s.field.name}]", s, t, flow.infects)
        for stem, (s, t) in zip(stems, pairs, strict=True)
        if s and s != t
    ]


def people_in(part: Part, x: Namespace) -> Any:
    return named(part.take(x[part.whole.name]), part.field.along)


def per_person(what: str, given: Any, axes: Axes) -> Any:
    """A rate or a share for each person, as an array."""
    if isinstance(given, Widths):
        return given.span / _widths(what, given, axes)
    value = jnp.asarray(from_labels(what, given), float)
    if value.ndim and axes and not naming():
        raise InputError(f"{what} cannot be matched to its compartments by name.")
    return value


def along_route(what: str, value: Any, route: Route) -> Any:
    """`value`, at the labels that the route's ends pick. The source has the first say."""
    ends = [end for end in (route.source, route.target) if end and end.whole.has_distinct_axes]
    if route.source and known_dims(value) is None:
        if value.ndim == len(route.source.field.dims) or route.source not in ends:
            return value
        value = named(value, _guessed(what, value, ends))
    for axis in [along.axis for along in known_dims(value) or ()]:
        having = [end for end in ends if axis in end.field.axes]
        for end in (having or [end for end in ends if axis in end.whole.axes])[:1]:
            at, place = end.whole.axes.index(axis), value.axes.index(axis)
            wanted = [end.whole.labels[at][k] for k in end.picks[at]]
            if set(wanted) <= set(own := value.along[place].labels or ()):
                positions = [own.index(label) for label in wanted]
                value = selected(value, place, positions if having else positions[0])
    return value


def _has(route: Route, axis: str) -> bool:
    return any(axis in end.whole.axes for end in (route.source, route.target) if end)


def _like(people: Any, rate: Any) -> Any:
    return named(rate, dims_of(people)) if rate.shape == people.shape else rate


def _guessed(what: str, value: Any, ends: Sequence[Part]) -> tuple[Along, ...]:
    """The axes of an array that does not know them, where its shape leaves no doubt."""
    choices = [a for end in ends for a in (*end.field.along, *end.whole.along) if a and a.labels]
    found = []
    for known, length in zip(dims_of(value), value.shape, strict=True):
        fitting = [known] if known else [a for a in choices if len(a.labels or ()) == length]
        if len({along.axis for along in fitting}) != 1 or fitting[0] in found:
            raise InputError(
                f"{what} has shape {value.shape}, which does not tell its axes among "
                f"{listed(dict.fromkeys(a.axis for a in choices))}. Declare axes= for the values "
                "that it is made from, or give it by label."
            )
        found.append(fitting[0])
    return tuple(found)


def _widths(what: str, given: Widths, axes: Axes) -> Any:
    """Of all groups but the last, which nobody ages out of."""
    whole = Field.of(given.axis, (), axes, given.axis)
    younger, widths = whole.part(":-1").field, given.widths
    if is_labelled(widths):
        widths = by_label(what, widths, whole if len(widths) == whole.size else younger)
    if isinstance(widths, list | tuple | np.ndarray):
        widths = np.array(widths, float)
    if jnp.shape(widths) not in ((), whole.shape, younger.shape):
        raise InputError(
            f"{what} needs one width for each group of {given.axis!r} but the last: "
            f"{listed(younger.labels[0], 20)}."
        )
    widths = widths[: younger.size] if jnp.ndim(widths) else widths
    if isinstance(widths, np.ndarray | int | float) and not np.all(widths > 0):
        raise InputError(f"{what} needs widths above 0, in the model's unit of time.")
    return named(jnp.broadcast_to(jnp.asarray(widths, float), younger.shape), younger.along)


def _parts(end: Any, states: Layout, hint: str) -> list[Part | None]:
    if end is None:
        return [None]
    names = list(end) if isinstance(end, list | tuple) else [end]
    if any(axes_named(split_name(name)[1]) for name in names):
        use_names()
    return [part for name in names for part in states.parts(name, hint)]


def _is_every(end: Any) -> bool:
    return isinstance(end, str) and split_name(end)[0] == EVERY
