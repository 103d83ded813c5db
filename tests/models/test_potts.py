from itertools import product

import numpy as np
import pytest
from scipy import optimize, special, stats

from skcbp.models import Potts


def matches(lattice):
    height, width = lattice.shape
    pairs = [((i, j), (i + 1, j)) for i in range(height - 1) for j in range(width)]
    pairs += [((i, j), (i, j + 1)) for i in range(height) for j in range(width - 1)]
    return sum(lattice[a] == lattice[b] for a, b in pairs)


def pooled_p_value(observed, expected):
    rare = expected < 5
    if rare.any():
        observed, expected = (np.append(x[~rare], x[rare].sum()) for x in (observed, expected))
    return stats.chisquare(observed, expected).pvalue


@pytest.mark.parametrize(
    ("shape", "n_colors", "theta"), [((3, 3), 2, 0.4), ((3, 3), 3, 1.1), ((2, 4), 2, 1.6)]
)
def test_lattices_follow_the_enumerated_distribution(shape, n_colors, theta):
    model, n, n_sites = Potts(shape, n_colors), 30_000, np.prod(shape)
    lattices = np.array(list(product(range(n_colors), repeat=n_sites)))
    exact = np.array([matches(lattice.reshape(shape)) for lattice in lattices])
    np.testing.assert_array_equal(model.default_summary()(lattices), exact)
    X = model.simulate(np.full((n, 1), theta), np.random.default_rng(0))
    codes = (X @ n_colors ** np.arange(n_sites)[::-1]).astype(int)
    counts = np.bincount(codes, minlength=len(lattices))
    expected, wrong = (n * special.softmax(t * exact) for t in (theta, 1.1 * theta))
    assert pooled_p_value(counts, expected) > 1e-3
    assert pooled_p_value(np.bincount(exact, counts), np.bincount(exact, expected) + 1e-12) > 1e-3
    assert pooled_p_value(np.bincount(exact, counts), np.bincount(exact, wrong) + 1e-12) < 1e-6


def test_default_sweeps_suffice_at_the_critical_point():
    theta, rng = np.full((500, 1), np.log(1 + np.sqrt(2))), np.random.default_rng(0)
    short, long = (
        model.default_summary()(model.simulate(theta, rng))
        for model in (Potts(), Potts(n_sweeps=150))
    )
    assert stats.ttest_ind(short, long).pvalue > 1e-3


def test_estimate_maximises_the_pseudo_likelihood():
    model = Potts((6, 7), 3)
    lattice = model.simulate([[0.7]], np.random.default_rng(1)).reshape(6, 7).astype(int)

    def loss(theta):
        total = 0.0
        for site in np.ndindex(6, 7):
            energies = []
            for color in range(3):
                changed = lattice.copy()
                changed[site] = color
                energies.append(theta * matches(changed))
            total -= special.log_softmax(energies)[lattice[site]]
        return total

    best = optimize.minimize_scalar(loss, bounds=(0, 3)).x
    assert model.estimate(lattice) == pytest.approx(best, abs=1e-3)
    assert model.estimate(np.zeros(42)) == 10
    assert model.estimate(np.indices((6, 7)).sum(axis=0) % 2) == 0


def test_bad_input():
    with pytest.raises(ValueError, match="theta >= 0"):
        Potts().simulate([[-1.0]], np.random.default_rng(0))
    with pytest.raises(ValueError, match="colours from 0 to 1"):
        Potts((2, 2)).as_row([1, 2, 2, 1])
    with pytest.raises(ValueError, match="height, width"):
        Potts(4).default_summary()
