"""The model that users declare."""

import copy
import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import jax
import numpy as np

from .._base.clock import Clock
from .._base.devices import on_cpu
from .._base.errors import InputError, unknown_name, warn
from .._base.frozen import FrozenMap
from .._tracing.snapshot import Snapshot, Unchanging
from .arguments import (
    Plain,
    as_axes,
    as_mapping,
    as_name_lists,
    as_records,
    checked_names,
    structure_of,
)
from .binding import Binding, bind_quantities
from .declarations import Compartment, Parameter, Pulse, Scenario
from .frame import Frame
from .history import erased_histories, has_history
from .layout import Axes
from .namespace import strict_indexing
from .quantities import INITIAL, Quantities, apply, declare
from .rules import RuleWriter, Ties
from .schedules import Schedule
from .structure import StateFunction, Structure
from .summary import summarize
from .system import System

# Compiled as a whole, since each eager operation would be compiled by itself; and by the system,
# so that a copy with other numbers compiles nothing.
_parameters_at, _initial_state, _pulse_violations = (
    jax.jit(method, static_argnums=0)
    for method in (System.parameters, System.initial, System.pulse_violations)
)

_CACHED = ("_defaults", "_initial", "_variant_models")
_AS_GIVEN = ("infected", "axes", "name", "citation", "scenarios", "pulses", "start_from")


class Model(Unchanging):
    """A compartmental model, declared once for every analysis. It cannot be changed.

    Args:
        flows: `flows(t, x, p)`, a pure JAX function that returns `{name: Flow}`. `x` holds the
            compartments and `p` the parameters, by name; `x.total()` is the whole population.
        initial: People in each compartment at `start`: a number, an array, `lambda p: ...` or a
            `Compartment`. Elsewhere, `initial_<compartment>` names this value like a parameter.
        parameters: A number, an array, values by label, `lambda p: ...`, `lambda t, p: ...`, a
            schedule or a `Parameter` for each name.
        infected: For each pathogen, the compartments that carry it. R0 needs this.
        outputs: Named functions `lambda t, x, p: ...`. With a fourth argument, `flows.<name>` is
            the people per unit time in a flow, a group or a pathogen's infections. A docstring of
            up to 60 characters is the meaning by which reports name the output.
        groups: Named lists of flows and pulses, to count together as `cumulative_<group>`.
        pulses: Each `Pulse` by its name. They move people at an instant.
        axes: Labels for the axes of arrays, such as `{"age": ["0-4", "5-17", "18+"]}`.
        start: The time of the initial state. If it is a date, that is time 0, and dates may stand
            for times everywhere.
        start_from: "endemic" starts each draw from the state that `initial` settles in, with the
            rates held as they are just before `start`.
        jumps: More times for the solver to stop at: numbers, or the names of parameters. It finds
            those of schedules, and of any switch on `t` that JAX can trace, by itself.
        disease_free: The state for R0, where the model does not settle without infection:
            "initial", or a number or `lambda p: ...` for each compartment that is not empty.
        signed: Allow negative flows and compartments, which are otherwise errors.
        name, citation, time_unit: Shown in summaries, figures and reports.
        scenarios: Each `Scenario` by its name.
        variants: Other flows functions for the same compartments, by name.

    Attributes:
        compartments, parameters, flows, outputs: The names, in order.
        start_date: The date at time 0, as a `numpy.datetime64`; or None.

    Examples:
        >>> def flows(t, x, p):
        ...     return {
        ...         "infection": sy.Flow("S", "I", p.beta * x.S * x.I / x.total(), infects="flu"),
        ...         "recovery": sy.Flow("I", "R", p.gamma * x.I),
        ...     }
        >>> initial, parameters = {"S": 999, "I": 1, "R": 0}, {"beta": 0.5, "gamma": 0.25}
        >>> model = sy.Model(flows, initial, parameters, infected={"flu": ["I"]})
        >>> round(sy.r0(model)["R0"].item(), 2)
        2.0
    """

    compartments: tuple[str, ...]
    parameters: tuple[str, ...]
    flows: tuple[str, ...]
    outputs: tuple[str, ...]
    infected: Mapping[str, tuple[str, ...]]
    groups: Mapping[str, tuple[str, ...]]
    axes: Axes
    pulses: Mapping[str, Pulse]
    start: float
    start_date: np.datetime64 | None
    start_from: str
    name: str
    citation: str
    time_unit: str
    scenarios: Mapping[str, Scenario]
    variants: tuple[str, ...]
    _arguments: dict[str, Any]
    _changes: tuple[tuple[tuple[str, Any], ...], ...]
    _clock: Clock
    _structure: Structure
    _quantities: Quantities
    _ties: Ties
    _functions: list[Any]
    _snapshot: Snapshot

    @on_cpu
    def __init__(
        self,
        flows: Callable[..., Any],
        initial: Mapping[str, Any],
        parameters: Mapping[str, Any] | None = None,
        *,
        infected: Mapping[str, Sequence[str]] | None = None,
        outputs: Mapping[str, StateFunction] | None = None,
        groups: Mapping[str, Sequence[str]] | None = None,
        axes: Mapping[str, Sequence[Any]] | None = None,
        pulses: Mapping[str, Pulse] | None = None,
        start: Any = 0.0,
        start_from: Literal["initial", "endemic"] = "initial",
        jumps: Sequence[float | str] = (),
        disease_free: str | Mapping[str, Any] | None = None,
        signed: bool = False,
        name: str = "model",
        citation: str = "",
        time_unit: str = "",
        scenarios: Mapping[str, Scenario] | None = None,
        variants: Mapping[str, Callable[..., Any]] | None = None,
    ) -> None:
        arguments: dict[str, Any] = {
            "flows": flows,
            "initial": as_records("compartment", initial, Compartment),
            "parameters": as_records("parameter", parameters, Parameter),
            "infected": as_name_lists("infected", infected),
            "outputs": FrozenMap(checked_names("output", outputs)),
            "groups": as_name_lists("groups", groups),
            "axes": as_axes(axes),
            "pulses": FrozenMap(as_mapping("pulses", pulses)),
            "start": start,
            "start_from": start_from,
            "jumps": copy.copy(jumps),
            "disease_free": copy.copy(disease_free),
            "signed": signed,
            "name": name,
            "citation": citation,
            "time_unit": time_unit,
            "scenarios": FrozenMap(scenarios),
            "variants": FrozenMap(variants),
        }
        if not arguments["initial"]:
            raise InputError("A model needs at least one compartment in `initial`.")
        clock = Clock.of(start, time_unit)
        with strict_indexing():
            frame = Frame(arguments["axes"], clock)
            quantities = declare(arguments["parameters"], arguments["initial"], frame, signed)
        structure = structure_of(arguments, quantities)
        self.__dict__.update(
            {key: arguments[key] for key in _AS_GIVEN},
            compartments=tuple(arguments["initial"]),
            parameters=tuple(arguments["parameters"]),
            flows=tuple(dict.fromkeys(wire.flow for wire in structure.equations.wires.values())),
            groups=FrozenMap(
                {n: g for n, g in arguments["groups"].items() if n in structure.counters}
            ),
            start=clock.start,
            start_date=clock.origin,
            time_unit=clock.unit,
            _clock=clock,
            outputs=tuple(arguments["outputs"]),
            variants=tuple(arguments["variants"]),
            _arguments=arguments,
            _changes=(),
            _structure=structure,
            _quantities=quantities,
            _ties={},
        )
        self._trace_ties()
        self._check_pulses()
        warn(*structure.notes)

    @classmethod
    def from_rhs(
        cls,
        rhs: Callable[..., Any],
        initial: Mapping[str, Any],
        parameters: Mapping[str, Any] | None = None,
        *,
        new_infections: Mapping[str, Callable[..., Any]] | None = None,
        **others: Any,
    ) -> "Model":
        """Wrap a plain right-hand side.

        Args:
            rhs: `rhs(t, y, p)`, returning dy/dt. `y` is one flat array in the order of `initial`.
            new_infections: For each pathogen in `infected`, a function like `rhs` that returns
                the rate of new infections into each state. R0 and incidence need this.
            initial, parameters, others: As for `Model`.
        """
        if not isinstance(new_infections or {}, Mapping):
            raise InputError("new_infections must be {pathogen: function(t, y, p)}.")
        plain: Any = Plain(rhs, dict(new_infections or {}))
        return cls(plain, initial, parameters, **others)

    @on_cpu
    def replace(self, *, parameters: Mapping[str, Any] | None = None, **others: Any) -> "Model":
        """A copy with some parts changed.

        Args:
            parameters: New values, ties or schedules, as in `simulate`. A `Parameter` declares a
                new parameter, or declares an old one afresh.
            others: Any other argument of `Model`. A mapping is merged into the old one.
        """
        given = as_mapping("parameters", parameters)
        declared = {name: value for name, value in given.items() if isinstance(value, Parameter)}
        values = tuple(pair for pair in given.items() if pair[0] not in declared)
        if declared:
            others["parameters"] = declared
        model = self._redeclared(others) if others else self._current()
        if not values:
            return model
        changed = model._with_values(values)
        changed._check_pulses()
        if has_history(model._quantities):
            warn(*erased_histories(model._quantities, bind(changed)))
        return changed

    def scenario(self, name: str) -> "Model":
        """The model with a named scenario's variant and parameters."""
        if name not in self.scenarios:
            raise unknown_name("scenario", name, self.scenarios)
        scenario = self.scenarios[name]
        model = self.variant(scenario.variant) if scenario.variant else self
        return model.replace(parameters=scenario.parameters)

    def variant(self, name: str) -> "Model":
        """The model with a named variant's flows."""
        if name not in self.variants:
            raise unknown_name("variant", name, self.variants)
        if name not in self._variant_models:
            flows = self._arguments["variants"][name]
            self._variant_models[name] = self.replace(flows=flows, name=f"{self.name} ({name})")
        return self._variant_models[name]

    @property
    def defaults(self) -> Mapping[str, Any]:
        """Each parameter's value at the start, with ties worked out."""
        return self._current()._defaults

    @property
    def initial(self) -> Mapping[str, Any]:
        """People in each compartment at the start."""
        return self._current()._initial

    @functools.cached_property
    @on_cpu
    def _defaults(self) -> Mapping[str, Any]:
        binding = bind(self)
        p = _parameters_at(binding.system, self.start, binding.inputs())
        return FrozenMap({name: _read_only(p[name]) for name in self.parameters})

    @functools.cached_property
    @on_cpu
    def _initial(self) -> Mapping[str, Any]:
        binding = bind(self)
        y = np.asarray(_initial_state(binding.system, binding.inputs()))
        state = self._structure.states.unpack(y)
        return FrozenMap({name: _read_only(value) for name, value in state.items()})

    @property
    def free_parameters(self) -> tuple[str, ...]:
        """The parameters that follow neither other parameters nor a schedule."""
        return tuple(name for name in self.parameters if not self._quantities[name].is_derived)

    def describe(self, name: str) -> Parameter:
        """The unit, meaning and bounds of a parameter, or of `initial_<compartment>`."""
        if name not in self._quantities:
            raise unknown_name("parameter", name, self._quantities)
        quantity = self._quantities[name]
        value = (
            self.defaults[name] if name in self.parameters else self.initial[name[len(INITIAL) :]]
        )
        return dataclasses.replace(quantity.info, value=value, axes=quantity.field.dims or None)

    @functools.cached_property
    def _variant_models(self) -> dict[str, "Model"]:
        """Kept, so that asking for a variant again does not trace it again."""
        return {}

    def _with_values(self, values: tuple[tuple[str, Any], ...]) -> "Model":
        """A copy that shares this model's structure, and so its compiled code."""
        quantities = apply(self._quantities, values)
        model = object.__new__(type(self))
        model.__dict__.update(
            {key: value for key, value in self.__dict__.items() if key not in _CACHED},
            parameters=tuple(name for name in quantities if not name.startswith(INITIAL)),
            _quantities=quantities,
            _changes=(*self._changes, values),
        )
        if any(callable(value) or isinstance(value, Schedule) for _, value in values):
            model._trace_ties()
            binding = bind(model)
            jax.eval_shape(binding.system.initial, binding.inputs())
        return model

    def _trace_ties(self) -> None:
        """Trace the ties that are new, and note all that the model's functions read."""
        ties = RuleWriter(self._quantities, self._ties).ties
        for tie in (tie for key, tie in ties.items() if key not in self._ties):
            warn(*tie.notes)
        given = self._arguments
        functions = [given["flows"], *given["outputs"].values(), given["disease_free"]]
        functions += [tie.function for tie in ties.values()]
        functions += [list(vars(pulse).values()) for pulse in self.pulses.values()]
        self.__dict__.update(_ties=ties, _functions=functions, _snapshot=Snapshot(functions))

    def _check_pulses(self) -> None:
        if self._structure.pulses:
            binding = bind(self)
            with jax.ensure_compile_time_eval():
                broken = _pulse_violations(binding.system, self.start, binding.inputs())
            for description in (description for description, failed in broken.items() if failed):
                raise InputError(f"With the declared values, {description}. Correct them.")

    def _current(self) -> "Model":
        """This model, traced again if a global or anything else that it reads has changed."""
        if Snapshot(self._functions) != self._snapshot:
            self.__dict__.update(self._redeclared({}).__dict__)
            for name in _CACHED:
                self.__dict__.pop(name, None)
        return self

    def _redeclared(self, changes: Mapping[str, Any]) -> "Model":
        arguments = dict(self._arguments)
        for key, value in changes.items():
            if key not in arguments:
                raise unknown_name("argument of Model", key, arguments)
            mergeable = isinstance(value, Mapping) and isinstance(arguments[key], Mapping)
            arguments[key] = {**arguments[key], **value} if mergeable else value
        for name, value in changes.get("initial", {}).items():
            if name in self.compartments and not isinstance(value, Compartment):
                old = self._arguments["initial"][name]
                arguments["initial"][name] = dataclasses.replace(old, value=value)
        afresh = {
            *changes.get("parameters", ()),
            *(INITIAL + n for n in changes.get("initial", ())),
        }
        model = Model(**arguments)
        for values in self._changes:
            kept = tuple(pair for pair in values if pair[0].partition("[")[0] not in afresh)
            model = model._with_values(kept)
        return model

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("A model cannot be changed. Make another with model.replace(...).")

    def __repr__(self) -> str:
        return summarize(self, self._structure, self._quantities)


def bind(
    model: Model, parameters: Mapping[str, Any] | None = None, varied: Sequence[str] = ()
) -> Binding:
    """Fix `parameters`, and let the names in `varied` differ between draws (which wins)."""
    if not isinstance(model, Model):
        raise InputError(
            f"Expected a model first, not {model!r:.60}. Make one with sy.Model or sy.models.get."
        )
    given = as_mapping("parameters", parameters)
    model._current()
    binding = bind_quantities(model._structure, model._quantities, model._ties, given, varied)
    binding.notes += [*model._structure.notes]
    binding.notes += [note for tie in binding.ties.values() for note in tie.notes]
    return binding


def _read_only(value: Any) -> Any:
    """A float, or a read-only NumPy array."""
    array = np.array(value)
    array.flags.writeable = False
    return array if array.ndim else float(array)
