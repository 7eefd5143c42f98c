import os
import subprocess
import sys

import diffrax
import jax.numpy as jnp
import pytest

import syndemic as sy
from support import DECAY
from syndemic._base.environment import with_tuning


def test_the_users_own_xla_flags_win():
    flags = with_tuning("--xla_cpu_prefer_vector_width=256")
    assert flags.count("prefer_vector_width") == 1
    assert "=256" in flags
    assert "small_while_loop" in flags


def test_importing_is_light_and_the_tuning_can_be_declined():
    script = (
        "import os, sys, syndemic; assert 'jax' not in sys.modules; "
        "import jax.numpy as jnp; print(jnp.zeros(1).dtype, repr(os.environ['XLA_FLAGS']))"
    )
    environment = {k: v for k, v in os.environ.items() if not k.startswith("JAX_ENABLE")}
    environment |= {"SYNDEMIC_XLA_FLAGS": "off", "XLA_FLAGS": ""}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert printed.split() == ["float64", "''"]


def test_the_users_own_diffrax_keeps_its_guards():
    sy.simulate(DECAY, [1, 2], backend="diffrax")
    term, unsorted = diffrax.ODETerm(lambda t, y, _: -y), diffrax.SaveAt(ts=jnp.array([1.0, 0.5]))
    with pytest.raises(Exception, match="must be increasing"):
        diffrax.diffeqsolve(term, diffrax.Euler(), 0.0, 1.0, 0.1, 1.0, saveat=unsorted)
