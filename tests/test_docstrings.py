"""`help` on a public name is enough to use it."""

import doctest
import inspect

import pytest

import sparecast

NAMES = {name: getattr(sparecast, name) for name in sparecast.__all__ if name != "__version__"}
METHODS = {
    f"{name}.{method}": function
    for name in ("BacktestSummary", "Forecaster", "Stream", "Trained")
    for method, function in inspect.getmembers(NAMES[name], inspect.isfunction)
    if not method.startswith("_") and method != "close"
}


@pytest.mark.parametrize("name", NAMES | METHODS)
@pytest.mark.slow
def test_it_names_its_parameters_and_its_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    thing = (NAMES | METHODS)[name]
    text = inspect.getdoc(thing)
    described = inspect.signature(thing).parameters if inspect.isfunction(thing) else getattr(thing, "__slots__", ())
    assert [parameter for parameter in described if parameter != "self" and parameter not in text] == []
    failed, tried = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, {}, name, None, 0))
    assert tried and not failed
