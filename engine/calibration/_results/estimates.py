"""The results of calibrating: a fit, and a posterior."""

import abc
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._base.checks import whole_number
from ..._base.errors import InputError, warn
from ..._base.extras import require
from ..._ensemble.draws import FITTED
from ..._results.result import Result
from .._problem.problem import Problem
from .laplace import Laplace


class Estimates(Result):
    """What a fit and a posterior share."""

    _columns: tuple[str, ...]

    @property
    def parameters(self) -> dict[str, float]:
        """The estimates of the model's own values, ready for `parameters=`."""
        return self._estimates(in_model=True)

    @property
    def nuisance(self) -> dict[str, float]:
        """The estimates that describe the observations: noise, reporting, offset and time shift."""
        return self._estimates(in_model=False)

    def summary(self) -> pd.DataFrame:
        """A row for everything that was fitted, with its estimate and interval."""
        return self.dataset[list(self._columns)].reset_coords(drop=True).to_dataframe()

    def _estimates(self, in_model: bool) -> dict[str, float]:
        chosen = self["estimate"].to_series()[self["in_model"].to_numpy() == in_model]
        return {str(name): float(value) for name, value in chosen.items()}

    def _frame(self, values: np.ndarray, nuisance: bool) -> pd.DataFrame:
        frame = pd.DataFrame(values, columns=[str(n) for n in self["parameter"].to_numpy()])
        frame.attrs[FITTED] = True
        return frame if nuisance else frame[list(self.parameters)]

    @abc.abstractmethod
    def _values(self, n: int, random: np.random.Generator) -> np.ndarray:
        """Draws of everything that was fitted, of shape (n, parameter)."""

    def _described(self, *heading: str) -> str:
        table = self.summary().rename_axis(None).to_string(float_format="{:.6g}".format)
        fixed = f"Fixed, as in problem.model: {self.attrs['fixed']}" if self.attrs["fixed"] else ""
        return "\n".join(filter(None, [*heading, table, fixed, self.attrs["notes"]]))


class Fit(Estimates):
    """The best fit, with its Laplace approximation. `fit[name]` reads its dataset.

    Over `parameter`: `estimate`, `sd`, `estimate_low` and `estimate_high`. Over `start`:
    `start_objective`, `start_estimate` and `start_status`. Over `observation`: as from `predict`.
    """

    _columns = ("estimate", "sd", "estimate_low", "estimate_high")

    @property
    def log_likelihood(self) -> float:
        """At the estimates, with every constant of the densities and without the priors."""
        return float(self.attrs["log_likelihood"])

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting everything that was fitted. Lower is better."""
        return 2 * self.dataset.sizes["parameter"] - 2 * self.log_likelihood

    @property
    def converged(self) -> bool:
        """Whether no nearby point promises a better fit."""
        return bool(self.attrs["converged"])

    @property
    def agreeing_starts(self) -> int:
        """How many starts reached the best fit."""
        return int(self.attrs["agreeing_starts"])

    @property
    def at_bounds(self) -> tuple[str, ...]:
        """The names whose estimates sit at an end of their range."""
        return self._names(Laplace.from_dataset(self.dataset).at_bound)

    @property
    def undetermined(self) -> tuple[tuple[str, ...], ...]:
        """Groups of names that the data cannot separate; a name alone, they leave open."""
        groups = self["undetermined_group"].to_numpy()
        return tuple(self._names(groups == group) for group in dict.fromkeys(groups) if group)

    def draws(self, n: int = 1000, *, seed: int = 0, nuisance: bool = False) -> pd.DataFrame:
        """Correlated draws from the Laplace approximation, inside the bounds, for `draws=`.

        Args:
            nuisance: Also give noise, reporting and the like, which a model does not take.
        """
        random = np.random.default_rng(whole_number("seed", seed, 0))
        values = self._values(whole_number("n", n), random)
        if self.attrs["laplace_caveat"]:
            warn(self.attrs["laplace_caveat"])
        return self._frame(values, nuisance)

    def _values(self, n: int, random: np.random.Generator) -> np.ndarray:
        return Laplace.from_dataset(self.dataset).sample(n, random)

    def _names(self, chosen: Any) -> tuple[str, ...]:
        return tuple(str(name) for name in self["parameter"].to_numpy()[chosen])

    def __repr__(self) -> str:
        sizes, attrs = self.dataset.sizes, self.attrs
        return self._described(
            f"Fit of {attrs['model']} to {sizes['observation']} observations, by {attrs['method']}",
            f"log-likelihood {self.log_likelihood:.3f}, AIC {self.aic:.2f}; "
            f"{self.agreeing_starts} of {sizes['start']} starts agree; "
            f"{100 * attrs['level']:g}% Laplace intervals",
        )


class Posterior(Estimates):
    """Draws from NUTS or SMC. Its estimates are means. `posterior[name]` reads its dataset.

    Over (chain, draw, parameter): `samples`. Over `parameter`: `estimate`, `sd`, `estimate_low`,
    `estimate_high`, `r_hat` and `ess`. Over (chain, draw): `lp`; and from NUTS `diverging`,
    `energy`, `n_steps` and `acceptance_rate`. Over `observation`: as from `predict`. For SMC, a
    chain is one run, and has a `run_log_evidence`.
    """

    _columns = (*Fit._columns, "r_hat", "ess")

    @property
    def divergences(self) -> int:
        """Transitions after warm-up whose path diverged, or met values that cannot be solved."""
        return int(self["diverging"].sum()) if "diverging" in self.dataset else 0

    @property
    def log_evidence(self) -> float | None:
        """The log of the likelihood's mean over the priors, from SMC; None from NUTS.

        `attrs["log_evidence_error"]` is its standard error, from the spread of the runs.
        """
        return float(self.attrs["log_evidence"]) if "log_evidence" in self.attrs else None

    def draws(self, n: int | None = None, *, seed: int = 0, nuisance: bool = False) -> pd.DataFrame:
        """`n` of the draws, by default all, for `draws=`.

        Args:
            nuisance: Also give noise, reporting and the like, which a model does not take.
        """
        size = self["lp"].size
        if n is not None and whole_number("n", n) > size:
            raise InputError(f"The posterior has {size:,} draws. Ask for fewer, or sample more.")
        random = np.random.default_rng(whole_number("seed", seed, 0))
        return self._frame(self._values(n or size, random), nuisance)

    def to_arviz(self) -> Any:
        """For ArviZ: an `InferenceData` before its version 1, and a `DataTree` from then on."""
        arviz = require("arviz", "bayes")
        dataset = self.dataset
        stats = [name for name in dataset.data_vars if dataset[name].dims == ("chain", "draw")]
        groups = {
            "posterior": self["samples"].to_dataset("parameter"),
            "sample_stats": dataset[stats].drop_attrs(),
            "observed_data": dataset[["observed"]].drop_attrs(),
        }
        is_old = arviz.__version__.startswith("0.")
        return arviz.InferenceData(**groups) if is_old else xr.DataTree.from_dict(groups)

    def _values(self, n: int, random: np.random.Generator) -> np.ndarray:
        pooled = self["samples"].to_numpy().reshape(self["lp"].size, -1)
        return pooled[np.sort(random.permutation(len(pooled))[:n])]

    def __repr__(self) -> str:
        sizes, attrs = self.dataset.sizes, self.attrs
        how = f"chains of {sizes['draw']:,} draws, {self.divergences} divergences"
        if self.log_evidence is not None:
            how = (
                f"SMC runs of {sizes['draw']:,} draws, from {attrs['solves']:,} solves; log "
                f"evidence {self.log_evidence:.2f} \u00b1 {attrs['log_evidence_error']:.2f}"
            )
        return self._described(
            f"Posterior of {self.attrs['model']} given {sizes['observation']} observations",
            f"{sizes['chain']} {how}; means and {100 * attrs['level']:g}% intervals",
        )


def prior_variables(problem: Problem) -> dict[str, Any]:
    """The priors as they were cut, by their quantiles, so that a result can be set beside them."""
    shares = np.linspace(0.002, 0.998, 250)
    quantiles = [unknown.quantile(shares) for unknown in problem._unknowns]
    return {"prior": xr.DataArray(quantiles, {"prior_share": shares}, ("parameter", "prior_share"))}
