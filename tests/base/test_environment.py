import os
import subprocess
import sys

import diffrax
import jax.numpy as jnp
import numpy as np
import pytest

import syndemic as sy
from support import DECAY, ROOT
from syndemic._base.environment import with_tuning


def test_the_users_own_xla_flags_win():
    chosen = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=7"
    assert with_tuning(chosen) == chosen
    merged = with_tuning("--xla_dump_to=x --xla_backend_extra_options=a=1")
    assert merged.startswith("--xla_dump_to=x --xla_backend_extra_options=xla_cpu_small")
    assert merged.endswith(",a=1")


@pytest.mark.parametrize("name", ["arctan", "arcsin", "exp", "log1p", "sin", "tan", "tanh"])
def test_the_tuning_leaves_elementary_functions_right(name):
    points = np.linspace(0.05, 0.95, 256)
    np.testing.assert_allclose(getattr(jnp, name)(points), getattr(np, name)(points), rtol=1e-13)


def test_importing_is_light_and_the_tuning_can_be_declined():
    script = (
        "import os, sys, syndemic; assert 'jax' not in sys.modules; "
        "import jax.numpy as jnp; print(jnp.zeros(1).dtype, repr(os.environ['XLA_FLAGS']))"
    )
    environment = {k: v for k, v in os.environ.items() if not k.startswith("JAX_ENABLE")}
    environment |= {"SYNDEMIC_XLA_FLAGS": "off", "XLA_FLAGS": ""}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert printed.split() == ["float64", "''"]


def test_a_second_process_reuses_the_compiled_solver(tmp_path):
    script = (
        "import syndemic as sy, jax; from support import DECAY\n"
        "jax.monitoring.register_event_listener(lambda name, **_: print(name))\n"
        "sy.simulate(DECAY, [1, 2], backend='diffrax')"
    )
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("JAX_", "SYNDEMIC_"))}
    environment["SYNDEMIC_CACHE_DIR"] = str(tmp_path)
    run = {"args": [sys.executable, "-c", script], "env": environment, "cwd": ROOT / "tests"}
    assert b"cache_hits" not in subprocess.check_output(**run)
    assert list(tmp_path.rglob("jit__alone-*"))
    assert b"cache_hits" in subprocess.check_output(**run)


def test_the_users_own_diffrax_keeps_its_guards():
    sy.simulate(DECAY, [1, 2], backend="diffrax")
    term, unsorted = diffrax.ODETerm(lambda t, y, _: -y), diffrax.SaveAt(ts=jnp.array([1.0, 0.5]))
    with pytest.raises(Exception, match="must be increasing"):
        diffrax.diffeqsolve(term, diffrax.Euler(), 0.0, 1.0, 0.1, 1.0, saveat=unsorted)
