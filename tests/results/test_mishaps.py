"""Lost files, full disks and killed processes."""

import os
import subprocess
import sys
import zlib

import numpy as np
import pytest
import xarray as xr

import syndemic as sy
from support import AGE_SEIR, DECAY
from syndemic._base.environment import tidy_cache
from syndemic.experiments._report import folder
from syndemic.plot import _style


@pytest.mark.parametrize("damage", [os.unlink, lambda path: os.truncate(path, 8)])
def test_a_store_with_a_lost_chunk_is_refused_and_mended(damage, tmp_path):
    def sweep():
        draws = {"k": np.linspace(0, 1, 50)}
        return sy.simulate(DECAY, [1, 2], draws=draws, outputs="A", store=tmp_path / "run")

    whole = sweep().compute()
    damage(tmp_path / "run" / "A" / "0.0")
    with pytest.raises(sy.InputError, match=r"damaged: A/0\.0"):
        sy.load(tmp_path / "run")
    xr.testing.assert_equal(sweep().compute(), whole)


def test_a_cut_entry_of_the_compilation_cache_is_removed(tmp_path):
    content = zlib.compress(bytes(range(256)) * 9)
    for name, length in (("whole", None), ("cut", 20), ("empty", 0)):
        (tmp_path / f"{name}-cache").write_bytes(content[:length])
    tidy_cache(tmp_path)
    assert [path.name for path in tmp_path.glob("*-cache")] == ["whole-cache"]


def test_what_a_killed_run_left_is_removed(tmp_path):
    with subprocess.Popen([sys.executable, "-c", ""]) as dead:
        pass
    names = [
        f"{folder._SCRATCH}{pid}-{tag}"
        for pid, tag in ((dead.pid, "a"), (dead.pid, "b"), (os.getpid(), "c"))
    ]
    for name, part in zip(names, ("new", "old", "new"), strict=True):
        (tmp_path / name / part).mkdir(parents=True)
    with folder.results_folder(tmp_path / "out", {}, overwrite=False):
        pass
    assert {path.name for path in tmp_path.iterdir()} == {*names[1:], "out"}


def test_no_room_for_a_result(tmp_path):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, limits[1]))
    try:
        with pytest.raises(
            OSError, match=r"^There is no room for a.nc, which needs about 2\.\d+ MB"
        ):
            sy.save(xr.Dataset({"x": ("draw", np.zeros(250_000))}), tmp_path / "a.nc")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not list(tmp_path.iterdir())


def test_too_many_starts_are_refused_first():
    series = sy.calibration.Series("A", [1], [50], sy.calibration.Poisson())
    with pytest.raises(sy.InputError, match="starts would take"):
        sy.calibration.fit(sy.calibration.Problem(DECAY, series, {"k": (0, 1)}), starts=10**12)


@pytest.mark.filterwarnings("error:Glyph")
def test_a_name_in_another_script_falls_back_on_an_installed_font(monkeypatch):
    # Of the fonts that come with matplotlib, only STIX has this mark.
    monkeypatch.setattr(_style, "_FALLBACK_FONTS", ("No Such Font", "STIXGeneral"))
    run = sy.simulate(DECAY, [1, 2], outputs="A").rename(A="A\u20e7")
    assert _style.png(sy.plot.bands(run)).startswith(b"\x89PNG")


def test_alternatives_by_age_get_a_panel_for_each_age():
    runs = {
        f"beta {beta}": sy.simulate(AGE_SEIR, [1, 5, 9], parameters={"beta": beta}, outputs="I")
        for beta in (0.03, 0.04, 0.05, 0.06)
    }
    figure = sy.plot.bands(runs)
    assert [a.get_title("left") for a in figure.axes] == ["I\n0-19", "I\n20-64", "I\n65+"]
    assert [text.get_text() for text in figure.legends[0].texts] == list(runs)
    np.testing.assert_array_equal(figure.axes[1].lines[2].get_ydata(), runs["beta 0.05"]["I"][:, 1])
