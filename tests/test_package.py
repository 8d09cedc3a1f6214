import ast
import subprocess
import sys
from pathlib import Path

import pytest

import lime_jax as lj

PACKAGE = Path(lj.__file__).parent
LAYERS = ["engine", "biology", "data", "models", "assessment", "studies", "management", "report", "cli"]
# Results draw themselves, by a late import in these methods alone.
DRAWING = {"plot", "report", "_repr_html_"}


def imports(node):
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.ImportFrom):
            assert not child.level, "imports are absolute"
            yield from (f"{child.module}.{alias.name}" for alias in child.names)
        elif isinstance(child, ast.Import):
            yield from (alias.name for alias in child.names)
        elif isinstance(child, ast.FunctionDef) and child.name in DRAWING:
            yield from (name for name in imports(child) if not name.startswith("lime_jax.report"))
        else:
            yield from imports(child)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_package_imports_only_from_those_before_it(layer):
    forbidden = [f"lime_jax.{later}." for later in LAYERS[LAYERS.index(layer) + 1 :]]
    if layer == "data":
        forbidden += ["jax", "lime_jax.engine", "lime_jax.biology"]
    found = [
        (path.name, name)
        for path in (PACKAGE / layer).rglob("*.py")
        for name in imports(ast.parse(path.read_text(encoding="utf-8")))
        if name.startswith(tuple(forbidden))
    ]
    assert not found


def test_importing_and_fitting_change_no_global_jax_setting():
    script = """
import jax
before = dict(jax.config.values)
import lime_jax as lj
public = [getattr(lj, name) for name in lj.__all__]
fit = lj.fit(lj.Model({"a": lj.Parameter(0.0)}, lambda p, _: -1e4 * (p["a"] - 0.123456789012) ** 2))
assert abs(fit.solution.estimates["a"] - 0.123456789012) < 1e-11, "not double precision"
assert {name: jax.config.values[name] for name in before} == before
"""
    subprocess.run([sys.executable, "-c", script], check=True)
