"""What decides a run's results, as plain data: a store is resumed only if all of it is the same."""

import hashlib
from typing import Any

import jax
import numpy as np

from .._model.quantities import Column, Quantity
from .._model.rules import Inputs
from .draws import Draws
from .evaluator import Evaluator

_HASHED_AT_ONCE = 2**16


def identity_of(evaluator: Evaluator, draws: Draws, analysis: str, **others: Any) -> dict[str, Any]:
    """`others` are the analysis's own settings. Where the work runs is left out on purpose."""
    binding, settings, attrs = evaluator.binding, evaluator.settings, evaluator.attrs()
    return {
        "analysis": analysis,
        "model": evaluator.model.name,
        "parameter": {name: _described(q) for name, q in binding.quantities.items()},
        "outputs": [output.name for output in evaluator.outputs],
        "times": None if evaluator.times is None else evaluator.times.tolist(),
        "draws": {"size": draws.size, "names": draws.names, **_contents(draws)},
        **evaluator.tolerances._asdict(),
        "backend": attrs.get("backend"),
        "precision": settings.precision,
        "max_steps": settings.max_steps,
        **others,
        "jax version": jax.__version__,
        "the model's equations": _equations(evaluator),
    }


def _described(quantity: Quantity) -> Any:
    def plain(value: Any) -> Any:
        if isinstance(value, Column):
            return "drawn"
        return "tied" if callable(value) else np.asarray(value).tolist()

    layers = [plain(value) for _, value in quantity.values]
    layers += [
        [list(map(plain, s.times)), list(map(plain, s.levels))] for _, s in quantity.schedules
    ]
    return layers[0] if len(layers) == 1 else layers


def _contents(draws: Draws) -> dict[str, Any]:
    if hasattr(draws, "description"):
        return dict(draws.description)
    digest = hashlib.sha256()
    for start in range(0, draws.size, _HASHED_AT_ONCE):
        digest.update(draws.columns(start, start + _HASHED_AT_ONCE).tobytes())
    return {"values": digest.hexdigest()}


def _equations(evaluator: Evaluator) -> str:
    """A digest of the traced program, so it sees an edited rate, constant, tie or output."""
    system = evaluator.binding.system
    structure = system.structure

    def everything(t: Any, y: jax.Array, inputs: Inputs) -> Any:
        rates = system.rates(t, y, inputs)
        declared = structure.disease_free if isinstance(structure.disease_free, dict) else {}
        return (
            system.initial(inputs),
            system.jumps(inputs),
            structure.equations.change(rates),
            [system.value(name, t, y, inputs) for name in structure.outputs],
            [system.count(name, rates) for name in structure.counters],
            [v(system.parameters(t, inputs)) if callable(v) else v for v in declared.values()],
        )

    inputs = Inputs(np.zeros(len(system.varied)), evaluator.binding.fixed)
    program = jax.jit(everything).lower(0.0, np.zeros(system.states.size), inputs).as_text()
    infected = {name: indices.tolist() for name, indices in structure.infected.items()}
    rest = (system.states.elements, infected, structure.start, structure.signed)
    return hashlib.sha256(
        f"{program}{rest}{structure.disease_free == 'initial'}".encode()
    ).hexdigest()
