"""Imports run one way, and through the doors that are meant for them."""

import ast
import importlib.util

from support import ROOT

LAYERS = (
    *("_base", "_numerics", "_results", "_tracing", "_model", "models", "data", "_solvers"),
    *(
        "_steady",
        "_ensemble",
        "_stochastic",
        "_steady.analyses",
        "pure",
        "plot",
        "calibration",
        "control",
    ),
    *("_toolkit", "sensitivity", "experiments"),
)
FOLDERS = {"engine": [], "sensitivity": ["sensitivity"], "experiments": ["experiments"]}


def imports():
    """Each package of ours, with each full name that a file of it imports."""
    for folder, prefix in FOLDERS.items():
        for path in (ROOT / folder).rglob("*.py"):
            package = ".".join(["syndemic", *prefix, *path.relative_to(ROOT / folder).parts[:-1]])
            for node in ast.walk(ast.parse(path.read_text("utf-8"))):
                if isinstance(node, ast.Import):
                    yield from ((package, alias.name) for alias in node.names)
                elif isinstance(node, ast.ImportFrom):
                    relative = "." * node.level + (node.module or "")
                    module = importlib.util.resolve_name(relative, package)
                    yield from ((package, f"{module}.{alias.name}") for alias in node.names)


IMPORTS = sorted(set(imports()))


def within(name, *packages):
    return any(f"{name}.".startswith(f"{package}.") for package in packages)


def layer_of(name):
    return max(
        (at for at, part in enumerate(LAYERS) if within(name, f"syndemic.{part}")), default=-1
    )


def test_every_package_has_a_layer():
    assert {package for package, _ in IMPORTS if layer_of(package) < 0} == {"syndemic"}


def test_a_part_imports_only_those_before_it():
    assert not [pair for pair in IMPORTS if 0 <= layer_of(pair[0]) < layer_of(pair[1])]


def test_no_analysis_calls_diffrax_or_the_kernel():
    back_ends = ("diffrax", "syndemic._solvers.diffrax", "syndemic._solvers.fused")
    users = {package for package, name in IMPORTS if within(name, *back_ends)}
    assert all(within(package, "syndemic._solvers") for package in users)
    assert "syndemic._solvers" in users


def test_sensitivity_and_experiments_use_only_public_names_and_the_toolkit():
    outer = ("syndemic.sensitivity", "syndemic.experiments")
    private = {
        name
        for package, name in IMPORTS
        if within(package, *outer) and within(name, "syndemic") and "._" in name
        if not within(name, *(part for part in outer if within(package, part)))
    }
    assert {name.split(".")[1] for name in private} == {"_toolkit", "__version__"}
