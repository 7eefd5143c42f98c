"""How a computation is run: the options that every batched call takes by keyword."""

from dataclasses import dataclass, fields
from typing import Any, Literal, TypedDict

from .checks import one_of, positive_number, whole_number
from .devices import device_memory, devices_for
from .errors import InputError, unknown_name
from .machine import usable_cores

_MISTAKEN = {
    "params": "Values go in parameters=.",
    "initial": "Initial values go in parameters=, named like initial_I.",
}
_FLOAT32_RTOL = 1e-4
_TIGHTEST_FLOAT32_RTOL = 1e-6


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
    device: "cpu", "gpu", "gpu:1", "all" local devices, or a list of JAX devices.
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
        known = [field.name for field in fields(cls)]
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
        return settings

    def __getstate__(self) -> dict[str, Any]:
        """A worker does its tasks itself."""
        return {**self.__dict__, "client": None}

    @property
    def devices(self) -> list[Any]:
        return devices_for(self.device)

    @property
    def wide(self) -> bool:
        """Whether to batch as for a GPU: wide blocks, in which each draw has its own steps."""
        if self.device == "all" and self.client is None:
            return len(self.devices) > 1 or self.devices[0].platform != "cpu"
        return self.device != "cpu"

    @property
    def cores(self) -> int:
        """Threads to run tasks on."""
        if self.wide and self.client is None:
            return len(self.devices)
        return self.threads or usable_cores()

    def wide_block(self, bytes_per_draw: int, draws: int) -> int:
        """A power of two that holds `draws`, or else as many as fill a quarter of a device."""
        fits = min(map(device_memory, self.devices)) // (4 * bytes_per_draw)
        return min(1 << max(draws - 1, 255).bit_length(), 1 << max(fits, 1).bit_length() - 1)
