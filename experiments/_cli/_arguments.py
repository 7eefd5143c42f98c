"""Arguments that several commands share."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from syndemic import InputError

if TYPE_CHECKING:
    from syndemic import Model

ModelName = Annotated[
    str, Parameter(help="A built-in model (see `syndemic models`), or file.py:name.")
]
Device = Annotated[str, Parameter(help="cpu, gpu, gpu:N, or all local devices.")]
Overwrite = Annotated[bool, Parameter(help="Replace earlier results.")]


@Parameter(name="*")
@dataclass(frozen=True)
class Changes:
    scenario: Annotated[str | None, Parameter(help="One of the model's named scenarios.")] = None
    variant: Annotated[str | None, Parameter(help="One of the model's named variants.")] = None
    values: Annotated[
        list[str],
        Parameter(name="--set", help="NAME=VALUE; repeat it for several.", show_default=False),
    ] = field(default_factory=list)


UNCHANGED = Changes()


def prepare(device: str) -> None:
    """Before anything is computed."""
    from syndemic._toolkit.studies import keep_off_gpus

    if isinstance(device, str) and device.startswith("cpu"):
        keep_off_gpus()


def chosen_model(name: str, changes: Changes, device: str = "cpu") -> "Model":
    from .._study.sources import load_model

    prepare(device)
    values = dict(map(_assignment, changes.values))
    return load_model(name, Path(), changes.scenario, changes.variant).replace(parameters=values)


def _assignment(text: str) -> tuple[str, float]:
    name, _, value = text.rpartition("=")
    try:
        if name:
            return name.strip(), float(value)
    except ValueError:
        pass
    raise InputError(f"--set takes NAME=NUMBER, such as beta=1.5, not {text!r}.")
