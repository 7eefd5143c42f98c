"""Models with equilibria in closed form. Tests share them, and so their compiled code."""

import numpy as np

import syndemic as sy


def measles_flows(t, x, p):
    return {
        "birth": sy.Flow(None, "S", p.mu * p.size),
        "infection": sy.Flow("S", "I", p.beta * x.S * x.I / x.total(), infects="measles"),
        "recovery": sy.Flow("I", "R", p.gamma * x.I),
        **{f"death_{name}": sy.Flow(name, None, p.mu * x[name]) for name in x},
    }


# After its first epidemic, prevalence sinks by dozens of powers of ten before it returns.
MEASLES = sy.Model(
    measles_flows,
    initial={"S": 1e6, "I": 1, "R": 0},
    parameters={"beta": 120.0, "gamma": 12.0, "mu": 0.02, "size": 1e6},
    infected={"measles": ["I"]},
    outputs={"prevalence": lambda t, x, p: x.I / x.total()},
)


def measles_prevalence(beta):
    return 0.02 * (1 / 12.02 - 1 / np.maximum(beta, 12.02))


def rival_flows(t, x, p):
    N = x.total()
    return {
        "infection_a": sy.Flow("S", "A", p.beta_a * x.S * x.A / N, infects="a"),
        "infection_b": sy.Flow("S", "B", p.beta_b * x.S * x.B / N, infects="b"),
        "takeover": sy.Flow("A", "B", p.takeover * p.beta_b * x.A * x.B / N, infects="b"),
        "recovery_a": sy.Flow("A", "S", x.A),
        "recovery_b": sy.Flow("B", "S", x.B),
    }


# Two strains in a closed population; b also takes hosts from a.
RIVALS = sy.Model(
    rival_flows,
    name="rivals",
    initial={"S": lambda p: 1000 - p.initial_A - p.initial_B, "A": 10, "B": 5},
    parameters={"beta_a": 4.0, "beta_b": 1.5, "takeover": sy.Parameter(0.8, bounds=(0, None))},
    infected={"a": ["A"], "b": ["B"]},
)


def rival_invasion(beta_a, beta_b, takeover=0.8):
    a = beta_a / beta_b / (1 + takeover * (beta_b - 1))
    b = beta_b * (1 / beta_a + takeover * (1 - 1 / beta_a))
    return np.where(beta_b > 1, a, np.nan), np.where(beta_a > 1, b, np.nan)


def rings(t, y, p):
    """The normal form r' = r (mu + 2 r^2 - r^4): for -1 < mu < 0, a cycle round a stable point."""
    square = y[0] ** 2 + y[1] ** 2
    growth = p.mu + 2 * square - square**2
    return [growth * y[0] - 3 * y[1], growth * y[1] + 3 * y[0]]


RINGS = sy.Model.from_rhs(rings, {"u": 0.1, "v": 0}, {"mu": -0.5}, signed=True)
