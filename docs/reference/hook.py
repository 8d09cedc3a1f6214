"""A MkDocs hook that ends the Python reference with an entry for every name in `lime_jax.__all__`."""

import inspect
from collections.abc import Iterator
from types import ModuleType
from typing import Any

import lime_jax as lj


def entries(module: ModuleType) -> Iterator[str]:
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.ismodule(value):
            yield from entries(value)
        elif callable(value):
            yield f"::: {module.__name__}.{name}"
            if inspect.isclass(value) and issubclass(value, lj.Model):
                # A model's other methods are hooks, which the page for contributors covers.
                yield f"    options: {{members: {['with_priors'] if value is lj.Model else []}}}"
            yield ""


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    return "\n".join([markdown, "", *entries(lj)]) if page.file.src_uri == "reference/python.md" else markdown
