"""Expected values were recorded under Python 3.11, and hold under every later version."""

import pytest

from skcbp.core.checkpoints import bytecode

# A function, its outline, and what skcbp 0.1 wrote of it under Python 3.11.
CASES = [
    (
        "lambda X: np.quantile(X, [0.05, 0.1, 0.2], axis=1).T",
        "T np quantile 'axis' 0.05 0.1 0.2 1",
        "['T', 'np', 'quantile'] and [1]",
    ),
    ("lambda S, s: abs(S - s).max(axis=1)", "abs max 'axis' 1 -", "['abs', 'max'] and [1]"),
    (
        "lambda X: X[:, 1:-2] ** 2 / 300 + X[:, 0]",
        "-2 0 1 2 300 ** + /",
        "[] and [1, -2, 2, 300, 0]",
    ),
    (
        "lambda X: np.column_stack([np.mean(X**k, 1) * 0.5 for k in range(3)])",
        "column_stack mean np range 0.5 1 3 * **",
        "['column_stack', 'np', 'range'] and [3]",
    ),
    (
        "lambda X: np.where(X >= 0, {k: 7 for k in X}, f(X, kind='mid'))",
        "f np where 'kind' 'mid' 0 7 >=",
        "['f', 'np', 'where'] and [0]",
    ),
    (
        "lambda X: 4 if all(x in (2, 3) for x in X) and X[::2] else -1.5",
        "all -1.5 2 3 4",
        "['all'] and [2, 4, -1.5]",
    ),
    (
        "def f(X):\n 'Doc.'\n assert X\n while X > 2:\n  X -= 1\n return X, True",
        "1 2 -= >",
        "[] and [2, 1, True]",
    ),
]


def code_of(source):
    return compile(source, "<test>", "exec").co_consts[0]


@pytest.mark.parametrize(("source", "outline", "released"), CASES)
def test_descriptions_do_not_depend_on_the_version_of_python(source, outline, released):
    assert bytecode.outline(code_of(source)) == outline
    assert released in bytecode.released_summaries(code_of(source))


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("X[:, 1] * 2", "X[:, 1] * 3"),
        ("X[:, 1:] * 2", "X[:, 2:] * 2"),
        ("X.mean() + 0.5", "X.std() + 0.5"),
        ("[x for x in X] * 2", "[x for x in X] * 3"),
    ],
)
def test_what_version_0_1_refused_is_still_refused(first, second):
    saved = set(bytecode.released_summaries(code_of(f"lambda X: {first}")))
    here = list(bytecode.released_summaries(code_of(f"lambda X: {second}")))
    assert not saved & set(here[1:])


def test_a_listing_follows_order_but_not_layout():
    def listing(body):
        return bytecode.listing(code_of(f"def f(a, b):\n {body}"))

    plain = listing("c = a - b; return c if a else [1, 2, 3]")
    assert plain == listing("'Doc.'\n d = (a\n - b)  # why\n\n return d if a else [1,\n 2, 3]")
    assert plain != listing("c = b - a; return c if a else [1, 2, 3]")
    assert plain != listing("c = a - b; return c if a else [3, 2, 1]")
    assert plain != listing("c = a - b; return c if not a else [1, 2, 3]")


def test_altered_variables():
    code = code_of(
        "def f(X):\n global n\n n += 1; log.append(X); tally[0] += 1; X[rows] = table[0]\n"
        " box.count = 1; box.seen[key] = box.scale"
    )
    assert bytecode.variables_altered(code) == {"n", "log", "tally"}
    assert bytecode.attributes_altered(code) == {"count", "seen"}
