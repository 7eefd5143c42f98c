"""A user's function, fixed as the operations that it performed."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._base.compilation import full_precision
from .._base.errors import InputError
from .digest import digest_of
from .powers import with_safe_powers


class Traced:
    """Calling it repeats those operations, so compiled code can never differ from its `digest`.

    Args:
        function: Of floating-point arrays; it returns a list of arrays.
        shapes: Of its arguments.
        of_state: The positions of the arguments that are compartments.

    Attributes:
        has_powers: Whether it takes a power or a root of something that follows the compartments.
    """

    def __init__(
        self,
        function: Callable[..., list[Any]],
        shapes: list[tuple[int, ...]],
        of_state: range = range(0),
    ) -> None:
        self._function, self._shapes, self._of_state = function, shapes, of_state
        self._jaxprs: dict[Any, Any] = {}
        self._expected: dict[Any, str] = {}
        self.has_powers = False
        self.digest = digest_of(self.jaxpr)

    @property
    def jaxpr(self) -> Any:
        """In the precision now in force."""
        dtype = jnp.result_type(float)
        if dtype not in self._jaxprs:
            self._jaxprs[dtype] = self._trace(dtype)
        return self._jaxprs[dtype]

    def reads(self, argument: int) -> bool:
        jaxpr = self.jaxpr.jaxpr
        used = [*jaxpr.outvars, *(atom for equation in jaxpr.eqns for atom in equation.invars)]
        return any(atom is jaxpr.invars[argument] for atom in used)

    def __call__(self, *arguments: Any) -> list[jax.Array]:
        closed = self.jaxpr
        arrays = (jnp.asarray(argument, float) for argument in arguments)
        results = jax.core.eval_jaxpr(closed.jaxpr, closed.consts, *arrays)
        return [jnp.asarray(result) for result in results]

    def as_written(self, dtype: Any = np.float64) -> Any:
        """The jaxpr without the guards on its powers."""
        blanks = [jax.ShapeDtypeStruct(shape, dtype) for shape in self._shapes]
        # A new function each time, since JAX would hand back its last trace of an old one.
        with full_precision():
            return jax.make_jaxpr(lambda *arguments: self._function(*arguments))(*blanks)

    def _trace(self, dtype: Any) -> Any:
        closed = self.as_written(dtype)
        # Copies, since the user may overwrite an array.
        consts = [c if isinstance(c, jax.Array) else np.array(c) for c in closed.consts]
        closed = type(closed)(closed.jaxpr, consts)
        is_state = [at in self._of_state for at in range(len(self._shapes))]
        if safe := with_safe_powers(closed, is_state):
            closed, self.has_powers = safe, True
        if self._expected.get((jax.__version__, dtype)) not in (None, _rough_digest(closed)):
            raise InputError(
                "In this process the model's functions compute something else than where the "
                "model was made. They may read a module's global that was changed there, and that "
                "workers do not see. Make it a parameter."
            )
        return closed

    def __getstate__(self) -> dict[str, Any]:
        """A jaxpr cannot be pickled, so the receiver traces again, and checks what it gets."""
        expected = {(jax.__version__, dtype): _rough_digest(j) for dtype, j in self._jaxprs.items()}
        return {**self.__dict__, "_jaxprs": {}, "_expected": self._expected | expected}


def _rough_digest(closed: Any) -> str | None:
    """Blind to how another processor rounds constants; None if it is never the same twice."""
    first, second = (digest_of(closed, np.float32) for _ in range(2))
    return first if first == second else None
