"""An optimum and its audit, written down as a plan."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..._base.errors import InputError, listed
from ..._base.status import Status
from ..._ensemble.evaluator import attrs_of
from ..._model.layout import Layout
from .._problem.constraints import ends
from .._problem.problem import ControlProblem
from .._problem.region import sum_weights
from .._results.plan import ADJOINT, CONTROL, Plan
from .audit import Audit
from .penalties import Side
from .search import Optimum


def plan_of(problem: ControlProblem, optimum: Optimum, optima: list[Optimum]) -> Plan:
    findings, basis = optimum.audit, problem.basis
    states = problem.binding.system.states
    coords = {**coordinates(problem), "knot": basis.knots[: basis.size]}
    names, figures = _constraints(problem, optimum)
    variables = {
        **problem.controls.layout.variables(np.array(optimum.levels), "knot", prefix=CONTROL),
        **_over_time(problem, ADJOINT, states, optimum.adjoints),
        **{f"constraint_{name}": ("constraint", column) for name, column in figures.items()},
        "start_cost": ("search", [each.cost for each in optima]),
        "start_converged": ("search", [not each.failure for each in optima]),
    }
    if problem.drawn:
        coords["draw"] = problem.rows
        variables["draw_cost"] = ("draw", findings.totals[0])
    outputs = _over_time(problem, "", problem.dynamics.recorded, findings.outputs)
    for name in outputs.keys() & {*variables, *coords, "constraint", "search", "validation"}:
        raise InputError(f"A plan uses the name {name!r} itself. Leave it out of outputs.")
    notes = problem.notes + notes_on(problem, optimum)
    if lost := problem.request.starts - len(optima):
        notes.append(f"{lost} of the starts could not be solved, and are left out.")
    attrs = common_attrs(problem, "plan", notes) | {
        **problem.choice,
        "failure": optimum.failure,
        "cost": optimum.cost,
        "mesh_cost": optimum.mesh_cost,
        "steps": optimum.steps,
        "residual": optimum.residual,
        "iterations": optimum.iterations,
        "compartments": "\n".join(states.fields),
        "constraints": "\n".join(names),
    }
    if problem.tallies:
        attrs["spending"] = float(findings.totals[-1].mean())
    return Plan(xr.Dataset(outputs | variables, coords, attrs))


def coordinates(problem: ControlProblem) -> dict[str, Any]:
    recorded, states = problem.dynamics.recorded, problem.binding.system.states
    return (
        {"time": problem.times} | problem.controls.layout.coords | recorded.coords | states.coords
    )


def common_attrs(problem: ControlProblem, kind: str, notes: Sequence[str]) -> dict[str, Any]:
    request = problem.request
    named = [limit for limit in problem.limits if isinstance(limit.output, str)]
    bounds = [(limit.output, end) for limit in named for end in ends(limit) if np.isfinite(end)]
    history = {"has_history": 1} if problem.binding.system.terms.resumed else {}
    return attrs_of(request.model, problem.parameters, notes, kind=kind, **history) | {
        "objective": _objective_name(problem),
        "discount": float(request.discount),
        "intervals": request.intervals,
        "interpolation": request.interpolation,
        "controls": "\n".join(problem.controls.parts),
        "outputs": "\n".join(problem.shown),
        "limits": json.dumps(bounds),
    }


def _objective_name(problem: ControlProblem) -> str:
    share, count = problem.request.worst_share, problem.draws.shape[1]
    if not problem.drawn:
        return "cost"
    return f"mean cost of {f'the worst {100 * share:g}% of ' if share else ''}{count:,} draws"


def faults(problem: ControlProblem, audit: Audit) -> list[str]:
    """What the plan does that the model does not allow, in words."""
    codes = audit.faults
    notes = []
    for code in map(Status, np.unique(codes[codes != 0])):
        first = problem.times[np.argmax((codes == code).any(axis=1))]
        cause = code.advice.partition(";")[0]
        if code == Status.NEGATIVE_FLOW:
            lowest = audit.lowest_rates.min(axis=1)
            flows = np.array(list(problem.binding.system.structure.equations.wires))[
                lowest <= 1e-6 * lowest.min()
            ]
            cause = (
                f"the flow {listed(map(repr, flows.tolist()))} is negative (to {lowest.min():.4g})"
            )
        notes.append(
            f"The plan is not physical: {cause}, first at time {first:g}, so simulate will refuse "
            "it. Narrow the bounds or add a constraint; if it is meant, declare signed=True."
        )
    return notes


def describe_violation(side: Side, audit: Audit) -> str:
    excess = side.excess(*audit.measures)
    when = ""
    if excess.ndim > 1:
        when = f" at time {audit.samples[np.unravel_index(excess.argmax(), excess.shape)[0]]:.4g}"
    return f"{side.constraint} reaches {side.bound + side.sign * excess.max():.6g}{when}"


def notes_on(problem: ControlProblem, optimum: Optimum) -> list[str]:
    notes = [f"The plan did not converge: {optimum.failure}."] if optimum.failure else []
    values = problem.dynamics.recorded.unpack(np.moveaxis(optimum.audit.outputs, 1, -1))
    if undefined := [name for name, value in values.items() if not np.isfinite(value).all()]:
        notes.append(f"The output {listed(undefined)} is NaN or infinite at times; look for 0/0.")
    return notes + faults(problem, optimum.audit)


def _constraints(
    problem: ControlProblem, optimum: Optimum
) -> tuple[list[str], dict[str, np.ndarray]]:
    """Each constraint's name; and its value nearest a limit, its violation and its tolerance."""
    rows = []
    for constraint in problem.request.constraints:
        if sides := [side for side in optimum.sides if side.constraint is constraint]:
            excesses = [side.excess(*optimum.audit.measures).max() for side in sides]
            excess, side = max(zip(excesses, sides, strict=True), key=lambda pair: pair[0])
            rows.append((side.bound + side.sign * excess, max(excess, 0.0), side.tolerance))
        else:
            values = optimum.levels @ sum_weights(constraint, problem.controls)  # type: ignore[arg-type]
            least, most = ends(constraint)
            excesses = np.maximum(least - values, values - most)
            rows.append((values[np.argmax(excesses)], max(np.max(excesses), 0.0), 0.0))
    columns = np.reshape(rows, (-1, 3)).T
    figures = dict(zip(("extreme", "violation", "tolerance"), columns, strict=True))
    return [str(constraint) for constraint in problem.request.constraints], figures


def _over_time(
    problem: ControlProblem, prefix: str, layout: Layout, values: np.ndarray
) -> dict[str, Any]:
    """Variables from values of shape (time, flat, draw)."""
    if problem.drawn:
        return layout.variables(np.moveaxis(values, -1, 0), "draw", "time", prefix=prefix)
    return layout.variables(values[..., 0], "time", prefix=prefix)
