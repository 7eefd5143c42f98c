"""Kernels on disk."""

import os

import numpy as np
import pytest
from solvers.fused.targets import TARGETS

from syndemic._solvers.fused import functions
from syndemic._solvers.fused.compiler import build, cache
from syndemic._solvers.fused.compiler.build import Shared
from syndemic._solvers.fused.compiler.lowering import Source, blank


@pytest.fixture
def compiled(tmp_path, monkeypatch):
    """A list that grows whenever something is compiled, with an empty cache."""
    monkeypatch.setenv("SYNDEMIC_CACHE", "1")
    monkeypatch.setenv("SYNDEMIC_CACHE_DIR", str(tmp_path))
    programs, compile_program = [], build.compile_program
    monkeypatch.setattr(
        build, "compile_program", lambda *a: programs.append(a) or compile_program(*a)
    )
    return programs


def scaled(factor, target=TARGETS["host"]):
    """2 times `factor`, by a kernel that is not in this process's memory."""
    source = Source(lambda _, x: factor * x, (), blank())
    program = build.executable(source, target, functions._write)
    return functions.Function(program, source.results)(Shared(()), [np.array([2.0])])[0]


def entries(folder):
    return sorted(folder.glob("*/kernels/*"), key=lambda path: path.stat().st_mtime_ns)


def test_a_kernel_is_reused_only_for_the_same_function_processor_and_versions(
    compiled, monkeypatch
):
    assert [scaled(3.0), scaled(3.0), len(compiled)] == [6, 6, 1]
    assert [scaled(3.0000000001), len(compiled)] == [6.0000000002, 2]
    assert {scaled(3.0, target) for target in TARGETS.values()} == {6}
    assert len(compiled) == 1 + len(set(TARGETS.values()))
    compiled.clear()
    monkeypatch.setattr(cache.llvmlite, "__version__", "another")
    assert [scaled(3.0), len(compiled)] == [6, 1]


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped", "another's"])
def test_a_damaged_entry_is_built_again(compiled, tmp_path, damage):
    scaled(3.0)
    (path,) = entries(tmp_path)
    scaled(5.0)
    (other,), whole = set(entries(tmp_path)) - {path}, path.read_bytes()
    flipped = whole[:-200] + bytes([whole[-200] ^ 1]) + whole[-199:]
    damaged = {"empty": b"", "cut": whole[:-1], "flipped": flipped, "another's": other.read_bytes()}
    path.write_bytes(damaged[damage])
    assert [scaled(3.0), scaled(3.0), len(compiled)] == [6, 6, 3]


def test_the_entry_that_has_gone_unused_for_longest_makes_room(compiled, tmp_path, monkeypatch):
    scaled(3.0)
    scaled(5.0)
    for path in entries(tmp_path):
        os.utime(path, (1, 1))
    monkeypatch.setattr(cache, "MOST_BYTES", 2.5 * path.stat().st_size)
    assert [scaled(3.0), scaled(7.0), scaled(3.0), len(compiled)] == [6, 14, 6, 3]
    assert len(entries(tmp_path)) == 2


def test_a_cache_that_is_off_or_cannot_be_written_is_no_error(compiled, tmp_path, monkeypatch):
    scaled(3.0)
    (path,) = entries(tmp_path)
    path.unlink()
    path.parent.rmdir()
    path.parent.write_text("in the way")
    assert scaled(3.0) == 6
    path.parent.unlink()
    monkeypatch.setenv("SYNDEMIC_CACHE", "0")
    assert [scaled(3.0), entries(tmp_path)] == [6, []]
