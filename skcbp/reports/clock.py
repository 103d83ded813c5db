"""Times and periods in words."""

import re
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from skcbp.branching.data.times import YEARS_IN, format_time, step_in_years, step_name
from skcbp.reports.words import counted


class Clock(NamedTuple):
    """What a step is called, how many years it lasts if that is known, and the times' name."""

    step: str
    years: float | None
    name: str | None = None

    @classmethod
    def of(cls, times: ArrayLike, name: str | None = None) -> "Clock":
        return cls(step_name(times, name), step_in_years(times, name), name)

    def time(self, time: Any) -> str:
        """A time as it stands in a table."""
        text = format_time(time)
        if self.step == "quarter" and (month := re.fullmatch(r"(\d{4})-(01|04|07|10)", text)):
            return f"{month[1]}-Q{int(month[2]) // 3 + 1}"
        return text.replace("T", " ") if re.match(r"\d{4}-\d\d-\d\dT", text) else text

    def label(self, time: Any) -> str:
        """A time as it stands in a sentence, where a bare number needs a noun."""
        text = self.time(time)
        if self.years is not None and re.match(r"(1[5-9]|2[0-2])\d\d(\D|$)|\d{4}-", text):
            return text
        return f"{'time' if self.step == 'step' else self.step} {text}"

    def between(self, since: Any, until: Any) -> str:
        return f"{self.label(since)} to {self.time(until)}"

    def span(self, n_steps: float) -> str:
        """So many steps, in a unit of time where one is known."""
        if self.step != "step" or self.years is None:
            return counted(n_steps, self.step)
        years = n_steps * self.years
        lengths = {u: years / YEARS_IN[u] for u in ("year", "month", "week", "day", "hour")}
        whole = [u for u, n in lengths.items() if n > 0.99 and abs(n - round(n)) < 1e-6]
        unit = next(iter(whole or [u for u, n in lengths.items() if n >= 2]), "minute")
        return counted(years / YEARS_IN[unit], unit)

    @property
    def per_step(self) -> str:
        if self.step == "step" and self.years is not None:
            return f" in {self.span(1)}"
        return f" {'an' if self.step == 'hour' else 'a'} {self.step}"
