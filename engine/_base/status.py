"""Why a draw has no result."""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from .errors import listed
from .frozen import FrozenMap


class Status(IntEnum):
    """The `status` of a draw: 0 where it succeeded. `Status(code).advice` explains a code."""

    # Saved results hold these numbers: add to the end, never renumber.
    OK = 0
    TOO_MANY_STEPS = 1
    STEP_TOO_SMALL = 2
    NOT_FINITE = 3
    NEGATIVE_FLOW = 4
    NEGATIVE_STATE = 5
    OUT_OF_BOUNDS = 6
    UNDEFINED_OUTPUT = 7
    NO_DISEASE_FREE_STATE = 8
    NO_NEXT_GENERATION = 9
    NO_RESIDENT = 10
    NO_STABLE_EQUILIBRIUM = 11
    NOT_CONVERGED = 12
    NO_CROSSING = 13
    TROUGH_LOST = 14
    NOT_WHOLE = 15
    RATE_NOT_BOUNDED = 16

    @property
    def advice(self) -> str:
        """The likely cause, and what to change."""
        return _ADVICE[self]


class Outcome(NamedTuple):
    """How the computation of some draws went."""

    status: np.ndarray
    """A `Status` for each draw."""
    retried: int = 0
    """How many draws were solved by the implicit retry."""
    notes: Mapping[str, str] = FrozenMap()
    """Caveats by topic. Under a `Status`'s name is why the first draw with that status failed."""


SOLVER_FAILURES = (Status.TOO_MANY_STEPS, Status.STEP_TOO_SMALL, Status.NOT_FINITE)

_ADVICE = {
    Status.OK: "solved",
    Status.TOO_MANY_STEPS: "the step limit was reached; unless the solution blows up or a switch "
    "on the state chatters, raise max_steps or loosen the tolerances",
    Status.STEP_TOO_SMALL: "the solution blows up or turns NaN; check the rates at these values",
    Status.NOT_FINITE: "a rate or a state is NaN or infinite; look for 0/0, or a log or root of "
    "a negative number",
    Status.NEGATIVE_FLOW: "a flow is negative; narrow the ranges, or declare signed=True",
    Status.NEGATIVE_STATE: "a compartment is negative; check its initial value, and for a rate "
    "that is negative at some time or outlasts its source; or lower atol",
    Status.OUT_OF_BOUNDS: "a tied or scheduled parameter leaves its bounds, a schedule's times "
    "are out of order, or a pulse has an impossible size or time; narrow the ranges",
    Status.UNDEFINED_OUTPUT: "a declared output is NaN or infinite at some time; look for 0/0",
    Status.NO_DISEASE_FREE_STATE: "without infection the population grows for ever or dies out; "
    "declare disease_free='initial', or give the state",
    Status.NO_NEXT_GENERATION: "F V^-1 is not a finite, non-negative matrix; check that every "
    "infected compartment can be left and that no rate is negative",
    Status.NO_RESIDENT: "the other pathogen has no endemic state to invade",
    Status.NO_STABLE_EQUILIBRIUM: "no stable equilibrium is reached; the model may cycle or "
    "grow for ever, so simulate it, and raise max_steps if it does settle",
    Status.NOT_CONVERGED: "root-finding did not converge; simulate these values to see why",
    Status.NO_CROSSING: "the output does not pass its target in this range; widen the range",
    Status.TROUGH_LOST: "an infection sinks too far below one person for any tolerance to follow "
    "it, and then returns; give it a small import, or end the run earlier",
    Status.NOT_WHOLE: "a path would start with part of a person; give rounding='nearest' or "
    "'random'",
    Status.RATE_NOT_BOUNDED: "a rate changes over time too sharply for the exact method to bound "
    "it; give max_step=, shorter than its briefest feature",
}


def status_attrs() -> dict[str, Any]:
    """The codes' names, as CF flag attributes for a `status` variable."""
    return {
        "flag_values": np.array(list(Status), np.int8),
        "flag_meanings": " ".join(code.name.lower() for code in Status),
    }


def describe_failures(counts: np.ndarray, found: Mapping[str, str] | None = None) -> str:
    """One message from the number of draws with each code; empty if none failed.

    What was `found` in the first draw with a code, by its name, is said in place of its advice.
    """
    failed = [(Status(code), count) for code, count in enumerate(counts) if code and count]
    causes = [
        f"{count:,} {code.name.lower()} ({(found or {}).get(code.name, code.advice)})"
        for code, count in failed
    ]
    if not causes:
        return ""
    return f"{counts[1:].sum():,} of {counts.sum():,} draws failed: {listed(causes, len(Status))}."


def with_every_status(counts: Any) -> np.ndarray:
    """Counts that were stored when there were fewer statuses."""
    return np.pad(np.asarray(counts, int), (0, len(Status) - len(counts)))


def count_statuses(status: np.ndarray) -> np.ndarray:
    return np.bincount(np.ravel(status), minlength=len(Status))


def described_draw(names: Sequence[str], draw: np.ndarray) -> str:
    """`beta = 2, gamma = 0.5`, to find a draw by; empty if nothing varies."""
    return listed((f"{name} = {value:.4g}" for name, value in zip(names, draw, strict=True)), 6)
