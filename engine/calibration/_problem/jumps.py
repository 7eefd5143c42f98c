"""Noticing a rate that jumps with the state, which automatic differentiation cannot see."""

import numpy as np

from ..._base.errors import listed
from ..._solvers.solver import Solver

_STEP = 1e-3
_AGREEMENT = 0.02


def jump_notes(solver: Solver, draw: np.ndarray) -> list[str]:
    """Hold the solver's slopes at `draw` to central differences, if the model has a switch."""
    system = solver.task.dynamics.system
    if not system.timeline.state_switches or not system.varied:
        return []
    steps = np.diag(_STEP * np.abs(draw))[: len(system.varied)]
    found, status = solver.sensitivities(np.vstack([draw, draw + steps, draw - steps]).T)
    found[status != 0] = np.nan
    above, below = np.split(found[1:, 0], 2)
    measured, predicted = (above - below) / 2, np.tensordot(steps, found[0, 1:], 1)
    # For each name and output, against its largest effect at any time.
    noise = 1e3 * solver.task.tolerances.rtol * np.abs(found[0, 0]).max(axis=0)
    allowed = _AGREEMENT * np.abs(measured).max(axis=1) + noise
    is_wrong = (np.abs(measured - predicted).max(axis=1) > allowed).any(axis=1)
    if not is_wrong.any():
        return []
    return [
        f"The derivatives by {listed(np.array(system.varied)[is_wrong])} disagree with finite "
        "differences, probably because a rate jumps where the state passes a level. The best fit "
        "may have been missed, and Laplace intervals are wrong. Replace jnp.where(x > level, a, b) "
        "by a steep curve, such as b + (a - b) * jax.nn.sigmoid((x - level) / width)."
    ]
