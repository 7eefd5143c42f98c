"""What has been released keeps working. The files beside this one are never written again."""

import runpy
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest
import xarray as xr

import syndemic as sy
from support import DECAY
from syndemic import calibration, control, sensitivity

HERE = Path(__file__).parent


def test_the_public_surface_is_as_recorded():
    surface = runpy.run_path(str(HERE / "surface.py"))["surface"]()
    assert surface == (HERE / "surface.txt").read_text("utf-8").splitlines()


@pytest.fixture(scope="module")
def saved():
    return sy.load(HERE / "format-1" / "results.nc")


def test_datasets_of_format_1_open_whole(saved):
    np.testing.assert_allclose(
        saved["simulation"]["A"], 100 * np.exp([[-0.5, -1], [-1, -2]]), rtol=1e-5
    )
    assert saved["r0"]["R0"].item() == pytest.approx(3)
    assert saved["equilibria"]["S"].values == pytest.approx([1000, 1000 / 3])
    assert "depends most on beta" in sensitivity.findings(saved["sobol"])[0]
    assert sy.plot.bands(saved["bands"]).axes[0].get_title("left") == "A"
    xr.testing.assert_identical(sy.load(HERE / "format-1" / "run.nc"), saved["simulation"])


def test_result_objects_of_format_1_open_whole(saved):
    assert saved["bifurcation"].points["value"].tolist() == pytest.approx([0.5])
    for name in ("fit", "posterior"):
        assert saved[name].parameters["k"] == pytest.approx(0.3, abs=0.01)
        assert saved[name].draws(20)["k"].between(0.28, 0.32).all()
        assert calibration.plot.fit(saved[name]).axes
    plan = saved["plan"]
    assert plan.converged
    assert sy.simulate(DECAY, 2, parameters=plan)["A"].item() == pytest.approx(
        plan["A"][-1].item(), rel=1e-5
    )
    assert saved["comparison"].table["cost"].min() == pytest.approx(plan.cost)
    assert control.plot.controls(saved["comparison"]).axes
    assert all(repr(result) for result in saved.values())


def test_a_store_of_format_2_opens_whole():
    run = sy.load(HERE / "format-2" / "run.zarr")
    assert set(run.data_vars) == {"A", "a", "A[<5]", "status"}
    left = 100 * np.exp(-np.outer([0.5, 1], [1, 2]))
    np.testing.assert_allclose(run["A[<5]"], left, 1e-5)
    np.testing.assert_allclose(run["A"].sel(age="5+"), 2 * left, 1e-5)
    np.testing.assert_allclose(run["a"], 3 * left / 1000, 1e-5)


def test_stochastic_results_open_whole():
    saved = sy.load(HERE / "format-1" / "chance.nc")
    for run in (saved["run"], sy.load(HERE / "format-2" / "paths.zarr")):
        assert run["I"].sizes == {"draw": 2, "replicate": 5, "time": 2}
        assert (run["S"] + run["I"] + run["R"] == 21).all()
        xr.testing.assert_equal(sy.extinction(run), saved["extinction"])
        xr.testing.assert_equal(sy.final_sizes(run), saved["final_sizes"])
        assert sy.plot.paths(run).axes


def test_a_store_of_format_1_opens_whole(saved):
    xr.testing.assert_identical(
        sy.load(HERE / "format-1" / "run.zarr"), saved["simulation"].drop_vars("draw")
    )


def test_a_study_of_format_1_runs_over_its_earlier_results(tmp_path):
    shutil.copy(HERE / "format-1" / "record.json", tmp_path)
    (tmp_path / "report.html").write_text("earlier")
    sy.experiments.run(HERE / "format-1" / "study.toml", tmp_path, overwrite=True)
    assert sy.load(tmp_path / "results.nc")["r0"]["R0_TB"].item() == pytest.approx(1.0708042)


def test_a_store_of_format_1_is_taken_up_by_the_call_that_made_it(saved, tmp_path):
    store = shutil.copytree(HERE / "format-1" / "run.zarr", tmp_path / "run.zarr")
    manifest = store / ".syndemic" / "manifest.json"
    manifest.write_text(manifest.read_text().replace("0.10.2", jax.__version__))
    with pytest.warns(sy.SyndemicWarning, match="begun by an earlier syndemic"):
        run = sy.simulate(DECAY, [1, 2], draws={"k": [0.5, 1]}, store=store)
    np.testing.assert_array_equal(run["A"], saved["simulation"]["A"])
