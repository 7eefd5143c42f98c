"""An SEIRS model with births and deaths. Change it into your own."""

from typing import Any

import syndemic as sy


# t is the time, x holds the compartments and p the parameters. For anything beyond arithmetic use
# jax.numpy, and write jnp.where(condition, a, b) in place of a Python `if`.
def flows(t: Any, x: Any, p: Any) -> dict[str, sy.Flow]:
    force = p.beta * x.I / x.total()
    # Flow(source, target, people per unit time). None is the outside.
    return {
        "birth": sy.Flow(None, "S", p.mu * x.total()),
        "infection": sy.Flow("S", "E", force * x.S, infects="flu"),
        "onset": sy.Flow("E", "I", p.sigma * x.E),
        "recovery": sy.Flow("I", "R", p.gamma * x.I),
        "waning": sy.Flow("R", "S", p.omega * x.R),
        **{f"death_{name}": sy.Flow(name, None, p.mu * x[name]) for name in x},
    }


model = sy.Model(
    flows,
    name="SEIRS",
    time_unit="day",
    # A value written as `lambda p: ...` follows the parameters through every analysis.
    initial={"S": lambda p: p.population - 10, "E": 0, "I": 10, "R": 0},
    # The value, the unit, and the meaning by which reports name it.
    parameters={
        "beta": sy.Parameter(0.5, "1/day", "transmission", bounds=(0, None)),
        "sigma": sy.Parameter(1 / 2, "1/day", "end of latency", bounds=(0, None)),
        "gamma": sy.Parameter(1 / 4, "1/day", "recovery", bounds=(0, None)),
        "omega": sy.Parameter(1 / 365, "1/day", "loss of immunity", bounds=(0, None)),
        "mu": sy.Parameter(1 / (75 * 365), "1/day", "birth and death", bounds=(0, None)),
        "population": 100_000,
    },
    # R0 needs the compartments that carry each pathogen.
    infected={"flu": ["E", "I"]},
    outputs={"prevalence": lambda t, x, p: x.I / x.total()},
)
