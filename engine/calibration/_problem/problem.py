"""A model, its data and what to fit."""

import collections
import functools
import hashlib
import math
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from ..._base.checks import finite_number
from ..._base.clock import worded
from ..._base.devices import as_jax_places, on_cpu
from ..._base.errors import InputError, listed, unknown_name, warn
from ..._base.frozen import FrozenMap
from ..._base.settings import Options, Settings
from ..._model.arguments import as_mapping
from ..._model.binding import Binding
from ..._model.glossary import is_share
from ..._model.history import dropped_schedules
from ..._model.model import Model, bind
from ..._model.schedules import Schedule, describe_value
from ..._model.selection import split_name
from ..._solvers.backend import Task
from ..._solvers.solver import Solver
from ..._solvers.timing import timing_notes
from ..._solvers.tolerances import Method, tolerances_of
from ..._steady.endemic.start import dynamics_for, solver_at_rest, solver_for
from .alignment import Slots, align
from .beside import Beside
from .callback import on_host
from .jumps import jump_notes
from .likelihoods import Within
from .observed import Data, Families
from .options import TIGHTER, settings_of
from .scores import with_gradient
from .series import Series
from .unknowns import as_prior, unknown

_ANY = (-math.inf, math.inf)
_LIMITS = {"noise": (0.0, math.inf), "weekday": (0.0, math.inf), "reporting": (0.0, 1.0)}


class Problem:
    """A model, the series that it should explain, and the values to fit.

    Args:
        model: From `sy.Model`, or a built-in one.
        series: One `Series` or several, on any times.
        priors: For each value to fit, `(low, high)` or a distribution such as `sy.LogNormal`. A
            name is a parameter, an element of one, `initial_<compartment>`, a time or level of a
            schedule, or a name that a series gives to its noise, reporting or offset. Endless
            tails are cut at a parameter's hard bounds.
        parameters: Fixed values, ties and schedules, as in `simulate`.
        time_shift: Added to the data's times to give the model's: a number, or a name to fit. This
            is how to fit the date on which an outbreak began.
        stiff: Use the implicit solver.

    Attributes:
        model: The model with `parameters` set. Project with this one, so that schedules carry over.
        names: Everything that is fitted: the model's own values first.

    Examples:
        >>> series = sy.calibration.Series("I", [10, 20], [20, 180], sy.calibration.Poisson())
        >>> sy.calibration.Problem(sy.models.sir(), series, {"beta": (0.1, 2)}).names
        ('beta',)
    """

    @on_cpu
    def __init__(
        self,
        model: Model,
        series: Series | Sequence[Series],
        priors: Mapping[str, Any],
        *,
        parameters: Mapping[str, Any] | None = None,
        time_shift: float | str = 0.0,
        stiff: bool = False,
    ) -> None:
        declared = bind(model)
        if not isinstance(priors, Mapping) or not priors:
            raise InputError("priors must give a range for each value to fit: {'beta': (0.1, 5)}.")
        self.series = _distinctly_named(series, declared)
        self.priors = FrozenMap({name: as_prior(name, given) for name, given in priors.items()})
        self.time_shift = (
            time_shift if isinstance(time_shift, str) else finite_number("time_shift", time_shift)
        )
        self.stiff = bool(stiff)
        fixed = as_mapping("parameters", parameters)
        self._given = model, fixed
        roles = self._roles()
        self._varied = _model_names(model, fixed, list(self.priors), roles)
        self.names = (*self._varied, *(name for name in self.priors if name not in self._varied))
        self._noises = [name for name in roles if "noise" in roles[name]]
        binding = bind(model, fixed, self._varied)

        def limits(name: str) -> tuple[float, float]:
            each = [_LIMITS.get(role, _ANY) for role in roles.get(name, ())]
            each += [binding.limits(name)] if name in self._varied else []
            return max(low for low, _ in each), min(high for _, high in each)

        scales = {
            s._noise for s in self.series if isinstance(s._noise, str) and not s.likelihood.counts
        }
        self._unknowns = tuple(
            unknown(n, self.priors[n], limits(n), n in scales) for n in self.names
        )
        typical = {u.name: float(u.quantile(0.5)) for u in self._unknowns if u.name in self._varied}
        new = {n: v for n, v in typical.items() if split_name(n)[0] not in model._quantities}
        self.model = model.replace(parameters=new | fixed)
        self._notes = binding.notes + dropped_schedules(
            model._quantities, binding.quantities, self._varied
        )
        self._notes += [note for s in self.series for note in _notes_on_shares(model, s)]
        warn(*self._notes[len(binding.notes) :])
        self._fixed = ", ".join(f"{name} = {describe_value(v)}" for name, v in fixed.items())

        slots = Slots(self.names)
        self._aligned = align(model, binding, self.series, slots, self._shift_range())
        sizes = [int(kept.sum()) for kept in self._aligned.kept]
        families = tuple(zip((type(s.likelihood) for s in self.series), sizes, strict=True))
        solved_for = [*self._varied, *[self.time_shift] * isinstance(self.time_shift, str)]
        self._data = Data(
            Families(families),
            self._aligned.observed,
            np.array(slots.constants, float),
            np.array([self.names.index(str(name)) for name in solved_for], int),
            self._aligned.delays,
        )

    @as_jax_places
    def log_likelihood(
        self, parameters: Mapping[str, Any], **options: Unpack[Options]
    ) -> jax.Array:
        """The log-likelihood, as a pure function for your own `jit`, `vmap`, `grad` and `hessian`.

        Args:
            parameters: A number, which may be traced, for each of `names`. Bounds are not checked.
            options: `rtol`, `atol`, `max_steps` and `max_step`, as for `fit`. With
                `backend="fused"` the kernel solves, by a callback to the host. That compiles far
                sooner, and solves the points of a `vmap` side by side, but has no Hessian.

        Returns:
            Minus infinity, with a gradient of 0, where the model cannot be solved.
        """
        self._require_names(parameters, "parameters")
        values = jnp.stack([jnp.asarray(parameters[name], float) for name in self.names])
        if values.ndim != 1:
            raise InputError("log_likelihood takes one number for each name. For many, use vmap.")
        solver = self._solver(settings_of(options).for_width(1))
        if solver.settings.backend == "fused" or not self._is_pure:
            self._choice(solver, needs_information=False)
            return on_host(functools.partial(with_gradient, solver, self._data), values)
        from .log_likelihood import log_likelihood

        return log_likelihood(solver.task, self._data, values)

    def until(self, time: Any) -> "Problem":
        """The same problem with only the data up to `time`, to test a fit on what came later.

        A series that has none is left out, with any noise, reporting or offset that only it uses.
        """
        time = self.model._clock.time("time", time)
        cut = [s._with(values=np.where(s.times <= time, s.values, np.nan)) for s in self.series]
        early = [s for s in cut if not np.isnan(s.values).all()]
        if not early:
            raise InputError(f"No series has a value up to time {time:g}. Choose a later one.")
        return self._with_series(early)

    def __repr__(self) -> str:
        lines = [f"Calibration of {self.model.name}", *(f"  {series}" for series in self.series)]
        lines += [f"  {name} ~ {self.priors[name]}" for name in self.names]
        return "\n".join([*lines, f"  fixed: {self._fixed}"] if self._fixed else lines)

    def _placed(self, settings: Settings, count: int, what: str, has_slopes: bool) -> Settings:
        """For solving `count` points at a time."""
        if self.stiff:
            return settings.narrow("the implicit solver runs on the CPU")
        if has_slopes and (self.model.start_from == "endemic" or self._aligned.at_rest):
            return settings.narrow("the slopes of endemic states are found one at a time")
        if not has_slopes and isinstance(self.time_shift, str):
            return settings.narrow("draws that differ in their time_shift are solved a few at once")
        return settings.for_width(count, what)

    def _choice(self, solver: Solver, needs_information: bool = True) -> dict[str, str]:
        """The back end that gives the derivatives, and the reason."""
        if isinstance(self.time_shift, str):
            return solver.as_requested("forward with times")
        return solver.as_requested("forward" if needs_information or self.stiff else "reverse")

    @property
    def _is_pure(self) -> bool:
        """Whether one solve, which JAX can trace, gives all that is observed."""
        return not self._aligned.over_time or not self._aligned.at_rest

    def _solver(self, settings: Settings, retries: bool = False) -> Solver:
        """A search meets many absurd values, and rejecting one costs less than `retries` would."""
        # Bound again, in case the model's functions read something that has changed since.
        binding = bind(*self._given, self._varied)
        times = self._aligned.times
        if not isinstance(self.time_shift, str):
            times = np.maximum(times + self.time_shift, self.model.start)
        task = Task(
            dynamics_for(binding.system, self._aligned.over_time),
            times,
            binding.fixed,
            tolerances_of(settings, TIGHTER),
            Method(settings.max_steps, self.stiff),
        )
        at_rest = self._aligned.at_rest
        typical = bind(self.model) if binding.system.starts_endemic or at_rest else binding
        run = solver_for(binding, typical, task, settings, retries and not self.stiff)
        if not at_rest:
            return run
        settled = solver_at_rest(binding, typical, at_rest, task, settings)
        return Beside(run, settled) if self._aligned.over_time else settled

    def _run_notes(
        self, values: np.ndarray, settings: Settings, has_slopes: bool = True
    ) -> list[str]:
        """What a result must say of the model, at the fitted `values`."""
        binding = bind(*self._given, self._varied)
        draw, end = (
            values[: len(self._varied), None],
            self._aligned.times[-1] + self._shift_range()[1],
        )
        notes = [*self._notes, *timing_notes(binding, draw, end, settings)]
        if has_slopes:
            notes += jump_notes(self._solver(settings), values[self._data.solved_for])
        return notes

    @property
    def _identity(self) -> dict[str, Any]:
        """All that decides a posterior, as a store keeps it."""
        aligned, data = self._aligned, hashlib.sha256()
        for array in (*jax.tree.leaves(self._data), aligned.times):
            data.update(np.ascontiguousarray(array).tobytes())
        return {
            "the model and its fixed values": self._digest,
            "priors": [f"{name} ~ {self.priors[name]}" for name in self.names],
            "series": [f"{series.output}, {series}" for series in self.series],
            "time_shift": self.time_shift,
            "data": data.hexdigest(),
        }

    @property
    def _digest(self) -> str:
        """Of the model and its fixed values, whatever the data and the order of the priors."""
        binding = bind(*self._given, sorted(self._varied))
        digest = hashlib.sha256(binding.system.digest.encode() + binding.fixed.tobytes())
        return f"jax {jax.__version__}: {digest.hexdigest()}"

    def _with_series(self, series: Sequence[Series]) -> "Problem":
        """The same problem on other series, less whatever only the old ones use."""
        model, fixed = self._given
        used = {*self._varied, self.time_shift, *(name for s in series for name in s._names)}
        priors = {name: prior for name, prior in self.priors.items() if name in used}
        if not priors:
            raise InputError(f"Without the other series, {listed(series)} leaves nothing to fit.")
        return Problem(
            model, series, priors, parameters=fixed, time_shift=self.time_shift, stiff=self.stiff
        )

    def _observations(self) -> xr.Dataset:
        """The data over `observation`, with the attributes that every result carries."""

        def joined(columns: Any) -> tuple[str, np.ndarray]:
            pairs = zip(columns, self._aligned.kept, strict=True)
            filled = [np.broadcast_to(np.nan if c is None else c, k.shape)[k] for c, k in pairs]
            return "observation", np.concatenate(filled)

        series, origin = self.series, self.model._clock.origin
        at_rest = {output.name for output in self._aligned.at_rest}
        attrs = {"model": self.model.name, "time_unit": self.model.time_unit, "fixed": self._fixed}
        return xr.Dataset(
            {
                "observed": joined(s.values for s in series),
                "observed_low": joined(s.low for s in series),
                "observed_high": joined(s.high for s in series),
                "period": joined(s.period for s in series),
                "per": joined(s.per for s in series),
                "is_target": joined(isinstance(s.likelihood, Within) for s in series),
                "is_endemic": joined(s.output in at_rest for s in series),
            },
            {"series": joined(s.name for s in series), "time": joined(s.times for s in series)},
            attrs if origin is None else attrs | {"origin": worded(origin)},
        )

    def _require_names(self, given: Any, what: str) -> None:
        if not hasattr(given, "keys"):
            raise InputError(f"{what} must be a mapping with the names {listed(self.names)}.")
        for name in given.keys() - set(self.names) if isinstance(given, Mapping) else ():
            raise unknown_name("fitted value", name, self.names)
        if missing := [name for name in self.names if name not in given]:
            raise InputError(f"{what} lacks {listed(missing)}. Give everything that is fitted.")

    def _roles(self) -> dict[str, set[str]]:
        """The names that describe the observations and not the model, and what each stands for."""
        uses = [(self.time_shift, "time_shift"), *(use for s in self.series for use in s._roles)]
        roles = collections.defaultdict(set)
        for name, role in uses:
            if isinstance(name, str):
                if name not in self.priors:
                    raise InputError(
                        f"The {role} {name!r} is to be fitted, but has no prior. Give it a range "
                        "in priors, or put a number in its place."
                    )
                roles[name].add(role)
        return dict(roles)

    def _shift_range(self) -> tuple[float, float]:
        if not isinstance(self.time_shift, str):
            return self.time_shift, self.time_shift
        shift = self._unknowns[self.names.index(self.time_shift)]
        return shift.low, shift.high


def require_problem(problem: Any) -> None:
    if not isinstance(problem, Problem):
        raise InputError(f"Expected a calibration.Problem first, not {type(problem).__name__}.")


def _model_names(
    model: Model, fixed: Mapping[str, Any], fitted: list[str], roles: Mapping[str, Any]
) -> tuple[str, ...]:
    """The fitted names that the model reads."""
    schedules = [value for value in fixed.values() if isinstance(value, Schedule)]
    new = {e for s in schedules for e in (*s.times, *s.levels) if isinstance(e, str)}
    for name in fitted:
        if name in fixed and name not in new and not isinstance(fixed[name], Schedule):
            raise InputError(f"{name!r} is both in parameters and in priors. Fix it or fit it.")
    return tuple(n for n in fitted if n not in roles or n in model._quantities or n in new)


def _notes_on_shares(model: Model, series: Series) -> list[str]:
    is_plain = (
        series.per is None
        and not series.likelihood.counts
        and (series.offset, series.reporting) == (0, 1)
    )
    if not (
        is_plain and np.any(series.values > 1.5) and is_share(model, split_name(series.output)[0])
    ):
        return []
    return [
        f"{series.name!r} has values above 1, but the output {series.output!r} is a share. If they "
        "are in per cent, give per=100 and population=1."
    ]


def _distinctly_named(given: Any, binding: Binding) -> tuple[Series, ...]:
    series = list(given) if isinstance(given, list | tuple) else [given]
    if not series or not all(isinstance(s, Series) for s in series):
        raise InputError("series must be a list of calibration.Series(output, times, values, ...).")
    series = [part for s in series for part in s._split(binding)]
    seen: collections.Counter[str] = collections.Counter()
    for at, s in enumerate(series):
        seen[s.name] += 1
        series[at] = s if seen[s.name] == 1 else s._with(name=f"{s.name} ({seen[s.name]})")
    return tuple(series)
