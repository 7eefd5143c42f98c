"""What a study's analyses share."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import syndemic as sy
from syndemic import InputError
from syndemic._toolkit import Counting, Distribution, Settings
from syndemic._toolkit.studies import bind, require_times

from .schema import Header
from .sources import load_model
from .values import read_parameters, read_ranges, read_times


@dataclass
class Study:
    model: sy.Model
    """With the study's scenario, variant and [parameters] set; after [fit], its values too."""
    folder: Path
    """What relative paths in the file start from."""
    seed: int
    outputs: Sequence[str] | None
    times: np.ndarray | None
    written_ranges: Mapping[str, Any]
    options: dict[str, Any]
    """Keyword options for every batched call."""
    counting: dict[str, Any]
    """Those for the calls that take outputs: `count_from` and `discount`."""
    tables: tuple[str, ...] = ()
    """The analyses that the file asks for."""
    stores: Path | None = None
    """The folder under which long analyses keep their progress."""
    fitted_draws: Callable[[int], Any] | None = None
    """After [fit], gives `n` draws that carry its uncertainty, as a data frame."""
    data_end: float = -math.inf
    """After [fit], the model's time at the last observation."""

    @classmethod
    def of(
        cls, header: Header, folder: Path, tables: Sequence[str], options: Mapping[str, Any]
    ) -> "Study":
        options = {**header.options, **options}
        Settings.of(options)
        model = load_model(header.model, folder, header.scenario, header.variant)
        model = _changed(model, header, folder)
        ranges = read_ranges(header.ranges, model)
        binding = bind(model, varied=list(ranges))
        for name, distribution in ranges.items():
            binding.check_range(name, *distribution.support)
        times = None if header.times is None else read_times(header.times)
        if times is not None:
            model._clock.output_times(times)
        counting = header.model_dump(include={"count_from", "discount"}, exclude_none=True)
        shared = header.seed, header.outputs, times, header.ranges, options, counting
        return cls(model, folder, *shared, tuple(tables))

    @property
    def ranges(self) -> dict[str, Distribution]:
        """Read on use, so that `within` follows a fitted value."""
        return read_ranges(self.written_ranges, self.model)

    @property
    def device(self) -> Any:
        """For the calls that take no other option. They never run on a client's workers."""
        return "cpu" if self.options.get("client") else self.options.get("device", "cpu")

    @property
    def reference_backend(self) -> dict[str, str]:
        """For fits and plans, which follow a request for diffrax and otherwise choose freely."""
        return {"backend": "diffrax"} if self.options.get("backend") == "diffrax" else {}

    def store(self, name: str) -> Path | None:
        return None if self.stores is None else self.stores / name

    def check_outputs(
        self, outputs: Sequence[str] | None, times: Any, by_chance: bool = False, **counting: Any
    ) -> None:
        times = None if times is None else self.model._clock.output_times(times)
        _, found = Counting(**counting).applied(bind(self.model), outputs, times, by_chance)
        require_times(found, times)

    def require_ranges(self) -> None:
        if not self.ranges:
            raise InputError("This needs a [ranges] table, with lines such as beta = [1, 3].")


def _changed(model: sy.Model, header: Header, folder: Path) -> sy.Model:
    """A name in a pulse that the model lacks is a new parameter, as it is in a schedule."""
    values = read_parameters(header.parameters, model, folder)
    changes = header.model_dump(include={"start", "start_from"}, exclude_none=True)
    if header.pulses:
        changes["pulses"] = {name: sy.Pulse(**dict(table)) for name, table in header.pulses.items()}
    for table in header.pulses.values():
        entries = table.model_dump(exclude={"source", "target", "infects"}).values()
        for entry in (e for each in entries for e in (each if isinstance(each, list) else [each])):
            if isinstance(entry, str) and entry in values and entry not in model.parameters:
                values[entry] = (
                    values[entry]
                    if isinstance(values[entry], sy.Parameter)
                    else sy.Parameter(values[entry])
                )
    return model.replace(parameters=values, **changes)
