import ast
import graphlib
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import lime_jax as lj

PACKAGE = Path(lj.__file__).parent
LAYERS = [
    "version", "errors", "text", "files", "progress", "engine", "observations", "densities", "biology",
    "messages", "data", "reporting", "models", "assessment", "studies", "management", "saved", "app", "cli",
    "__main__",
]  # fmt: skip
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imports(module):
    """Wherever they stand: late ones and those for the type checker count too."""
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in MODULES else node.module for name in names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def layer(module):
    """The package itself gathers the public names, so only the ways in may use it."""
    if module in ("lime_jax.reporting.messages", "lime_jax.reporting.catalogue"):  # the readers of data use them too
        return LAYERS.index("messages")
    return LAYERS.index(module.split(".")[1]) if "." in module else LAYERS.index("saved")


GRAPH = {module: set(imports(module)) & MODULES.keys() for module in MODULES}


def test_no_module_is_part_of_an_import_cycle():
    assert "lime_jax.reporting.plots.fits" in GRAPH["lime_jax.assessment.estimates"], "a late import was missed"
    graphlib.TopologicalSorter(GRAPH).prepare()


def test_a_module_imports_only_from_its_layer_and_those_before_it():
    assert not [(module, used) for module in GRAPH for used in GRAPH[module] if layer(used) > layer(module)]


def test_results_leave_their_sections_tables_and_captions_to_reporting():
    blocks = {"Section", "Status", "Table", "Text", "Points", "Picture", "Verdicts", "table_of", "table_from"}
    made = [
        (module, node.func.id)
        for module, path in MODULES.items()
        if module.startswith(("lime_jax.assessment", "lime_jax.management", "lime_jax.studies"))
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call) and getattr(node.func, "id", None) in blocks
    ]
    assert not made


@pytest.mark.parametrize("package", ["reporting.result", "reporting.sections", "reporting.messages", "data"])
def test_reading_and_rendering_need_no_jax(package):
    heavy = ("jax", "lime_jax.engine", "lime_jax.biology", "lime_jax.reporting.plots")
    own = [module for module in MODULES if module.startswith(f"lime_jax.{package}")]
    assert not [(module, used) for module in own for used in imports(module) if used.startswith(heavy)]


def test_importing_the_package_imports_nothing_slow():
    script = "import sys, lime_jax; assert not {'jax', 'matplotlib', 'pandas', 'numpyro', 'jinja2'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_results_and_the_functions_that_make_them_have_examples():
    kinds = [lj.Fit, lj.Posterior, lj.Diagnostics, lj.Comparison, lj.Projection, lj.Study, lj.Advice, lj.Evaluation]
    assert all(issubclass(kind, lj.Result) and ">>>" in kind.__doc__ for kind in kinds)
    functions = [lj.fit, lj.sample, lj.diagnose, lj.compare, lj.project, lj.study, lj.advise, lj.mse, lj.load]
    functions += [f for kind in kinds for name, f in inspect.getmembers(kind, inspect.isfunction) if name[0] != "_"]
    for function in functions:
        wanted = [f"{name}:" for name in inspect.signature(function).parameters if name != "self"]
        assert not [word for word in (*wanted, "Returns:", ">>>") if word not in inspect.getdoc(function)], function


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
