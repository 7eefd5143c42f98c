"""Choosing the devices that JAX computes on."""

from typing import Any

import jax

from .errors import InputError, unknown_name
from .extras import install_command


def devices_for(choice: Any) -> list[Any]:
    """The JAX devices that a `device=` option stands for. One that is absent is an error."""
    if not isinstance(choice, str):
        devices = list(choice) if isinstance(choice, list | tuple) else [choice]
        if not devices or not all(isinstance(device, jax.Device) for device in devices):
            raise InputError(f"device must be 'cpu', 'gpu', 'all' or JAX devices, not {choice!r}.")
        return devices
    kind, _, index = choice.partition(":")
    if choice == "all":
        return list(jax.local_devices())
    if kind not in ("cpu", "gpu") or (index and not index.isdigit()):
        raise unknown_name("device", choice, ("cpu", "gpu", "gpu:0", "all"))
    try:
        present = jax.local_devices(backend=kind)
    except RuntimeError:
        raise InputError(
            f"A {kind.upper()} was asked for, but JAX finds none. With an NVIDIA GPU and its "
            f"driver in place, run {install_command('cuda')}; or use device='cpu'."
        ) from None
    if int(index or 0) >= len(present):
        raise InputError(f"There is no {choice}: JAX finds {len(present)}, numbered from 0.")
    return [present[int(index or 0)]]


def device_memory(device: Any) -> int:
    """Bytes that a device can hold; a modest guess for one that does not say."""
    return int((device.memory_stats() or {}).get("bytes_limit", 2**28))
