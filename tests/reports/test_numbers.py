import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skcbp.reports.numbers import numbers, percents, sizes


def interval(estimate, low, high):
    return {"estimate": estimate, "low": low, "high": high}


@pytest.mark.parametrize(
    ("form", "values", "expected"),
    [
        (sizes, (1_823_097, 1_102_345, 3_045_678), ("1,800,000", "1,100,000", "3,000,000")),
        (sizes, (1003, 998, 1008), ("1,003", "998", "1,008")),
        (sizes, (3, 0, 63_371), ("3", "0", "63,000")),
        (sizes, (5e14, 12, None), ("5e+14", "12", "infinity")),
        (numbers, (0.01234, 0.00012, 0.31), ("0.012", "0.00012", "0.31")),
        (percents, (299_512, -100, None), ("+300,000%", "-100%", "any increase")),
        (percents, (2.04, 0.031, 4.1), ("+2.0%", "+0.03%", "+4.1%")),
        (percents, (-81.54, -81.54, -81.54), ("-82%", "-82%", "-82%")),
    ],
)
def test_digits_follow_the_interval(form, values, expected):
    assert form(interval(*values)) == expected


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.lists(st.floats(-99.9, 1e9), min_size=3, max_size=3, unique=True))
def test_rounding_keeps_the_order_and_the_side_of_no_change_and_moves_little(values):
    low, estimate, high = sorted(values)
    texts = percents(interval(estimate, low, high))
    read = [float(text.rstrip("%").replace(",", "")) for text in texts]
    assert -100 < read[1] <= read[0] <= read[2]
    for text, shown, value in zip(texts, read, (estimate, low, high), strict=True):
        assert abs(shown - value) <= max((high - low) / 20, 0.05, (value >= 1000) * value / 20)
        assert text.startswith("-") == (value < 0)
