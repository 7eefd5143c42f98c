"""`jit(vmap(diffeqsolve))`, as a JAX user would first write it."""

from collections.abc import Callable

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

from .equations import Equations


def plain_vmap(
    equations: Equations, times: np.ndarray, tolerance: float, count: int
) -> Callable[[], np.ndarray]:
    """The first `count` draws. Compiled here, so that every run is warm."""
    term = diffrax.ODETerm(lambda t, y, c: jnp.stack(equations.rhs(list(y), list(c))))

    def one(coefficients: jax.Array) -> jax.Array:
        return diffrax.diffeqsolve(
            term,
            diffrax.Tsit5(),
            t0=0.0,
            t1=times[-1],
            dt0=None,
            y0=jnp.asarray(equations.initial),
            args=coefficients,
            saveat=diffrax.SaveAt(t1=True) if len(times) == 1 else diffrax.SaveAt(ts=times),
            stepsize_controller=diffrax.PIDController(rtol=tolerance, atol=tolerance),
        ).ys

    draws = jnp.asarray(equations.coefficients.T[:count])
    every = jax.jit(jax.vmap(one)).lower(draws).compile()
    return lambda: np.asarray(every(draws))
