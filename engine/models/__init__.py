"""Five published TB-HIV co-infection models, in people and years; and SIR, for examples."""

import importlib

from .._base.checks import one_of as _one_of
from .._model.model import Model as _Model

__all__ = ["get", "names", "sir"]


def names() -> tuple[str, ...]:
    """The ids that `get` takes.

    Returns:
        One for each of the five papers.

    Examples:
        >>> len(sy.models.names())
        5
    """
    return ("kaur2014", "momoh2019", "roeger2009", "silva2014", "silva2015")


def get(name: str) -> _Model:
    """A built-in model, with its paper's values. See its `scenarios` and `variants`.

    Args:
        name: One of `names()`.

    Returns:
        The `Model`.

    Examples:
        >>> sy.models.get("silva2015").scenario("beta1_6").defaults["beta1"]
        6.0
    """
    model: _Model = importlib.import_module(f"._{_one_of('model', name, names())}", __name__).model
    return model


def sir() -> _Model:
    """An outbreak of "flu" among 1,000 people, in days, with R0 = 2.5.

    Its parameters are `beta`, `gamma` and `omega`, the rate at which immunity is lost. That is 0;
    with more, the infection becomes endemic.

    Returns:
        The `Model`.

    Examples:
        >>> sy.models.sir().flows
        ('infection', 'recovery', 'waning')
    """
    from ._sir import model

    return model
