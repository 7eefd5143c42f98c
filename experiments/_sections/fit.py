"""[fit]: calibration to data. It runs first, and every other table then uses its values."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pydantic
import xarray as xr

from syndemic import InputError, calibration
from syndemic._toolkit import checks, in_words, listed
from syndemic._toolkit.studies import require

from .._report.chapter import Chapter, number
from .._report.report import collecting_warnings
from .._study.schema import StudyTable
from .._study.study import Study
from .._study.values import read_ranges
from ._fit_series import SeriesTable
from ._section import Section
from ._wording import MOST_FINDINGS

_MOST_PAIRS = 6


class Nuts(StudyTable):
    """As for `calibration.sample`."""

    n: int = pydantic.Field(1000, ge=10)
    chains: pydantic.PositiveInt = 4
    warmup: int = pydantic.Field(500, ge=20)
    target_accept: float = pydantic.Field(0.9, gt=0, lt=1)


class Smc(StudyTable):
    """As for `calibration.sample(method="smc")`."""

    n: int = pydantic.Field(4000, ge=10)
    chains: pydantic.PositiveInt = 4


class Fit(Section):
    order = 0

    series: list[SeriesTable] = pydantic.Field(min_length=1)
    priors: dict[str, Any] = pydantic.Field(min_length=1)
    """Written like [ranges]."""
    starts: pydantic.PositiveInt = 32
    use_priors: bool = True
    time_shift: float | str = 0.0
    stiff: bool = False
    profile: bool | list[str] = False
    nuts: Nuts | None = None
    smc: Smc | None = None
    hold_out_after: Any = None
    """Also fit to the data up to this time alone, and report the error on the rest."""

    def check(self, study: Study) -> None:
        problem = self.problem(study)
        if self.nuts and self.smc:
            raise InputError("Give nuts or smc, not both.")
        if any(s.likelihood == "within" for s in self.series) and (self.profile or not self.smc):
            raise InputError('likelihood = "within" needs the line smc = {}, and no profile.')
        for name in self.profile if isinstance(self.profile, list) else ():
            checks.one_of("fitted value", name, problem.names)
        if self.nuts:
            require("numpyro", "bayes")
        if self.hold_out_after is not None:
            problem.until(after := study.model._clock.time("hold_out_after", self.hold_out_after))
            if all(series.times[-1] <= after for series in problem.series):
                raise InputError("No data come after hold_out_after. Give an earlier time.")

    def run(self, study: Study) -> Chapter:
        problem, options = self.problem(study), _options(study)
        fit = None if self.smc and not self.profile else self._best_fit(study, problem)
        final: Any = fit
        if self.smc:
            final = self._by_smc(study, problem, "fit")
        elif self.nuts:
            final = calibration.sample(problem, fit, **dict(self.nuts), seed=study.seed, **options)
        most = np.inf if final is fit else final["lp"].size
        study.model = problem.model.replace(parameters=fit.parameters if fit else _likeliest(final))
        study.data_end = final["time"].max().item() + _shift(problem, final)
        study.fitted_draws = lambda n: final.draws(min(n, most), seed=study.seed)
        chapter = _chapter(fit, final)
        chapter.shown = {"How the data were read": _readings(problem)} | chapter.shown
        if len(study.tables) > 1:
            one = "the best fit" if fit else "the posterior's most probable draw"
            chapter.method += f" Where an analysis below needs one set of values, it has {one}."
        if final is not fit:
            _add_priors(chapter, final, calibration.predict(problem, seed=study.seed, **options))
        if fit and self.profile:
            names = self.profile if isinstance(self.profile, list) else None
            _add_profiles(chapter, calibration.profile(problem, fit, names, **options))
        if self.hold_out_after is not None:
            with collecting_warnings() as notes:
                cut = problem.until(self.hold_out_after)
                early = self._by_smc(study, cut, "hold_out") if self.smc else None
                estimates = early or self._best_fit(study, cut)
                forecast = calibration.predict(problem, estimates, seed=study.seed, **options)
            chapter.notes += [f"Without the held-out data: {note}" for note in notes]
            after = study.model._clock.time("hold_out_after", self.hold_out_after)
            _add_hold_out(chapter, forecast, after, study.model._clock)
        return chapter

    def problem(self, study: Study) -> calibration.Problem:
        read = [table.read(study.folder, study.model.time_unit) for table in self.series]
        return calibration.Problem(
            study.model,
            [series for some in read for series in some],
            read_ranges(self.priors, study.model),
            time_shift=self.time_shift,
            stiff=self.stiff,
        )

    def _best_fit(self, study: Study, problem: calibration.Problem) -> calibration.Fit:
        search: Any = {"starts": self.starts, "use_priors": self.use_priors, "seed": study.seed}
        return calibration.fit(problem, **search, **_options(study))

    def _by_smc(self, study: Study, problem: calibration.Problem, name: str) -> Any:
        given: Any = dict(self.smc or {}) | {"seed": study.seed, "store": study.store(name)}
        return calibration.sample(problem, method="smc", **given, **_options(study))


def _shift(problem: calibration.Problem, estimates: Any) -> float:
    shift = problem.time_shift
    return float(estimates["estimate"].sel(parameter=shift)) if isinstance(shift, str) else shift


def _options(study: Study) -> dict[str, Any]:
    options = {k: v for k, v in study.options.items() if k not in ("backend", "precision")}
    return options | study.reference_backend


def _readings(problem: calibration.Problem) -> pd.DataFrame:
    rows = [
        (series.name, read.source, read.kind, len(read), read.how)
        for series in problem.series
        if (read := series._read)
    ]
    return pd.DataFrame(rows, columns=["series", "file", "kind", "values", "reading"])


def _likeliest(posterior: calibration.Posterior) -> dict[str, float]:
    """The means could lie between two modes, or off a curved ridge."""
    best = posterior["samples"].isel(posterior["lp"].argmax(...)).to_series()
    return {name: float(best[name]) for name in posterior.parameters}


def _chapter(fit: calibration.Fit | None, final: Any) -> Chapter:
    estimates, errors = final.summary().reset_index(), _errors(final.dataset)
    results = {"fit": fit} if fit else {}
    notes = [note for each in (fit, final) if each for note in each.attrs["notes"].split("\n")]
    # Once there is a posterior, nothing rests on the Laplace approximation.
    moot = {"", fit.attrs["laplace_caveat"] if fit and final is not fit else ""}
    names = list(estimates["parameter"][:_MOST_PAIRS])
    return Chapter(
        "Fit to data",
        [*_error_findings(errors, "The fit"), *_estimate_findings(estimates)],
        " ".join(_method(fit, final)),
        figures={
            "fit": (calibration.plot.fit(final), "The data and the fitted model."),
            "residuals": (calibration.plot.residuals(final), "Data minus model."),
            "pairs": (calibration.plot.pairs(final, names), f"Joint draws of {listed(names)}."),
        },
        shown={"Estimates": estimates, "Agreement with the data": errors},
        tables={"estimates": estimates, "fit": _by_observation(final.dataset)},
        results=results if final is fit else results | {"posterior": final},
        notes=[note for note in notes if note not in moot],
    )


def _method(fit: calibration.Fit | None, final: Any) -> Iterator[str]:
    if fit:
        yield (
            f"Fitted by {fit.attrs['method']}: {fit.agreeing_starts} of "
            f"{fit.dataset.sizes['start']} starts reached the best fit, with log-likelihood "
            f"{fit.log_likelihood:.2f} and AIC {fit.aic:.2f}."
        )
    if final is fit:
        yield "Intervals, bands and draws come from the Laplace approximation."
        return
    yield f"Estimates are posterior means, from {final['lp'].size:,}"
    if final.log_evidence is None:
        yield f"NUTS draws with {final.divergences} divergences."
    else:
        yield (
            f"draws by sequential Monte Carlo, which solved the model {final.attrs['solves']:,} "
            f"times. The log evidence is {final.log_evidence:.2f}, with a standard error of "
            f"{final.attrs['log_evidence_error']:.2g}."
        )


def _add_priors(chapter: Chapter, posterior: calibration.Posterior, expected: xr.Dataset) -> None:
    chapter.figures["priors"] = (
        calibration.plot.prior_and_posterior(posterior),
        "Each value before and after the data. Where the two are alike, the data say little.",
    )
    chapter.figures["prior_predictive"] = (
        calibration.plot.fit(expected),
        "What the priors alone expect. The data should lie inside these bands.",
    )


def _add_profiles(chapter: Chapter, profiles: xr.Dataset) -> None:
    chapter.figures["profiles"] = (calibration.plot.profiles(profiles), "Profile likelihoods.")
    chapter.shown["Profile intervals"] = profiles.drop_dims("point").to_dataframe().reset_index()
    curves = profiles[["value", "deviance"]].to_dataframe().dropna()
    chapter.tables["profiles"] = curves.reset_index().drop(columns="point")
    chapter.results["profiles"] = profiles


def _add_hold_out(chapter: Chapter, forecast: xr.Dataset, after: float, clock: Any) -> None:
    errors = _errors(forecast.isel(observation=forecast["time"] > after))
    line, when = (
        (after, f"time {after:g}")
        if clock.origin is None
        else (clock.date(after), clock.worded(after))
    )
    chapter.findings += _error_findings(errors, f"Beyond {when}, a fit to earlier data")
    figure = calibration.plot.fit(forecast)
    for axes in figure.axes:
        axes.axvline(line, color="black", ls=":", lw=0.8)
    chapter.figures["hold_out"] = (figure, "Fitted only to the data left of the dotted line.")
    chapter.shown[f"Held-out data, after {clock.worded(after)}"] = errors
    chapter.tables["hold_out"] = _by_observation(forecast)
    chapter.results["hold_out"] = forecast


def _by_observation(dataset: xr.Dataset) -> pd.DataFrame:
    others = [dim for dim in dataset.dims if dim != "observation"]
    table = dataset.drop_dims(others).to_dataframe().dropna(axis=1, how="all")
    return table.set_index(["series", "time"]).reset_index()


def _errors(dataset: xr.Dataset) -> pd.DataFrame:
    """For each series, the mean relative error, and how often data and model meet."""
    rows = []
    for name, data in _by_observation(dataset).groupby("series", sort=False):
        observed, expected = data["observed"], data["expected"]
        row = {
            "series": name,
            "values": len(data),
            "mean error (%)": 100 * (expected / observed[observed != 0] - 1).abs().mean(),
            "inside the predictive band": observed.between(
                data["predicted_low"], data["predicted_high"]
            ).sum(),
        }
        if data["is_target"].any():
            met = expected.between(data["observed_low"], data["observed_high"]).sum()
            row = {"series": name, "values": len(data), "targets met": met}
        elif "observed_low" in data and data["observed_low"].notna().any():
            inside = expected.between(data["observed_low"], data["observed_high"])
            row["model inside the published interval"] = inside.sum()
        rows.append(row)
    return pd.DataFrame(rows)


def _error_findings(errors: pd.DataFrame, subject: str) -> Iterator[str]:
    for row in errors.to_dict("records"):
        if not np.isnan(met := row.get("targets met", np.nan)):
            yield f"{subject} meets {met:.0f} of the {row['values']} targets for {row['series']}."
            continue
        published = row.get("model inside the published interval", np.nan)
        count, series, error = row["values"], row["series"], f"{row['mean error (%)']:.1f}%"
        if np.isnan(published):
            inside = row["inside the predictive band"]
            yield (
                f"{subject} holds {inside:.0f} of the {count} values of {series} in its 95% "
                "predictive band."
            )
        else:
            yield (
                f"{subject} lies inside {published:.0f} of the {count} published intervals of "
                f"{series}. On average, it differs from the values by {error}."
            )


def _estimate_findings(estimates: pd.DataFrame) -> Iterator[str]:
    for row in estimates.head(MOST_FINDINGS).itertuples():
        # Enough digits to tell the ends apart, as for a year.
        width = max(row.estimate_high - row.estimate_low, 1e-12)
        digits = int(np.clip(np.log10(abs(row.estimate) / width + 1e-12) + 2, 3, 8))
        value, low, high = (
            number(x) if digits == 3 else f"{x:.{digits}g}"
            for x in (row.estimate, row.estimate_low, row.estimate_high)
        )
        yield f"{in_words(str(row.parameter))} is {value} (95% interval {low} to {high})."
