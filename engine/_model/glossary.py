"""A model's names as a reader meets them: with their meanings, and shares in per cent."""

import contextlib
import contextvars
import functools
import inspect
import re
from collections.abc import Iterator

import jax
import numpy as np

from .model import Model, bind
from .outputs import resolve_outputs
from .quantities import INITIAL

_SHARE = re.compile("prevalence|share|fraction|proportion|coverage", re.IGNORECASE)
_READINGS = {
    "": "{}",
    "total_": "{}",
    INITIAL: "{} at the start",
    "peak_": "{} at its peak",
    "endemic_": "{} at equilibrium",
    "cumulative_": "accumulated {}",
}
_LONGEST_MEANING = 60

_subject: contextvars.ContextVar[Model | None] = contextvars.ContextVar("subject", default=None)


@contextlib.contextmanager
def speaking_of(model: Model) -> Iterator[None]:
    """Inside, `in_words` and `is_in_per_cent` know this model. Outside they know none."""
    token = _subject.set(model)
    try:
        yield
    finally:
        _subject.reset(token)


def in_words(name: str) -> str:
    """Such as "TB transmission (beta1)"; the name alone if the model gives it no meaning."""
    model = _subject.get()
    meaning = meaning_of(model, name) if model else ""
    return f"{meaning} ({name})" if meaning else name


def is_in_per_cent(output: str) -> bool:
    model = _subject.get()
    stem = output.partition("[")[0]
    if model is None:
        return False
    return is_share(model, stem if stem in model.outputs else re.sub("^(peak|endemic)_", "", stem))


def meaning_of(model: Model, name: str) -> str:
    """Of a parameter, a compartment or a declared output, or of what is read off one."""
    stem = name.partition("[")[0]
    if stem in model.parameters:
        return model._quantities[stem].info.meaning
    counted = re.sub("^(total_)?(cumulative|incidence|final_size)_", "", stem)
    if counted != stem and counted in model.infected:
        return f"infections with {counted}"
    if counted != stem and counted in model._structure.counters:
        return ""
    for prefix, reading in _READINGS.items():
        if stem.startswith(prefix) and (meaning := _declared(model, stem.removeprefix(prefix))):
            return reading.format(meaning)
    return ""


def _declared(model: Model, name: str) -> str:
    if name in model.compartments:
        return model._quantities[INITIAL + name].info.meaning
    function = model._arguments["outputs"][name] if name in model.outputs else None
    # A longer docstring is a description for programmers, and no name.
    text = (function.__doc__ or "").strip().rstrip(".") if inspect.isfunction(function) else ""
    return text if len(text) <= _LONGEST_MEANING and "\n" not in text else ""


@functools.lru_cache(32)
def is_share(model: Model, name: str) -> bool:
    """Whether a declared output is named as a share, and stays within 0 and 1 in any population."""
    if name not in model.outputs or not _SHARE.search(name):
        return False
    binding = bind(model)
    system, inputs, (output,) = binding.system, binding.inputs(), resolve_outputs(binding, name)

    def measured(y: jax.Array) -> jax.Array:
        rates = system.rates(model.start, y, inputs)
        return system.measure(output.about, model.start, y, inputs, rates)

    people = np.random.default_rng(0).uniform(1, 100, (16, system.states.size))
    few, many = np.split(jax.jit(jax.vmap(measured))(np.vstack([people, 1000 * people])), 2)
    return bool(np.allclose(few, many) and np.all((few >= 0) & (few <= 1)))
