"""From when, and at what discount, incidence and totals count."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from .._base.checks import finite_number
from .._base.errors import InputError, unknown_name
from .._base.settings import Options
from .._model.binding import Binding
from .._model.outputs import Output, discounted, resolve_outputs
from .._model.selection import EVERY

_COUNTED = ("cumulative", "incidence", "final_size")


class RunOptions(Options, total=False):
    """`Options`, and what a call that takes `outputs=` accepts besides.

    count_from: The time from which `cumulative_` and `incidence_` outputs count. They are 0 before.
    discount: A continuous rate for every `cumulative_` output, or rates by name, such as
        `{"dalys": 0.03}`. What happens at time t counts `exp(-rate * (t - count_from))`.
    """

    count_from: Any
    discount: float | Mapping[str, float] | None


class Counting(NamedTuple):
    count_from: Any = None
    discount: Any = None

    @classmethod
    def split_from(cls, options: Mapping[str, Any]) -> tuple["Counting", dict[str, Any]]:
        """Also gives the other options."""
        others = {name: value for name, value in options.items() if name not in cls._fields}
        return cls(*map(options.get, cls._fields)), others

    def applied(
        self,
        binding: Binding,
        names: str | Sequence[str] | None,
        times: Any,
        by_chance: bool = False,
    ) -> tuple[Binding, tuple[Output, ...]]:
        """The binding and the outputs that count in this way."""
        outputs = resolve_outputs(binding, names, by_chance)
        if self.discount is not None:
            outputs = discounted(outputs, self._rates(binding, outputs))
        if self.count_from is None:
            return binding, outputs
        clock = binding.clock
        since = clock.time("count_from", self.count_from)
        if since < clock.start or (times is not None and since > times[-1]):
            span = "" if times is None else f" and the last time, {clock.worded(times[-1])}"
            raise InputError(
                f"count_from is {clock.worded(since)}, but must lie between the model's start, "
                f"{clock.worded(clock.start)},{span}."
            )
        counts = since > clock.start and any(o.kind in _COUNTED for o in outputs)
        return binding.but(count_from=since) if counts else binding, outputs

    def _rates(self, binding: Binding, outputs: Sequence[Output]) -> dict[str, float]:
        given = self.discount if isinstance(self.discount, Mapping) else {EVERY: self.discount}
        structure = binding.system.structure
        known = [*structure.counters, *structure.states.fields, *structure.outputs]
        known += [*binding.quantities, EVERY, *(output.subject for output in outputs)]
        rates = {}
        for name, rate in given.items():
            name = name if name in known else str(name).removeprefix("cumulative_")
            if name not in known:
                raise unknown_name("name in discount:", name, known)
            rates[name] = finite_number("discount", rate)
            if not 0 <= rates[name] < 1:
                raise InputError(
                    f"discount is a rate per unit time, such as 0.03 a year, not {rates[name]:g}."
                )
        return rates
