import contextlib
import signal
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import syndemic as sy
from support import AGE_SEIR, BLOW_UP, DECAY, ROOT
from syndemic import sensitivity
from syndemic._ensemble.evaluator import Evaluator
from syndemic._results import blocks

DRAWS = sensitivity.design({"k": (0, 1)}, 150_000)
BLOCK = 32_768


def decay(store, model=DECAY, times=(1, 2), **others):
    return sy.simulate(model, times, **{"draws": DRAWS, "store": store, **others})


@contextlib.contextmanager
def counting_draws(monkeypatch):
    counts, solve = [], Evaluator.__call__

    def counted(self, varied, into=None):
        counts.append(varied.shape[1])
        return solve(self, varied, into)

    with monkeypatch.context() as patch:
        patch.setattr(Evaluator, "__call__", counted)
        yield counts


def assert_unfinished(store):
    with pytest.raises(sy.InputError, match="unfinished"):
        sy.load(store)
    with pytest.raises(FileNotFoundError):
        xr.open_zarr(store)


def test_a_store_holds_what_memory_would(tmp_path):
    model = AGE_SEIR.replace(axes={"age": ["<20", "20/64", "≥65"]})
    ask = {"draws": {"susceptibility[20/64]": [1, 2, 3]}, "outputs": ["I", "I[20/64]", "R0"]}
    stored = sy.simulate(model, [10, 20], store=tmp_path / "run.zarr", **ask)
    assert stored["I"].chunks
    xr.testing.assert_identical(stored, sy.simulate(model, [10, 20], **ask).drop_vars("draw"))
    xr.testing.assert_identical(sy.load(tmp_path / "run.zarr"), stored)
    np.testing.assert_array_equal(xr.open_zarr(tmp_path / "run.zarr")["I"], stored["I"])


def test_failures_are_kept_and_reported_again(tmp_path):
    for _ in range(2):
        with pytest.warns(sy.SyndemicWarning, match="1 of 2 draws failed"):
            run = sy.simulate(BLOW_UP, [1, 2], draws={"k": [0.1, -1]}, store=tmp_path / "run")
    assert run["status"].values.tolist() == [0, sy.Status.NEGATIVE_FLOW]


@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_an_interrupted_store_does_only_the_missing_blocks(tmp_path, monkeypatch, error):
    store, write = tmp_path / "run.zarr", blocks.write_json

    def failing(path, content):
        if path.name == f"{2 * BLOCK}.json":
            (store / "A" / "2.0").write_bytes(b"cut short")
            raise error
        write(path, content)

    with monkeypatch.context() as patch:
        patch.setattr(blocks, "write_json", failing)
        with pytest.raises(type(error)):
            decay(store)
    assert_unfinished(store)
    with counting_draws(monkeypatch) as counts:
        resumed = decay(store)
    assert sum(counts) == len(DRAWS) - 2 * BLOCK
    xr.testing.assert_identical(resumed, decay(None).drop_vars("draw"))


KILLED = """
import os, signal, sys
from support import DECAY
from syndemic import sensitivity
from syndemic._ensemble.evaluator import Evaluator
from syndemic._results import checkpoint
import syndemic as sy

checkpoint._SAVE_EVERY_SECONDS = 0
solve, solved = Evaluator.__call__, []

def until_killed(self, varied, into=None):
    solved.append(varied.shape[1])
    if sum(solved) > 90_000:
        os.kill(os.getpid(), signal.SIGKILL)
    return solve(self, varied, into)

Evaluator.__call__ = until_killed
DRAWS, store = sensitivity.design({"k": (0, 1)}, 150_000), sys.argv[1]
"""
CALLS = {
    "simulate": "sy.simulate(DECAY, [1, 2], draws=DRAWS, store=store, threads=1)",
    "summarize": "sy.summarize(DECAY, [1, 2], draws=DRAWS, store=store, threads=1)",
    "sobol": "sensitivity.sobol(DECAY, {'k': (0, 1), 'initial_A': (1, 2)}, times=[1, 2], "
    "n=2**15, store=store, threads=1)",
}


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.parametrize("analysis", CALLS)
def test_a_killed_run_resumes_to_the_unbroken_result(analysis, tmp_path, monkeypatch):
    script = [sys.executable, "-c", KILLED + CALLS[analysis], tmp_path / "store"]
    assert subprocess.run(script, cwd=ROOT / "tests").returncode == -signal.SIGKILL
    if analysis == "simulate":
        assert_unfinished(tmp_path / "store")
    with counting_draws(monkeypatch) as counts:
        resumed = eval(CALLS[analysis], globals(), {"store": tmp_path / "store"})
    assert 40_000 < sum(counts) < 90_000
    unbroken = eval(CALLS[analysis], globals(), {"store": None})
    xr.testing.assert_identical(resumed, unbroken.drop_vars("draw", errors="ignore"))


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    store = tmp_path_factory.mktemp("finished") / "run.zarr"
    decay(store)
    return store


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"parameters": {"initial_A": 5}}, "parameter initial_A was 100.0 and is now 5.0"),
        ({"draws": sensitivity.design({"k": (0, 1)}, 150_000, seed=1)}, "draws seed was 0"),
        ({"draws": sensitivity.design({"k": (0, 2)}, 150_000)}, "draws ranges k"),
        ({"draws": {"k": DRAWS["k"]}}, "draws method"),
        ({"rtol": 1e-8}, "rtol was 1e-06 and is now 1e-08"),
        ({"times": [1, 3]}, "times was"),
        ({"outputs": ["A"]}, "outputs was"),
        (
            {
                "model": DECAY.replace(
                    flows=lambda t, x, p: {"loss": sy.Flow("A", "B", p.k * x.A * (1 + 1e-12))}
                )
            },
            "the model's equations differ",
        ),
    ],
)
def test_another_run_is_refused_by_name(finished, change, message):
    with pytest.raises(sy.InputError, match=message):
        decay(finished, **change)


def test_the_same_model_declared_again_is_accepted(finished, monkeypatch):
    again = DECAY.replace(flows=lambda t, x, p: {"loss": sy.Flow("A", "B", p.k * x.A)})
    with counting_draws(monkeypatch) as counts:
        assert decay(finished, again, threads=1).sizes["draw"] == len(DRAWS)
    assert not counts


def test_a_second_writer_is_refused(tmp_path, monkeypatch):
    def intruding(*_):
        monkeypatch.undo()
        decay(tmp_path / "run")

    monkeypatch.setattr(blocks.BlockStore, "write", intruding)
    with pytest.raises(sy.InputError, match="Another run is writing"):
        decay(tmp_path / "run")


def test_a_folder_of_other_files_is_left_alone(tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    with pytest.raises(sy.InputError, match="not a syndemic store"):
        decay(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]
