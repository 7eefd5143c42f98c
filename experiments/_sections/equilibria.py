"""[equilibria]: every equilibrium with its stability, and the invasion numbers."""

import numpy as np
import pandas as pd
import pydantic
import xarray as xr

import syndemic as sy
from syndemic._toolkit import checks, in_words
from syndemic._toolkit.figures import worded
from syndemic._toolkit.studies import NO_PROOF, bind, is_in_per_cent, split_name, vector_field_of

from .._report.chapter import Chapter, number
from .._study.study import Study
from ._section import Section


class Equilibria(Section):
    order = 20

    starts: int = pydantic.Field(64, ge=2)
    phase_plane: list[str] | None = pydantic.Field(None, min_length=2, max_length=2)
    """Two compartments or declared outputs, to draw trajectories in."""

    def check(self, study: Study) -> None:
        vector_field_of(bind(study.model), "equilibria")
        check_drawn(study, self.phase_plane or [])

    def run(self, study: Study) -> Chapter:
        model = study.model
        found = sy.equilibria(model, starts=self.starts, seed=study.seed, device=study.device)
        summary, states = summary_table(found), state_table(model, found)
        chapter = Chapter(
            "Equilibria",
            [overview(found)],
            "An equilibrium is a state that does not change. It is stable if small disturbances do "
            "not grow, which is so if no eigenvalue of its Jacobian has a positive real part. "
            + NO_PROOF,
            shown={"Stability": summary, "People and outputs at each": _for_readers(states)},
            tables={"equilibria": summary, "equilibrium_states": states},
            results={"equilibria": found},
            notes=[note for note in found.attrs["notes"].split("\n") if note != NO_PROOF],
        )
        if has_invasion_numbers(model):
            invasion = chapter.results["invasion"] = sy.invasion(model, **study.options)
            chapter.findings += invasion_verdicts(model, invasion)
            chapter.method += (
                " An invasion number is a pathogen's next-generation radius at the stable state "
                "that is reached without it."
            )
        if self.phase_plane:
            x, y = self.phase_plane
            figure = sy.plot.phase_plane(model, x, y, seed=study.seed, device=study.device)
            chapter.figures["phase_plane"] = (
                figure,
                f"Trajectories projected on {in_words(x)} and {in_words(y)}.",
            )
        return chapter


def check_drawn(study: Study, names: list[str]) -> None:
    """Refuse to draw what an equilibrium does not hold."""
    known = [*study.model.compartments, *study.model.outputs]
    for name in names:
        checks.one_of("output", split_name(name)[0], [*known, *(f"total_{each}" for each in known)])
        study.check_outputs([name], [study.model.start])


def has_invasion_numbers(model: sy.Model) -> bool:
    return len(model.infected) > 1 and set(model.infected) <= model._structure.equations.pathogens


def overview(found: xr.Dataset) -> str:
    count = found.sizes["equilibrium"]
    stable = [worded(kind) for kind in found["kind"][found["stable"]].to_numpy()]
    start = "1 equilibrium was found" if count == 1 else f"{count} equilibria were found"
    if not stable:
        return f"{start}, and none is stable."
    choice = " Which is reached depends on the initial state." if len(stable) > 1 else ""
    return f"{start}; stable: {', '.join(stable)}.{choice}"


def invasion_verdicts(model: sy.Model, invasion: xr.Dataset) -> list[str]:
    verdicts = []
    for name in model.infected:
        value = invasion[f"invasion_{name}"].item()
        others = " or ".join(other for other in model.infected if other != name)
        if np.isnan(value):
            status = sy.Status(invasion["status"].item())
            reason = f"no state with {others} and without {name} is reached"
            reason = reason if status == sy.Status.NO_RESIDENT else status.advice
            verdicts.append(f"The invasion number of {name} is undefined: {reason}.")
        else:
            verdicts.append(
                f"The invasion number of {name} is {number(value, 4)}: it "
                f"{'can' if value > 1 else 'cannot'} invade where {others} is endemic."
            )
    return verdicts


def summary_table(found: xr.Dataset) -> pd.DataFrame:
    real, imaginary = (found[f"eigenvalue_{part}"].to_numpy() for part in ("real", "imag"))
    leading = [
        f"{a[0]:.4g}" + (f" +/- {abs(b[0]):.4g}i" if b[0] else "") if a.size else ""
        for a, b in zip(real, imaginary, strict=True)
    ]
    stability = np.where(found["hyperbolic"], "stable", "neutral")
    return pd.DataFrame(
        {
            "equilibrium": _labels(found),
            "stability": np.where(found["stable"], stability, "unstable"),
            "leading eigenvalue": leading,
            "residual": found["residual"].to_numpy(),
        }
    )


def state_table(model: sy.Model, found: xr.Dataset) -> pd.DataFrame:
    """A row for each compartment, output or element, and a column for each equilibrium."""
    recorded = bind(model).system.structure
    fields = [*recorded.states.fields.values(), *recorded.output_fields.values()]
    values = np.hstack([found[f.name].to_numpy().reshape(-1, f.size) for f in fields])
    names = [element for field in fields for element in field.elements]
    return pd.DataFrame({"name": names, **dict(zip(_labels(found), values, strict=True))})


def _for_readers(states: pd.DataFrame) -> pd.DataFrame:
    values, are_shares = states.set_index("name"), states["name"].map(is_in_per_cent).to_numpy()
    values = values.mul(np.where(are_shares, 100, 1), axis=0)
    names = states["name"].map(in_words) + np.where(are_shares, " (%)", "")
    return values.set_axis(names).reset_index()


def _labels(found: xr.Dataset) -> list[str]:
    kinds = [worded(kind) for kind in found["kind"].to_numpy()]
    return [
        f"{kind} {kinds[: at + 1].count(kind)}" if kinds.count(kind) > 1 else kind
        for at, kind in enumerate(kinds)
    ]
