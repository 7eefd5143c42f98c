"""Where JAX computes.

All work is done on one CPU device, whatever JAX's own default is. Only a wide batch of draws leaves
it, for the accelerator of the thread that has that batch.
"""

import contextlib
import contextvars
import functools
import os
from collections.abc import Callable, Iterator
from typing import Any, ParamSpec, TypeVar

import jax

from .errors import InputError, unknown_name
from .extras import install_command

FEWEST_FOR_A_DEVICE = 256
"""Draws. A GPU takes about as long for one as for thousands, and far longer than a CPU."""

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_cpu: contextvars.ContextVar[Any] = contextvars.ContextVar("cpu", default=None)


def devices_for(choice: Any) -> list[Any]:
    """The JAX devices that a `device=` option stands for. One that is absent is an error."""
    if not isinstance(choice, str):
        devices = list(choice) if isinstance(choice, list | tuple) else [choice]
        if not devices or not all(isinstance(device, jax.Device) for device in devices):
            raise InputError(f"device must be 'cpu', 'gpu', 'all' or JAX devices, not {choice!r}.")
        return devices
    kind, index = parsed(choice)
    if choice == "cpu" and _cpu.get():
        return [_cpu.get()]
    present = devices_of_kind(kind)
    if index >= len(present):
        raise InputError(f"There is no {choice}: JAX finds {len(present)}, numbered from 0.")
    return present if kind == "all" else [present[index]]


def parsed(name: str) -> tuple[str, int]:
    """`"gpu:1"` as `("gpu", 1)`."""
    kind, _, index = name.partition(":")
    if name != "all" and (kind not in ("cpu", "gpu") or (index and not index.isdecimal())):
        raise unknown_name("device", name, ("cpu", "gpu", "gpu:0", "all"))
    return kind, int(index or 0)


def devices_of_kind(kind: str) -> list[Any]:
    try:
        return list(jax.local_devices(backend=None if kind == "all" else kind))
    except RuntimeError as error:
        reason = f"JAX says: {str(error).rstrip('.')}."
        if kind != "gpu":
            raise InputError(
                f"JAX could not start on the CPU. {reason} To do without a GPU, set the "
                "environment variable JAX_PLATFORMS=cpu; if you set it otherwise, keep cpu in it."
            ) from error
        raise InputError(
            f"A GPU was asked for, but there is none to use. {reason} With an NVIDIA GPU and its "
            f"driver in place, run {install_command('cuda13')}, or [cuda12] for a driver older "
            "than 580; or use device='cpu'."
        ) from error


def is_one_cpu(choice: Any) -> bool:
    """A list is batched as for GPUs whatever it holds, so that CPUs can stand in for them."""
    if isinstance(choice, str) and choice != "all":
        return parsed(choice)[0] == "cpu"
    devices = devices_for(choice)
    is_list = isinstance(choice, list | tuple)
    return not is_list and len(devices) == 1 and devices[0].platform == "cpu"


def cpu_for(choice: Any) -> Any:
    """The one that is named; or else the one in use, which is JAX's first."""
    return devices_for(choice if choice != "all" and is_one_cpu(choice) else "cpu")[0]


def name_of(choice: Any) -> str:
    if isinstance(choice, str):
        return choice
    return ", ".join(
        f"{d.platform}:{devices_of_kind(d.platform).index(d)}" for d in devices_for(choice)
    )


def keep_off_gpus() -> None:
    """For a process of our own, before JAX starts: it would open every GPU that it finds."""
    if not jax.config.values["jax_platforms"]:
        jax.config.update("jax_platforms", "cpu")
        os.environ["JAX_PLATFORMS"] = "cpu"


def device_memory(device: Any) -> int:
    """Bytes that a device can hold; a modest guess for one that does not say."""
    return int((device.memory_stats() or {}).get("bytes_limit", 2**31))


@contextlib.contextmanager
def using_cpu(cpu: Any) -> Iterator[None]:
    token = _cpu.set(cpu)
    try:
        with jax.default_device(cpu):
            yield
    finally:
        _cpu.reset(token)


def on_cpu(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Decorate whatever a user can call that computes. It follows any `device=` of that call."""

    @functools.wraps(function)
    def placed(*arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
        with using_cpu(cpu_for(named.get("device", "cpu"))):
            return function(*arguments, **named)

    return placed


def as_jax_places(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Decorate a pure function. It is part of the user's program, unless given a `device=`."""

    @functools.wraps(function)
    def placed(*arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
        if named.get("device") is None:
            return function(*arguments, **named)
        with jax.default_device(devices_for(named["device"])[0]):
            return function(*arguments, **named)

    return placed
