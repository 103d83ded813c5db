"""Read counts from text files and workbooks as people save them.

**Formats.** Text, ``.xlsx`` (also Strict), ``.xlsm``, ``.xlsb``, ``.xls`` and ``.ods``; the content
decides, not the extension. Text may be in UTF-8, UTF-16, UTF-32 or a Windows, Mac, DOS or East
Asian code page, with commas, semicolons, tabs, bars, spaces or Excel's ``sep=`` line. Titles, ``#``
comments, rows of units, totals, footnotes and row numbers are passed over. In ``.xls`` and
``.xlsb``, a formula that failed or was never calculated cannot be told from an empty cell, and is a
gap. A table without a header that has a block of rising times for each numbered site is read as
TRIM's: ``site``, ``time`` and ``count``. TRIM's command file may be given in its place, and then
supplies the missing code, ``weight`` and the names of the covariates.

**Limits.** Text may have 500 MB and 50 million cells, and a workbook 50 MB when unpacked. A
population may span 100,000 steps, or twice its rows if that is more. A million rows take about 200
MB. Each different cell is read once, so a table is slow if hardly any of its times come twice.

**Names** match regardless of case, accents, spaces, punctuation and units in brackets. Two columns
named ``MI`` are ``"MI:1"`` and ``"MI:2"``, and a third without a name is ``"column 3"``.

**Missing counts** are an empty cell, ``NA``, ``#N/A``, ``NaN``, ``null``, ``n.d.``, ``no data``,
``-``, ``.``, ``?`` and the like. Other text and negative counts are errors, which list the
cells. A code such as 99, 999, 999.9, 998 or 888 brings a question if it is over three times all
else in its series (five for 99, and 1.5 if it is repeated), or five times as frequent as any number
near it.

**Numbers** may have exponents, and thousands set off by commas, points, spaces or apostrophes.
Whether ``1,234`` is a thousand or one is decided by the first of these that applies:

- The ``decimal`` argument.
- Another number in the column, or else in the table, that has only one reading, such as ``17,1``.
- The separator. Between commas, ``"1,234"`` is 1234 and ``1.234`` a fraction. Between semicolons,
  ``1.234`` is 1234. Between tabs or as text in a workbook, the mark separates thousands only if the
  column also has plain counts of about that size.

Anything else is an error that asks for ``decimal``. So is a reading that makes the series jump a
thousandfold, or that finds no fractions under ``round_counts=True``.

**Times** may be spelled in these ways, with names in the main languages of western Europe:

- Dates: ISO, day or month first, ``3 May 2001``, ``20010503``, or a workbook's serial numbers.
- Weeks: ``201952``, ``2019-W52``, ``2019-52``, ``Week 52, 2019`` or ``KW 52/2019``.
- Months: ``201911``, ``2019-11``, ``2019M11``, ``Nov 2019`` or ``Nov-19``. Such a code is a week or
  a month as the column's name says, and otherwise a week if a fifth of the codes pass 12.
- Quarters and halves: ``2019 Q3``, ``Q3-19``, ``3Q2019``, ``2019T3`` or ``2019 H1``.
- Seasons: ``1990/91``, ``Spring 2019`` or ``Wet 2019``. Winter, spring, summer and autumn stand for
  January, April, July and October. The order of the rows says whether a winter opens or closes its
  year, and where a season such as ``2019/20`` starts.
- Ranges, such as ``Nov 2001 - Apr 2002`` or ``1990-1994``, which stand for their start.
- A year in one column and its parts in others, or a date and a time. The finer column is used only
  if the year alone repeats. Any other numbered part, as in ``time=["year", "biweek"]``, shares the
  year evenly. Weeks or months without a year may cross one New Year.
- Years down and months across, or the reverse.

Surveys about a year apart that straddle New Year take the year in which each winter began. Dates a
week or more apart may be off by two days. Times of day count if they give a shorter grid than the
dates, or if a date comes twice. Seconds count if they are the step. Unevenly spaced dates, dates
that fit both day first and month first, and a repeated time are errors. So is a far leap: out of
order, into the future, or to a first or last year that is one slip of the keyboard from the next.

**Weeks.** There is a week 53 in 2015, 2020 and 2026 under ISO, and in 2014, 2020 and 2025 under the
CDC. The ``weeks`` argument decides, then a week 53 in the file, then ``ISO``, and then ``epi``,
``MMWR`` or ``CDC`` in the column's name; otherwise weeks are ISO. A guess that makes a gap of week
53 gets a warning. A week belongs to the month and the year of its fourth day.

**Labels** of populations are text. Those that differ only in case or a final full stop are the
same, unless their times then collide. A label or year written only in the first row of its block,
as in merged cells, holds for the block. A column for each time may be named as ``X2001`` or
``count_2001``.

**Tallies.** A line list is counted by the date of onset if it has several dates. A period without
cases is 0, and cases without a date are left out with a warning. Where counts are added up, a
period without rows or with a missing count is a gap, and one with an unusual number of rows gets a
warning. A first or last period is left out as incomplete if its open end has gone as long without a
row as any stretch of the three periods there. Under ``cumulative=True`` the differences at the
first total, after a gap and at a fall are unknown.

**Lists of cases** have a column such as ``case_id`` with a different name in each row. Their other
numbers are never taken for counts or sizes unless the column's name says so.
"""

from skcbp.io.counts.readers import read_counts, read_populations
from skcbp.io.incidence.readers import read_incidence, read_regions
from skcbp.io.outbreaks.reader import read_outbreaks

__all__ = ["read_counts", "read_incidence", "read_outbreaks", "read_populations", "read_regions"]
