"""Build the manual into `site/`, with the Python reference and the notebooks' outputs, neither of which is committed.

    python manual/build.py [--executed FOLDER] [--site FOLDER]

It runs each notebook, which takes some minutes, unless FOLDER has a copy that was run already.
"""

import argparse
import base64
import inspect
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import nbformat
from nbclient import NotebookClient

import lime_jax as lj
from lime_jax.data.example import write_example

ROOT = Path(__file__).resolve().parents[1]
REMOTE = re.compile(r'<(?:script|link|img)\b[^>]*(?:src|href)="(?:https?:)?//')


def entries(module: ModuleType) -> Iterator[str]:
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.ismodule(value) and not callable(value):
            yield from entries(value)
        elif callable(value):
            path = f"{module.__name__}.{name}"
            if (ROOT / path.replace(".", "/")).is_dir():  # a subpackage of the same name would be shown instead
                yield f'<span id="{path}"></span>\n'
                path = f"{value.__module__}.{name}"
            yield f"::: {path}"
            if inspect.isclass(value) and issubclass(value, lj.Model):
                # A model's other methods are hooks, which the page for contributors covers.
                yield f"    options: {{members: {['with_priors'] if value is lj.Model else []}}}"
            yield ""


def executed(path: Path, done: Path | None) -> Any:
    if done is not None and (done / path.name).exists():
        return nbformat.read(done / path.name, as_version=4)
    print(f"Running {path.name}", file=sys.stderr)
    with tempfile.TemporaryDirectory() as folder:
        write_example(Path(folder))
        return NotebookClient(nbformat.read(path, 4), timeout=900, resources={"metadata": {"path": folder}}).execute()


def as_markdown(notebook: Any, page: Path) -> str:
    """Pictures are written beside the page."""
    parts = []
    for cell in notebook.cells:
        parts.append(
            cell.source.replace("](../docs/", "](../")
            if cell.cell_type == "markdown"
            else f"```python\n{cell.source}\n```"
        )
        for output in cell.get("outputs", ()):
            data = output.get("data", {})
            if "image/png" in data:
                picture = page.with_name(f"{page.stem}-{len(parts)}.png")
                picture.write_bytes(base64.b64decode(data["image/png"]))
                parts.append(f"![The picture that this cell draws]({picture.name})")
            elif output.get("name") != "stderr" and (text := output.get("text") or data.get("text/plain")):
                parts.append(f"```text\n{text.rstrip()}\n```")
    return "\n\n".join(parts) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--executed", type=Path)
    parser.add_argument("--site", type=Path, default=ROOT / "site")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        docs = shutil.copytree(ROOT / "docs", Path(scratch, "docs"))
        with (docs / "reference" / "python.md").open("a", encoding="utf-8") as reference:
            reference.write("\n".join(["", *entries(lj)]))
        (docs / "notebooks").mkdir()
        pages = []
        for path in sorted((ROOT / "notebooks").glob("*.ipynb")):
            page = docs / "notebooks" / f"{path.stem}.md"
            page.write_text(as_markdown(executed(path, options.executed), page), encoding="utf-8")
            pages.append(f"notebooks/{page.name}")
        settings = (ROOT / "manual" / "site.yml").read_text(encoding="utf-8").replace("ROOT", ROOT.as_posix())
        Path(scratch, "mkdocs.yml").write_text(settings.replace("NOTEBOOKS", ", ".join(pages)), encoding="utf-8")
        subprocess.run([sys.executable, "-m", "zensical", "build", "--strict"], cwd=scratch, check=True)
        shutil.copytree(Path(scratch, "site"), options.site, dirs_exist_ok=True)

    reference_page = (options.site / "reference" / "python.html").read_text(encoding="utf-8")
    faults = [
        f"no entry for {name}" for name in lj.__all__ if name[0] != "_" and f'id="lime_jax.{name}' not in reference_page
    ]
    faults += [
        f"{page.name} loads from the network"
        for page in options.site.rglob("*.html")
        if REMOTE.search(page.read_text("utf-8"))
    ]
    if faults:
        raise SystemExit("; ".join(faults))
    print(f"Open {options.site / 'index.html'}")


if __name__ == "__main__":
    main()
