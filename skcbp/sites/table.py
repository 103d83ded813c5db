"""Counts by site and time, from an array, a frame or a mapping of censuses."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.sparse import issparse
from sklearn.utils import check_array

from skcbp.branching.data.times import as_axis, format_time, step_in_years
from skcbp.branching.data.trajectory import Trajectory
from skcbp.core.typing import Floats, Indices, Mask
from skcbp.sites.times import even_grid, times_of_labels

_NOT_TIMES = {"site", "year", "date", "time", "count", "species", "weight"}
_LARGEST = 1e15  # floats hold whole numbers a little further


@dataclass(frozen=True)
class SiteTable:
    """Counts on evenly spaced times.

    Attributes
    ----------
    counts, effort, se : ndarray of shape (n_sites, n_times)
        NaN where there is none.
    sites : list
    times : ndarray of shape (n_times,)
    columns : ndarray
        The place among ``times`` of each column of the input, which may skip some.
    is_index : bool
        Whether the values count no individuals.
    """

    counts: Floats
    effort: Floats
    se: Floats
    sites: list[Any]
    times: NDArray
    columns: Indices
    is_index: bool = False

    @property
    def seen(self) -> Mask:
        return ~np.isnan(self.counts)

    @property
    def occupied(self) -> Mask:
        """The sites with a count above 0. The others say nothing of change."""
        return np.any(self.counts > 0, axis=1)

    def take(self, rows: Any) -> "SiteTable":
        """Some of the sites."""
        cells = {name: getattr(self, name)[rows] for name in ("counts", "effort", "se")}
        return replace(
            self, sites=[self.sites[i] for i in np.arange(len(self.sites))[rows]], **cells
        )

    def per_site(self, values: Any, name: str) -> list[Any]:
        """One value for each site: by label from a mapping or a labelled Series, else in order."""
        if isinstance(values, pd.Series) and values.index.is_unique:
            is_labelled = not isinstance(values.index, pd.RangeIndex)
            if is_labelled and self.sites != list(range(len(self.sites))):
                values = values.to_dict()
        if isinstance(values, Mapping):
            for site in self.sites:
                if site not in values and str(site) not in map(str, values):
                    raise ValueError(f"{name} has no entry for site {site!r}. Give one for each.")
            # Files give their labels as text.
            as_text = {str(label): value for label, value in values.items()}
            return [values[site] if site in values else as_text[str(site)] for site in self.sites]
        values = np.asarray(values, dtype=object)
        if values.shape != (len(self.sites),):
            raise ValueError(
                f"{name} has shape {values.shape}, but there are {len(self.sites):,} sites. Give "
                "one value for each, in their order or by their labels."
            )
        return values.tolist()


def holds_censuses(X: Any) -> bool:
    """Whether ``X`` is a mapping or a list of trajectories, and not a table."""
    is_list = isinstance(X, list | tuple) and any(isinstance(one, Trajectory) for one in X)
    return is_list or (isinstance(X, Mapping) and not issparse(X))


def as_table(X: Any, effort: Any = None, se: Any = None) -> SiteTable:
    """Check counts, and the ``effort`` and ``se`` of their shape, and put them on even times."""
    table = _from_censuses(X) if holds_censuses(X) else _from_cells(X)
    for name, given in {"effort": effort, "se": se}.items():
        if given is not None:
            if isinstance(given, pd.DataFrame) and isinstance(X, pd.DataFrame):
                given = given.reindex_like(X)
            values, shape = _as_floats(given), (len(table.sites), len(table.columns))
            if values.shape != shape:
                raise ValueError(f"{name} has shape {values.shape}, but the counts have {shape}.")
            getattr(table, name)[:, table.columns] = values
    negative = "Negative values in data are no counts. Mark a missed visit with NaN"
    _refuse(table, table.counts < 0, negative)
    _refuse(table, table.counts > _LARGEST, "A count is above 1e15. Give them in a larger unit")
    _refuse(table, table.se < 0, "A standard error is negative. Give NaN for an unknown one")
    if not np.isnan(table.effort).all():
        lacking = table.seen & ~(table.effort > 0)
        _refuse(table, lacking, "A count has no effort above 0. Give one, or leave the count out")
    return table


def _refuse(table: SiteTable, faulty: Mask, message: str) -> None:
    if faulty.any():
        site, time = np.argwhere(faulty)[0]
        raise ValueError(
            f"{message}. See site {table.sites[site]!r} at {format_time(table.times[time])}."
        )


def _as_floats(cells: Any, min_columns: int = 1) -> Floats:
    if np.ma.isMaskedArray(cells):
        cells = np.ma.filled(cells.astype(float), np.nan)
    return check_array(
        cells, dtype=float, ensure_all_finite="allow-nan", ensure_min_features=min_columns
    )


def _from_cells(X: Any) -> SiteTable:
    times = _column_times(X) if hasattr(X, "columns") else None
    values = _as_floats(X, min_columns=2)
    grid, columns = even_grid(np.arange(values.shape[1]) if times is None else times)
    if len(set(columns)) < len(columns):
        twice = format_time(grid[np.bincount(columns).argmax()])
        raise ValueError(f"Two columns have the time {twice}. Give each time one column.")
    counts, effort, se = np.full((3, len(values), len(grid)), np.nan)
    counts[:, columns] = values
    sites = X.index.tolist() if isinstance(X, pd.DataFrame) else list(range(len(values)))
    return SiteTable(counts, effort, se, sites, grid, columns)


def _column_times(frame: Any) -> NDArray | None:
    """The times of a frame's columns. Long and transposed tables would fit, and mean nothing."""
    labels = [label[-1] if isinstance(label, tuple) else label for label in frame.columns]
    times = times_of_labels(labels)
    if times is None:
        dated = [label for label in labels if re.fullmatch(r"\D?(19|20)\d\d", str(label))]
        for label in labels:
            if str(label).lower() in _NOT_TIMES or (len(dated) > 1 and label not in dated):
                raise ValueError(
                    f"X needs a row for each site and a column for each time, but has a column "
                    f"{label!r}. Pivot a long table, move other columns to the index, or read the "
                    "file with read_populations."
                )
    if isinstance(frame, pd.DataFrame) and (times is None or step_in_years(times) is None):
        rows = as_axis(frame.index.get_level_values(-1))
        is_named = str(frame.index.name).lower() in ("year", "date", "time")
        if is_named or (times is None and step_in_years(rows) is not None):
            raise ValueError("The rows of X look like times, and must be sites. Pass X.T.")
    return times


def _from_censuses(X: Any) -> SiteTable:
    censuses = dict(X) if isinstance(X, Mapping) else dict(enumerate(X))
    if not censuses:
        raise ValueError("X holds no site.")
    for site, census in censuses.items():
        if not isinstance(census, Trajectory):
            raise TypeError(
                f"Site {site!r} is a {type(census).__name__}. Give a Trajectory for each site, as "
                "read_populations does, or a table of sites by times."
            )
    own = [times_of_labels(census.times) for census in censuses.values()]
    known = [times for times in own if times is not None]
    if len(known) < len(own) or len({times.dtype.kind == "M" for times in known}) > 1:
        raise ValueError("The times of the sites must be all numbers or all dates.")
    # The steps of one site's census need not be the table's, so only its counts place it.
    sizes = np.concatenate([census.sizes for census in censuses.values()])
    rows = np.repeat(np.arange(len(own)), [len(times) for times in known])
    counted = ~np.isnan(sizes)
    grid, places = even_grid(np.concatenate(known)[counted])
    counts, effort, se = np.full((3, len(own), len(grid)), np.nan)
    for cells, name in ((counts, "sizes"), (effort, "effort"), (se, "se")):
        columns = [(getattr(census, name), census.sizes) for census in censuses.values()]
        values = np.concatenate([like * np.nan if one is None else one for one, like in columns])
        cells[rows[counted], places] = values[counted]
    is_index = any(census.is_index for census in censuses.values())
    return SiteTable(counts, effort, se, list(censuses), grid, np.arange(len(grid)), is_index)
