"""The simulated stock that `lime-jax demo` writes."""

from hashlib import sha256
from importlib.resources import files
from pathlib import Path

from lime_jax.errors import InputError
from lime_jax.files import write_atomically

_RELEASED = ("ff4784dec3718c01", "d2541fa0de79fd28")  # the example of release 0.1.0, which may be replaced


def write_example(folder: Path) -> Path:
    """Copy the example to `folder` and return its stock file. Other files of the same names are left alone."""
    contents = {folder / name: (files(__name__) / name).read_bytes() for name in ("stock.toml", "lengths.csv")}
    for path, example in contents.items():
        if (
            path.exists()
            and (found := path.read_bytes()) != example
            and sha256(found).hexdigest()[:16] not in _RELEASED
        ):
            raise InputError(f"{path} exists and is not the example. Choose another folder with --out.")
    for path, example in contents.items():
        write_atomically(path, example)
    return folder / "stock.toml"
