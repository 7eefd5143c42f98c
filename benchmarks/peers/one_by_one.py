"""Solvers that take one draw at a time, on one core: SciPy, and CVODES through CasADi."""

from typing import Any

import casadi
import numpy as np
from scipy.integrate import odeint

from .equations import Equations, Solver


def scipy_loop(equations: Equations, times: np.ndarray, tolerance: float) -> Solver:
    """`odeint` (LSODA), which has less overhead than `solve_ivp`."""
    namespace: dict[str, Any] = {}
    exec(equations.python_source(), namespace)
    grid = np.union1d(0.0, times)
    options = {"rtol": tolerance, "atol": tolerance, "tfirst": True, "mxstep": 100_000}

    def one(coefficients: list[float]) -> np.ndarray:
        states = odeint(namespace["rhs"], equations.initial, grid, (coefficients,), **options)
        return states[-len(times) :]

    return lambda count: np.array([one(c) for c in equations.coefficients.T[:count].tolist()])


def cvodes(equations: Equations, times: np.ndarray, tolerance: float) -> Solver:
    """BDF with an exact Jacobian; the loop over draws is CasADi's own."""
    y = casadi.SX.sym("y", len(equations.initial))
    c = casadi.SX.sym("c", len(equations.coefficients))
    rhs = casadi.vertcat(*equations.rhs(casadi.vertsplit(y), casadi.vertsplit(c)))
    options = {"reltol": tolerance, "abstol": tolerance}
    one = casadi.integrator(
        "one", "cvodes", {"x": y, "p": c, "ode": rhs}, 0.0, list(times), options
    )

    def solve(count: int) -> np.ndarray:
        states = one.map(count)(x0=equations.initial, p=equations.coefficients[:, :count])["xf"]
        return np.array(states).T.reshape(count, len(times), -1)

    return solve
