"""Equilibria as one parameter varies, and the points where they change."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._base.calls import analysis
from ..._base.checks import finite_array, whole_number
from ..._base.errors import InputError, SolveError, warn
from ..._base.settings import narrow_placement
from ..._ensemble.evaluator import attrs_of
from ..._model.binding import Binding
from ..._model.model import Model, bind
from ..._results.result import Result
from ..equilibria.branches import Branch, trace_branches
from ..equilibria.search import describe
from .equilibria import NO_PROOF, ONE_AT_A_TIME, vector_field_of, with_states

_POINT = "point_"
_CONSTANTS = ("direction", "pathogen", "a", "b", "period")


class Bifurcation(Result):
    """Branches of equilibria, and their bifurcation points.

    The branches lie end to end along the axis `step`: `result["I"]` or any other compartment or
    declared output, `result["value"]` (the parameter), `result["branch"]`, `result["stable"]`,
    `result["kind"]` (as in `equilibria`), `result["eigenvalue_real"]` (the leading one) and
    `result["carriers"]` (people with each pathogen).
    """

    @property
    def points(self) -> pd.DataFrame:
        """A row for each bifurcation point, by increasing `value`.

        `kind` is "transcritical", "fold" or "hopf". At a transcritical point `pathogen` invades,
        `a` and `b` are Castillo-Chavez and Song's constants, and `direction` is "forward" (a < 0)
        or "backward" (a > 0). At a Hopf point `period` is that of the cycle born. `on` is the kind
        of equilibrium, and `step` its place on the branches: `result["I"][step]`.
        """
        columns = ("kind", "value", *_CONSTANTS, "on", "step")
        return pd.DataFrame({name: self[_POINT + name].to_numpy() for name in columns})

    def __repr__(self) -> str:
        low, high = self.attrs["range"]
        count = len(np.unique(self["branch"]))
        heading = (
            f"Bifurcation of {self.attrs['model']} in {self.attrs['parameter']} from {low:g} to "
            f"{high:g}: {count} branch{'es' * (count != 1)}"
        )
        points = self.points.drop(columns="step").dropna(axis=1, how="all")
        table = points.to_string(index=False, na_rep="", float_format="{:.6g}".format)
        return "\n".join([heading, *[table] * bool(len(points)), self.attrs["notes"]])


@analysis("Following branches")
def bifurcation(
    model: Model,
    parameter: str,
    span: tuple[float, float],
    *,
    parameters: Mapping[str, Any] | None = None,
    starts: int = 32,
    seed: int = 0,
    device: Any = "cpu",
) -> Bifurcation:
    """Follow every equilibrium as one parameter varies, by pseudo-arclength continuation.

    Args:
        model: From `sy.Model`, or a built-in one.
        parameter: The one to vary; ties follow it.
        span: Its range, `(low, high)`.
        parameters, device: As for `simulate`.
        starts: As for `equilibria`, whose search is made at five values to find the branches.
        seed: Of the random numbers. The same seed gives the same result.

    Returns:
        A `Bifurcation`, with the branches and their special `points`.

    Examples:
        >>> model = sy.models.sir().replace(parameters={"omega": 0.05})
        >>> diagram = sy.bifurcation(model, "beta", (0.1, 0.5))
        >>> diagram.points["value"].round(3).tolist()
        [0.2]
    """
    random = np.random.default_rng(whole_number("seed", seed, 0))
    whole_number("starts", starts, 2)
    placement = narrow_placement(device, ONE_AT_A_TIME)
    binding = bind(model, parameters, [parameter])
    span = checked_span(binding, parameter, span)
    ode, notes = vector_field_of(binding, "bifurcation", span)
    branches = trace_branches(ode, starts, random)
    if not branches:
        raise SolveError(
            f"No branch of equilibria was found for {parameter!r} from {span[0]:g} to {span[1]:g}. "
            "See what sy.equilibria finds at one value."
        )
    path = [point for branch in branches for point in branch.path]
    states, values = np.array([p.y for p in path]), np.array([p.value for p in path])
    described = [describe(ode, point.y, point.value) for point in path]
    kinds = [ode.kind(b.curve.face.filled) for b in branches for _ in b.path]
    carrying = np.array(list(ode.pathogens.values()))
    variables = {
        "value": ("step", values),
        "branch": ("step", [at for at, branch in enumerate(branches) for _ in branch.path]),
        "kind": ("step", kinds),
        "carriers": (("step", "pathogen"), states @ carrying.reshape(-1, ode.size).T),
        "stable": ("step", [e.stable for e in described]),
        "eigenvalue_real": ("step", [max(e.eigenvalues.real, default=0.0) for e in described]),
        **_points(branches, kinds),
    }
    if not any(branch.specials for branch in branches):
        notes.append(
            f"No bifurcation was found for {parameter!r} from {span[0]:g} to {span[1]:g}. "
            "Widen the range; sy.critical_value finds where R0 is 1."
        )
    notes += [
        f"Branch {at} could not be followed to its end, so points on it may be missing. The "
        "model may have a kink or a continuum of equilibria there."
        for at, branch in enumerate(branches)
        if not branch.complete
    ]
    warn(*notes)
    attrs = attrs_of(model, parameters, [*notes, NO_PROOF], kind="bifurcation", **placement)
    attrs |= {"parameter": parameter, "range": np.array(span)}
    return Bifurcation(with_states(ode, "step", states, values, variables).assign_attrs(attrs))


def checked_span(binding: Binding, parameter: str, span: Any) -> tuple[float, float]:
    """A range `(low, high)` within the parameter's bounds."""
    ends = finite_array(f"The range of {parameter!r}", span)
    if ends.shape != (2,) or ends[0] >= ends[1]:
        raise InputError(
            f"The range of {parameter!r} must be (low, high) with low below high, not {span!r:.60}."
        )
    binding.check_range(parameter, *ends)
    return float(ends[0]), float(ends[1])


def _points(branches: list[Branch], kinds: list[str]) -> dict[str, Any]:
    placed, offset = [], 0
    for branch in branches:
        steps = {id(point): offset + at for at, point in enumerate(branch.path)}
        placed += [(special, steps[id(special.point)]) for special in branch.specials]
        offset += len(branch.path)
    placed.sort(key=lambda pair: pair[0].point.value)
    columns = {
        "value": np.array([special.point.value for special, _ in placed], float),
        "on": np.array([kinds[step] for _, step in placed], str),
        "step": np.array([step for _, step in placed], int),
    }
    for name in ("kind", *_CONSTANTS):
        dtype = float if name in ("a", "b", "period") else str
        columns[name] = np.array([getattr(special, name) for special, _ in placed], dtype)
    return {_POINT + name: ("point", column) for name, column in columns.items()}
