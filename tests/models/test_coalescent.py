import numpy as np
import pytest
from scipy import stats

from skcbp.models import Coalescent

FIRST_COUNTS = [0, 8, 16, 24, 32, 40, 48]


def spectra(theta, n, **options):
    return Coalescent(**options).simulate(np.full((n, 1), theta), np.random.default_rng(0))


def test_mean_spectrum_is_theta_over_the_count():
    X = spectra(8.0, 40_000)
    expected = np.add.reduceat(8.0 / np.arange(1, 100), FIRST_COUNTS)
    assert np.all(np.abs(X.mean(axis=0) - expected) < 4 * stats.sem(X))


def test_segregating_sites_have_wattersons_variance():
    sites, counts = spectra(5.0, 40_000, n_chromosomes=12).sum(axis=1), np.arange(1, 12)
    squares = (sites - np.sum(5.0 / counts)) ** 2
    expected = np.sum(5.0 / counts + 25.0 / counts**2)
    assert abs(squares.mean() - expected) < 4 * stats.sem(squares)


def test_joint_distribution_matches_msprime():
    msprime = pytest.importorskip("msprime")
    trees = msprime.sim_ancestry(100, ploidy=1, num_replicates=600, random_seed=1)
    theirs = []
    for seed, tree in enumerate(trees, 1):
        mutated = msprime.sim_mutations(tree, rate=5.0, discrete_genome=False, random_seed=seed)
        spectrum = mutated.allele_frequency_spectrum(polarised=True, span_normalise=False)
        theirs.append(np.add.reduceat(spectrum[1:100], FIRST_COUNTS))
    # The total and a contrast depend on how the bins vary together.
    views = np.column_stack([np.eye(7), np.ones(7), [0, 0, 0, 0, 1, 1, -1]])
    result = stats.ks_2samp(spectra(10.0, 10_000) @ views, theirs @ views, method="asymp")
    assert result.pvalue.min() > 0.001


def test_negative_theta_is_refused():
    with pytest.raises(ValueError, match="theta"):
        spectra(-1.0, 2)
