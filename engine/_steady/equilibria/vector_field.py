"""A model's vector field as NumPy functions, for the searches that run outside compiled code."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from ..._base.errors import InputError
from ..._base.settings import Settings
from ..._model.binding import Binding
from ..._model.outputs import resolve_outputs
from ..._model.rules import Inputs
from ..._model.system import System
from ..._solvers.calls import quickly
from ..._solvers.instants import Instants, Jacobians
from ..._solvers.solver import Solver
from ..conserved import projector_from, scattered_states
from ..origins import carriers, without


class Face(NamedTuple):
    """A set of states that may be filled while the others stay empty."""

    filled: Bool[np.ndarray, " state"]
    totals: Float[np.ndarray, "total state"]
    """Orthonormal weights of what is conserved on it."""

    def pull(self, jacobian: np.ndarray, damping: Any = 0.0) -> np.ndarray:
        """A matrix to take from a Jacobian, or from each of several, to make it regular.

        Each conserved total has a zero eigenvalue. This draws the total back to its anchor at the
        model's fastest rate, and moves no root. `damping` shortens Newton's step to an Euler step.
        """
        rate = np.max(np.abs(np.nan_to_num(jacobian)), axis=(-2, -1), keepdims=True)
        identity = np.eye(len(self.filled))
        return np.where(rate > 0, rate, 1.0) * (self.totals.T @ self.totals + damping * identity)


class VectorField:
    """At most one parameter is varied, over `span`. Its `value` is ignored if none is."""

    def __init__(self, binding: Binding, span: tuple[float, float] = (0.0, 0.0)) -> None:
        self.system = binding.system
        self.fixed = binding.fixed
        self.span = span
        self.size = self.system.states.size
        self.signed = self.system.structure.signed
        self.pathogens = {n: carriers(self.system, [n]) for n in self.system.structure.infected}
        self._solver = Solver.of(binding, Settings(), resolve_outputs(binding, None))
        self.recorded = self._solver.task.dynamics.recorded
        self._faces: dict[bytes, Face] = {}
        self.initial = self.anchor(np.ones(self.size, bool), sum(span) / 2)[0]
        self.people = float(np.sum(np.abs(self.initial))) or 1.0
        if not np.isfinite(self.people):
            raise InputError("The initial state is not finite. Check what it is tied to.")
        self.whole = self.face(np.ones(self.size, bool))

    def inputs(self, value: float) -> Inputs:
        return Inputs(np.full(len(self.system.varied), float(value)), self.fixed)

    def over(self, states: np.ndarray, values: Any) -> Jacobians:
        """At each row of `states`, with one value for all or one for each."""
        return self._solver.jacobians(states.T, self._varied(values, len(states)))

    def instants(self, states: np.ndarray, values: Any) -> Instants:
        return self._solver.instants(states.T, self._varied(values, len(states)))

    def _varied(self, values: Any, count: int) -> np.ndarray:
        return np.broadcast_to(np.asarray(values, float), (len(self.system.varied), count))

    def at(self, y: np.ndarray, value: float) -> Jacobians:
        return Jacobians(*(part[0] for part in self.over(y[None], value)))

    def jacobian(self, y: np.ndarray, value: float) -> np.ndarray:
        """Taken just above zero, where `maximum(x.I, 0)` has the slope that an invader meets."""
        return self.at(np.where(y == 0, 1e-100, y), value).by_state

    def curvature(self, y: np.ndarray, value: float, *directions: np.ndarray) -> np.ndarray:
        """The second derivative of dy/dt along two directions in (state, parameter)."""
        point = np.append(np.where(y == 0, 1e-100, y), value)
        return np.asarray(_curvature(self.system, point, self.fixed, *directions))

    def face(self, seeds: np.ndarray) -> Face:
        """The smallest face on which `seeds` are filled."""
        if seeds.tobytes() not in self._faces:
            probes = scattered_states(self.size) * seeds * self.people
            changes = self.instants(probes, np.linspace(*self.span, len(probes) + 2)[1:-1]).change
            if (fed := np.any(np.nan_to_num(changes) != 0, axis=0) & ~seeds).any():
                face = self.face(seeds | fed)
            else:
                face = Face(seeds, _totals(changes, seeds))
            self._faces[seeds.tobytes()] = face
        return self._faces[seeds.tobytes()]

    def anchor(self, filled: np.ndarray, value: float) -> tuple[np.ndarray, np.ndarray]:
        """The initial state without the pathogens that a face lacks, and its derivative."""
        absent = tuple(name for name in self.pathogens if name not in self.present(filled))
        return _anchor(self.system, absent, self.inputs(value))

    def present(self, y: np.ndarray) -> list[str]:
        return [name for name, states in self.pathogens.items() if y[states].any()]

    def kind(self, y: np.ndarray) -> str:
        return kind_of(self.present(y), self.pathogens)

    def eigenvalues(self, jacobian: np.ndarray, face: Face) -> np.ndarray:
        """On a face, largest real part first, without the zeros of its conserved totals."""
        inside = jacobian[np.ix_(face.filled, face.filled)]
        if count := len(face.totals):
            free = np.linalg.svd(face.totals[:, face.filled])[2][count:]
            inside = free @ inside @ free.T
        return np.sort_complex(np.linalg.eigvals(inside))[::-1]


def kind_of(present: list[str], pathogens: Iterable[str]) -> str:
    """A label that says who is present."""
    count = len(list(pathogens))
    if not present:
        return "disease_free" if count else "equilibrium"
    if len(present) > 1:
        return "coexistence"
    return "endemic" if count == 1 else f"{present[0]}_only"


def rounding_of(jacobian: np.ndarray) -> float:
    """How far from zero an eigenvalue must be for its sign to count."""
    return 1e-12 * float(np.sqrt(np.max(np.abs(jacobian * jacobian.T))))


def _totals(changes: np.ndarray, filled: np.ndarray) -> np.ndarray:
    totals = np.zeros((0, len(filled)))
    if filled.any():
        kept, weights = np.linalg.eigh(projector_from(changes[:, filled]))
        totals = np.zeros((int(np.sum(kept > 0.5)), len(filled)))
        totals[:, filled] = weights.T[kept > 0.5]
    return totals


@quickly(static=1)
def _curvature(
    system: System, point: jax.Array, fixed: jax.Array, first: jax.Array, second: jax.Array
) -> jax.Array:
    def change(point: jax.Array) -> jax.Array:
        return system.rhs(system.start, point[:-1], Inputs(point[-1:], fixed))

    def along_first(point: jax.Array) -> jax.Array:
        return jax.jvp(change, (point,), (first,))[1]

    return jax.jvp(along_first, (point,), (second,))[1]


@quickly(static=2)
def _anchor(system: System, absent: tuple[str, ...], inputs: Inputs) -> Any:
    def state(varied: jax.Array) -> jax.Array:
        draw = Inputs(varied, inputs.fixed)
        y = system.initial(draw)
        return without(system, draw, y, carriers(system, absent)) if absent else y

    return jax.jvp(state, (inputs.varied,), (jnp.ones_like(inputs.varied),))
