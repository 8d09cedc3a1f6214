"""The simulated stock that `lime-jax demo` writes."""

from importlib.resources import files
from pathlib import Path

from lime_jax.errors import InputError
from lime_jax.files import write_atomically


def write_example(folder: Path) -> Path:
    """Copy the example to `folder` and return its stock file. Other files of the same names are left alone."""
    contents = {folder / name: (files(__name__) / name).read_bytes() for name in ("stock.toml", "lengths.csv")}
    for path, example in contents.items():
        if path.exists() and path.read_bytes() != example:
            raise InputError(f"{path} exists and is not the example. Choose another folder with --out.")
    for path, example in contents.items():
        write_atomically(path, example)
    return folder / "stock.toml"
