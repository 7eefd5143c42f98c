import os
import subprocess
import sys
import zlib

import diffrax
import equinox
import jax.numpy as jnp
import numpy as np
import pytest

import syndemic as sy
from support import DECAY, ROOT
from syndemic._base import compilation, environment
from syndemic._base.environment import with_tuning
from syndemic._base.extras import require
from syndemic._solvers.fused.compiler import older
from syndemic.sensitivity._points import SobolPoints


def test_the_users_own_xla_flags_win():
    chosen = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=7"
    assert with_tuning(chosen) == chosen
    merged = with_tuning("--xla_dump_to=x --xla_backend_extra_options=a=1")
    assert merged.startswith("--xla_dump_to=x --xla_backend_extra_options=xla_cpu_small")
    assert merged.endswith(",a=1")


def test_the_tuning_leaves_elementary_functions_right():
    script = (
        "import syndemic, jax.numpy as jnp, numpy as np; x = np.linspace(0.05, 0.95, 256)\n"
        "for f in 'arctan arcsin exp log1p sin tan tanh'.split():\n"
        "    np.testing.assert_allclose(getattr(jnp, f)(x), getattr(np, f)(x), 1e-13, err_msg=f)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_importing_leaves_the_environment_and_the_importer_as_they_were(tmp_path):
    script = (
        "import os, sys; before, finders = dict(os.environ), list(sys.meta_path)\n"
        "import syndemic, jax.numpy as jnp; assert jnp.zeros(1).dtype == 'float64'\n"
        "assert not [f for f in sys.meta_path if 'syndemic.' in type(f).__module__]\n"
        "assert all(os.environ[k] == v for k, v in before.items())\n"
        "assert not [k for k in os.environ.keys() - before.keys() if k.startswith('JAX')]"
    )
    (tmp_path / "flags").write_text("--xla_force_host_platform_device_count=1")
    environment = os.environ | {"JAX_ENABLE_X64": "0", "XLA_FLAGS": str(tmp_path / "flags")}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)


def test_the_cache_is_pruned(tmp_path, monkeypatch):
    for age in range(3):
        (tmp_path / f"{age}-cache").write_bytes(entry := zlib.compress(b"program"))
        os.utime(tmp_path / f"{age}-cache", (100 - age, 100 - age))
    (tmp_path / "checked").touch()
    (tmp_path / "new-cache").write_bytes(entry)
    monkeypatch.setattr(environment, "_MOST_CACHED_BYTES", 2 * len(entry))
    environment.tidy_cache(tmp_path)
    assert {path.name for path in tmp_path.glob("*-cache")} == {"new-cache", "0-cache"}


def test_an_extra_that_is_broken_is_not_called_absent(tmp_path, monkeypatch):
    (tmp_path / "outdated.py").write_text("from jax import what_is_gone")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(sy.InputError, match=r"what_is_gone.*--upgrade outdated"):
        require("outdated", "bayes")


def test_sobol_points_do_without_the_private_fields_of_scipy(monkeypatch):
    usual = SobolPoints(3, seed=1)
    expected = usual(0, 1100)
    monkeypatch.setattr(SobolPoints, "_by_jumping", lambda self, *_: self.gone)
    public = SobolPoints(3, seed=1)
    assert (usual._jumps, public._jumps) == (True, False)
    np.testing.assert_array_equal(np.hstack([public(0, 1000), public(1000, 1100)]), expected)


def test_solving_does_without_the_private_function_of_equinox(monkeypatch):
    monkeypatch.setattr(compilation, "_GUARD", "renamed")
    run = sy.simulate(DECAY, [1, 2, 3, 4, 5, 6, 7], outputs="A", backend="diffrax")
    np.testing.assert_allclose(run["A"], 100 * np.exp(-run["time"] / 2), 1e-5)


def test_an_llvmlite_that_cannot_build_the_kernel_is_named(monkeypatch):
    monkeypatch.setattr(older, "IS_OLDER", True)
    monkeypatch.setattr(older, "in_older_syntax", lambda *_: "what it cannot parse")
    monkeypatch.setenv("SYNDEMIC_CACHE", "off")
    model = DECAY.replace(flows=lambda t, x, p: {"loss": sy.Flow("A", "B", 0.625 * x.A)})
    with pytest.warns(sy.SyndemicWarning, match="pip install --upgrade llvmlite"):
        run = sy.simulate(model, 1)
    assert run.attrs["backend"] == "diffrax"
    assert run["A"].item() == pytest.approx(100 * np.exp(-0.625), 1e-5)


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
    assert equinox._errors.branched_error_if.__module__.startswith("equinox")
    term, unsorted = diffrax.ODETerm(lambda t, y, _: -y), diffrax.SaveAt(ts=jnp.array([1.0, 0.5]))
    with pytest.raises(Exception, match="must be increasing"):
        diffrax.diffeqsolve(term, diffrax.Euler(), 0.0, 1.0, 0.1, 1.0, saveat=unsorted)
