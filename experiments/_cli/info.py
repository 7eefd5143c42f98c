import os
import platform
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from syndemic import SolveError

_PACKAGES = ("syndemic", "jax", "jaxlib", "diffrax", "optax", "llvmlite", "numpy", "scipy")
_EXTRAS = {
    "bayes": ("numpyro", "arviz"),
    "cluster": ("distributed", "zarr", "filelock"),
    "cuda12": ("jax-cuda12-plugin",),
    "cuda13": ("jax-cuda13-plugin",),
}


def command(*, check: bool = False) -> None:
    """Show the devices, back ends, versions and extras here.

    Args:
        check: Also solve problems with known answers on each device and back end, and print
            their errors and speeds.
    """
    from llvmlite import binding

    from syndemic._toolkit import machine
    from syndemic._toolkit.studies import cache_folder, devices_of_kind, name_of

    devices = {name_of(d): d for d in (*devices_of_kind("cpu"), *devices_of_kind("all"))}
    rows = {
        "machine": f"{platform.platform()}, {machine.usable_cores()} cores, "
        f"{machine.usable_memory() / 2**30:.1f} GiB free",
        "devices": ", ".join(f"{name} ({d.device_kind})" for name, d in devices.items()),
        "back ends": f"diffrax (any device), fused (for the {binding.get_host_cpu_name()} CPU)",
        "versions": ", ".join([f"Python {platform.python_version()}", *map(_named, _PACKAGES)]),
        **{f"extra {name}": ", ".join(map(_named, needs)) for name, needs in _EXTRAS.items()},
        "XLA_FLAGS": os.environ.get("XLA_FLAGS") or "none",
        "compiled code": cache_folder() or "not kept",
    }
    for name, value in rows.items():
        print(f"{name:14} {value}")
    if check:
        _check({name: [device] for name, device in devices.items() if name != "cpu:0"})


def _check(accelerators: dict[str, Any]) -> None:
    from ._check import outcomes

    print(
        f"\n{'problem':21}{'on':16}{'worst error':>11}{'draws a second':>16}{'times the first':>17}"
    )
    first: dict[str, float] = {}
    failures = 0
    for problem, way, error, rate, failure in outcomes(accelerators):
        gain, failures = rate / first.setdefault(problem, rate), failures + bool(failure)
        row = f"{problem:21}{way:16}{error:11.1e}{rate:16,.0f}{gain:17.2f}  {failure}"
        print(row.rstrip(), flush=True)
    if failures:
        raise SolveError(f"{failures} of these checks failed. Do not use what they ran on.")
    print("\nEvery result is right." + ("" if accelerators else " JAX finds no GPU."))


def _named(package: str) -> str:
    try:
        return f"{package} {version(package)}"
    except PackageNotFoundError:
        return f"{package} not installed"
