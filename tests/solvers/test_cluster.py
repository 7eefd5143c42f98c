import os
import runpy
import signal
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import syndemic as sy
from syndemic import calibration, sensitivity
from syndemic._base.cluster import client_for
from syndemic._base.parallel import map_tasks
from syndemic._base.seats import own_device
from syndemic._base.settings import Settings
from syndemic.experiments._cli import main

SCRIPT = """
import syndemic as sy
model = sy.Model(
    lambda t, x, p: {"loss": sy.Flow("A", "B", p.k * x.A)},
    {"A": lambda p: p.size, "B": 0},
    {"k": 0.5, "size": 100},
)
"""
RANGES = {"k": (0.1, 1), "size": (50, 150)}
DRAWS = sensitivity.design(RANGES, 300_000)


@pytest.fixture(scope="module")
def client():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAX_NUM_CPU_DEVICES", "2")
        with client_for(None, 2) as client:
            yield client


def test_each_worker_has_a_device_of_its_own(client):
    def task(_):
        time.sleep(0.02)
        return os.getpid(), own_device("all").id

    pairs = set(map_tasks(task, range(60), Settings(client=client, device="all")))
    assert sorted(device for _, device in pairs) == [0, 1]


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    """Defined in a script that the workers cannot import."""
    script = tmp_path_factory.mktemp("script") / "mine.py"
    script.write_text(SCRIPT)
    return runpy.run_path(str(script), run_name="__main__")["model"]


def test_the_work_is_done_by_other_processes_on_loopback(client):
    processes = set(map_tasks(lambda _: os.getpid(), range(40), Settings(client=client)))
    assert processes <= set(client.run(os.getpid).values())
    assert os.getpid() not in processes
    assert all(
        "//127.0.0.1:" in address for address in [client.scheduler.address, *client.nthreads()]
    )


def test_ensembles_and_sensitivity_equal_a_local_run(client, model, tmp_path):
    table = DRAWS.to_frame()[:70_000]
    for call in (
        lambda **where: sy.simulate(model, [1, 2], draws=table, **where),
        lambda **where: sy.summarize(model, [1, 2], draws=DRAWS, **where),
        lambda **where: sensitivity.sobol(model, RANGES, times=[1, 2], n=1024, **where),
        lambda **where: sensitivity.prcc(model, RANGES, times=[1, 2], outputs="B", **where),
    ):
        xr.testing.assert_identical(call(client=client), call())
    stored = sy.simulate(model, [1, 2], draws=table, store=tmp_path / "run", client=client)
    np.testing.assert_array_equal(stored["A"], sy.simulate(model, [1, 2], draws=table)["A"])


def test_paths_equal_those_of_a_local_run(client, model):
    request = {"draws": {"k": [0.2, 0.9]}, "replicates": 300}
    remote = sy.stochastic(model, [1, 2], client=client, **request)
    xr.testing.assert_identical(remote, sy.stochastic(model, [1, 2], **request))


def test_a_model_compiles_once_on_each_worker(client, model):
    def programs():
        from syndemic._solvers.diffrax.backend import _together

        return _together._cache_size()

    for size in (1, 2, 3):
        draws = {"k": np.linspace(0.1, 1, 70_000)}
        sy.simulate(
            model, 1, parameters={"size": size}, draws=draws, backend="diffrax", client=client
        )
    assert max(client.run(programs).values()) == 1


def test_fits_and_chains_equal_a_local_run(client, model):
    times = np.arange(1.0, 9)
    series = calibration.Series(
        "A", times, 100 * np.exp(-0.3 * times) + (-1) ** times, calibration.Normal(1.0)
    )
    problem = calibration.Problem(model, [series], priors={"k": (0.1, 1)})
    remote, local = calibration.fit(problem, client=client), calibration.fit(problem)
    assert remote.parameters == local.parameters
    assert local.parameters["k"] == pytest.approx(0.3, abs=0.01)
    chains = [calibration.sample(problem, chains=2, **where) for where in ({"client": client}, {})]
    np.testing.assert_array_equal(*(posterior.draws(50) for posterior in chains))


def test_a_killed_worker_changes_nothing(client, model, monkeypatch):
    victim = next(iter(client.run(os.getpid).values()))
    submit, submitted = client.submit, []

    def killing_midway(*arguments, **others):
        submitted.append(submit(*arguments, **others))
        if len(submitted) == 9:
            os.kill(victim, signal.SIGKILL)
        return submitted[-1]

    monkeypatch.setattr(client, "submit", killing_midway)
    remote = sy.simulate(model, [1, 2], draws=DRAWS, client=client)
    assert len(submitted) > 9
    xr.testing.assert_identical(remote, sy.simulate(model, [1, 2], draws=DRAWS))
    client.wait_for_workers(2)
    assert victim not in client.run(os.getpid).values()


def test_a_study_runs_on_a_scheduler_with_a_store(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(SCRIPT)
    Path("s.toml").write_text(
        'model = "mine.py"\ntimes = [1, 2]\n[ranges]\nk = [0.1, 1]\nsize = [50, 150]\n'
        "[simulate]\n[sobol]\nn = 1024\n"
    )
    assert main(["run", "s.toml", "-o", "here"]) == 0
    flags = ["--scheduler", client.scheduler.address, "--store", "progress"]
    assert main(["run", "s.toml", "-o", "there", *flags]) == 0
    for table in ("bands", "sobol"):
        assert (
            Path(f"here/tables/{table}.csv").read_text()
            == Path(f"there/tables/{table}.csv").read_text()
        )
    assert sy.load("progress/simulate.zarr").sizes["draw"] == 1024
