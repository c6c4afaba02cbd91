"""The library explains itself: each public name has its parameters and an example that runs."""

import doctest
import inspect
import pkgutil
import re
from importlib import import_module
from pathlib import Path

import pytest

import rpgt

PAGE = (Path(__file__).parents[2] / "docs" / "python.md").read_text(encoding="utf-8")
WORDS = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", PAGE))))
MODULES = [m.name for m in pkgutil.walk_packages(rpgt.__path__, "rpgt.") if "__" not in m.name]
EXAMPLES = [
    test
    for module in ["rpgt", *MODULES]
    for test in doctest.DocTestFinder().find(import_module(module))
    if test.examples
]


def public():
    """Each name in `__all__`, and each method or property of one that the docs mention."""
    for name in rpgt.__all__:
        yield name, (thing := getattr(rpgt, name))
        for member, value in vars(thing).items() if inspect.isclass(thing) else ():
            has_code = callable(value) or any(
                hasattr(value, a) for a in ("fget", "func", "__func__")
            )
            if member in WORDS and not member.startswith("_") and has_code:
                yield f"{name}.{member}", getattr(thing, member)


PUBLIC = dict(public())


def to_explain(thing):
    """The parameters of a function, or those fields of a class that the docs mention."""
    if thing is rpgt.Model:  # its fields are private, and its `from_` methods make one
        return set()
    if inspect.isclass(thing):
        return set(inspect.get_annotations(thing)) & WORDS - {"model"}
    return set(inspect.signature(thing).parameters) - {"self"} if callable(thing) else set()


@pytest.mark.parametrize("test", EXAMPLES, ids=lambda test: test.name)
def test_the_examples_run(test, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test.globs["rpgt"] = rpgt
    report = []
    assert not doctest.DocTestRunner().run(test, out=report.append).failed, "".join(report)


@pytest.mark.parametrize("name", PUBLIC)
def test_it_has_an_example_and_explains_its_parameters(name):
    text = inspect.cleandoc(PUBLIC[name].__doc__ or "")
    explained = re.findall(r"\w+", " ".join(re.findall(r"^([\w*, ]+) :", text, re.MULTILINE)))
    explained += re.findall(r"`(\w+)`", text)  # a short docstring names them in its sentences
    assert ">>> " in text
    assert to_explain(PUBLIC[name]) <= set(explained)


def test_the_docs_list_every_name():
    assert set(rpgt.__all__) <= WORDS
