"""Five published TB-HIV co-infection models. Time is in years, and states are in people."""

import importlib

from .._base.checks import one_of as _one_of
from .._model.model import Model as _Model

__all__ = ["get", "names"]


def names() -> tuple[str, ...]:
    """The ids that `get` takes."""
    return ("kaur2014", "momoh2019", "roeger2009", "silva2014", "silva2015")


def get(name: str) -> _Model:
    """A built-in model, with its paper's values. See its `scenarios` and `variants`."""
    model: _Model = importlib.import_module(f"._{_one_of('model', name, names())}", __name__).model
    return model
