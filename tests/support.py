"""Small models with known answers, and the reference values of the five built-in ones."""

import json
import os
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import syndemic as sy

ROOT = Path(__file__).parent.parent

# Only where the flags are known, since XLA aborts on others.
HASTY_XLA = ""
if jax.__version__.startswith("0.10.") and not os.environ.get("SYNDEMIC_TEST_OPTIMISED"):
    HASTY_XLA = "--xla_backend_optimization_level=0 --xla_cpu_use_fusion_emitters=false"


def reference(name):
    """Values from an independent implementation: closed forms, and DOP853 at 1e-12."""
    return json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_text())


def outside_data(relative):
    """A file of other people's data, kept beside the checkout; skips the test if it is absent."""
    path = ROOT.parent / "shared" / "data" / relative
    if not path.exists():
        pytest.skip(f"{relative} is not available")
    return path


def sir_flows(t, x, p):
    force = p.beta * x.I / (x.S + x.I + x.R)
    return {
        "infection": sy.Flow("S", "I", force * x.S, infects="flu"),
        "recovery": sy.Flow("I", "R", p.gamma * x.I),
    }


SIR = sy.Model(
    sir_flows,
    initial={"S": 762, "I": 1, "R": 0},
    parameters={"beta": 1.7, "gamma": 0.45},
    infected={"flu": ["I"]},
    outputs={"prevalence": lambda t, x, p: x.I / (x.S + x.I + x.R)},
)

DECAY = sy.Model(
    lambda t, x, p: {"loss": sy.Flow("A", "B", p.k * x.A)},
    initial={"A": 100, "B": 0},
    parameters={"k": sy.Parameter(0.5, bounds=(0, None))},
)

# y' = k y^2 from 1, which is infinite at t = 1 / k.
BLOW_UP = sy.Model(
    lambda t, x, p: {"growth": sy.Flow(None, "y", p.k * x.y**2)},
    initial={"y": 1},
    parameters={"k": 0.1},
)

AGES = ["0-19", "20-64", "65+"]
CONTACTS = np.array([[9.0, 4.0, 0.5], [2.0, 7.0, 1.0], [0.8, 3.0, 2.5]])
PEOPLE = np.array([2000.0, 5000.0, 1500.0])


def age_flows(t, x, p):
    force = p.beta * p.susceptibility * (p.contacts @ (x.I / (x.S + x.E + x.I + x.R)))
    return {
        "infection": sy.Flow("S", "E", force * x.S, infects="flu"),
        "onset": sy.Flow("E", "I", p.sigma * x.E),
        "recovery": sy.Flow("I", "R", p.gamma * x.I),
    }


AGE_SEIR = sy.Model(
    age_flows,
    axes={"age": AGES},
    initial={
        "S": lambda p: PEOPLE - p.seed,
        "E": sy.Compartment(0, axes="age"),
        "I": lambda p: p.seed * jnp.ones(3),
        "R": np.zeros(3),
    },
    parameters={
        "beta": 0.05,
        "sigma": 0.5,
        "gamma": 0.25,
        "seed": 2,
        "susceptibility": [0.8, 1.0, 1.3],
        "contacts": CONTACTS,
    },
    infected={"flu": ["E", "I"]},
    outputs={"prevalence": lambda t, x, p: jnp.sum(x.I) / x.total()},
)
