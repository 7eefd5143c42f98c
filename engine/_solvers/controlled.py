"""A model steered by controls, as a solver sees it."""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._model.system import System
from .._numerics.shapes import Draw, Scalar, State


class Span(NamedTuple):
    """A stretch of time over which the controls are straight lines; or a stack of such."""

    times: Float[Any, "*span 2"]
    controls: Float[Any, "*span 2 control"]

    def pick(self, index: Any) -> "Span":
        return Span(self.times[index], self.controls[index])

    def at(self, t: Scalar) -> tuple[jax.Array, jax.Array]:
        """The time, kept just inside so that a jump at either end is not felt, and the controls."""
        start, end = self.times
        margin = 64 * jnp.finfo(self.times.dtype).eps * jnp.maximum(jnp.abs(start), jnp.abs(end))
        first, last = self.controls
        controls = first + (t - start) / (end - start) * (last - first)
        return jnp.clip(t, start + margin, end - margin), controls


class Measures(NamedTuple):
    """What a plan is judged by; or the derivatives of a scalar with respect to that."""

    totals: Float[Any, "integral draw"]
    limited: Float[Any, "step 2 element draw"]
    """At both ends of each step."""


def relative_errors(
    squares: Float[Any, " step"],
    integrals: Float[Any, "step integral draw"],
    integral_errors: Float[Any, "step integral draw"],
    rtol: Scalar,
) -> Float[Any, " step"]:
    """Each step's error over that allowed, from the compartments' worst mean square of it."""
    xp = squares.__array_namespace__()
    # An integral starts from zero, so it is judged by the largest value that it reaches.
    allowed = rtol * xp.max(xp.abs(integrals), axis=(0, 2), keepdims=True)
    with np.errstate(all="ignore"):
        shares = xp.abs(integral_errors) / allowed
    return xp.maximum(xp.sqrt(squares), xp.max(xp.where(shares < np.inf, shares, 0), axis=(1, 2)))


class Controlled(Protocol):
    """A pytree. Its state holds the compartments of `system`, and then integrals of costs."""

    @property
    def system(self) -> System: ...

    @property
    def integral_count(self) -> int: ...

    @property
    def limited_count(self) -> int: ...

    def initial(self, controls: Float[Array, " control"], draw: Draw) -> State: ...

    def rhs(self, t: Scalar, y: State, span: Span, draw: Draw) -> State: ...

    def limited(self, t: Scalar, y: State, span: Span, draw: Draw) -> Float[Array, " element"]: ...

    def pulsed(self, y: State, span: Span, draw: Draw) -> State:
        """After the pulses at the start of a step."""

    def closing(self, y: State, last: Span, draw: Draw) -> Float[Array, " integral"]:
        """The totals, from the state at the end of the last step."""
