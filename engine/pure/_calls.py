from collections.abc import Mapping, Sequence
from typing import Any, Literal

import jax
import jax.numpy as jnp

from .._base.checks import one_of
from .._base.compilation import compiled
from .._base.devices import as_jax_places
from .._base.settings import Settings
from .._ensemble.counting import Counting
from .._ensemble.one_draw import outputs_of_draw
from .._model.model import Model, bind
from .._model.outputs import OVER_TIME, require_infected, require_times
from .._model.traced_values import fixed_and_traced, is_traced
from .._solvers.backend import Task
from .._solvers.tolerances import Method, tolerances_of
from .._steady.endemic.start import dynamics_for

_outputs_of_draw = compiled("outputs")(outputs_of_draw)


@as_jax_places
def simulate(
    model: Model,
    times: Any = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    outputs: str | Sequence[str] | None = None,
    rtol: float = 1e-6,
    atol: float | None = None,
    max_steps: int = 4096,
    max_step: float | None = None,
    count_from: Any = None,
    discount: float | Mapping[str, float] | None = None,
    stiff: bool = False,
    derivatives: Literal["reverse", "forward", "both"] = "reverse",
    device: Any = None,
) -> dict[str, jax.Array]:
    """`sy.simulate` for one set of values, which may be traced.

    Args:
        model: From `sy.Model`, or a built-in one.
        times, parameters, outputs, rtol, atol, max_step, count_from, discount: As for
            `sy.simulate`. Traced values are not checked against their bounds. To trace a
            schedule's level, give the level a name.
        max_steps: The step limit.
        stiff: Use the implicit solver.
        derivatives: "reverse" suits `grad`, "forward" suits `jacfwd`, and "both" is slower but
            allows `hessian`.
        device: Where a direct call runs. By default, and inside your `jit`, JAX decides.

    Returns:
        Each output, over (time, its own axes), and `status`. What failed is NaN.

    Examples:
        >>> import jax
        >>> def ill(beta):
        ...     return sy.pure.simulate(sy.models.sir(), [20], parameters={"beta": beta})["I"][0]
        >>> round(float(jax.jit(ill)(0.5)))
        182
    """
    fixed, traced = fixed_and_traced(model, parameters or {})
    binding = bind(model, fixed, list(traced))
    if times is not None:
        times = jnp.atleast_1d(times) if is_traced(times) else binding.clock.output_times(times)
    known_times = None if is_traced(times) else times
    binding, wanted = Counting(count_from, discount).applied(binding, outputs, known_times)
    require_times(wanted, times)
    one_of("kind of derivatives", derivatives, ("reverse", "forward", "both"))
    tolerances = tolerances_of(
        Settings(rtol=rtol, atol=atol, max_steps=max_steps, max_step=max_step)
    )
    dynamics = dynamics_for(
        binding.system, [output for output in wanted if output.kind in OVER_TIME]
    )
    inputs = binding.inputs(list(traced.values()))
    task = Task(dynamics, times, inputs.fixed, tolerances, Method(max_steps, stiff, derivatives))
    values, status = _outputs_of_draw(task, wanted, inputs.varied)
    return {**values, "status": status}


def r0(
    model: Model, *, parameters: Mapping[str, Any] | None = None, device: Any = None
) -> dict[str, jax.Array]:
    """`sy.r0` for one set of values, which may be traced.

    Args:
        model: From `sy.Model`, or a built-in one.
        parameters: Values that replace the model's.
        device: As for `pure.simulate`.

    Returns:
        A mapping with `R0_<pathogen>`, `R0` and `status`.

    Examples:
        >>> import jax
        >>> def r0(beta):
        ...     return sy.pure.r0(sy.models.sir(), parameters={"beta": beta})["R0"]
        >>> round(float(jax.grad(r0)(0.5)), 3)
        5.0
    """
    outputs = [*(f"R0_{pathogen}" for pathogen in model.infected), "R0"]
    return simulate(model, parameters=parameters, outputs=outputs, device=device)


def invasion(
    model: Model, *, parameters: Mapping[str, Any] | None = None, device: Any = None
) -> dict[str, jax.Array]:
    """`sy.invasion` for one set of values, which may be traced.

    Args:
        model: From `sy.Model`, or a built-in one.
        parameters: Values that replace the model's.
        device: As for `pure.simulate`.

    Returns:
        A mapping with `invasion_<pathogen>` and `status`.

    Examples:
        >>> model = sy.models.get("kaur2014").scenario("fig8")
        >>> round(float(sy.pure.invasion(model)["invasion_TB"]), 2)
        1.5
    """
    require_infected(bind(model), "An invasion number")
    outputs = [f"invasion_{pathogen}" for pathogen in model.infected]
    return simulate(model, parameters=parameters, outputs=outputs, device=device)
