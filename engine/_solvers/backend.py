"""What a back end is given, and what it gives back."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np
from jaxtyping import Array, Float, PyTree

from .._numerics.shapes import Draw, Recorded, Scalar, Statuses, Varied, WithSlopes
from .controlled import Measures, Span
from .dynamics import Dynamics
from .tolerances import Method, Tolerances


class Task(NamedTuple):
    """All that a solve needs but the draws. Only `dynamics` and `method` are compiled in."""

    dynamics: Dynamics
    times: Float[Any, " time"]
    fixed: PyTree
    """What all draws share: the model's flat vector of values, or a `Controlled` system."""
    tolerances: Tolerances
    method: Method

    def scaled(self, *, rtol: Scalar = 1.0, atol: Scalar = 1.0) -> "Task":
        return self._replace(tolerances=self.tolerances.times(rtol=rtol, atol=atol))


class Ends(NamedTuple):
    """How each draw's solve ended."""

    status: Statuses
    depth: Float[np.ndarray, " draw"]
    """Of the deepest trough that an infection came back from."""
    atol: Float[np.ndarray, " draw"]


class Halt(NamedTuple):
    """Where a solve stopped."""

    t: float
    y: Float[np.ndarray, " state"]
    status: int


Pull = Callable[[Recorded], Float[np.ndarray, "draw name"]]
"""From a scalar's derivatives by each draw's outputs, to those by the draw. Call it only once."""


class Repeated(NamedTuple):
    """Sensitivities in buffers that are made once: for a small model, NumPy is the slow part."""

    solve: Callable[[Varied], tuple[np.ndarray, ...]]
    """Gives the buffers, with draws first."""
    unpack: Callable[..., tuple[Any, Any, Any]]
    """In JAX, from one draw's part of them: its values with slopes; its status; and whether it is
    in doubt, and must be solved in the usual way."""


class Backend(Protocol):
    """It solves each draw once, as it is told to. Several threads may call at once."""

    name: str

    def trajectories(self, task: Task, varied: Varied, out: Recorded) -> Ends:
        """Fill `out`, which is C-contiguous. The rows of a failed draw may hold anything."""

    def last_state(self, task: Task, draw: Draw) -> Halt: ...

    def sensitivities(self, task: Task, varied: Varied, out: WithSlopes) -> Ends:
        """Likewise, with forward derivatives. Each draw takes steps of its own."""

    def linearise(self, task: Task, varied: Varied, out: Recorded) -> tuple[Ends, Pull] | None:
        """As `trajectories`, ready for a reverse pass; None if it has none."""

    def sweep(
        self, task: Task, steps: Span, count: int, block: Varied
    ) -> tuple[Measures, jax.Array, Float[Array, " step"]]:
        """One block along a mesh: its measures, its states, and each step's relative error."""

    def sweep_back(
        self, task: Task, steps: Span, count: int, block: Varied, states: jax.Array, seeds: Measures
    ) -> tuple[Float[Array, "step 2 control"], Float[Array, "node state draw"]]:
        """The derivatives of `seeds` times the measures: by the controls, and by the states."""
