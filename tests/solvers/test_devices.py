"""A list of CPU devices is batched as GPUs are, and stands in for them here."""

import json
import os
import subprocess
import sys

import analyses
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import syndemic as sy
from support import AGE_SEIR, DECAY, HASTY_XLA, ROOT
from syndemic._base.settings import Settings
from syndemic._solvers.diffrax import wide
from syndemic._solvers.fused.backend import FusedBackend
from syndemic.experiments._cli import _check, main

STAND_IN = jax.devices("cpu")[:1]

# The widest batch: a power of two that holds all that is solved at once. The others are narrow.
WIDTHS = {
    **dict.fromkeys(["simulate", "r0", "endemic", "prcc"], 8192),
    **dict.fromkeys(["store", "summarize", "sobol"], 65_536),
    **{"efast": 1024, "dgsm": 512, "fit": 512, "smc": 4096, "predict": 1024},
    "stochastic": 1024,
    # 300 draws at each of 101 times.
    "optimize": 32_768,
}


@pytest.fixture(scope="module")
def watched():
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"}
    environment |= {"PYTHONPATH": str(ROOT / "tests"), "XLA_FLAGS": HASTY_XLA}
    script = ROOT / "tests" / "solvers" / "watch_devices.py"
    return json.loads(subprocess.check_output([sys.executable, script], env=environment))


@pytest.mark.parametrize("name", analyses.EVERY)
def test_by_default_nothing_runs_on_the_default_device_of_jax(watched, name):
    found = watched["default"][name]
    assert set(found["used"]) <= {0}
    assert (found["device"], found["reason"]) == ("cpu", "")


@pytest.mark.parametrize("name", analyses.EVERY)
def test_wide_work_goes_where_it_is_asked_to_and_narrow_work_says_why_not(watched, name):
    found = watched["second"][name]
    assert 2 not in found["used"]
    if name in WIDTHS:
        assert (found["device"], max(found["widths"])) == ("cpu:1", WIDTHS[name])
        assert min(found["widths"]) >= 256
    else:
        assert (found["device"], 1 in found["used"], bool(found["reason"])) == ("cpu", False, True)


def test_a_named_cpu_does_all_the_work_and_keeps_the_kernel(watched):
    assert (watched["named"]["used"], watched["named"]["backend"]) == ([1], "fused")


def test_two_devices_share_the_draws(watched):
    assert watched["two"]["used"] == [0, 1]
    assert watched["two"]["widths"] == [8192, 16_384]


def test_the_wide_programs_lower_for_cuda_and_never_call_the_host(watched):
    programs = watched["calls_the_host"]
    wanted = {"trajectories", "sensitivities", "forward", "backward", "at_one_time", "_settle"}
    assert wanted <= programs.keys()
    assert not any(programs.values())


def test_stiff_and_slow_draws_are_finished_on_the_cpu(monkeypatch):
    finished, solve = [], FusedBackend.trajectories

    def spy(self, task, varied, out):
        finished.append(varied[0].tolist())
        return solve(self, task, varied, out)

    monkeypatch.setattr(FusedBackend, "trajectories", spy)
    # 300 takes a few thousand steps, and is within the limit. The last draw is copied as padding.
    beta = np.append(np.linspace(1.5, 3, 298), [300, 1e5])
    run = sy.simulate(analyses.sis(), draws={"beta": beta}, device=STAND_IN, **analyses.ASK)
    np.testing.assert_allclose(run["I"], analyses.exact(beta), 1e-4)
    assert finished[0] == [300, 1e5]


def test_a_stratified_model_with_a_history_in_float32(monkeypatch):
    texts, program = [], wide.trajectories

    def spy(*arguments):
        texts.append(program.trace(*arguments).lower(lowering_platforms=("cuda",)).as_text())
        return program(*arguments)

    monkeypatch.setattr(wide, "trajectories", spy)
    model = AGE_SEIR.replace(
        parameters={"gamma": sy.Steps([5], [0.4])},
        pulses={"campaign": sy.Pulse("S", "R", share=0.25, at=8)},
    )
    ask = {"draws": {"beta": np.linspace(0.02, 0.05, 256)}, "outputs": ["I", "incidence_onset"]}
    single = sy.simulate(model, [7, 20], device=STAND_IN, precision="float32", **ask)
    np.testing.assert_allclose(
        single.to_dataarray(), sy.simulate(model, [7, 20], **ask).to_dataarray(), 2e-3
    )
    products = [line for line in texts[0].splitlines() if "dot_general" in line]
    assert products
    assert all("HIGHEST, HIGHEST" in line for line in products)
    assert "callback" not in texts[0]


def test_wide_blocks_fit_their_device():
    settings = Settings(device=STAND_IN)
    assert settings.wide_block(bytes_per_draw=1000, draws=3000) == 4096
    assert settings.wide_block(bytes_per_draw=10**6, draws=3000) == 512


@pytest.mark.parametrize("device", ["cpu", "gpu"])
def test_a_plugin_that_fails_is_quoted(device, monkeypatch):
    def broken(backend):
        raise RuntimeError("Unable to initialize backend 'cuda': cuDNN is too old.")

    monkeypatch.setattr(jax, "local_devices", broken)
    with pytest.raises(sy.InputError, match="cuDNN is too old"):
        sy.simulate(DECAY, 1, device=device)


@pytest.mark.parametrize(
    "choose",
    [
        lambda t: jnp.select([t < 1, t < 2], [1.0, 2.0], 0.0),
        lambda t: jnp.piecewise(t, [t < 1, (t >= 1) & (t < 2)], [1.0, lambda t: 2 + 0 * t, 0.0]),
    ],
)
def test_choices_among_several_keep_the_kernel(choose):
    model = DECAY.replace(flows=lambda t, x, p: {"loss": sy.Flow("A", "B", choose(t) * x.A)})
    assert sy.simulate(model, 5, backend="fused")["A"].item() == pytest.approx(100 / np.e**3, 1e-5)


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="a GPU is present")
def test_an_absent_gpu_is_an_error(tmp_path, capsys):
    with pytest.raises(sy.InputError, match=r"pip install.*\[cuda13\]"):
        sy.simulate(DECAY, 1, device="gpu")
    assert main(["run", "demo", "-o", str(tmp_path / "out"), "--device", "gpu"]) == 2
    assert "[cuda13]" in capsys.readouterr().err
    for command in ("r0", "analyze", "reproduce", "simulate --until 1"):
        assert main([*command.split(), "silva2015", "--device", "gpu"]) == 2
        assert "[cuda13]" in capsys.readouterr().err


def test_float32_is_used_on_request_with_tolerances_to_suit():
    k = np.linspace(0.1, 1, 50)
    run = sy.simulate(DECAY, 2, draws={"k": k}, precision="float32")
    np.testing.assert_allclose(run["A"][:, 0], 100 * np.exp(-2 * k), rtol=1e-4)
    np.testing.assert_array_equal(run["A"], run["A"].astype(np.float32))
    assert (run.attrs["rtol"], run.attrs["backend"]) == (1e-4, "diffrax")
    with pytest.raises(sy.InputError, match="float32 cannot meet"):
        sy.simulate(DECAY, 2, precision="float32", rtol=1e-9)
    with pytest.raises(sy.InputError, match="float64 on the CPU"):
        sy.simulate(DECAY, 2, precision="float32", backend="fused")


def test_info_checks_each_back_end_and_fails_on_a_wrong_one(capsys, monkeypatch):
    assert main(["info", "--check"]) == 0
    printed = capsys.readouterr().out
    assert f"jax {jax.__version__}" in printed
    assert printed.count("cpu, fused") == printed.count("cpu, diffrax") == 4

    wrong = _check.Problem("wrong", lambda n, **_: (1.001, 1.0))
    monkeypatch.setattr(_check, "_problems", lambda: [wrong])
    assert main(["info", "--check"]) == 1
    assert "WRONG" in capsys.readouterr().out
