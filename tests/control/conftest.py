"""Problems that the tests share, so that each is compiled once."""

import functools

import numpy as np
import pytest

import syndemic as sy
from syndemic import control


def outbreak_flows(t, x, p):
    return {
        "infection": sy.Flow("S", "I", p.beta * (1 - p.u) * x.S * x.I / 1000, infects="flu"),
        "recovery": sy.Flow("I", "R", p.gamma * x.I),
        "dose": sy.Flow("S", "R", p.v * x.S),
        "deaths": sy.Flow("I", None, 0.005 * x.I),
    }


OUTBREAK = sy.Model(
    outbreak_flows,
    initial={"S": 995, "I": 5, "R": 0},
    parameters={"beta": 0.5, "gamma": 0.2, "u": sy.Parameter(0, bounds=(0, None)), "v": 0},
    infected={"flu": ["I"]},
    name="outbreak",
    time_unit="day",
)

# y' = u + k y, on which the textbook problems are posed.
LINE = sy.Model.from_rhs(
    lambda t, y, p: p.u + p.k * y, {"y": 1}, {"u": 0, "k": 0}, signed=True, start=3
)


@pytest.fixture(scope="session")
def outbreak():
    """The arguments of a problem of distancing (u) and vaccination (v)."""
    return {
        "model": OUTBREAK,
        "horizon": 100,
        "controls": {"u": (0, 0.8), "v": (0, 0.03)},
        "cost": {"I": 1, "u": 0, "incidence_dose": 0},
        "spending": {"u^2": 100, "v^2": 1e4},
        "intervals": 20,
    }


@pytest.fixture(scope="session")
def plan(outbreak):
    return control.optimize(**outbreak)


@pytest.fixture(scope="session")
def strategies(outbreak):
    return control.compare(**outbreak)


@pytest.fixture(scope="session")
def curve(outbreak):
    return control.trade_off(weights=[10, 0.3, 1, 3], **outbreak)


@pytest.fixture(scope="session")
def draws():
    random = np.random.default_rng(1)
    return {"beta": random.uniform(0.3, 0.7, 56), "gamma": random.uniform(0.17, 0.23, 56)}


@pytest.fixture(scope="session")
def robust(outbreak, draws):
    return control.optimize(**outbreak, draws=draws)


@pytest.fixture(scope="session")
def line():
    """`line(a, b, c, d, ...)` minimises the integral of a y^2 + b u^2 + c y + d u."""

    def solve(a=0.0, b=0.0, c=0.0, d=0.0, *, end=0.0, call=control.optimize, **others):
        return call(
            LINE,
            cost=lambda t, x, p: a * x.y**2 + b * p.u**2 + c * x.y + d * p.u,
            terminal_cost={"y^2": end},
            **{"horizon": 1, "controls": {"u": (-2, 2)}} | others,
        )

    return solve


@pytest.fixture(scope="session")
def by_scipy():
    """The outbreak under a plan's levels by DOP853: S, I, R, cost, spending, cases, deaths."""
    from scipy.integrate import solve_ivp

    def rhs(t, y, u, v, beta, gamma):
        S, I = y[:2]
        new = beta * (1 - u) * S * I / 1000
        spending = 100 * u**2 + 1e4 * v**2
        change = [-new - v * S, new - (gamma + 0.005) * I, gamma * I + v * S]
        return [*change, I + spending, spending, new, 0.005 * I]

    def solve(u, v, beta=0.5, gamma=0.2):
        y, path = [995, 5, 0, 0, 0, 0, 0], []
        span = functools.partial(np.linspace, 0, 100 / len(u))
        for levels in zip(np.asarray(u), np.asarray(v), strict=True):
            arguments = {"args": (*levels, beta, gamma), "rtol": 1e-11, "atol": 1e-11}
            path.append(solve_ivp(rhs, span(2), y, "DOP853", span(101), **arguments).y)
            y = path[-1][:, -1]
        return np.concatenate(path, axis=1)

    return solve
