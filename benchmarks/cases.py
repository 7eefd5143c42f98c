"""The ensembles that are timed, each with its exact answer."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from age_model import DAYS, age_draws, age_model
from harness import DRAWS, YEARS, workload_draws, workload_model, worst_error
from peers.equations import Equations
from peers.one_by_one import cvodes
from peers.taylor import heyoka_batch
from stiff_model import stiff_draws, stiff_model

import syndemic as sy


@dataclass
class Case:
    title: str
    model: sy.Model
    draws: dict[str, np.ndarray]
    times: np.ndarray

    @property
    def size(self) -> int:
        return len(next(iter(self.draws.values())))

    @functools.cached_property
    def equations(self) -> Equations:
        return Equations(self.model, self.draws)

    @functools.cached_property
    def exact(self) -> np.ndarray:
        """From heyoka at machine precision."""
        return heyoka_batch(self.equations, self.times, 2e-16)(self.size)

    def simulate(self, tolerance: float | None, **options: Any) -> xr.Dataset:
        """Without a tolerance, at the default ones."""
        options |= {"rtol": tolerance, "atol": tolerance} if tolerance else {}
        return sy.simulate(
            self.model,
            self.times,
            draws=self.draws,
            outputs=self.model.compartments,
            progress=False,
            **options,
        )

    def error(self, result: xr.Dataset | np.ndarray) -> float:
        """The worst error in a simulation, or in a peer's first draws."""
        if isinstance(result, xr.Dataset):
            shape = (self.size, len(self.times), -1)
            result = np.dstack([result[c].values.reshape(shape) for c in self.model.compartments])
        return worst_error(result, self.exact[: len(result)])


class Stiff(Case):
    @functools.cached_property
    def exact(self) -> np.ndarray:
        return cvodes(self.equations, self.times, 1e-11)(self.size)


def workload(draws: int = DRAWS) -> Case:
    return Case(
        "silva2015, final state", workload_model(), workload_draws(draws), np.array([YEARS])
    )


def yearly() -> Case:
    times = np.linspace(0, YEARS, 51)
    return Case("silva2015, 51 saved times", workload_model(), workload_draws(), times)


def stiff() -> Case:
    times = np.linspace(0, YEARS, 51)
    return Stiff("people and mosquitoes, 51 saved times", stiff_model(), stiff_draws(4096), times)


def ages_saved() -> Case:
    times = np.linspace(0, DAYS, 51)
    return Case("SEIR in 16 age groups, 51 saved times", age_model(), age_draws(16_384), times)


def ages(draws: int = 16_384) -> Case:
    return Case(
        "SEIR in 16 age groups, final state", age_model(), age_draws(draws), np.array([DAYS])
    )
