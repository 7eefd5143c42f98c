"""Public help explains the arguments and the result, and its examples give what they show."""

import doctest
import inspect
import re
from typing import get_type_hints

import pytest

import syndemic as sy
from syndemic._ensemble.counting import RunOptions

MODULES = [sy, sy.models, sy.plot, sy.pure, sy.data, sy.experiments]
MODULES += [m for own in (sy.sensitivity, sy.calibration, sy.control) for m in (own, own.plot)]
PUBLIC = {f"{m.__name__}.{name}": getattr(m, name) for m in MODULES for name in m.__all__}
FUNCTIONS = [name for name, value in PUBLIC.items() if inspect.isfunction(value)]
GIVEN_BACK = {"Bifurcation", "Comparison", "Design", "Fit", "Observations", "Plan", "Posterior"}
CLASSES = [
    name
    for name, value in PUBLIC.items()
    if inspect.isclass(value)
    and value.__name__ not in GIVEN_BACK
    and not issubclass(value, (Exception, sy.Status))
]


def explained(function):
    """The names that head an entry, as in `low, high: The ends.`"""
    heads = re.findall(r"^    ([\w, ]+): ", inspect.getdoc(function), re.MULTILINE)
    return {name for head in heads for name in head.split(", ")}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_arguments_and_results_are_explained(name):
    function = PUBLIC[name]
    signature = inspect.signature(function)
    assert set(signature.parameters) <= explained(function)
    assert signature.return_annotation is None or "\nReturns:\n" in inspect.getdoc(function)


def test_simulate_explains_each_option():
    assert set(get_type_hints(RunOptions)) <= explained(sy.simulate)


@pytest.mark.parametrize("name", FUNCTIONS + CLASSES)
def test_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(PUBLIC[name])
    example = doctest.DocTestParser().get_doctest(text, {"sy": sy}, name, None, None)
    assert any(f"{PUBLIC[name].__name__}(" in each.source for each in example.examples)
    assert not doctest.DocTestRunner().run(example).failed
