"""A species' life history from the user's own copy of FishLife's table (Thorson and others 2017)."""

import hashlib
import io
import warnings
from contextlib import suppress
from difflib import get_close_matches
from functools import lru_cache
from typing import NamedTuple
from zipfile import BadZipFile

import numpy as np

from lime_jax.data import limits
from lime_jax.data.observations import SPECIES_TRAITS, SpeciesTraits
from lime_jax.data.reading import Reading, quoted
from lime_jax.data.tables.names import folded, is_scientific_name, words
from lime_jax.data.tables.sources import File, located, read_bytes
from lime_jax.errors import InputError
from lime_jax.files import cache_folder, write_atomically
from lime_jax.reporting.messages import Message

_COLUMNS = {"linf": "Loo", "k": "K", "m": "M", "maturity_l50": "Lm"}
_ANY = "predictive"  # the table's name for a member of a genus or family that it has no data on
_RANKS = 5  # class, order, family, genus and species
_FAMILY_ENDING = "idae"
_EXTRACT_VERSION = 1
_NEAR = 0.88  # how alike two spellings must be
# A log SD that Linf and maturity share. Stocks in assessments stray from the table's sizes by 0.29, where it says 0.25.
_SIZE_ERROR = 0.15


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
    """The chosen rows may have a local name, a scientific name and a family, each in its column."""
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
    """The table has the doubt about each taxon's mean. The scatter of single stocks about it is added."""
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
