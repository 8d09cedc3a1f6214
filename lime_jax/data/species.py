"""A species' life history from a table: the user's own, or their copy of FishLife's (Thorson and others 2017)."""

import hashlib
import io
import warnings
from contextlib import suppress
from difflib import get_close_matches
from functools import lru_cache
from typing import Any, NamedTuple
from zipfile import BadZipFile

import numpy as np

from lime_jax.data import limits
from lime_jax.data.life_history import LENGTH_KEYS
from lime_jax.data.observations import SPECIES_TRAITS, SpeciesTraits
from lime_jax.data.reading import Reading, as_list, quoted
from lime_jax.data.settings import ABOUT_LIFE_HISTORY, LifeHistory, Settings
from lime_jax.data.tables.grid import TOP, cell_text
from lime_jax.data.tables.header import table_in, without_clutter
from lime_jax.data.tables.names import folded, is_scientific_name, length_kind, length_unit, words
from lime_jax.data.tables.sources import File, load, located, read_bytes
from lime_jax.data.tables.table import Table
from lime_jax.errors import InputError
from lime_jax.files import cache_folder, write_atomically
from lime_jax.reporting.messages import Message

_NOT_NUMBERS = ("male", "length_at_age", "max_age", *ABOUT_LIFE_HISTORY)
_KEYS = {"".join(words(key)): key for key in LifeHistory.__struct_fields__ if key not in _NOT_NUMBERS} | {
    "loo": "linf",
    "l50": "maturity_l50",
    "lm": "maturity_l50",
    "lm50": "maturity_l50",
    "lmat": "maturity_l50",
    "l95": "maturity_l95",
    "lm95": "maturity_l95",
    "a": "weight_a",
    "b": "weight_b",
    "tmax": "max_observed_age",
    "amax": "max_observed_age",
    "maxage": "max_observed_age",
    "lmax": "max_observed_length",
    "maxlength": "max_observed_length",
    "birthlength": "length_at_birth",
}
_SOURCES = ("source", "sources", "reference", "references", "ref", "citation", "fuente", "referencia", "fonte")
_UNITS = ("cm", "mm", "inch", "inches", "yr", "year", "years", "per")

_COLUMNS = {"linf": "Loo", "k": "K", "m": "M", "maturity_l50": "Lm"}
_ANY = "predictive"  # the table's name for a member of a genus or family that it has no data on
_RANKS = 5  # class, order, family, genus and species
_FAMILY_ENDING = "idae"
_EXTRACT_VERSION = 1
_NEAR = 0.88  # how alike two spellings must be
# A log SD that Linf and maturity share. Stocks in assessments stray from the table's sizes by 0.29, where it says 0.25.
_SIZE_ERROR = 0.15


def read_traits(source: Any, settings: Settings, reading: Reading) -> tuple[dict[str, Any], set[str]]:
    """The values and sources in the row that data.where chooses, and the units of length in their headers."""
    grid = load(source, "traits", reading)
    table = table_in(grid, reading, [cell for row in grid.rows(TOP) for cell in row if trait_named(cell)])
    table.kind, reading.tables["traits"] = "traits", table
    without_clutter(table)
    if (row := _row(table, settings)) is None:
        return {}, set()
    table.keep(np.arange(len(table)) == row)
    values, units = {}, set()
    for j in table.unused():
        if key := trait_named(table.headers[j]):
            if key in table.used.values():
                raise table.error(Message("trait_given_twice", key=key), column=j)
            table.used[j] = key
            if np.isfinite(value := table.signed(j)[0]):
                values[key] = float(value)
                units.add(length_unit(table.headers[j]) or "")
    citing = [j for j in table.unused() if "".join(words(table.headers[j])) in _SOURCES and table.has_data(j)]
    table.used |= dict.fromkeys(citing, "source")
    cited = "; ".join(table.columns[j][0] for j in citing) or "the table of traits"
    _note_kind_of_length(table, values.keys() - {key for key in values if getattr(settings.life_history, key)})
    if unread := table.unused_numeric():
        table.warn(Message("traits_unused", columns=table.names(unread)))
    table.note(
        Message(
            "traits_row",
            row=table.rows[0],
            values=", ".join((f"{key} = {x:g}" for key, x in values.items())) or "nothing",
        )
    )
    return values | {"sources": dict.fromkeys(values, cited)}, units - {""}


def _note_kind_of_length(table: Table, taken: set[str]) -> None:
    """Whether the lengths among the traits that are `taken` are total, fork or standard, if the table says."""
    if lengths := table.columns_for(*taken.intersection(LENGTH_KEYS)):
        cells = {j: table.columns[j][0] for j in table.unused() if len(words(table.columns[j][0])) <= 2}
        table.used |= {j: "kind of length" for j, text in cells.items() if length_kind(text)}
        said = [table.headers[j] for j in lengths] + list(cells.values())
        table.reading.kind_in_traits = next(filter(None, map(length_kind, said)), None)


def trait_named(header: str) -> str | None:
    """The key of [life_history] that a column of a table of traits gives, if it gives one."""
    return _KEYS.get("".join(word for word in words(header) if word not in _UNITS and not length_kind(word)))


def _row(table: Table, settings: Settings) -> int | None:
    wanted, names = np.ones(len(table), bool), []
    for key, setting in settings.data.where.items():
        column = table.named(key)
        texts = list(map(cell_text, as_list(setting)))
        species = table.candidates("species")
        # The two files may head their species differently.
        found = [j for j in species if table.columns[j].matching(texts).any()] if column is None else [column]
        if found:
            wanted &= table.columns[found[0]].matching(texts)
            table.used[found[0]] = "species"
        names += texts
    if not table.used and len(table) > 1:
        if not (species := table.candidates("species")):
            raise table.error(Message("traits_name_no_stock"))
        if not names:
            problem = Message("choose_species")
            raise table.error(problem, key="data.where.species", choices=table.distinct(species[0]))
    if not wanted.any() or (names and not table.used and table.candidates("species")):
        table.warn(Message("no_row_of_traits", names=quoted(names)))
        return None
    if wanted.sum() > 1:
        raise table.error(
            Message(
                "traits_rows_both_fit", first=table.rows[wanted][0], second=table.rows[wanted][1], names=quoted(names)
            )
        )
    return int(wanted.argmax())


class Taxa(NamedTuple):
    """A row for each species, as "genus species"; and for an unknown member of each genus and family, by its name."""

    names: np.ndarray
    mean: np.ndarray
    covariance: np.ndarray


def read_species(source: File, given: str | None, reading: Reading) -> SpeciesTraits | None:
    """The traits of the species that is `given`, or else of the one that the data name. A warning says why not."""
    contents = read_bytes(located(source, "fishlife"), source.name, limits.MAX_FILE_BYTES)
    reading.checksums[source.name] = hashlib.sha256(contents).hexdigest()
    try:
        taxa = _taxa(contents, reading.checksums[source.name])
    except MemoryError:
        raise
    except Exception:  # rdata raises whatever its parsers do on another kind of file
        raise InputError(Message("not_fishlife", name=source.name)) from None
    names = [given] if given else _names_in_data(reading)
    if not names:
        reading.warnings.append(Message("species_not_named"))
        return None
    place = {name: row for row, name in enumerate(taxa.names.tolist())}
    spelled = [words(name.lower()) for name in names]
    levels = {
        "species": [" ".join(parts[:2]) for parts in spelled if len(parts) > 1],
        "genus": [parts[0] for parts in spelled if parts and not parts[0].endswith(_FAMILY_ENDING)],
        "family": [word for parts in spelled for word in parts if word.endswith(_FAMILY_ENDING)],
    }
    level, taxon = next(((level, one) for level, own in levels.items() for one in own if one in place), ("", ""))
    near = [] if level == "species" else _near_spellings(levels["species"] + levels["genus"] * (not level), list(place))
    advice = Message("near_spellings", names=quoted(near)) if near else ""
    if not level:
        reading.warnings.append(Message("species_unknown", name=quoted(names), advice=advice))
        return None
    if level != "species":
        said = Message("species_by_relatives", name=quoted(names), level=level, taxon=taxon.title(), advice=advice)
        (reading.warnings if near else reading.notes).append(said)
    is_size = np.isin(SPECIES_TRAITS, ("linf", "maturity_l50"))
    covariance = taxa.covariance[place[taxon]] + _SIZE_ERROR**2 * np.outer(is_size, is_size)
    return SpeciesTraits(taxon.capitalize(), level, taxa.mean[place[taxon]], covariance)


def _names_in_data(reading: Reading) -> list[str]:
    """The names that the chosen rows give their species: local, scientific or of the family, each in its column."""
    found: dict[str, str] = {}
    for table in reading.tables.values():
        named = table.columns_for("species") + table.candidates("species")
        for j, cells in enumerate(table.columns):
            is_taxon = any(
                is_scientific_name(text) or text.lower().endswith(_FAMILY_ENDING) for text in cells.values[:3]
            )
            if (j in named or is_taxon) and len(own := table.distinct(j)) == 1:
                found.setdefault(folded(own[0]), own[0])
    return list(found.values())


def _near_spellings(names: list[str], known: list[str]) -> list[str]:
    found = [near for name in names for near in get_close_matches(name, known, n=3, cutoff=_NEAR) if near != name]
    return [name.capitalize() for name in dict.fromkeys(found)]


@lru_cache(maxsize=1)
def _taxa(contents: bytes, checksum: str) -> Taxa:
    """R's file takes seconds to read, so the little that is needed of it is kept in the user's cache."""
    if (folder := cache_folder()) is None:
        return _extracted(contents)
    path = folder / f"fishlife-{_EXTRACT_VERSION}-{checksum[:32]}.npz"
    with suppress(OSError, ValueError, KeyError, EOFError, BadZipFile), np.load(io.BytesIO(path.read_bytes())) as kept:
        return Taxa(*(kept[part] for part in Taxa._fields))
    taxa, packed = _extracted(contents), io.BytesIO()
    np.savez(packed, **taxa._asdict())
    with suppress(OSError):
        write_atomically(path, packed.getvalue())
    return taxa


def _extracted(contents: bytes) -> Taxa:
    """The taxa in R's file. It has the doubt about each one's mean, to which the scatter of single stocks is added."""
    import rdata

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about classes that are read as their base class
        (table,) = rdata.conversion.convert(rdata.parser.parse_data(contents)).values()
    own = [list(table["Y_ij"].columns).index(_COLUMNS[key]) for key in SPECIES_TRAITS]
    rows = {}
    for row, lineage in enumerate(table["ParentChild_gz"]["ChildName"]):
        ranks = lineage.lower().split("_")
        named = [rank for rank in ranks[2:] if rank != _ANY]
        if len(ranks) == _RANKS and named:
            rows[" ".join(named[1:] or named)] = row
    kept = list(rows.values())
    of_mean, of_stock = (np.asarray(table[part])[..., own, :][..., own] for part in ("Cov_gvv", "obsCov_jj"))
    return Taxa(np.array(list(rows)), np.asarray(table["beta_gv"])[kept][:, own], of_mean[kept] + of_stock)
