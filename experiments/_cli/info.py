import os
import platform
from importlib.metadata import PackageNotFoundError, version

_PACKAGES = ("syndemic", "jax", "jaxlib", "diffrax", "optax", "llvmlite", "numpy", "scipy")
_EXTRAS = {
    "bayes": ("numpyro", "arviz"),
    "cluster": ("distributed", "zarr", "filelock"),
    "cuda": ("jax-cuda12-plugin",),
}


def command() -> None:
    """Show the devices, back ends, versions and extras here."""
    import jax
    from llvmlite import binding

    from syndemic._toolkit import machine
    from syndemic._toolkit.studies import cache_folder

    rows = {
        "machine": f"{platform.platform()}, {machine.usable_cores()} cores, "
        f"{machine.usable_memory() / 2**30:.1f} GiB free",
        "devices": ", ".join(f"{d.platform}:{d.id} ({d.device_kind})" for d in jax.local_devices()),
        "back ends": f"diffrax (any device), fused (for the {binding.get_host_cpu_name()} CPU)",
        "versions": ", ".join([f"Python {platform.python_version()}", *map(_named, _PACKAGES)]),
        **{f"extra {name}": ", ".join(map(_named, needs)) for name, needs in _EXTRAS.items()},
        "XLA_FLAGS": os.environ.get("XLA_FLAGS") or "none",
        "compiled code": cache_folder() or "not kept",
    }
    for name, value in rows.items():
        print(f"{name:14} {value}")


def _named(package: str) -> str:
    try:
        return f"{package} {version(package)}"
    except PackageNotFoundError:
        return f"{package} not installed"
