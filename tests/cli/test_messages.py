import warnings

from skcbp.cli.messages import recorded_warnings


def test_a_deprecation_in_a_library_is_not_reported_as_a_doubt():
    class LibraryDeprecation(UserWarning, DeprecationWarning):
        pass

    with recorded_warnings() as messages:
        warnings.warn("old name", LibraryDeprecation, stacklevel=1)
        warnings.warn("few counts", UserWarning, stacklevel=1)
    assert messages == ["few counts"]
