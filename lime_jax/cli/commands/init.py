"""`lime-jax init`."""

from collections.abc import Sequence
from pathlib import Path

from click import argument, option

from lime_jax.cli.shared import PATH, say, set_option
from lime_jax.errors import InputError


@argument("lengths", type=PATH)
@option("--out", type=PATH, help="A folder, or a .toml file. Default: stock.toml beside the lengths.")
@set_option
def init(lengths: Path, out: Path | None, assignments: Sequence[str]) -> None:
    """Write a commented stock file for a length file."""
    from lime_jax.data.settings import parse_assignments
    from lime_jax.data.stock import follows_months
    from lime_jax.data.summary import derivations
    from lime_jax.data.template import stock_file_for
    from lime_jax.files import write_atomically
    from lime_jax.text import paragraphs

    target = out or lengths.parent
    target = target if target.suffix.lower() == ".toml" else target / "stock.toml"
    if target.exists():
        raise InputError(f"{target} exists already. Choose another name with --out, such as --out other.toml.")
    text, result = stock_file_for(lengths, target, parse_assignments(assignments))
    write_atomically(target, text)
    if isinstance(result, InputError):
        say(paragraphs("The lengths cannot be read yet", [str(result)]))
    else:
        for title, texts in (("Note", derivations(result)), ("Warning", result.warnings)):
            if texts:
                say(paragraphs(title, texts))
    dated = not isinstance(result, InputError) and follows_months(result)
    enough = "with these dates, none is needed" if dated else "max_observed_age alone is enough"
    say(
        f"Wrote {target}. Fill in what you know of the life history: {enough}. Its lengths and "
        "the data must both be fork length or both total length.\n"
        f"See what was read with: lime-jax check {target}\nThen run: lime-jax assess {target}"
    )


COMMANDS = (init,)
