"""Find the repeated, uneven and mistyped times of each population."""

import datetime
from dataclasses import dataclass

import numpy as np

from skcbp.core.remedies import option
from skcbp.core.typing import Indices, Mask
from skcbp.io.files.cells import MAX_STEPS, spell
from skcbp.io.tables.faults import Faults, likewise, warn
from skcbp.io.times.calendars import Runs, in_months
from skcbp.io.times.dates import DAY
from skcbp.io.times.parsing import Times

# A leap of more steps than this, and than half the series, is taken for a mistyped time.
_LEAP_IN_ORDER, _LEAP_OUT_OF_ORDER = 500, 20
_OWN_PERIODS = {"year": "year", "week": "week", "date": "day"}


@dataclass
class TimeChecks:
    """Row ``order[i]`` of the table lies ``positions[i]`` steps after its group's first time."""

    times: Times
    numbers: Indices
    order: Indices
    runs: Runs
    positions: Indices
    faults: Faults

    def __post_init__(self) -> None:
        self.leaps = self.runs.steps(self.positions)
        self.spans = self.positions[self.runs.lasts]
        self.longest = self.runs.reduce(np.maximum, self.leaps)
        self.column = f"column {self.times.name!r}"

    def refuse_repeats(self) -> None:
        is_repeat = self.leaps == 0
        is_repeat[self.runs.firsts] = False
        period = _OWN_PERIODS.get(self.times.kind)
        self._refuse(
            np.flatnonzero(is_repeat),
            "The time {time} is repeated{also} in {column}, in rows {last_row} and {row}.",
            "Keep one row for each time: remove the duplicate"
            + (f", or add the rows up with {option('tally', period)}" if period else "")
            + ". If they belong to different populations, name the column that tells them apart "
            f"in {option('where')} or {option('by')}. If another column holds the times, choose "
            f"it with {option('time')}.",
        )

    def refuse_uneven(self, is_uneven: Mask) -> None:
        tally = f" If the rows count new cases, add them up with {option('tally', 'week')}."
        self._refuse(
            self.runs.firsts[is_uneven],
            "The times in {column} are unevenly spaced, but the model moves in equal steps.",
            f"Add a column that numbers the steps, and choose it with {option('time')}."
            + tally * (self.times.kind == "date"),
        )

    def refuse_endless(self) -> None:
        self._refuse(
            self._longest_leaps(self.spans > np.maximum(MAX_STEPS, 2 * self.runs.sizes)),
            f"The times in {{column}} pass the size limit of {MAX_STEPS:,} time steps. Look for a "
            "mistyped time, as between {last} (row {last_row}) and {time} (row {row}).",
        )

    def refuse_leaps(self, is_tally: bool, is_uneven: Mask) -> None:
        """Rows may come in any order, but a far leap out of order is a slip of the keyboard."""
        runs = self.runs
        if self.longest.max() < 3:
            return
        moves = runs.steps(self.order)
        is_ordered = is_tally | (runs.count(moves > 0) == 0) | (runs.count(moves < 0) == 0)
        limits = np.where(is_ordered, _LEAP_IN_ORDER, _LEAP_OUT_OF_ORDER)
        is_far = (runs.sizes > 2) & ~is_uneven & (self.longest > np.maximum(limits, self.spans / 2))
        if self.times.kind == "year":  # from the past far into the future
            latest = self.times.values[self.order[runs.lasts]]
            is_long = self.longest > np.maximum(_LEAP_OUT_OF_ORDER, self.spans / 2)
            today = datetime.date.today().year
            is_far |= (
                is_long & (runs.sizes > 3) & (latest > today + 1) & (latest - self.spans < today)
            )
        leap = "The time in {column} leaps from {last} (row {last_row}) to {time} (row {row})."
        slips, others = self._lone_ends()
        self._refuse(
            np.union1d(self._longest_leaps(is_far), slips),
            leap,
            "Correct the mistyped time, and write years with four digits. If the gap is real, "
            f"pass {option('long_gaps', True)}.",
        )
        for at in others[:1]:
            if runs.groups[at] not in self.faults.messages and not is_tally:
                warn(
                    f"{self._worded(leap, at)} That is taken as a real gap. If it is one, "
                    f"{option('long_gaps', True)} says so."
                )

    def _lone_ends(self) -> tuple[Indices, Indices]:
        """The far leaps to a last row or from a first one: those like a slip, and the others."""
        runs = self.runs
        groups = np.flatnonzero(runs.sizes > 3)
        places = np.concatenate([runs.firsts[groups] + 1, runs.lasts[groups]])
        if self.times.kind == "number" or not places.size:
            return places[:0], places[:0]
        leaps, spans = self.leaps[places], np.tile(self.spans[groups], 2)
        earlier, later = (self.times.values[self.order[at]] for at in (places - 1, places))
        is_far = leaps > _LEAP_OUT_OF_ORDER
        if self.times.kind != "year":
            is_far |= (
                (leaps > 6) & (later - earlier > 300 * DAY) & (later - earlier < 50 * DAY * leaps)
            )
            earlier, later = (
                in_months((t // DAY).astype(int)) // 12 + 1970 for t in (earlier, later)
            )
        is_far &= leaps > spans / 2
        is_last = np.arange(len(places)) >= len(groups)
        # A time within those of the other populations is a real one, such as a scheme's first year.
        if len(runs.sizes) > 1:
            ordered = np.sort(self.times.values[np.isfinite(self.times.values)])
            lone = self.times.values[self.order[places - ~is_last]]
            is_far &= (lone < ordered[1]) | (lone > ordered[-2])
        usual = (spans - leaps) / (np.tile(runs.sizes[groups], 2) - 2)
        today = datetime.date.today().year
        is_slip = is_last & (earlier <= today) & (later > today + 1) & (leaps > 2 * usual)
        for at in np.flatnonzero(is_far):
            own, near, way = (later, earlier, 1) if is_last[at] else (earlier, later, -1)
            meant = [near[at] + way, *[near[at]] * (self.times.kind != "year")]
            is_slip[at] |= own[at] != near[at] and any(_is_slip(own[at], m) for m in meant)
        return places[is_slip], places[is_far & ~is_slip]

    def _longest_leaps(self, groups: Mask) -> Indices:
        if not groups.any():
            return np.arange(0)
        is_longest = self.leaps == self.runs.spread(self.longest)
        return np.flatnonzero(is_longest & self.runs.spread(groups))

    def _refuse(self, places: Indices, problem: str, remedy: str = "") -> None:
        """Record faults whose ``problem`` names a row and the one before it in time."""
        place = dict(zip(self.order[places].tolist(), places.tolist(), strict=True))

        def describe(rows: Indices) -> str:
            others = likewise(rows, lambda r: self._worded("{time} in row {row}", place[r]))
            return f"{self._worded(problem, place[rows[0]])}{others} {remedy}".strip()

        self.faults.add(self.order[places], describe, if_sound=True)

    def _worded(self, template: str, place: int) -> str:
        row, before = self.order[place], self.order[place - 1]
        time, last = spell(self.times.cells[row]), spell(self.times.cells[before])
        return template.format(
            column=self.column,
            time=time,
            row=self.numbers[row],
            last=last,
            last_row=self.numbers[before],
            also="" if time == last else f" (as {last})",
        )


def _is_slip(written: float, meant: float) -> bool:
    """Whether one digit of a year is wrong, or two have changed places."""
    digits, others = f"{written:04.0f}", f"{meant:04.0f}"
    n_wrong = sum(a != b for a, b in zip(digits, others, strict=False))
    return n_wrong < 2 or (n_wrong == 2 and sorted(digits) == sorted(others))
