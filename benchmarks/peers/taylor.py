"""heyoka's batch Taylor integrator, on one core."""

import math

import heyoka
import numpy as np

from .equations import Equations, Solver

# First-call times must include compilation.
heyoka.llvm_state.set_diskcache_enabled(False)

LANES = heyoka.recommended_simd_size()


def heyoka_batch(
    equations: Equations, times: np.ndarray, tolerance: float, lanes: int = LANES
) -> Solver:
    """With the options that make it fastest. The number of draws must be a multiple of `lanes`."""
    y = [heyoka.expression(f"y{at}") for at in range(len(equations.initial))]
    coefficients = [heyoka.par[at] for at in range(len(equations.coefficients))]
    initial = np.repeat(equations.initial[:, None], lanes, axis=1)
    heyoka.llvm_state.clear_memcache()
    integrator = heyoka.taylor_adaptive_batch(
        list(zip(y, equations.rhs(y, coefficients), strict=True)),
        initial,
        tol=tolerance,
        fast_math=True,
        force_avx512=True,
    )
    state, parameters = integrator.state, integrator.pars
    grid = np.repeat(times[:, None], lanes, axis=1)

    def solve(count: int) -> np.ndarray:
        out = np.empty((count, len(times), len(state)))
        for first in range(0, count, lanes):
            integrator.set_time(0.0)
            state[:] = initial
            parameters[:] = equations.coefficients[:, first : first + lanes]
            if len(times) == 1:
                integrator.propagate_until(times[0])
                out[first : first + lanes, 0] = state.T
            else:
                out[first : first + lanes] = integrator.propagate_grid(grid)[-1].transpose(2, 0, 1)
        return out

    return solve


def tolerance_of_order(order: int) -> float:
    """heyoka's tolerance acts only through the order of its series, which is this one."""
    return math.exp(3 - 2 * order)
