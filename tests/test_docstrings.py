"""Every public name and method says what it takes and returns, and shows an example."""

import inspect
import re

import pytest

import lime_jax as lj


def public_objects(module=lj, prefix=""):
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.ismodule(value):
            yield from public_objects(value, f"{name}.")
        elif callable(value):
            yield prefix + name, value


def public_methods():
    """Each where it is first defined. A model's methods are hooks for the engine, apart from `with_priors`."""
    found = {"Model.with_priors": lj.Model.with_priors}
    for _, kind in public_objects():
        if not inspect.isclass(kind) or issubclass(kind, lj.Model):
            continue
        for name, _ in inspect.getmembers(kind, lambda m: inspect.isfunction(m) or inspect.ismethod(m)):
            first = [owner for owner in kind.__mro__ if name in vars(owner)][-1]
            if not name.startswith("_") and first.__module__.startswith("lime_jax"):
                found[f"{first.__name__}.{name}"] = getattr(first, name)
    return found


def missing_parts(value):
    text = inspect.getdoc(value) or ""
    needed = ["Example"]
    if set(inspect.signature(value).parameters) - {"self", "cls"}:
        needed.append("(Args|Attributes)" if inspect.isclass(value) else "Args")
    if not inspect.isclass(value) and inspect.signature(value).return_annotation not in (None, "None"):
        needed.append("Returns")
    return [part for part in needed if not re.search(rf"^{part}s?:", text, re.MULTILINE)]


PUBLIC = dict(public_objects()) | public_methods()


@pytest.mark.parametrize("name", PUBLIC)
def test_docstring_is_whole(name):
    assert not missing_parts(PUBLIC[name])


def test_a_bare_docstring_is_caught():
    def bare(x) -> int:
        """Only a summary."""

    assert missing_parts(bare) == ["Example", "Args", "Returns"]
