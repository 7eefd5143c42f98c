"""What decides a run's results, as plain data: a store is resumed only if all of it is the same."""

import hashlib
from typing import Any

import jax
import numpy as np

from .._model.quantities import Column, Quantity
from .._results.manifest import EQUATIONS, TRACED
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
        **evaluator.stated_solving,
        **evaluator.stated_counting,
        "backend": attrs.get("backend"),
        "precision": settings.precision,
        "max_steps": settings.max_steps,
        **others,
        "jax version": jax.__version__,
        EQUATIONS: TRACED + binding.system.digest,
    }


def _described(quantity: Quantity) -> Any:
    def plain(value: Any) -> Any:
        if isinstance(value, Column):
            return "drawn"
        return "tied" if callable(value) else np.asarray(value).tolist()

    layers = [plain(value) for _, value in quantity.values]
    layers += [
        [list(map(plain, s.times)), list(map(plain, s.levels))] for _, s, _ in quantity.schedules
    ]
    return layers[0] if len(layers) == 1 else layers


def _contents(draws: Draws) -> dict[str, Any]:
    if hasattr(draws, "description"):
        return dict(draws.description)
    digest = hashlib.sha256()
    for start in range(0, draws.size, _HASHED_AT_ONCE):
        digest.update(draws.columns(start, start + _HASHED_AT_ONCE).tobytes())
    return {"values": digest.hexdigest()}
