"""The first argument of every method: a model, a batched function or existing outputs."""

from collections.abc import Mapping
from typing import Any

from syndemic import InputError, Model
from syndemic._toolkit import Draws, Options

from ._of_function import FunctionResponse
from ._of_model import ModelResponse
from ._of_stored import StoredResponse
from ._ranges import Groups, Ranges, as_ranges, correlated_draws, is_table
from ._response import Differentiable, Query, Response


def independent_ranges(
    subject: Any, ranges: Any, options: Options, groups: Groups | None = None
) -> Ranges:
    """The ranges of a method that makes its own draws, refusing a table wherever it was put."""
    if "draws" in options or (ranges is None and is_table(subject)):
        raise correlated_draws()
    return as_ranges(ranges, groups)


def computed_response(
    subject: Any, draws: Draws, ranges: Ranges | None, query: Query
) -> Differentiable:
    """The response of a model or a function to `draws`, which come from `ranges` if given."""
    if is_table(subject):
        raise correlated_draws()
    if isinstance(subject, Model):
        return ModelResponse(subject, draws, ranges, query)
    if callable(subject):
        return FunctionResponse(subject, draws, ranges, query)
    raise InputError(f"Expected a model or a batched function first, not {subject!r:.60}.")


def any_response(subject: Any, draws: Draws, ranges: Ranges | None, query: Query) -> Response:
    """Also of outputs that exist already."""
    if not is_stored(subject):
        return computed_response(subject, draws, ranges, query)
    if query.parameters:
        raise InputError("parameters= cannot change outputs that exist already. Leave it out.")
    return StoredResponse(subject, draws, query)


def is_stored(subject: Any) -> bool:
    """Whether this is a table or an array of outputs."""
    return isinstance(subject, Mapping | list) or hasattr(subject, "__array__")
