"""From a file to the sites of each species."""

import warnings
from argparse import Namespace
from typing import NamedTuple

import numpy as np

from skcbp.branching import Trajectory
from skcbp.cli.reading import reading_options
from skcbp.core.remedies import option
from skcbp.exceptions import FileFormatError, FileFormatWarning
from skcbp.io.counts.series import Populations, Series, TooFewCounts, read_all_series
from skcbp.io.files.names import find_name, listing
from skcbp.sites.table import as_table

Sites = dict[str, Series]

_COLUMNS = "column"  # what the readers call the part of a label that names a column of counts
_MANY_UNLISTED = 0.1  # of the visits; fewer are likelier to be slips than a rule


class Scheme(NamedTuple):
    """By species, its sites or why one cannot be read; without ``--each`` the species is ""."""

    species: dict[str, Sites | FileFormatError]
    heading: str


def read_sites(options: Namespace) -> tuple[Populations, list[int]]:
    """The file's series, and the parts of their labels that name the species."""

    def read(by: str | None) -> Populations:
        traits = {"weight": options.weight, "group": options.group}
        return read_all_series(options.file, reading_options(options), by, **traits, fewest=1)

    def parts(found: Populations) -> list[int]:
        names = [options.each] if find_name(options.each, found.by) else options.each.split(",")
        return [k for name in names for k in find_name(name.strip(), found.by)]

    if options.each is None:
        found = read(options.site)
        if len(found.by) > 1 and (options.site is None or found.by[-1] == _COLUMNS):
            raise FileFormatError(_several_species(found))
        return found, []
    if options.each:
        try:
            found = read(options.site and f"{options.site},{options.each}")
            if not parts(found):  # as when no site has two species
                others = (name for name in found.by if name != _COLUMNS)
                found = read(",".join([*others, options.each]))
            return found, parts(found)
        except FileFormatError as error:
            # "--each species" also suits a file whose species are its columns.
            if options.each.lower() != "species" or not _has_columns(found := read(options.site)):
                raise error from None
    elif not _has_columns(found := read(options.site)):
        raise FileFormatError(
            "The file has no sites with a column of counts for each species. Name the column of "
            f"species, as in {option('each', 'species')}."
        )
    return found, [len(found.by) - 1]


def _has_columns(found: Populations) -> bool:
    return len(found.by) > 1 and found.by[-1] == _COLUMNS


def read_scheme(options: Namespace) -> Scheme:
    found, named = read_sites(options)
    species: dict[str, Sites | FileFormatError] = {}
    for label, series in found.series.items():
        name = ", ".join(label[k] for k in named)
        site = ", ".join(part for k, part in enumerate(label) if k not in named)
        sites = species.setdefault(name, {})
        if isinstance(series, TooFewCounts) or isinstance(sites, FileFormatError):
            continue
        if isinstance(series, Series):
            sites[site] = series
        else:  # Without the site, the total would silently be another.
            species[name] = FileFormatError(f"Site {site!r}: {series}")
    if named and options.unlisted != "missing":
        readable = {name: one for name, one in species.items() if isinstance(one, dict) and one}
        species |= _with_unlisted(readable, as_zeros=options.unlisted == "zero") if readable else {}
    heading = ", ".join(found.by[k] for k in named)
    return Scheme(species, "species" if heading == _COLUMNS else heading)


def _several_species(found: Populations) -> str:
    if found.by[-1] == _COLUMNS:
        names = listing(dict.fromkeys(label[-1] for label in found.series))
        return (
            f"There are several columns of counts: {names}. Pass {option('each')} if they are "
            f"species, or choose one with {option('count')}."
        )
    return (
        f"The columns {listing(found.by)} tell the series apart. Name that of the species with "
        f"{option('each')}, or pass {option('site', found.by)} if together they name the sites."
    )


def _with_unlisted(species: dict[str, Sites], as_zeros: bool) -> dict[str, Sites]:
    """Fill with 0, or warn of, the visits to a species' sites that list only other species."""
    series = {(name, site): one for name, sites in species.items() for site, one in sites.items()}
    table = as_table({label: one.data for label, one in series.items()})
    _, codes = np.unique([site for _, site in series], return_inverse=True)
    visited = np.zeros((codes.max() + 1, len(table.times)), dtype=bool)
    effort = np.full(visited.shape, np.nan)
    np.logical_or.at(visited, codes, table.seen)
    np.fmax.at(effort, codes, table.effort)
    unlisted = visited[codes] & ~table.seen
    if not as_zeros:
        if not np.any(table.counts == 0) and unlisted.sum() > _MANY_UNLISTED * table.seen.sum():
            warnings.warn(
                f"No count is 0, and {unlisted.sum():,} times a visit to a species' site lists "
                "only others. Those are taken as gaps, which hides declines if it was absent. "
                f"Pass {option('unlisted', 'zero')} or {option('unlisted', 'missing')}.",
                FileFormatWarning,
                stacklevel=2,
            )
        return species
    filled: dict[str, Sites] = {name: {} for name in species}
    for row, ((name, site), one) in enumerate(series.items()):
        own_effort = np.where(unlisted[row], effort[codes[row]], table.effort[row])
        data = Trajectory(
            np.where(unlisted[row], 0, table.counts[row]),
            times=table.times,
            se=None if one.data.se is None else table.se[row],
            effort=None if one.data.effort is None else own_effort,
            is_index=table.is_index,
        )
        filled[name][site] = one._replace(data=data)
    return filled
