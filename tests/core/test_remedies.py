import shlex

import pytest
from hypothesis import given
from hypothesis import strategies as st

from skcbp.core.remedies import as_flags, either, option


@pytest.mark.parametrize(
    ("name", "value", "python", "command"),
    [
        ("round_counts", True, "round_counts=True", "--round-counts"),
        ("is_index", True, "is_index=True", "--index"),
        ("count", "Grey seals", 'count="Grey seals"', '--count "Grey seals"'),
        ("missing", -999, "missing=-999", "--missing -999"),
        ("missing", [-1, "X"], 'missing=[-1, "X"]', "--missing=-1,X"),
        ("where", {"site": "Île"}, 'where={"site": "Île"}', "--where site=Île"),
        ("where", {"site!=": 3}, 'where={"site!=": 3}', '--where "site!=3"'),
    ],
)
def test_an_option_is_spelled_for_its_user(name, value, python, command):
    with as_flags():
        assert (option(name, value), either("a", "b")) == (command, "b")
    assert (option(name, value), either("a", "b")) == (python, "a")


@given(st.text("ab $`\"'\\!;é", min_size=1))
def test_a_shell_gives_back_the_value(text):
    with as_flags():
        assert shlex.split(option("count", text)) == ["--count", text]
