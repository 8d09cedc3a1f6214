import os
import shutil
import sys
from pathlib import Path

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Tests share compiled code with each other, but leave the user's cache alone."""
    if "LIME_JAX_CACHE" not in os.environ:
        base = tmp_path_factory.getbasetemp()
        os.environ["LIME_JAX_CACHE"] = str((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache")


def pytest_collection_modifyitems(items):
    """The notebooks take longest and go first, so that no core is left waiting for one at the end."""
    items.sort(key=lambda item: item.originalname != "test_notebook_runs")


def pytest_runtest_setup():
    """A shape that is fitted often gets code of its own, which rounds differently. No test inherits another's."""
    if padding := sys.modules.get("lime_jax.engine.runtime.padding"):
        padding._latest.clear()
        padding._own_code.clear()


@pytest.fixture(scope="session")
def shared():
    """Reference stocks and real files, which are kept beside the checkout rather than in it."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "reference").is_dir():
        pytest.skip("the reference data are not beside the checkout")
    return folder


@pytest.fixture(scope="session")
def demo_file(tmp_path_factory):
    """A snapper simulated from LIME's own equations. Tests that fit this stock share one compilation."""
    return (
        shutil.copytree(Path(__file__).with_name("snapper"), tmp_path_factory.mktemp("demo") / "stock") / "stock.toml"
    )


@pytest.fixture(scope="session")
def demo_fit(demo_file):
    import lime_jax as lj

    return lj.fit(lj.Lime(lj.read_stock(demo_file)))


@pytest.fixture
def x64():
    import jax

    with jax.enable_x64():
        yield


@pytest.fixture
def cli(capsys):
    """Run the command line in this process; returns its exit status, standard output and standard error."""
    from lime_jax.cli.main import main

    def run(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run
