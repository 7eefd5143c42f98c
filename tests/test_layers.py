"""Imports run one way: a part of the package may import only those before it here."""

import ast
import importlib.util

from support import ROOT

LAYERS = (
    *("_base", "_store", "_results", "_tracing", "_model", "models", "data", "_solve", "_fused"),
    *("_thresholds", "_equilibria", "_ensemble", "_analysis", "pure", "plot"),
    *("calibration", "control", "sensitivity", "experiments"),
)
FOLDERS = {"engine": [], "sensitivity": ["sensitivity"], "experiments": ["experiments"]}


def imported_parts(path, package):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            names = [f"{module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name.split(".")[1] for name in names if name.startswith("syndemic."))


def test_imports_run_one_way():
    upward = []
    for folder, prefix in FOLDERS.items():
        for path in (ROOT / folder).rglob("*.py"):
            parts = [*prefix, *path.relative_to(ROOT / folder).parts[:-1]]
            for other in imported_parts(path, ".".join(["syndemic", *parts])) if parts else ():
                if other in LAYERS and LAYERS.index(other) > LAYERS.index(parts[0]):
                    upward.append(f"{path.relative_to(ROOT)} imports {other}")
    assert not upward
