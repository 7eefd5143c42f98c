"""How a computation is run: the options that every batched call takes by keyword."""

from dataclasses import dataclass, fields
from typing import Any, Literal, TypedDict

from .checks import one_of, positive_number, whole_number
from .errors import unknown_name
from .machine import usable_cores


class Options(TypedDict, total=False):
    """Keyword options of `simulate` and of everything that is built on it.

    rtol, atol: error allowed in each step, relative and in people. Both default to 1e-6; for a
        model that starts with less than one person in a compartment, atol shrinks in proportion.
    backend: "auto", "diffrax" or "fused".
    max_steps: steps allowed to the explicit solver; the implicit retry gets five times as many.
    threads: cores to use; all of them by default.
    progress: show a progress bar; by default only on long runs at a terminal or in a notebook.
    """

    rtol: float
    atol: float | None
    backend: Literal["auto", "diffrax", "fused"]
    max_steps: int
    threads: int | None
    progress: bool | None


@dataclass(frozen=True)
class Settings:
    """`Options`, checked and with their defaults."""

    rtol: float = 1e-6
    atol: float | None = None
    backend: str = "auto"
    max_steps: int = 20_000
    threads: int | None = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        positive_number("rtol", self.rtol)
        if self.atol is not None:
            positive_number("atol", self.atol)
        one_of("backend", self.backend, ("auto", "diffrax", "fused"))
        whole_number("max_steps", self.max_steps)
        if self.threads is not None:
            whole_number("threads", self.threads)

    @classmethod
    def of(cls, options: Any) -> "Settings":
        known = [field.name for field in fields(cls)]
        for name in options:
            if name not in known:
                raise unknown_name("option", name, known)
        return cls(**options)

    @property
    def cores(self) -> int:
        return self.threads or usable_cores()
