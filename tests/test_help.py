"""Every public function's help names its arguments, and has an example that gives what it shows."""

import doctest
import inspect
import re

import pytest

import syndemic as sy

MODULES = [sy, sy.models, sy.plot, sy.pure, sy.data, sy.experiments]
MODULES += [m for own in (sy.sensitivity, sy.calibration, sy.control) for m in (own, own.plot)]
FUNCTIONS = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in MODULES
    for name in module.__all__
    if inspect.isfunction(getattr(module, name))
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_help(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(FUNCTIONS[name])
    words = set(re.findall(r"\w+", text.partition("Examples:")[0]))
    assert set(inspect.signature(FUNCTIONS[name]).parameters) <= words
    example = doctest.DocTestParser().get_doctest(text, {"sy": sy}, name, None, None)
    assert any(f"{FUNCTIONS[name].__name__}(" in each.source for each in example.examples)
    assert not doctest.DocTestRunner().run(example).failed
