"""How a computation is run: the options that every batched call takes by keyword."""

import math
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any, Literal, TypedDict

import jax

from .checks import one_of, positive_number, whole_number
from .devices import FEWEST_FOR_A_DEVICE, device_memory, devices_for, is_one_cpu, name_of, parsed
from .errors import InputError, unknown_name
from .machine import usable_cores, usable_memory
from .seats import own_device

_MISTAKEN = {
    "params": "Values go in parameters=.",
    "initial": "Initial values go in parameters=, named like initial_I.",
}
_FLOAT32_RTOL = 1e-4
_TIGHTEST_FLOAT32_RTOL = 1e-6
_MOST_IN_A_TASK = 2**22


class Options(TypedDict, total=False):
    """Keyword options of `simulate` and of everything that is built on it.

    rtol, atol: error allowed in each step, relative and in people. Both default to 1e-6; for a
        draw with a seed or an inflow of less than one person, atol shrinks in proportion.
    backend: "auto", "diffrax" or "fused".
    max_steps: steps allowed to the explicit solver; the implicit retry gets five times as many.
    max_step: the longest step, in the model's time unit; by default the model's own switches and
        the tolerances decide.
    threads: cores to use; all of them by default.
    progress: show a progress bar; by default only on long runs at a terminal or in a notebook.
    device: "cpu", "gpu", "gpu:1", "all" local devices, or JAX devices. Work on fewer than 256
        draws stays on the CPU, and the result's `attrs["device"]` says where it ran.
    precision: "float64", or "float32" for trajectories; its tolerances default to 1e-4.
    client: a `distributed.Client`, whose workers then do the work.
    """

    rtol: float
    atol: float | None
    backend: Literal["auto", "diffrax", "fused"]
    max_steps: int
    max_step: float | None
    threads: int | None
    progress: bool | None
    device: Any
    precision: Literal["float64", "float32"]
    client: Any


@dataclass(frozen=True)
class Settings:
    """`Options`, checked and with their defaults."""

    rtol: float = 1e-6
    atol: float | None = None
    backend: str = "auto"
    max_steps: int = 20_000
    threads: int | None = None
    progress: bool | None = None
    device: Any = "cpu"
    precision: str = "float64"
    client: Any = None
    max_step: float | None = None
    why_on_cpu: str = ""
    """If another device was asked for."""

    def __post_init__(self) -> None:
        positive_number("rtol", self.rtol)
        if self.atol is not None:
            positive_number("atol", self.atol)
        if self.max_step is not None:
            positive_number("max_step", self.max_step)
        one_of("backend", self.backend, ("auto", "diffrax", "fused"))
        one_of("precision", self.precision, ("float64", "float32"))
        whole_number("max_steps", self.max_steps)
        if self.threads is not None:
            whole_number("threads", self.threads)

    @classmethod
    def of(cls, options: Any) -> "Settings":
        known = list(Options.__annotations__)
        for name in options:
            if name not in known:
                raise unknown_name("option", name, known, _MISTAKEN.get(name, ""))
        single = options.get("precision") == "float32"
        settings = cls(**{"rtol": _FLOAT32_RTOL, **options} if single else options)
        if single and settings.rtol < _TIGHTEST_FLOAT32_RTOL:
            raise InputError(
                f"float32 cannot meet rtol={settings.rtol:g}. Use {_TIGHTEST_FLOAT32_RTOL:g} or "
                "more, or float64."
            )
        if settings.client is None:
            devices_for(settings.device)
        elif not hasattr(settings.client, "nthreads") or not isinstance(settings.device, str):
            raise InputError("client must be a distributed.Client, and device then a name.")
        else:
            parsed(settings.device)
        return settings

    def __getstate__(self) -> dict[str, Any]:
        """A worker does its tasks itself."""
        return {**self.__dict__, "client": None}

    @property
    def devices(self) -> list[Any]:
        return devices_for(self.device)

    @property
    def wide(self) -> bool:
        """Whether wide batches go to an accelerator. Only a client's workers know their own."""
        if self.client is not None and self.device == "all":
            return True
        return not is_one_cpu(self.device)

    def is_wide_for(self, draws: int) -> bool:
        """Whether this process solves so many on an accelerator."""
        return draws >= FEWEST_FOR_A_DEVICE and self.client is None and self.wide

    def for_width(self, count: int, what: str = "draws") -> "Settings":
        """For a call that solves `count` at a time."""
        if count >= FEWEST_FOR_A_DEVICE:
            return self
        return self.narrow(f"a device needs {FEWEST_FOR_A_DEVICE} {what} at once, not {count}")

    def narrow(self, why: str) -> "Settings":
        """For work that would leave an accelerator idle."""
        return replace(self, device="cpu", why_on_cpu=why) if self.wide else self

    @property
    def placement(self) -> dict[str, str]:
        """As a result's attributes."""
        reason = {"device_reason": self.why_on_cpu} if self.why_on_cpu else {}
        return {"device": name_of(self.device), **reason}

    def on_own_device(self) -> AbstractContextManager[Any]:
        return jax.default_device(own_device(self.device))

    @property
    def cores(self) -> int:
        """Threads to run tasks on."""
        if self.client is None and self.wide:
            return len(self.devices)
        return self.threads or usable_cores()

    @property
    def workers(self) -> int:
        """Tasks that run at once, here or on a cluster."""
        return self.cores if self.client is None else max(sum(self.client.nthreads().values()), 1)

    def task_length(self, draws: int, numbers_per_draw: float, usual: int) -> int:
        """The `usual` draws of a CPU's task; or for devices, a multiple that is one's share."""
        if not self.wide:
            return usual
        # Several tasks' results may be waiting, each in more than one copy.
        fitting = usable_memory() / (8 * 16 * max(numbers_per_draw, 1) * self.workers)
        most = min(fitting, _MOST_IN_A_TASK) // usual
        wanted = max(draws / self.workers, FEWEST_FOR_A_DEVICE)
        return usual * int(max(min(math.ceil(wanted / usual), most), 1))

    def wide_block(self, bytes_per_draw: int, draws: int) -> int:
        """A power of two that holds `draws`, or else as many as fill a quarter of a device."""
        fits = min(map(device_memory, self.devices)) // (4 * bytes_per_draw)
        return min(1 << (draws - 1).bit_length(), 1 << max(fits, 1).bit_length() - 1)


def narrow_placement(device: Any, why: str) -> dict[str, str]:
    """For an analysis that has no wide part."""
    return Settings.of({"device": device}).narrow(why).placement
