import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import syndemic as sy
from support import DECAY, ROOT
from syndemic._base.settings import Settings
from syndemic._ensemble.evaluator import Evaluator
from syndemic._model.rules import Inputs
from syndemic._solvers.algorithms import Algorithm, over_block
from syndemic._solvers.diffrax.backend import separately
from syndemic._steady.reproduction.stage import at_one_time
from syndemic.experiments._cli import main

TWO_DEVICES = """
import jax, numpy as np, syndemic as sy, xarray as xr
from support import SIR
from syndemic._ensemble import evaluator
from syndemic._solvers.diffrax import backend as diffrax_backend

evaluator._WIDE_CHUNK = 256
run, used = diffrax_backend.separately, set()

def watched(*arguments):
    solution = run(*arguments)
    used.update(solution.values.devices())
    return solution

diffrax_backend.separately = watched
ask = {"draws": {"beta": np.linspace(0.5, 3, 2000)}, "outputs": ["S", "R0"]}
ask |= {"rtol": 1e-9, "atol": 1e-9}
both = sy.simulate(SIR, [5, 50], device="all", **ask)
assert len(used) == 2, used
xr.testing.assert_equal(both, sy.simulate(SIR, [5, 50], device=jax.devices()[:1], **ask))
xr.testing.assert_allclose(both, sy.simulate(SIR, [5, 50], **ask), rtol=1e-7)
"""


def test_the_gpu_strategy_gives_the_same_results_on_two_devices_as_on_one():
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"}
    subprocess.run(
        [sys.executable, "-c", TWO_DEVICES], cwd=ROOT / "tests", env=environment, check=True
    )


def test_the_ensemble_and_r0_programs_lower_for_cuda_and_never_call_the_host():
    """The gradient programs have the same test, beside those of calibration and control."""
    model, outputs = sy.models.get("silva2015"), ["incidence_TB", "R0"]
    ramp = {"tau2": sy.Ramp([1, 2], [2])}
    evaluator = Evaluator(model, outputs, [1, 5], ramp, ["beta1"], Settings(backend="diffrax"))
    trajectories, reproduction = evaluator.stages
    task, inputs = trajectories.solver.task, Inputs(np.ones((1, 256)), evaluator.binding.fixed)
    r0 = Algorithm(at_one_time, (evaluator.binding.system, reproduction.outputs), 256)
    for program, arguments in (
        (separately, (task, inputs.varied)),
        (over_block, (r0, inputs.fixed, (), inputs.varied, np.zeros(256))),
    ):
        module = jax.export.export(program, platforms=["cuda"])(*arguments).mlir_module()
        assert "stablehlo.while" in module
        assert "callback" not in module


def test_wide_blocks_fit_their_device():
    settings = Settings(device=jax.devices("cpu")[:1])
    assert settings.wide_block(bytes_per_draw=1000, draws=3000) == 4096
    assert settings.wide_block(bytes_per_draw=10**6, draws=3000) == 64


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="a GPU is present")
def test_an_absent_gpu_is_an_error(tmp_path, capsys):
    with pytest.raises(sy.InputError, match=r"pip install.*\[cuda\]"):
        sy.simulate(DECAY, 1, device="gpu")
    assert main(["run", "demo", "-o", str(tmp_path / "out"), "--device", "gpu"]) == 2
    assert "[cuda]" in capsys.readouterr().err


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


def test_info(capsys):
    assert main(["info"]) == 0
    printed = capsys.readouterr().out
    assert f"jax {jax.__version__}" in printed
    assert "fused" in printed
