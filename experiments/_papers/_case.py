"""A model at one set of values, and what the claims ask of it."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

import syndemic as sy

_STEP = 1e-4


@dataclass(frozen=True)
class Case:
    """Equal cases share their results, so claims and figures ask freely."""

    model: sy.Model
    changes: tuple[tuple[str, float], ...] = ()

    def at(self, values: Mapping[str, Any] | None = None, /, **more: Any) -> "Case":
        changes = {**dict(self.changes), **(values or {}), **more}
        return Case(self.model, tuple(sorted((n, float(v)) for n, v in changes.items())))

    def starting(self, state: Mapping[Any, Any]) -> "Case":
        """From this state. Compartments that it does not name are empty."""
        return self.at({f"initial_{name}": state.get(name, 0) for name in self.model.compartments})

    def variant(self, name: str) -> "Case":
        return Case(self.model.variant(name), self.changes)

    def alone(self, pathogen: str) -> "Case":
        return Case(_submodel(self.model, pathogen), self.changes)

    def scenario(self, name: str) -> "Case":
        scenario = self.model.scenarios[name]
        return (self.variant(scenario.variant) if scenario.variant else self).at(
            scenario.parameters
        )

    def versus(self, name: str) -> "Case":
        """The second run of a scenario."""
        return self.scenario(name).at(self.model.scenarios[name].versus)

    def sweep(self, name: str) -> dict[str, "Case"]:
        """The runs of a scenario, under labels such as "beta = 2"."""
        ((parameter, values),) = self.model.scenarios[name].sweep.items()
        return {f"{parameter} = {v:g}": self.scenario(name).at({parameter: v}) for v in values}

    @functools.cached_property
    def parameters(self) -> dict[str, float]:
        """Every value as a number: each choice of ties to keep would be compiled apart."""
        changes = dict(self.changes)
        return {**self.model.replace(parameters=changes).defaults, **changes}

    def values(self, names: str) -> list[float]:
        """The parameters named in, say, "mu beta"."""
        return [self.parameters[name] for name in names.split()]

    def r0(self, pathogen: str) -> float:
        return float(sy.r0(self.model, parameters=self.parameters)[f"R0_{pathogen}"])

    @property
    def equilibria(self) -> xr.Dataset:
        return _equilibria(self)

    def count(self, *kinds: str) -> int:
        """The number of equilibria of these kinds."""
        return int(self.equilibria["kind"].isin(kinds).sum())

    def equilibrium(self, kind: str) -> xr.Dataset:
        return self._only(self.equilibria["kind"] == kind, kind)

    @property
    def stable(self) -> xr.Dataset:
        """The one stable equilibrium."""
        return self._only(self.equilibria["stable"], "stable")

    def growth(self, kind: str) -> float:
        """The largest real part of an eigenvalue at an equilibrium, per year."""
        return float(self.equilibrium(kind)["eigenvalue_real"][0])

    def invasion(self, pathogen: str) -> float:
        resident = next(name for name in self.model.infected if name != pathogen)
        return float(self.equilibrium(f"{resident}_only")[f"invasion_{pathogen}"])

    def bifurcation(self, parameter: str, low: float, high: float) -> sy.Bifurcation:
        return _bifurcation(self, parameter, low, high)

    def run(self, years: float, outputs: Sequence[str] | None = None) -> xr.Dataset:
        return self._solve(np.linspace(0, years, 1001), outputs)

    def end(self, years: float) -> xr.Dataset:
        return self.run(years).isel(time=-1)

    def slope(self, outputs: Sequence[str] | None = None) -> xr.Dataset:
        """Rates of change at the start, by a second-order difference."""
        run = self._solve(_STEP * np.arange(3), outputs).drop_vars("status")
        return run.differentiate("time", edge_order=2).isel(time=0)

    def _solve(self, times: np.ndarray, outputs: Sequence[str] | None) -> xr.Dataset:
        accuracy: Any = {"rtol": 1e-10, "atol": 1e-10, "max_steps": 100_000}
        run = sy.simulate(
            self.model, times, parameters=self.parameters, outputs=outputs, **accuracy
        )
        if status := int(run["status"]):
            raise sy.SolveError(f"{self} could not be solved: {sy.Status(status).advice}.")
        return run

    def _only(self, wanted: xr.DataArray, what: str) -> xr.Dataset:
        if len(found := np.flatnonzero(wanted)) != 1:
            raise sy.SolveError(f"{self} has {len(found)} {what} equilibria; one was expected.")
        return self.equilibria.isel(equilibrium=found[0])

    def __str__(self) -> str:
        return f"{self.model.name} at {dict(self.changes) or 'its defaults'}"


def pick(result: xr.Dataset, names: str) -> np.ndarray:
    """The variables named in, say, "S I", along the first axis."""
    return np.array([result[name] for name in names.split()])


def eigenvalues(equilibrium: xr.Dataset) -> np.ndarray:
    """The leading one first."""
    return np.asarray(equilibrium["eigenvalue_real"] + 1j * equilibrium["eigenvalue_imag"])


def first_year(condition: xr.DataArray) -> float:
    """The time from which a condition holds to the end of a run; the end, if it fails there."""
    failing = np.flatnonzero(~condition)
    return float(condition["time"][min(failing.max(initial=-1) + 1, condition.size - 1)])


@functools.cache
def _equilibria(case: Case) -> xr.Dataset:
    return sy.equilibria(case.model, parameters=case.parameters)


@functools.cache
def _bifurcation(case: Case, parameter: str, low: float, high: float) -> sy.Bifurcation:
    others = {name: value for name, value in case.parameters.items() if name != parameter}
    return sy.bifurcation(case.model, parameter, (low, high), parameters=others)


_submodel = functools.cache(sy.submodel)
