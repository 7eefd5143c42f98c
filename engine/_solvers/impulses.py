"""What a pulse adds to the integral of something that reads its flow."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from .._base.errors import InputError
from .._model.equations import Rates
from .._tracing.graph import Graph


def impulse(what: str, integrand: Callable[[Rates], jax.Array], moved: Rates) -> jax.Array:
    """`integrand` takes the pulse's flows as rates. Those are infinite, so it must be linear."""

    def slope(scale: jax.Array) -> jax.Array:
        def scaled(scale: jax.Array) -> jax.Array:
            return integrand({name: scale * people for name, people in moved.items()})

        return jax.jvp(scaled, (scale,), (jnp.ones_like(scale),))[1]

    graph = Graph(jax.make_jaxpr(slope)(jnp.zeros(())))
    if graph.outputs[0] in graph.following(graph.inputs):
        name = next(iter(moved)).partition("[")[0]
        raise InputError(
            f"{what} is not in proportion to the flow of the pulse {name!r}. A pulse takes no "
            "time, so only a sum of its people times a weight can be integrated."
        )
    return slope(jnp.zeros(()))
