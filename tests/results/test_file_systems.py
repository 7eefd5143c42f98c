"""What differs between the file systems and consoles that users have."""

import io
import os
import shutil
import sys
from pathlib import Path, PureWindowsPath

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import syndemic as sy
from support import AGE_SEIR, DECAY, ROOT
from syndemic._results.names import as_compared, folder_names, unescaped
from syndemic.experiments._cli import main

ASK = {"times": [1, 2], "draws": {"k": [0.5, 1]}}


@settings(derandomize=True, max_examples=200)
@given(st.sets(st.text("Ii%4_.<é́e/ nulCO1", min_size=1, max_size=4) | st.just("con.a")))
def test_folder_names_are_distinct_and_allowed_everywhere(names):
    folders = folder_names(names)
    assert len(set(map(as_compared, folders.values()))) == len(names)
    for name, folder in folders.items():
        assert unescaped(folder) == name
        assert not set(folder) & set('<>:"/\\|?*')
        assert folder[-1] not in ". "
        assert PureWindowsPath(folder).stem.lower() not in ("nul", "con")


def test_a_store_keeps_names_that_differ_in_case_or_that_windows_forbids(tmp_path):
    model = AGE_SEIR.replace(
        axes={"age": ["<5", "5-64", "65+"]}, outputs={"i": lambda t, x, p: x.I.sum() / 1000}
    )
    ask = {"times": [1, 2], "draws": {"beta": [0.1, 0.2]}, "outputs": ["I", "i", "I[<5]", "I[1:]"]}
    stored = sy.simulate(model, store=tmp_path / "run", **ask)
    names = [path.name for path in (tmp_path / "run").iterdir()]
    assert len({name.lower() for name in names}) == len(names)
    assert not set("".join(names)) & set("<:")
    xr.testing.assert_identical(stored, sy.simulate(model, **ask).drop_vars("draw"))


def test_a_store_of_format_1_in_which_two_outputs_became_one_is_refused(tmp_path):
    store = shutil.copytree(ROOT / "tests/released/format-1/run.zarr", tmp_path / "run")
    manifest = store / ".syndemic" / "manifest.json"
    manifest.write_text(manifest.read_text().replace('"B"', '"a"'))
    with pytest.raises(sy.InputError, match="one folder for 'A' and 'a'"):
        sy.load(store)


@pytest.mark.parametrize("lost", ["A", "time/0", "draw_values/.zarray", ".zmetadata"])
def test_whatever_a_store_loses_is_noticed_and_mended(lost, tmp_path):
    whole, path = sy.simulate(DECAY, store=tmp_path, **ASK).load(), tmp_path / lost
    (shutil.rmtree if path.is_dir() else Path.unlink)(path)
    with pytest.raises(sy.InputError, match="is damaged"):
        sy.load(tmp_path)
    xr.testing.assert_identical(sy.simulate(DECAY, store=tmp_path, **ASK), whole)


def test_a_block_is_on_the_disk_before_it_counts_as_done(tmp_path, monkeypatch):
    synced, missed, replace = set(), [], Path.replace
    monkeypatch.setattr(os, "fsync", lambda handle: synced.add(os.fstat(handle).st_ino))

    def checked(scratch, target):
        if Path(target).name in ("0.json", "finished.json"):
            ours = [p for p in tmp_path.rglob("*") if p.is_file() and p.name != "lock"]
            missed.append([path for path in ours if path.stat().st_ino not in synced])
        return replace(scratch, target)

    monkeypatch.setattr(Path, "replace", checked)
    sy.simulate(DECAY, store=tmp_path, **ASK)
    assert missed == [[], []]


def test_damaged_running_sums_are_begun_again(tmp_path):
    first = sy.summarize(DECAY, store=tmp_path, **ASK)
    (tmp_path / ".syndemic" / "checkpoint.npz").write_bytes(b"")
    with pytest.warns(sy.SyndemicWarning, match="begins again"):
        xr.testing.assert_identical(sy.summarize(DECAY, store=tmp_path, **ASK), first)


def test_a_store_goes_on_with_another_back_end(tmp_path):
    first = sy.simulate(DECAY, store=tmp_path, **ASK).load()
    (tmp_path / "A" / "0.0").unlink()
    with pytest.warns(sy.SyndemicWarning, match="begun by the back end 'fused'"):
        again = sy.simulate(DECAY, store=tmp_path, backend="diffrax", **ASK)
    np.testing.assert_allclose(again["A"], first["A"], 1e-5)


def test_what_a_file_browser_leaves_does_not_take_a_folder(tmp_path):
    (tmp_path / ".DS_Store").touch()
    assert not sy.simulate(DECAY, store=tmp_path, **ASK)["status"].any()


def test_the_home_folder_works_everywhere(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    sy.save(sy.simulate(DECAY, store="~/store", **ASK), "~/run.nc")
    xr.testing.assert_identical(sy.load("~/run.nc"), sy.load("~/store"))
    assert main(["init", "~/mine"]) == 0
    assert main(["simulate", "~/mine/model.py:model", "--until", "2", "--out=~/run.csv"]) == 0
    (tmp_path / "home" / "r0.toml").write_text('model = "~/mine/model.py:model"\n[r0]\n')
    assert sy.experiments.run("~/r0.toml", "~/out").is_file()
    assert [path.name for path in tmp_path.iterdir()] == ["home"]


@pytest.mark.parametrize("address", ["memory://run.nc", Path("s3://bucket/run.nc")])
def test_an_address_is_refused_at_once(address, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for call in (
        lambda: sy.simulate(DECAY, store=address, **ASK),
        lambda: sy.summarize(DECAY, store=address, **ASK),
        lambda: sy.save(xr.Dataset(), address),
        lambda: sy.load(address),
        lambda: sy.experiments.run("demo", address),
        lambda: sy.data.read_table(address),
    ):
        with pytest.raises(sy.InputError, match="is an address"):
            call()
    assert not any(tmp_path.iterdir())


def test_redirected_output_keeps_its_labels_under_a_windows_code_page(tmp_path, monkeypatch):
    source = 'import support\nm = support.AGE_SEIR.replace(axes={"age": ["a", "b", "≥65"]})'
    (tmp_path / "m.py").write_text(source, "utf-8")
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert main(["simulate", f"{tmp_path / 'm.py'}:m", "--until", "1"]) == 0
    stream.flush()
    assert "≥65" in stream.buffer.getvalue().decode()
